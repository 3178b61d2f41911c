"""Where Protect puts its nodes, and what holds for any graph."""

import copy
import json
import random
import sys

import pytest

from anchormark_core import InputError
from anchormark_core.graphs.api_graph import APPLY, KEY, PROTECT, SEAL, is_link
from anchormark_core.graphs.checks import find_message_conflicts
from anchormark_core.graphs.node_types import STOCK, NodeType
from anchormark_core.graphs.parsing import parse_graph, sort_nodes
from anchormark_core.graphs.saved_graphs import read_saved_graph
from anchormark_core.graphs.wiring import Wiring
from anchormark_core.protecting.choices import add_protect_node
from anchormark_core.protecting.protection import protect_graph
from anchormark_core.protecting.removal import has_lost_placed_nodes

from helpers import ROOT, SHARED, custom_pass, needs_shared, pipeline


def node_type(outputs=(), is_output=False, **inputs):
    return NodeType(tuple(outputs), inputs, is_output, False)


TYPES = STOCK | {
    "ToPipe": node_type(["PIPE"], model="MODEL"),
    "PipeLoader": node_type(["PIPE"]),
    "PipeSampler": node_type(["LATENT"]),
    "Detailer": node_type(["IMAGE"], image="IMAGE", model="MODEL"),
    "Tagger": node_type(["STRING"], True, image="IMAGE"),
    "VHS_VideoCombine": node_type(["FILES"], True, images="IMAGE"),
    "UploadAnything": node_type([], True),
    "SendToDiscord": node_type([], True, picture="IMAGE"),
    "Image Comparer": node_type([], True, image_a="IMAGE"),
    "easy kSampler": node_type(["PIPE", "IMAGE"], True, image="IMAGE"),
    "easy cleanGpuUsed": node_type(["*"], True),
    "VHS_PruneOutputs": node_type([], True),
    "KSampler (Efficient)": node_type(["MODEL", "LATENT", "IMAGE"], True, model="MODEL"),
    "Context (rgthree)": node_type(["CONTEXT", "MODEL", "IMAGE"], model="MODEL", images="IMAGE"),
    "Florence2Run": node_type(["IMAGE"], image="IMAGE"),
    "ServiceEdit": node_type(["IMAGE"], image="IMAGE"),
    "Mix": node_type(["IMAGE"]),
    "Bundle": node_type(["BUNDLE"], image="IMAGE"),
}
CAUTIOUS = {"loaded_files": "leave alone"}


def protect(nodes, **choices):
    return protect_graph(add_protect_node(nodes, {"key_name": "mine", "message": "m", **choices}), TYPES.get)


def of_kind(nodes, kind):
    return [node for node in nodes.values() if node["class_type"] == kind]


def save(graph, image):
    return graph.add("SaveImage", images=image, filename_prefix="x")


def made(graph, model=None, latent=None):
    return graph.add_vae_decode(graph.sample(model or graph.model, 1, latent))


def loaded(graph):
    return graph.add("LoadImage", image="a.png")[0]


def encoded(graph, image):
    return graph.add("VAEEncode", pixels=image, vae=graph.vae)[0]


def switched(graph, on_true, on_false, choice):
    return graph.add("ComfySwitchNode", switch=choice, on_true=on_true, on_false=on_false)[0]


def piped(graph, pipe):
    return graph.add_vae_decode(graph.add("PipeSampler", pipe=pipe, latent=graph.latent, seed=1)[0])


def with_two_models(graph):
    low_noise = graph.add("UNETLoader", unet_name="low")[0]
    return graph.add_vae_decode(graph.sample_with_refiner(graph.model, low_noise, 1))


def behind_a_negated_switch(graph):
    raw = made(graph)
    return switched(graph, graph.seal(raw, "m")[0], raw, graph.add("ComfyNotNode", value=True)[0])


def pasted(graph, destination, source):
    return graph.add("ImageCompositeMasked", destination=destination, source=source)[0]


def freed(graph, link):
    return graph.add("easy cleanGpuUsed", anything=link)[0]


def easy(graph, mode, **inputs):
    return graph.add("easy kSampler", pipe=graph.add("PipeLoader")[0], image_output=mode, save_prefix="x", **inputs)


