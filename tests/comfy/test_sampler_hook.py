"""What Apply makes of unusual samplers, noise and models."""

import pytest

from anchormark_core import DEFAULT, SCHEMES
from anchormark_core.marking.spectrum import fine_part
from anchormark_core.research.bench.comfy_client import GraphError
from anchormark_core.verification.decision import decide
from anchormark_core.verification.detection import Estimate

from helpers import KEY, MESSAGE, correlation, custom_pass, latents, pipeline, warnings_of


def message_in(latent):
    """A latent's fine part is a fair estimate of its noise."""
    return decide(Estimate(fine_part(latent[0], 0.2), latent.shape[-2:]), KEY, SCHEMES["anchormark"], DEFAULT).message


def blended(graph, seed=5, variation=0.0, gain=1.0, smoothing=0.0):
    return graph.add("BlendedNoise", seed=seed, variation=variation, gain=gain, smoothing=smoothing)[0]


def wrapped(graph, name, overwrites=False):
    return graph.add("WrappingSampler", sampler=graph.add("KSamplerSelect", sampler_name=name)[0], overwrites=overwrites)[0]


@pytest.mark.parametrize("sampler", ["euler", "lcm", "euler_ancestral"])
def test_one_step_of_a_flow_model_is_marked(client, sampler):
    graph = pipeline(model="distilled", steps=1, cfg=1, scheduler="simple", sampler=sampler)
    marked, plain = latents(client, graph, graph.sample(graph.add_marked_model(MESSAGE), 3), graph.sample(graph.model, 3))
    assert (message_in(marked), message_in(plain)) == (MESSAGE, None)


def test_a_small_variation_is_a_small_step_for_every_seed(client):
    graph = pipeline(model="eps", steps=4, cfg=1)
    model, steps = graph.add_marked_model(MESSAGE), (0, 0.01, 0.1, 0.6)
    made = latents(
        client, graph, *(custom_pass(graph, model, blended(graph, seed, step)) for seed in range(1, 7) for step in steps)
    )
    for base, *varied in zip(*[iter(made)] * len(steps), strict=True):
        distances = [float((each - base).std() / base.std()) for each in varied]
        assert distances[0] < 0.011 and distances[1] < 0.11 and 0.3 < distances[2] < 0.7 and message_in(varied[-1]) == MESSAGE
    assert abs(correlation(fine_part(made[0], 0.2), fine_part(made[4], 0.2))) < 0.3


@pytest.mark.parametrize("noise", [{"gain": 0.8}, {"smoothing": 0.5}])
def test_noise_of_another_strength_or_colour_keeps_it_or_is_warned_of(server, client, noise):
    graph = pipeline(model="eps", steps=4, cfg=1)
    models = graph.add_marked_model(MESSAGE), graph.model
    marked, plain = latents(client, graph, *(custom_pass(graph, model, blended(graph, **noise)) for model in models))
    assert message_in(marked) == MESSAGE
    assert [fine_part(marked, band).std() / fine_part(plain, band).std() for band in (0.13, 0.35)] == pytest.approx(
        [1, 1], abs=0.08
    )
    graph.version = 1
    (warning,) = warnings_of(
        server, lambda: latents(client, graph, custom_pass(graph, graph.add_marked_model("x"), blended(graph, **noise)))
    )
    assert "makes it white" in warning


@pytest.mark.parametrize("name", ["euler", "euler_ancestral", "dpmpp_2m_sde", "dpmpp_sde"])
def test_a_wrapping_sampler_carries_the_mark_as_the_bare_one_does(client, name):
    graph = pipeline(model="eps", steps=8, cfg=1, sampler=name)
    model = graph.add_marked_model(MESSAGE)
    inside, bare = latents(client, graph, custom_pass(graph, model, sampler=wrapped(graph, name)), custom_pass(graph, model))
    assert message_in(inside) == MESSAGE and correlation(inside, bare) > 0.9999


def detailer(graph, model):
    crop = graph.add("EmptyLatentImage", width=248, height=248, batch_size=1)[0]
    return graph.sample(model, 2, graph.sample(graph.model, 1, crop), 0.5)


def after_add_noise(graph, model):
    sigmas = graph.add("BasicScheduler", model=model, scheduler="normal", steps=10, denoise=1.0)[0]
    noisy = graph.add("AddNoise", model=model, noise=blended(graph), sigmas=sigmas, latent_image=graph.latent)[0]
    return custom_pass(graph, model, graph.add("DisableNoise")[0], latent=noisy)


