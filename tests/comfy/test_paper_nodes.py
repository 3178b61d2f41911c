from dataclasses import replace

import pytest

from anchormark_core import PAPER, SCHEMES, Pose, load_picture
from anchormark_core.research.bench.comfy_client import GraphError

from helpers import MARKED, MESSAGE, correlation, latents, pipeline, results, warnings_of
from manual import write_example_scheme

pytestmark = pytest.mark.slow

GAUSSIAN = "gaussian_shading"


def recover(graph, image, scheme=GAUSSIAN, **options):
    register = graph.register(image, scheme, graph.invert_image(image), **options)
    return register, graph.decode_payload(register[0], scheme, "paper", options.get("key"))


def test_generate_rotate_invert_register_decode(client, demo_reader):
    graph = pipeline()
    graph.settings = graph.add("AnchorMarkSettings", preset="paper")[0]
    made = graph.add_vae_decode(graph.sample_noise(graph.add_marked_noise(5, GAUSSIAN, "paper")[0]))
    turned = graph.rotate_image(made, -52.3)
    register, decode = recover(graph, turned, explain=True)
    unregistered = graph.decode_payload(graph.invert_image(turned), GAUSSIAN, "paper")
    again = graph.decode_payload(graph.invert_image(register[2]), GAUSSIAN, "paper")
    wrong = recover(graph, turned, key=graph.add_named_key("other"))[1]
    unmarked = recover(graph, graph.rotate_image(graph.add_vae_decode(graph.sample(graph.model, 5)), -52.3))[1]
    previews, angle = (
        [graph.preview(link) for link in (made, register[2], register[3])],
        graph.add("PreviewAny", source=register[1]),
    )
    outputs = client.run(graph)

    assert float(outputs[angle.id]["text"][0]) == pytest.approx(-52.3, abs=0.5)
    for node in (decode, again):
        result = outputs[node.id]["results"][0]
        assert (
            result["detected"] and result["bit_accuracy"] == 1 and result["payload"] == SCHEMES[GAUSSIAN].payload("paper").hex()
        )
        assert result["message"] is None
    for node in (unregistered, wrong, unmarked):
        result = outputs[node.id]["results"][0]
        assert not result["detected"] and result["payload"] is None and result["bit_accuracy"] == pytest.approx(0.5, abs=0.12)
    original, corrected, plot = (client.fetch_pictures(outputs[node.id])[0] for node in previews)
    assert (original - corrected)[:, 100:412, 100:412].abs().mean() < 0.015 and plot.std() > 0.05


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("inversion", [True, False])
def test_each_scheme_and_reader_on_an_odd_batch(client, scheme, inversion):
    graph = pipeline(PAPER if inversion else None, width=520, height=392, batch=2, steps=10)
    turned = graph.rotate_image(graph.add_vae_decode(graph.sample_noise(graph.add_marked_noise(1, scheme, "paper")[0])), 110)
    register = graph.register(turned, scheme, graph.invert_image(turned) if inversion else None, family="demo")
    decode = graph.decode_payload(register[0], scheme, "paper")
    outputs = client.run(graph)
    assert [each["correction"]["angle"] for each in outputs[register.id]["results"]] == pytest.approx(
        [110, 110], abs=0.6 + inversion
    )
    assert [(each["detected"], each["bit_accuracy"] > 0.99) for each in outputs[decode.id]["results"]] == [(True, True)] * 2


def test_register_searches_the_pixels_in_full(client):
    graph = pipeline()
    copy = client.load(graph, load_picture(MARKED).flip(2)[:, 100:, :400])
    register = graph.register(copy, "anchormark", None, "full", family="demo")
    found, read = results(client, graph, register, graph.decode_payload(register[0], "anchormark", ""))
    assert found["correction"]["description"] == Pose(0, 1, 56, -50, True).describe()
    assert (read["payload"], read["bit_accuracy"]) == (MESSAGE, None)


