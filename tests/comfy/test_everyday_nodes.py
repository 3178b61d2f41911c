import time

import pytest
import torch
from safetensors.torch import save_file

from anchormark_core import Settings, load_picture
from anchormark_core.marking.spectrum import fine_part
from anchormark_core.research.bench.comfy_client import GraphError

from helpers import MARKED, MESSAGE, UNMARKED, V1, correlation, custom_pass, latents, noise, pipeline, results


def verified(graph, latent, angle=0):
    return graph.verify(graph.rotate_image(graph.add_vae_decode(latent), angle), family="demo", search="rotation")


@pytest.mark.parametrize("sampler", ["euler", "dpmpp_2m", "uni_pc", "euler_ancestral", "dpmpp_2m_sde", "lcm", "dpmpp_sde"])
def test_the_message_comes_back_after_a_rotation(client, sampler):
    graph = pipeline(sampler=sampler, steps=10)
    (result,) = results(client, graph, verified(graph, graph.sample(graph.add_marked_model(MESSAGE), 9), 71))
    assert (result["verdict"], result["message"]) == ("message read", MESSAGE)
    assert result["correction"]["angle"] == pytest.approx(71, abs=0.15)


@pytest.mark.parametrize("kind", ["eps", "flow"])
@pytest.mark.parametrize("sampler", ["euler_ancestral", "dpmpp_2m_sde", "dpmpp_sde", "lcm"])
def test_a_stochastic_sampler_keeps_its_distribution_and_its_seeds_coarse_noise(client, kind, sampler):
    graph = pipeline(model=kind, sampler=sampler, cfg=1, scheduler="simple")
    marked = graph.sample(graph.add_marked_model(MESSAGE), 4)
    decode = graph.decode_payload(graph.invert_image(graph.add_vae_decode(marked)), "anchormark", "")
    ours, plain = latents(client, graph, marked, graph.sample(graph.model, 4))
    fine, fine_plain = fine_part(ours, 0.125), fine_part(plain, 0.125)
    assert torch.allclose(ours - fine, plain - fine_plain, atol=0.02 * float(plain.std()))
    assert fine.std() == pytest.approx(float(fine_plain.std()), rel=0.03) and correlation(fine, fine_plain) < 0.25
    assert results(client, graph, decode)[0]["message"] == MESSAGE


def test_seeds_repeat_batches_differ_and_the_input_model_is_untouched(client):
    graph = pipeline(batch=2, steps=8, sampler="euler_ancestral")
    (before,) = latents(client, graph, graph.sample(graph.model, 3))
    marked = graph.add_marked_model(MESSAGE)
    # Another spelling of the seed keeps ComfyUI from reusing its cached result.
    three = graph.add("PrimitiveInt", value=3)[0]
    samples = graph.sample(marked, 3), graph.sample(marked, three), graph.sample(marked, 4)
    first, repeat, other = latents(client, graph, *samples)
    (after,) = latents(client, graph, graph.sample(graph.model, three))
    assert first.equal(repeat) and before.equal(after) and not first.equal(before)
    assert (
        abs(correlation(*fine_part(first, 0.25))) < 0.3 and abs(correlation(fine_part(first, 0.25), fine_part(other, 0.25))) < 0.3
    )
    verify = verified(graph, samples[0])
    assert [each["message"] for each in client.run(graph)[verify.id]["results"]] == [MESSAGE] * 2


def test_a_lora_works_on_either_side_and_the_last_message_wins(server, client):
    (server.base / "models" / "loras").mkdir(parents=True, exist_ok=True)
    weights = {
        "diffusion_model.skip.lora_up.weight": 0.02 * noise(4, 1),
        "diffusion_model.skip.lora_down.weight": 0.1 * noise(1, 96),
    }
    save_file(weights, server.base / "models" / "loras" / "tint.safetensors")
    graph = pipeline(steps=10)

    def lora(model):
        return graph.add("LoraLoaderModelOnly", model=model, lora_name="tint.safetensors", strength_model=1.0)[0]

    without, after = graph.add_marked_model(MESSAGE), lora(graph.add_marked_model(MESSAGE))
    graph.model = lora(graph.add_marked_model("overruled"))
    samples = [graph.sample(model, 1) for model in (without, after, graph.add_marked_model(MESSAGE))]
    plain, one_way, other_way = latents(client, graph, *samples)
    assert one_way.equal(other_way) and (one_way - plain).abs().max() > 0.01
    assert results(client, graph, verified(graph, samples[2]))[0]["message"] == MESSAGE


def adaptive_with_noise(graph, model):
    options = {
        "order": 3,
        "rtol": 0.05,
        "atol": 0.0078,
        "h_init": 0.05,
        "pcoeff": 0,
        "icoeff": 1,
        "dcoeff": 0,
        "accept_safety": 0.81,
    }
    return custom_pass(graph, model, sampler=graph.add("SamplerDPMAdaptative", eta=1.0, s_noise=1.0, **options)[0])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda g, model: g.sample(model, 2, g.sample(g.model, 1), 0.1), "Raise the denoise"),
        (lambda g, model: g.sample(model, 2, g.mask_latent(g.sample(g.model, 1), 0.2)), "repaints only 4%"),
        (
            lambda g, model: g.sample(model, 1, g.add("EmptyLatentImage", width=128, height=128, batch_size=1)[0]),
            "16x16 is too small",
        ),
        (adaptive_with_noise, "noise of its own"),
    ],
)
def test_a_pass_that_cannot_carry_the_mark_stops_or_warns(server, client, build, cause):
    def run(mode):
        graph = pipeline(steps=10)
        latents(client, graph, build(graph, graph.add_marked_model(MESSAGE, mode)))

    with pytest.raises(GraphError, match=cause):
        run("stop")
    start = len(server.log)
    run("warn")
    assert cause in server.log[start:]


