"""Graphs that are broken in each way, and what the nodes say of them."""

import json
from dataclasses import replace

import pytest

from anchormark_core import DEFAULT, PAPER
from anchormark_core.research.bench.comfy_client import GraphError

from helpers import MESSAGE, pipeline, results

GAUSSIAN = "gaussian_shading"

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("demo_reader")]


def attacked(graph, image, edit, amount):
    return graph.add("AnchorMarkAttack", image=image, seed=1, edit=edit, **{"edit.amount": amount})[0]


def marked(graph, seed=1):
    return graph.add_vae_decode(graph.sample(graph.add_marked_model(MESSAGE), seed))


def diagnosed(graph, original, copy, **more):
    return graph.add(
        "AnchorMarkDiagnose",
        original=original,
        copy=copy,
        key=graph.key,
        **{"family": "demo", "settings": graph.settings, **more},
    )


def never_marked(graph):
    small = graph.add("EmptyLatentImage", width=256, height=256, batch_size=1)[0]
    original = graph.add_vae_decode(graph.sample(graph.model, 1, small))
    return diagnosed(graph, original, graph.rotate_image(original, 20))


def erased(graph):
    return diagnosed(graph, original := marked(graph), graph.regenerate_image(original, 0.75, 9), search="rotation")


def another_picture(graph):
    return diagnosed(
        graph, marked(graph), graph.add("EmptyImage", width=200, height=90, batch_size=1, color=255)[0], search="rotation"
    )


def not_searched_for(graph):
    return diagnosed(
        graph, original := marked(graph), graph.rotate_image(attacked(graph, original, "crop", 0.75), 37), search="rotation"
    )


def missed(graph):
    graph.settings = graph.add_settings(replace(DEFAULT, anchor_share=0))
    return diagnosed(graph, original := marked(graph), graph.rotate_image(original, 37), search="rotation")


def too_weak(graph):
    return diagnosed(graph, original := marked(graph), attacked(graph, original, "blur", 13), search="rotation")


def read(graph):
    return diagnosed(graph, original := marked(graph), graph.rotate_image(original, -100))


def other_scheme(graph):
    original = graph.add_vae_decode(graph.sample_noise(graph.add_marked_noise(1, GAUSSIAN, "x")[0]))
    return diagnosed(graph, original, graph.rotate_image(original, 10), search="rotation")


def inversion_of_a_crop(graph):
    graph.settings = graph.add_settings(PAPER)
    original = graph.add_vae_decode(graph.sample_noise(graph.add_marked_noise(1, GAUSSIAN, "x")[0]))
    copy = graph.rotate_image(attacked(graph, original, "crop", 0.75), 37)
    return diagnosed(graph, original, copy, search="rotation", scheme=GAUSSIAN, inverted=graph.invert_image(copy))


@pytest.mark.parametrize(
    ("build", "stage", "words", "angle"),
    [
        (never_marked, "never marked", "has no AnchorMark Apply", 20),
        (erased, "erased", "milder edit", None),
        (another_picture, "erased", "cannot be aligned", None),
        (not_searched_for, "not searched for", "set 'search' to full, which reads it", 37),
        (missed, "missed", "its anchor scores only", 37),
        (too_weak, "too weak to decode", "needs about 20", 0),
        (read, "read", "nothing needs to change", -100),
        (other_scheme, "not searched for", "the scheme gaussian_shading", 10),
        (inversion_of_a_crop, "not searched for", "disconnect 'inverted' and set 'search' to full", 37),
    ],
)
def test_each_broken_graph_gets_its_diagnosis(client, build, stage, words, angle):
    node = build(graph := pipeline(steps=10))
    output = client.run(graph)[node.id]
    (found,), (figure,) = output["results"], client.fetch_pictures(output)
    assert found["stage"] == stage and words in found["diagnosis"] and output["text"][0].startswith(found["diagnosis"])
    assert angle is None or found["true_pose"]["angle"] == pytest.approx(angle, abs=0.5)
    assert figure.std() > 0.1 and (stage != "too weak to decode" or found["wrong_bits"])
    assert stage != "read" or (found["wrong_bits"], round(found["found_pose"]["angle"])) == ([], angle)


def small_graph():
    return pipeline(width=352, height=352, steps=5)


def diagnose_with_workflow(client, graph, original, workflow=None):
    node = diagnosed(graph, original, original, search="none")
    body = {"prompt": graph.nodes, "extra_data": {"extra_pnginfo": {"workflow": workflow}} if workflow else {}}
    history = client.wait(json.loads(client.request("/prompt", json.dumps(body).encode()))["prompt_id"])
    return history["outputs"][node.id]["results"][0]


def editors_node(kind, mode):
    return {"id": 90, "type": kind, "mode": mode, "outputs": [{"links": [1]}]}