@pytest.mark.parametrize("kind", ["eps", "v", "flow"])
def test_inversion_recovers_the_noise_from_an_exact_denoiser(client, kind):
    graph = pipeline(PAPER, kind, cfg=1, steps=50)
    graph.clip = None
    noise = graph.add_marked_noise(3, GAUSSIAN, "paper")
    sampled = graph.sample_noise(noise[0])
    initial, latent, recovered = latents(client, graph, noise[1], sampled, graph.invert_image(graph.add_vae_decode(sampled)))
    assert correlation(initial, recovered) >= 0.95 > 0.85 > correlation(initial, latent)
    assert recovered.std() == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("sd15", (2, 4, 26, 34)),
        ("sdxl", (2, 4, 26, 34)),
        ("flux1", (2, 16, 26, 34)),
        ("flux2", (2, 128, 13, 17)),
        ("qwen", (2, 16, 1, 26, 34)),
    ],
)
def test_comfyuis_own_networks_go_through_the_nodes(client, kind, shape, use_readers):
    use_readers(kind)
    graph = pipeline(PAPER, kind, width=272, height=208, batch=2, steps=2)
    graph.clip, graph.explain = None, kind in ("flux2", "qwen")  # whose latents are packed, or have a time
    graph.nodes[graph.settings[0]]["inputs"] |= {"preset.inversion_steps": 2, "preset.refine_range": 0.5}
    noise = graph.add_marked_noise(3, GAUSSIAN, "paper")
    turned = graph.rotate_image(graph.add_vae_decode(graph.sample_noise(noise[0])), 20)
    register, decode = recover(graph, turned)
    applied = graph.sample(graph.add_marked_model("x", "warn"), 1)
    *batches, registered = latents(client, graph, noise[1], graph.invert_image(turned, noise[1]), applied, register[0])
    assert [tuple(each.shape) for each in (*batches, registered)] == [shape] * 3 + [(1, *shape[1:])]
    assert all(each.isfinite().all() and each.std() > 0 for each in (*batches, registered))
    direct, attacked = results(client, graph, graph.decode_payload(noise[1], GAUSSIAN, "paper"), decode)
    assert direct["bit_accuracy"] == 1 and 0 < attacked["p_value"] <= 1


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (
            lambda g, image: g.add("PayloadEmbed", noise=g.add("RandomNoise", noise_seed=1)[0], scheme=GAUSSIAN, message="")[1],
            "Latent Init",
        ),
        (lambda g, image: g.add_marked_noise(1, "anchormark", "é" * 33)[1], "66 bytes"),
        (lambda g, image: g.register(image, GAUSSIAN, g.latent)[0], "DDIM Invert"),
        (lambda g, image: g.register(image, GAUSSIAN, g.invert_image(image), "full")[0], "only a rotation"),
        (lambda g, image: g.register(image, GAUSSIAN, None, original_width=512)[0], "both"),
        (lambda g, image: g.add("DDIMInvert", image=image, model=g.model, vae=g.add("TestModel", kind="flux1")[2])[0], "own VAE"),
    ],
)
def test_wrong_wiring_says_what_to_do(client, build, cause):
    graph = pipeline()
    graph.decode_payload(build(graph, client.load(graph, load_picture(MARKED))), GAUSSIAN, "")
    with pytest.raises(GraphError, match=cause):
        client.run(graph)


def test_a_researchers_file_is_a_scheme_of_the_nodes_and_an_edit_takes_effect(server, client):
    path = write_example_scheme(server.home / "schemes")
    graph = pipeline(PAPER, width=384, height=384, steps=8)
    graph.explain = None
    turned = graph.rotate_image(graph.add_vae_decode(graph.sample_noise(graph.add_marked_noise(1, "my_scheme", "mine")[0])), 40)
    decode = graph.decode_payload(graph.register(turned, "my_scheme", graph.invert_image(turned))[0], "my_scheme", "mine")
    try:
        output = client.run(graph)[decode.id]
        (result,) = output["results"]
        assert result["detected"] and result["bit_accuracy"] > 0.95 and result["message"] is None
        assert "By the paper's test, which counts matching bits: detected" in output["text"][0]
        write_example_scheme(path.parent, old="return votes > 0", new="return votes")
        with pytest.raises(GraphError, match="The scheme my_scheme breaks the rule 'bits'"):
            client.run(graph)
    finally:
        path.unlink()


def test_an_anchor_without_bits_is_not_shown_as_a_success_and_unused_frequencies_are_warned_of(server, client):
    graph = pipeline(replace(PAPER, frequencies=(1, 3, 5), phases=(0, 0, 0)))
    anchored = graph.add("AnchorLatentInit", latent=graph.latent, noise_seed=1, explain=False, **graph.make_marking_inputs())
    decode = graph.decode_payload(anchored[1], GAUSSIAN, "paper")
    (warning,) = warnings_of(server, lambda: client.run(graph))
    output = client.run(graph)[decode.id]
    assert "k = 5 is left out" in warning and output["tone"] == ["plain"]
    assert output["results"][0]["detected"] and "counts matching bits: not detected" in output["text"][0]