def efficient(graph, model, latent):
    return graph.add("KSampler (Efficient)", model=model, latent_image=latent, steps=1)


def mixed_with_its_source(graph):
    source = loaded(graph)
    return graph.add("Mix", a=source, b=made(graph, latent=encoded(graph, source)))[0]


def batched(graph, first, second):
    return graph.add("ImageBatch", image1=first, image2=second)[0]


# What is saved, and the Applies and Seals that are placed. The last count is the Seals under the setting.
CASES = {
    "one pass": (made, 1, 1, 1),
    "a guider": (lambda g: g.add_vae_decode(custom_pass(g, g.model)), 1, 1, 1),
    "hires fix": (lambda g: made(g, latent=g.upscale_latent(g.sample(g.model, 1), 2)), 1, 1, 1),
    "two models": (with_two_models, 2, 1, 1),
    "img2img": (lambda g: made(g, latent=encoded(g, loaded(g))), 1, 1, 1),
    "a pipe": (lambda g: piped(g, g.add("ToPipe", model=g.model)[0]), 1, 1, 1),
    "a pipe with no MODEL wire": (lambda g: piped(g, g.add("PipeLoader")[0]), 0, 1, 1),
    "a detailer alone": (lambda g: g.add("Detailer", image=loaded(g), model=g.model, seed=1)[0], 0, 1, 1),
    "a switch of models": (lambda g: made(g, switched(g, g.model, g.model, True)), 1, 1, 1),
    "a partner's model": (lambda g: g.add("FluxProUltraImageNode", prompt="a")[0], 0, 1, 1),
    "a loaded file": (loaded, 0, 1, 0),
    "a loaded file on an empty canvas": (lambda g: pasted(g, g.add("EmptyImage")[0], loaded(g)), 0, 1, 0),
    "a loaded file, through the VAE": (lambda g: g.add_vae_decode(encoded(g, loaded(g))), 0, 1, 0),
    "a loaded logo on a made picture": (lambda g: pasted(g, made(g), loaded(g)), 1, 1, 1),
    "a loaded file in a batch with a made one": (lambda g: batched(g, made(g), loaded(g)), 1, 1, 0),
    "a switch set to a loaded file": (lambda g: switched(g, made(g), loaded(g), False), 0, 1, 0),
    "Verify's corrected picture": (lambda g: g.verify(loaded(g))[5], 0, 0, 0),
    "img2img from it": (lambda g: made(g, latent=encoded(g, g.verify(loaded(g))[5])), 0, 0, 0),
    "the paper's noise": (lambda g: g.add_vae_decode(g.sample_noise(g.add_marked_noise(1, "shapemark", "")[0])), 0, 0, 0),
    "a hand-wired Apply": (lambda g: made(g, g.add_marked_model("own")), 0, 1, 1),
    "a hand-wired Seal": (lambda g: g.seal(made(g), "own")[0], 1, 0, 0),
    "both": (lambda g: g.seal(made(g, g.add_marked_model("own")), "own")[0], 0, 0, 0),
    "a hand-wired Apply on the last pass": (lambda g: made(g, g.add_marked_model("own"), g.sample(g.model, 1)), 0, 1, 1),
    "a hand-wired Apply on the first": (lambda g: made(g, latent=g.sample(g.add_marked_model("own"), 1)), 1, 1, 1),
    "a pass after a hand-wired Seal": (lambda g: made(g, latent=encoded(g, g.seal(loaded(g), "own")[0])), 1, 1, 1),
    "another pack's service after a Seal": (lambda g: g.add("ServiceEdit", image=g.seal(made(g), "own")[0], seed=1)[0], 1, 1, 1),
    "nodes that free memory": (lambda g: freed(g, g.add_vae_decode(freed(g, g.sample(g.model, 1)))), 1, 1, 1),
    "a sampler that only shows": (lambda g: easy(g, "Preview")[1], 0, 1, 1),
    "samplers that pass their model on": (lambda g: efficient(g, *[efficient(g, g.model, g.latent)[0], g.latent])[2], 1, 1, 1),
    "a saver after a saver": (lambda g: save(g, made(g))[0], 1, 1, 1),
    "a partner's edit": (
        lambda g: g.add("FluxKontextProImageNode", input_image=loaded(g), prompt="a")[0],
        0,
        1,
        1,
    ),
    "a file, recoloured": (
        lambda g: g.add("ColorTransfer", image_target=loaded(g), image_ref=made(g))[0],
        1,
        1,
        0,
    ),
    "a made picture, recoloured": (
        lambda g: g.add("ColorTransfer", image_target=made(g), image_ref=loaded(g))[0],
        1,
        1,
        1,
    ),
    "a file and a made picture in an unknown node": (lambda g: g.add("Mix", a=loaded(g), b=made(g))[0], 1, 1, 0),
    "the same, if the file was sampled from": (mixed_with_its_source, 1, 1, 1),
    "a loaded file in a context": (lambda g: g.add("Context (rgthree)", model=g.model, images=loaded(g), seed=1)[2], 0, 1, 0),
    "a model that only looks": (lambda g: g.add("Florence2Run", image=loaded(g), net=g.add("PipeLoader")[0], seed=1)[0], 0, 1, 0),
    "a batch of a hand-marked and a plain pass": (lambda g: batched(g, made(g), made(g, g.add_marked_model("own"))), 1, 1, 1),
    "a switch that may go round a Seal": (behind_a_negated_switch, 1, 1, 1),
}


