"""Graphs that would leave a picture unmarked are warned of as they are queued, and sound ones are not."""

import json

import pytest

from anchormark_core.research.bench.comfy_client import GraphError

from helpers import custom_pass, pipeline, warnings_of

IDLE, AGAIN = "reaches no sampler", "samples a marked picture again"


def saved(graph, latent, message=None):
    image = graph.add_vae_decode(latent)
    return graph.add("SaveImage", images=graph.seal(image, message)[0] if message else image, filename_prefix="wiring")


def on_the_scheduler(graph, marked):
    sampled = custom_pass(graph, graph.model)
    graph.nodes[graph.nodes[sampled[0]]["inputs"]["sigmas"][0]]["inputs"]["model"] = marked
    return sampled


def merged(graph, first, second):
    return graph.sample(graph.add("ModelMergeSimple", model1=first, model2=second, ratio=0.5)[0], 1)


def conditioned_on_the_first(graph, marked):
    first = graph.sample(marked, 1)
    graph.positive = graph.add("ReferenceLatent", conditioning=graph.positive, latent=first)[0]
    return custom_pass(graph, graph.model, latent=first)


def piped(graph, model, latent=None):
    pipe = graph.add("ToPipe", model=model, positive=graph.positive, negative=graph.negative)[0]
    return graph.add("PipeSampler", pipe=pipe, latent=latent or graph.latent, seed=1)[0]


def after_a_seal(graph, marked):
    sealed = graph.seal(graph.add_vae_decode(graph.sample(marked, 1)), "m")[0]
    return graph.sample(graph.model, 2, graph.add("VAEEncode", pixels=sealed, vae=graph.vae)[0], 0.5)


GRAPHS = {
    "one pass": (lambda g, m: g.sample(m, 1), []),
    "through a guider": (custom_pass, []),
    "on the scheduler alone": (on_the_scheduler, [IDLE]),
    "on the scheduler of a second sampler": (lambda g, m: (g.sample(m, 1), on_the_scheduler(g, m))[1], ["will not mark"]),
    "left dangling": (lambda g, m: g.sample(g.model, 1), [IDLE]),
    "model1 of a merge": (lambda g, m: merged(g, m, g.model), []),
    "model2 of a merge": (lambda g, m: merged(g, g.model, m), [IDLE]),
    "a second pass, marked": (lambda g, m: g.sample(m, 2, g.upscale_latent(g.sample(m, 1), 2), 0.5), []),
    "a second pass, unmarked": (lambda g, m: g.sample(g.model, 2, g.upscale_latent(g.sample(m, 1), 2), 0.5), [AGAIN]),
    "a first pass, unmarked": (lambda g, m: g.sample(m, 2, g.sample(g.model, 1), 0.7), []),
    "a second pass with the first's conditioning": (conditioned_on_the_first, [AGAIN]),
    "a refiner that adds no noise": (lambda g, m: g.sample_with_refiner(m, g.model, 1), []),
    "another pack's sampler": (piped, []),
    "a stock pass after another pack's": (lambda g, m: g.sample(g.model, 2, piped(g, m), 0.5), [AGAIN]),
    "another pack's pass after a stock one": (lambda g, m: piped(g, g.model, g.sample(m, 1)), [AGAIN]),
    "a pass after the Seal": (after_a_seal, [AGAIN]),
}


@pytest.fixture
def warned(server):
    """ComfyUI refuses the graph for its extra node, after the pack has seen it, so nothing is sampled."""

    def queue(graph):
        with pytest.raises(GraphError, match="missing_node_type"):
            nodes = {**graph.nodes, "last": {"class_type": "NoSuchNode", "inputs": {}}}
            server.client.request("/prompt", json.dumps({"prompt": nodes}).encode())

    return lambda graph: warnings_of(server, lambda: queue(graph))


def assert_says(warnings, expected):
    assert len(warnings) == len(expected) and all(text in warning for text, warning in zip(expected, warnings, strict=True)), (
        warnings
    )


@pytest.mark.parametrize("name", GRAPHS)
def test_the_model_chain_alone_is_followed(warned, name):
    graph, (build, expected) = pipeline(), GRAPHS[name]
    saved(graph, build(graph, graph.add_marked_model("m")))
    assert_says(warned(graph), expected)


@pytest.mark.parametrize("name", [name for name, (_, expected) in GRAPHS.items() if expected == [AGAIN]])
def test_a_seal_makes_up_for_an_unmarked_pass(warned, name):
    graph = pipeline()
    saved(graph, GRAPHS[name][0](graph, graph.add_marked_model("m")), "m")
    assert warned(graph) == []


@pytest.mark.parametrize(("sampler", "expected"), [("euler", []), ("euler_ancestral", ["stochastic"])])
def test_marked_noise_needs_a_deterministic_sampler(warned, sampler, expected):
    graph = pipeline(sampler=sampler)
    saved(graph, graph.sample_noise(graph.add_marked_noise(1, "anchormark", "m")[0]))
    assert_says(warned(graph), expected)


