"""The nodes on a real diffusion model, which works on pixels. ANGLES=24 runs the long form."""

import os
import random
from dataclasses import replace
from statistics import median

import pytest

from anchormark_core import DEFAULT, PAPER, PAPER_IN_PIXELS, Settings
from anchormark_core.imaging.geometry import wrap
from anchormark_core.research.bench.comfy_client import GraphError

from helpers import MESSAGE, pipeline, results

RANDOM_ANGLES = int(os.environ.get("ANGLES", 1))
# The short form takes fewer steps each way, which leaves less of the noise.
SAMPLING_STEPS, INVERSION_STEPS = (12, 10) if "ANGLES" in os.environ else (6, 4)


@pytest.fixture
def make_graph(trained_model):
    def make(settings=DEFAULT, side=64, **sampling):
        settings = replace(settings, inversion_steps=INVERSION_STEPS)
        graph = pipeline(settings, width=side, height=side, cfg=1.0, steps=SAMPLING_STEPS, **sampling)
        graph.nodes["1"] = {"class_type": "TestTrainedModel", "inputs": {"name": trained_model}}
        return graph

    return make


def add_six_nodes(graph, seed, angle, scheme="anchormark", reading_key=None):
    made = graph.add_vae_decode(graph.sample_noise(graph.add_marked_noise(seed, scheme, MESSAGE)[0]))
    turned = graph.rotate_image(made, angle)
    register = graph.register(turned, scheme, graph.invert_image(turned), key=reading_key or graph.key)
    return register, graph.decode_payload(register[0], scheme, MESSAGE, reading_key)


def test_the_six_nodes_read_the_message_at_any_angle(client, make_graph):
    rng = random.Random(0)
    trials = [(1, 0), (1, 90), (1, 180), *((seed, rng.uniform(-180, 180)) for seed in range(1, 1 + RANDOM_ANGLES))]
    errors = []
    for seed, angle in trials:
        graph = make_graph()
        found, decoded = results(client, graph, *add_six_nodes(graph, seed, angle))
        if decoded["message"] == MESSAGE:
            errors.append(abs(wrap(found["correction"]["angle"] - angle)))
        assert angle or found["correction"]["description"] == "not turned, resized or moved"
    print(f"Read {len(errors)} of {len(trials)}, with a median error of {median(errors):.3f}° and at most {max(errors):.3f}°.")
    assert len(errors) >= len(trials) - len(trials) // 24 and median(errors) < 0.5


def test_without_the_anchor_a_turn_loses_it_and_a_wrong_key_reads_nothing(client, make_graph):
    graph = make_graph(Settings(anchor_share=0))
    upright, turned = results(client, graph, add_six_nodes(graph, 1, 0)[1], add_six_nodes(graph, 1, 37)[1])
    assert upright["message"] == MESSAGE and not turned["detected"] and turned["matching_p_value"] > 1e-3
    graph = make_graph(Settings(refine_range=0))
    (wrong,) = results(client, graph, add_six_nodes(graph, 1, 90, reading_key=graph.add_named_key("other"))[1])
    assert not wrong["detected"] and wrong["message"] is None


def test_the_papers_anchor_has_a_preset_in_pixels_and_each_stage_is_drawn(client, make_graph):
    graph = make_graph(PAPER)
    add_six_nodes(graph, 1, 0)
    with pytest.raises(GraphError, match="Choose the preset 'paper, pixel space'"):
        client.run(graph)
    graph = make_graph(replace(PAPER_IN_PIXELS, refine_range=0.5))
    graph.explain = None
    register, decode = add_six_nodes(graph, 1, -52.3, "gaussian_shading")
    outputs = client.run(graph)
    (found,), (decoded,) = outputs[register.id]["results"], outputs[decode.id]["results"]
    assert found["correction"]["angle"] == pytest.approx(-52.3, abs=0.3) and decoded["matching_p_value"] < 1e-30
    assert sum("images" in output for output in outputs.values()) == 6