@pytest.mark.parametrize("name", CASES)
def test_what_is_placed(name):
    build, applies, seals, cautious_seals = CASES[name]
    graph = pipeline()
    save(graph, build(graph))
    for choices, expected in (({}, seals), (CAUTIOUS, cautious_seals)):
        protected, plan = protect(graph.nodes, **choices)
        placed = {node: protected[node] for node in plan.placed}
        assert (len(of_kind(placed, APPLY)), len(of_kind(placed, SEAL))) == (applies, expected)
        assert ("NOT sealed" in plan.describe()) == (not of_kind(protected, SEAL))
        assert len({json.dumps(node["inputs"]["message"]) for node in of_kind(protected, APPLY) + of_kind(protected, SEAL)}) <= 1


def test_apply_goes_to_the_guider_and_not_to_the_scheduler_or_a_detailer():
    graph = pipeline()
    image = graph.add_vae_decode(custom_pass(graph, graph.model))
    save(graph, graph.add("Detailer", image=image, model=graph.model, seed=1)[0])
    protected, plan = protect(graph.nodes)
    assert [node["class_type"] for node in protected.values() if node["inputs"].get("model") == ["anchormark-apply-1", 0]] == [
        "CFGGuider"
    ]
    assert "as a detailer" in plan.describe()


def test_a_picture_that_gets_several_messages_by_hand_gets_none_in_its_noise():
    graph = pipeline()
    image = made(graph)
    for message in "abc":
        save(graph, graph.seal(image, message)[0])
    assert protect(graph.nodes).plan.placed == ()


def test_sound_and_shapes_are_left_alone():
    graph = pipeline()
    graph.add("SaveAudio", audio=graph.add("VAEDecodeAudio", samples=graph.sample(graph.model, 1))[0], filename_prefix="x")
    voxels = graph.add("VAEDecodeHunyuan3D", samples=graph.sample(graph.model, 2))[0]
    graph.add("SaveGLB", mesh=graph.add("VoxelToMesh", voxel=voxels)[0], filename_prefix="x")
    plan = protect(graph.nodes).plan
    assert plan.placed == () and plan.describe().startswith("Nothing here saves")


def test_other_packs_output_nodes():
    graph = pipeline()
    image = made(graph)
    sender = graph.add("SendToDiscord", picture=image)
    anything = graph.add("UploadAnything", data=switched(graph, image, image, graph.add("StringCompare")[0]))
    viewer = graph.add("Image Comparer", image_a=image)
    tagger = graph.add("Tagger", image=loaded(graph))
    plan = protect(graph.nodes).plan
    assert {output.node: bool(output.by) for output in plan.outputs} == {sender.id: True, anything.id: True, tagger.id: False}
    assert plan.previews == (viewer.id,)


def test_a_sampler_that_saves_is_refused_and_its_source_is_not_sealed():
    graph = pipeline()
    sampler = easy(graph, "Hide&Save", image=loaded(graph), model=graph.model, latent=graph.latent)
    with pytest.raises(InputError, match="'leave_alone'"):
        protect(graph.nodes)
    protected, plan = protect(graph.nodes, leave_alone=f"{sampler.id} 404")
    assert plan.unsealed and of_kind(protected, APPLY) and not of_kind(protected, SEAL) and "with: 404." in plan.describe()