def test_settings_that_leave_no_payload_are_refused(client):
    graph = pipeline(Settings(seed_band=0.5), steps=1)
    with pytest.raises(GraphError, match="Lower seed_band"):
        latents(client, graph, graph.sample(graph.add_marked_model(MESSAGE), 1))


def test_layers_are_not_taken_for_video(client):
    graph = pipeline(model="qwen", steps=1)
    film = graph.add("EmptyHunyuanLatentVideo", width=128, height=128, length=5, batch_size=1)[0]
    with pytest.raises(GraphError, match="makes layers"):
        latents(client, graph, graph.sample(graph.add_marked_model(MESSAGE), 1, film))


def test_the_three_verdicts_with_no_model(client):
    graph = pipeline()
    copies = (
        load_picture(MARKED).flip(2),
        load_picture(V1 / "long.jpg")[:, 176:336, 176:336],
        load_picture(UNMARKED)[:, :200, :200],
    )
    nodes = [graph.verify(client.load(graph, copy), family="demo", search="quick") for copy in copies]
    corrected, messages = graph.preview(nodes[0][5]), [graph.add("PreviewAny", source=node[2]) for node in nodes]
    outputs = client.run(graph)
    first_lines = [outputs[node.id]["text"][0].splitlines()[0] for node in nodes]
    assert first_lines == [f'Message read: "{MESSAGE}"', "Mark found but message unreadable.", "No mark found."]
    assert [outputs[node.id]["text"][0] for node in messages] == [MESSAGE, "", ""]
    assert (client.fetch_pictures(outputs[corrected.id])[0] - load_picture(MARKED)).abs().mean() < 0.01


def test_verify_falls_back_on_inversion_and_picks_up_a_calibrated_reader(client):
    graph = pipeline(model="flow", cfg=1, steps=10, width=320, height=320)
    picture = graph.rotate_image(graph.add_vae_decode(graph.sample(graph.add_marked_model(MESSAGE), 77)), 0)
    blind = graph.verify(picture, family="qwen", search="none")
    helped = graph.verify(picture, family="qwen", search="none", model=graph.model, vae=graph.vae)
    without, fallback = results(client, graph, blind, helped)
    assert without["message"] is None and (fallback["message"], fallback["family"]) == (MESSAGE, "inversion")

    inputs = {"positive": graph.positive, "negative": graph.negative, "latent": graph.latent, "count": 3, "steps": 10, "cfg": 1}
    calibrate = graph.add(
        "AnchorMarkCalibrate", model=graph.add_marked_model("x"), vae=graph.vae, name="gauss", scheduler="simple", **inputs
    )
    assert min(results(client, graph, calibrate)[0]["scores"]) > 40
    (found,) = results(client, graph, graph.verify(picture, family="gauss", search="none"))
    assert found["message"] == MESSAGE
    graph.nodes[calibrate.id]["inputs"]["count"] = 4
    with pytest.raises(GraphError, match="never overwritten"):
        client.run(graph)


def test_a_long_search_can_be_cancelled(client):
    graph = pipeline()
    graph.verify(
        graph.add("ImageScaleBy", image=client.load(graph, load_picture(UNMARKED)), upscale_method="bicubic", scale_by=4)[0]
    )
    prompt = client.queue(graph)
    while not client.get("/queue")["queue_running"]:
        time.sleep(0.05)
    time.sleep(3)
    client.request("/interrupt", b"{}")
    kind, details = client.wait(prompt)["status"]["messages"][-1]
    assert kind == "execution_interrupted" and details["node_type"] in ("AnchorMarkVerify", "ImageScaleBy")


def test_the_attack_node_is_seeded(client):
    graph = pipeline()
    image = client.load(graph, load_picture(MARKED))
    crops = [graph.add("AnchorMarkAttack", image=image, seed=seed, edit="crop", **{"edit.amount": 0.5}) for seed in (1, 2)]
    crops.append(graph.add("AnchorMarkAttack", image=graph.rotate_image(image, 0), seed=1, edit="crop", **{"edit.amount": 0.5}))
    previews = [graph.preview(crop[0]) for crop in crops]
    outputs = client.run(graph)
    one, two, again = (client.fetch_pictures(outputs[node.id])[0] for node in previews)
    assert one.shape == (3, 256, 256) and (one - again).abs().max() < 0.01 < (one - two).abs().mean()


def test_verify_can_try_all_keys_and_a_batch_has_a_total(client):
    graph = pipeline()
    batch = graph.add(
        "ImageBatch", image1=client.load(graph, load_picture(MARKED)), image2=client.load(graph, load_picture(UNMARKED))
    )
    one, every = (
        graph.verify(batch[0], family="demo", search="none", key=graph.add_named_key("other"), try_all_keys=each)
        for each in (False, True)
    )
    outputs = client.run(graph)
    assert outputs[one.id]["text"][0].startswith("2 pictures. No mark found: 2.")
    assert outputs[every.id]["text"][0].startswith(
        f'2 pictures. Message read: 1. No mark found: 1.\n1. Message read: "{MESSAGE}"\n2. No'
    )