def test_a_stochastic_refiner_may_erase_the_mark(warned):
    graph = pipeline(sampler="dpmpp_2m_sde")
    saved(graph, graph.sample_with_refiner(graph.add_marked_model("m"), graph.model, 1))
    assert_says(warned(graph), [AGAIN])


def test_a_seal_that_is_not_saved_or_only_checks_makes_up_for_nothing(warned):
    graph = pipeline()
    latent = GRAPHS["a second pass, unmarked"][0](graph, graph.add_marked_model("m"))
    saver = saved(graph, latent)
    seal = graph.seal(graph.nodes[saver.id]["inputs"]["images"], "m")
    assert_says(warned(graph), [AGAIN, "from before AnchorMark Seal"])
    graph.nodes[saver.id]["inputs"]["images"], graph.nodes[seal.id]["inputs"]["strength"] = seal[0], "check only"
    assert_says(warned(graph), [AGAIN])


def test_a_seal_with_another_message_or_key(warned):
    graph = pipeline()
    apply = graph.add_marked_model("m")
    latent, graph.key = graph.sample(apply, 1), graph.add_named_key("other")
    saved(graph, latent, "n")
    assert_says(warned(graph), ["another message", "another key"])
    next(node for node in graph.nodes.values() if "Seal" in node["class_type"])["inputs"] |= {
        "key": [apply[0], 1],
        "message": [apply[0], 2],
    }
    assert warned(graph) == []


def switched(graph, on_true, on_false, choice=True):
    return graph.add("ComfySwitchNode", switch=choice, on_true=on_true, on_false=on_false)[0]


BEFORE = "from before AnchorMark Seal"
ROUTES = {
    "a switch on the unsealed picture": (lambda g, raw, sealed: switched(g, raw, raw), [BEFORE]),
    "a switch set to the unsealed one": (lambda g, raw, sealed: switched(g, sealed, raw, False), [BEFORE]),
    "a switch set to the sealed one": (lambda g, raw, sealed: switched(g, sealed, raw), []),
    "a switch that is set as it runs": (lambda g, raw, sealed: switched(g, sealed, raw, g.add("StringCompare")[0]), [BEFORE]),
    "another pack's switch, sealed first": (
        lambda g, raw, sealed: g.add("Any Switch (rgthree)", any_01=sealed, any_02=raw)[0],
        [],
    ),
    "the same, unsealed first": (lambda g, raw, sealed: g.add("Any Switch (rgthree)", any_01=raw, any_02=sealed)[0], [BEFORE]),
    "a bundle of another pack's": (lambda g, raw, sealed: g.add("Unpack", bundle=g.add("Pack", image=raw)[0])[0], [BEFORE]),
    "only the unsealed one's size": (
        lambda g, raw, sealed: g.add("ImageScale", image=sealed, width=g.add("GetImageSize", image=raw)[0])[0],
        [],
    ),
}


@pytest.mark.parametrize("name", ROUTES)
def test_a_save_from_before_the_seal_is_seen_through_links_of_any_type(warned, name):
    graph, (route, expected) = pipeline(), ROUTES[name]
    raw = graph.add_vae_decode(graph.sample(graph.model, 1))
    graph.add("SaveImage", images=route(graph, raw, graph.seal(raw, "m")[0]), filename_prefix="wiring")
    assert_says(warned(graph), expected)


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        (lambda g, frames: g.add("ImageInvert", image=frames)[0], ["flickers"]),
        (lambda g, frames: switched(g, frames, frames), ["flickers"]),
        (
            lambda g, start: g.add_vae_decode(
                g.sample(g.add_marked_model("m"), 1, g.add("VAEEncode", pixels=start, vae=g.vae)[0])
            ),
            [],
        ),
    ],
)
def test_frames_that_are_sealed_apart_are_seen_through_other_nodes(warned, between, expected):
    graph = pipeline()
    sealed = graph.seal(graph.add("EmptyImage", width=64, height=64, batch_size=9, color=0)[0], "m")[0]
    graph.add("CreateVideo", images=between(graph, sealed), fps=16)
    assert_says(warned(graph), expected)


def test_a_seal_with_another_message_of_the_same_key_is_refused_before_any_sampling(server, client):
    graph = pipeline()
    latent = graph.sample(graph.add_marked_model("m"), 1)
    graph.preview(graph.add_vae_decode(latent))
    saved(graph, latent, "n")
    with pytest.raises(GraphError, match="400.*Connect Apply's 'message' output"):
        client.queue(graph)


def test_an_example_message_of_a_saved_workflow_is_warned_of(warned):
    graph = pipeline()
    saved(graph, graph.sample(graph.add_marked_model("© me"), 1))
    assert_says(warned(graph), ["only an example"])


def test_another_message_is_only_warned_of_if_an_unmarked_pass_lies_between(warned):
    graph = pipeline()
    saved(graph, graph.sample(graph.model, 2, graph.sample(graph.add_marked_model("draft"), 1)), "final")
    assert_says(warned(graph), ["another message"])