def test_a_saver_that_seal_cannot_reach_is_refused_unless_it_is_left_alone():
    graph = pipeline()
    saver = graph.add("UploadAnything", data=graph.add("Bundle", image=made(graph))[0])
    with pytest.raises(InputError, match=f"UploadAnything .node {saver.id}.*'leave_alone'"):
        protect(graph.nodes)
    assert "NOT sealed, since it is named" in protect(graph.nodes, leave_alone=f"99, #{saver.id}").plan.describe()


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (lambda g: 8, 8),
        (lambda g: g.add("PrimitiveInt", value=12)[0], 12),
        (lambda g: g.add("GetVideoComponents")[2], None),
        (lambda g: g.add("GetImageSize")[0], 24),
    ],
)
def test_frames_for_a_saver_of_clips_are_sealed_as_one_clip(rate, expected):
    graph = pipeline()
    given = rate(graph)
    frames = made(graph)
    graph.add("VHS_PruneOutputs", files=graph.add("VHS_VideoCombine", images=freed(graph, frames), frame_rate=given)[0])
    save(graph, frames)
    saver = graph.add("SaveVideo", video=graph.add("CreateVideo", images=frames, fps=16)[0], filename_prefix="x")
    protected = protect(graph.nodes).graph
    rates = [seal["inputs"]["frame_rate"] for seal in of_kind(protected, SEAL)]
    assert sorted(rates, key=bool) == [0, 0, expected or given] and protected[saver.id]["inputs"]["video"][1] == 2


def test_the_setting_leaves_our_own_experiments_as_they_are():
    for path in (ROOT / "example_workflows" / "api").glob("*.json"):
        graph = json.loads(path.read_text("utf-8"))
        assert path.name.startswith(("1 ", "8 ")) or protect(graph, **CAUTIOUS).plan.placed == (), path.name


def test_placed_nodes_follow_a_change_on_protect():
    graph = pipeline()
    saver = save(graph, made(graph))
    once = protect(graph.nodes).graph
    for node in once.values():
        node["is_changed"] = ["stale"]
    changes = {"key_name": "new", "message": "job 2", "strength": "strong", "mark_version": 3}
    again, _ = protect(once, **changes)
    fresh = protect(graph.nodes, **changes).graph
    assert again.keys() == fresh.keys() and all(again[name] == fresh[name] for name in fresh.keys() - graph.nodes.keys())
    assert not of_kind(protect(once, leave_alone=saver.id).graph, SEAL)
    once["mine"] = {"class_type": "PreviewAny", "inputs": {"source": ["anchormark-seal-1", 1]}}
    assert protect(once).graph["anchormark-seal-1"] == once["anchormark-seal-1"], "a node that the user has wired is theirs"


def test_a_wired_message_is_passed_on_unless_it_comes_from_the_picture():
    graph = pipeline()
    image = made(graph)
    save(graph, image)
    joined = graph.add("StringConcatenate", string_a="job ", string_b="7")[0]
    protected = protect(graph.nodes, message=joined).graph
    assert [node["inputs"]["message"] for node in of_kind(protected, APPLY) + of_kind(protected, SEAL)] == [joined] * 2
    with pytest.raises(InputError, match="needs it first"):
        protect(graph.nodes, message=graph.add("Tagger", image=image)[0])


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"message": "(your message)"}, "Type your own"),
        ({"message": None}, "must be text"),
        ({"message": "x" * 65}, "65 bytes"),
        ({"key_name": "a1" * 40}, "never its file or its secret"),
        ({"key_name": "keys/mine.key"}, "never its file"),
        ({"strength": "check only"}, "gentle, normal, strong"),
        ({"placing_rule": 2}, "newer AnchorMark"),
        ({"mark_version": [4]}, "must be one of"),
        ({"leave_alone": ["2", 0]}, "with no wire"),
    ],
)
def test_a_bad_choice_is_named(choices, words):
    with pytest.raises(InputError, match=words) as refusal:
        protect(pipeline().nodes, **choices)
    assert "a1a1" not in str(refusal.value)