def lcm_upscale(graph, model):
    sampler = graph.add("SamplerLCMUpscale", scale_ratio=1.5, scale_steps=-1, upscale_method="bilinear")[0]
    return custom_pass(graph, model, sampler=sampler)


REASONS = {
    "detailer": ({}, detailer, "as a detailer does", "denoise|decides"),
    "AddNoise": ({}, after_add_noise, "Let this sampler add the noise", "denoise"),
    "SamplerLCMUpscale": ({}, lcm_upscale, "'lcm_upscale' resizes the latent", "stock"),
    "a hidden eta": ({"sampler": "restless"}, lambda g, m: g.sample(m, 1), "twin 'restless_ode'", "its eta|churn"),
    "overwritten noise": (
        {},
        lambda g, m: custom_pass(g, m, sampler=wrapped(g, "euler_ancestral", True)),
        "'euler_ancestral' draws noise of its own. Choose one that draws none",
        "its eta|churn",
    ),
    "faint noise": ({}, lambda g, m: custom_pass(g, m, blended(g, smoothing=1.0)), "of the usual fine detail", "denoise"),
    "sound": ({"model": "sound"}, lambda g, m: g.sample(m, 1), "makes sound", "denoise"),
}


@pytest.mark.parametrize("name", REASONS)
def test_a_refusal_gives_the_true_reason_and_advice_that_can_be_followed(client, name):
    options, build, reason, misleading = REASONS[name]
    graph = pipeline(steps=10, **options)
    with pytest.raises(GraphError, match=f"{reason}.*AnchorMark Seal") as caught:
        latents(client, graph, build(graph, graph.add_marked_model(MESSAGE)))
    assert not any(word in str(caught.value) for word in misleading.split("|"))


def test_the_twin_that_is_advised_carries_the_mark(client):
    graph = pipeline(model="eps", steps=4, cfg=1, sampler="restless_ode")
    assert message_in(*latents(client, graph, graph.sample(graph.add_marked_model(MESSAGE), 1))) == MESSAGE


def test_a_sampler_that_fails_in_the_probe_has_its_error_logged(server, client):
    graph, start = pipeline(steps=2, sampler="prying"), len(server.log)
    with pytest.raises(GraphError, match="'prying' does not show how it uses noise .the log has its error"):
        latents(client, graph, graph.sample(graph.add_marked_model(MESSAGE), 1))
    assert "could not probe the sampler 'sample_prying'" in server.log[start:]
    assert "object has no attribute 'sigmas'" in server.log[start:]


def test_sound_is_left_as_it_is(client):
    graph = pipeline(model="sound", steps=2, cfg=1)
    marked, plain = latents(client, graph, graph.sample(graph.add_marked_model(MESSAGE, "warn"), 1), graph.sample(graph.model, 1))
    assert marked.equal(plain)


@pytest.mark.parametrize(
    ("options", "build"),
    [
        ({"model": "distilled", "steps": 1, "scheduler": "simple"}, lambda g, m: g.sample(m, 1)),
        ({}, lambda g, m: custom_pass(g, m, sampler=wrapped(g, "euler_ancestral"))),
    ],
)
def test_version_1_says_that_version_2_would_do(client, options, build):
    graph = pipeline(**options)
    graph.version = None
    with pytest.raises(GraphError, match="Set 'mark_version' to 4"):
        latents(client, graph, build(graph, graph.add_marked_model(MESSAGE)))


@pytest.mark.parametrize(("model", "reference", "expected"), [(None, True, "reference pictures"), ("unread", False, "no reader")])
def test_a_doubtful_model_is_warned_of_unless_a_seal_follows(server, client, model, reference, expected, demo_and_paint_readers):
    graph = pipeline(model=model, steps=3, cfg=1)
    if reference:
        graph.positive = graph.add("ReferenceLatent", conditioning=graph.positive, latent=graph.latent)[0]
    image = graph.add_vae_decode(graph.sample(graph.add_marked_model(MESSAGE), 8))
    preview = graph.preview(image)
    (warning,) = warnings_of(server, lambda: client.run(graph))
    assert expected in warning and "Seal" in warning
    graph.nodes[preview.id]["inputs"]["images"] = graph.seal(
        image if reference else graph.add("ImageAddNoise", image=image, seed=0, strength=0.02)[0], MESSAGE
    )[0]
    assert [text for text in warnings_of(server, lambda: client.run(graph)) if expected in text] == []