def test_an_apply_that_is_missing_bypassed_or_idle_is_told_apart_though_the_picture_is_the_same(client):
    in_subgraph = {"subgraphs": [{"id": "abc", "nodes": [editors_node("AnchorMarkApply", 0)]}]}
    causes = []
    for workflow, is_idle in (
        ({"nodes": [editors_node("LoraLoader", 4)]}, False),
        ({"nodes": [editors_node("AnchorMarkApply", 4)]}, False),
        ({"nodes": [editors_node("abc", 4)], "definitions": in_subgraph}, False),
        ({"nodes": [{**editors_node("AnchorMarkProtect", 2), "outputs": []}]}, False),
        (None, True),
    ):
        graph = small_graph()
        original = graph.add_vae_decode(graph.sample(graph.model, 1))
        if is_idle:
            graph.add_marked_model(MESSAGE)
        causes.append(diagnose_with_workflow(client, graph, original, workflow)["cause"])
    assert causes == ["no Apply", "bypassed", "bypassed", "bypassed", "not connected"]


def test_another_of_the_users_keys_is_named(client):
    graph = small_graph()
    ours, graph.key = graph.key, graph.add_named_key("other")
    original = marked(graph)
    graph.key = ours
    found = diagnose_with_workflow(client, graph, original)
    assert found["stage"] == found["cause"] == "another key" and "your key 'other'" in found["diagnosis"]


def test_a_later_pass_is_named_and_so_is_the_cause_in_a_saved_pictures_own_graph(client):
    graph = small_graph()
    again = graph.add_vae_decode(graph.sample(graph.model, 2, graph.sample(graph.add_marked_model(MESSAGE), 1), 0.9))
    saver = graph.add("SaveImage", images=again, filename_prefix="diagnose/again")
    (saved,) = client.run(graph)[saver.id]["images"]
    assert diagnose_with_workflow(client, graph, again)["cause"] == "later pass"

    graph = small_graph()
    loaded = graph.add("LoadImage", image=client.upload(client.download(saved), ".png"))[0]
    assert diagnose_with_workflow(client, graph, loaded)["cause"] == "later pass"

    graph = small_graph()
    bare = client.load(graph, client.fetch_pictures({"images": [saved]})[0])
    assert "DDIM Invert with that model to 'inverted' tells which" in diagnose_with_workflow(client, graph, bare)["diagnosis"]


def test_each_copy_is_compared_with_its_own_original(client):
    graph = pipeline(batch=2, steps=8)
    node = diagnosed(graph, originals := marked(graph), attacked(graph, originals, "resize", 0.8))
    assert [each["stage"] for each in client.run(graph)[node.id]["results"]] == ["read"] * 2
    diagnosed(graph, originals, graph.add("ImageFromBatch", image=originals, batch_index=0, length=1)[0])
    with pytest.raises(GraphError, match="2 originals and 1 copies"):
        client.run(graph)


def papers_graph(scheme=GAUSSIAN, settings=PAPER, crop=1, knows_truth=False, draws_all=False):
    graph = pipeline(PAPER, steps=10)
    graph.explain = None if draws_all else False
    noise = graph.add_marked_noise(1, GAUSSIAN, "AnchorMark")
    turned = graph.rotate_image(attacked(graph, graph.add_vae_decode(graph.sample_noise(noise[0])), "crop", crop), 37)
    graph.settings = graph.add_settings(settings)
    inverted = graph.invert_image(turned, noise[1] if knows_truth else None)
    graph.explain = None
    register = graph.register(turned, scheme, inverted, family="demo")
    return graph, register, graph.decode_payload(register[0], scheme, "AnchorMark")


def test_the_six_nodes_show_their_stages_and_bits_that_spell_text(client):
    graph, _, decode = papers_graph(knows_truth=True, draws_all=True)
    saved, outputs = graph.preview(decode[5]), client.run(graph)
    drawn = (name for name, output in outputs.items() if "images" in output and name != saved.id)
    shown = {graph.nodes[name]["class_type"]: client.fetch_pictures(outputs[name]) for name in drawn}
    assert len(shown) == 6 and all(figure.std() > 0.1 for (figure,) in shown.values())
    assert client.fetch_pictures(outputs[saved.id])[0].equal(shown["PayloadDecode"][0])
    (result,), (text,) = outputs[decode.id]["results"], outputs[decode.id]["text"]
    assert (result["message"], result["unauthenticated_text"], result["hints"]) == (None, "AnchorMark", [])
    assert 'As text, not authenticated: "AnchorMark"' in text


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        ({"scheme": "anchormark"}, "Set 'scheme' to gaussian_shading"),
        ({"scheme": "shapemark", "knows_truth": True}, "and Payload Embed to gaussian_shading"),
        ({"settings": DEFAULT}, "that of the paper settings"),
        ({"settings": replace(PAPER, anchor_size=12), "knows_truth": True}, "different settings (anchor_size)"),
        ({"crop": 0.75}, "too narrow"),
    ],
)
def test_register_names_what_does_not_match(client, broken, words):
    graph, register, decode = papers_graph(**broken)
    found, read = results(client, graph, register, decode)
    assert words in " ".join(found["hints"]) and ("scheme" not in broken or words in " ".join(read["hints"]))