def test_two_protect_nodes_must_agree():
    graph = pipeline()
    save(graph, made(graph))
    for message in ("m", "m"):
        graph.add(PROTECT, key_name="mine", message=message)
    assert len(protect_graph(graph.nodes, TYPES.get).plan.placed) == 3
    graph.add(PROTECT, key_name="mine", message="n")
    with pytest.raises(InputError, match="disagree"):
        protect_graph(graph.nodes, TYPES.get)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("[]", "no nodes"),
        ("{}", "no nodes"),
        ('{"1": 5}', "'1' is not a node"),
        ('{"1": {"inputs": {}}}', "node 1 has no class_type"),
        ('{"1": {"class_type": "A", "inputs": []}}', "node 1 has no inputs"),
        ('{"1": {"class_type": "A", "inputs": {"a\\u001b": ["2", 0]}}}', r"'a\\x1b' of node 1 comes from node 2"),
        ('{"1": {"class_type": "A", "inputs": {"a": ["1", 0]}}}', "circle, through node 1"),
        ('{"1": {"class_type": "A", "inputs": {"images": [2, 0]}}}', "id in quotes"),
        ((ROOT / "example_workflows" / "1 First run.json").read_text("utf-8"), r"editor's format.*Export \(API\)"),
    ],
    ids=lambda value: value[:12],
)
def test_a_malformed_graph_is_told_so(text, words):
    with pytest.raises(InputError, match=words):
        parse_graph(text)


# Each class's linked inputs, with the type that they take, and its widgets.
PARTS = {
    "CheckpointLoaderSimple": ({}, {}),
    "LoadImage": ({}, {}),
    "EmptyLatentImage": ({}, {}),
    "LoraLoaderModelOnly": ({"model": "MODEL"}, {}),
    "KSampler": ({"model": "MODEL", "latent_image": "LATENT"}, {"seed": 1}),
    "BasicGuider": ({"model": "MODEL"}, {}),
    "SamplerCustomAdvanced": ({"guider": "GUIDER", "latent_image": "LATENT"}, {"sampler": "euler"}),
    "ToPipe": ({"model": "MODEL"}, {}),
    "PipeSampler": ({"pipe": "PIPE", "latent": "LATENT"}, {"seed": 1}),
    "Detailer": ({"image": "IMAGE", "model": "MODEL"}, {"seed": 1}),
    "VAEDecode": ({"samples": "LATENT"}, {}),
    "VAEEncode": ({"pixels": "IMAGE"}, {}),
    "ImageBatch": ({"image1": "IMAGE", "image2": "IMAGE"}, {}),
    "ComfySwitchNode": ({"on_true": "IMAGE", "on_false": "IMAGE"}, {"switch": True}),
    "CreateVideo": ({"images": "IMAGE"}, {"fps": 16}),
    "SaveImage": ({"images": "IMAGE"}, {"filename_prefix": "x"}),
    "SaveVideo": ({"video": "VIDEO"}, {"filename_prefix": "x"}),
    "VHS_VideoCombine": ({"images": "IMAGE"}, {"frame_rate": 8}),
    "PreviewImage": ({"images": "IMAGE"}, {}),
    "Tagger": ({"image": "IMAGE"}, {}),
    "NoSuchClass": ({"image": "IMAGE"}, {"size": [512, 512]}),
}
OUR_PARTS = {
    KEY: ({}, {"name": "own"}),
    APPLY: ({"model": "MODEL", "key": "ANCHORMARK_KEY", "message": "STRING"}, {}),
    SEAL: ({"image": "IMAGE", "key": "ANCHORMARK_KEY", "message": "STRING"}, {"strength": "normal"}),
    "AnchorMarkAttack": ({"image": "IMAGE"}, {"seed": 1}),
    "PrimitiveString": ({}, {"value": "own"}),
}


def generate_graph(seed, size, parts):
    """Each node takes from recent ones, so that chains are long. The nodes are then shuffled."""
    rng = random.Random(seed)
    nodes, outputs = {}, {}
    while len(nodes) < size:
        kind = rng.choice(list(parts))
        links, widgets = parts[kind]
        if all(wanted in outputs for wanted in links.values()):
            name = rng.choice(["", "7:", "" if kind in OUR_PARTS else "anchormark-seal-"]) + str(len(nodes))
            inputs = {field: list(rng.choice(outputs[wanted][-4:])) for field, wanted in links.items()}
            nodes[name] = {"class_type": kind, "inputs": {**inputs, **widgets}, "_meta": {"title": kind}}
            for slot, given in enumerate(TYPES[kind].outputs if kind in TYPES else ["IMAGE"]):
                if (kind, slot) != (SEAL, 2):
                    outputs.setdefault("IMAGE" if given == "*" else given, []).append((name, slot))
    return dict(rng.sample(list(nodes.items()), len(nodes)))


def look_through_placed(protected, placed, value):
    if not is_link(protected, value) or value[0] not in placed:
        return value
    inputs = protected[value[0]]["inputs"]
    return inputs.get("model", inputs.get("image"))


@pytest.mark.parametrize("parts", [PARTS, PARTS | OUR_PARTS], ids=["stock", "hand-wired too"])
@pytest.mark.parametrize("choices", [{}, CAUTIOUS], ids=["node", "setting"])
def test_what_holds_for_any_graph(parts, choices):
    placed_kinds = set()
    for seed in range(150):
        graph = generate_graph(seed, 5 + seed % 60, parts)
        untouched = copy.deepcopy(graph)
        protected, plan = protect(graph, **choices)
        assert graph == untouched and json.loads(json.dumps(protected)) == protected
        assert len(sort_nodes(protected)) == len(graph) + 1 + len(plan.placed), "no circle, and no loose link"
        again = protect_graph(protected, TYPES.get)
        assert not has_lost_placed_nodes(protected, again.graph) and has_lost_placed_nodes(graph, protected) == bool(plan.placed)
        assert again.graph == protected and again.plan.describe() == plan.describe(), seed
        for name, node in graph.items():
            inputs = {
                field: look_through_placed(protected, plan.placed, value) for field, value in protected[name]["inputs"].items()
            }
            assert {**protected[name], "inputs": inputs} == node
        wiring = Wiring(protected, TYPES.get)
        for name in plan.placed:
            placed_kinds.add(wiring.kind(name))
            assert wiring.is_used(name) and SEAL not in {wiring.kind(link.source) for link in wiring.picture_links(name)}
            assert wiring.kind(name) != APPLY or not wiring.applies_of(name), "no Apply lies behind another"
        told = {output.node: output for output in plan.outputs}
        for name in (name for name, node in graph.items() if node["class_type"].startswith(("Save", "VHS"))):
            assert told[name].by or "NOT sealed" in told[name].text
            assert choices or parts is not PARTS or wiring.kind(wiring.links(name)[0].source) in (SEAL, "SaveImage", "SaveVideo")
        assert parts is not PARTS or not find_message_conflicts(wiring)
    assert placed_kinds == {KEY, APPLY, SEAL}


def count_steps(work):
    steps = 0

    def count(*_):
        nonlocal steps
        steps += 1
        return count

    earlier = sys.gettrace()
    sys.settrace(count)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return steps


@pytest.mark.parametrize("parts", [PARTS, PARTS | OUR_PARTS], ids=["stock", "hand-wired too"])
def test_the_work_is_linear_up_to_2000_nodes(parts):
    """Lines of Python are counted, since a clock would depend on the machine."""
    small, large = (generate_graph(1, size, parts) for size in (500, 2000))
    assert count_steps(lambda: protect(large)) < 4.6 * count_steps(lambda: protect(small))


@needs_shared
def test_the_graphs_in_real_files_get_seal_before_each_saver_and_apply_on_each_pass():
    count = 0
    for path in (path for folder in ("pictures", "videos", "minimax_h3") for path in (SHARED / folder).rglob("*.*")):
        try:
            graph = read_saved_graph(path)
        except InputError:
            continue
        count += 1
        plan = protect(graph).plan
        savers = {name for name, node in graph.items() if "Save" in node["class_type"] or "VideoCombine" in node["class_type"]}
        assert savers <= {output.node for output in plan.outputs if output.by} and not plan.unsealed, path
        assert plan.passes and all(sampler.by for sampler in plan.passes), path
    assert count > 80
