"""Saved workflows depend on node ids and on the order of inputs, widgets and outputs. New ones may only be appended."""

import json

import pytest
from safetensors.torch import load_file

from anchormark_core.marking.spectrum import fine_part
from anchormark_core.research.bench.comfy_graphs import Graph

from comfy_server import FOLDER_NAME
from helpers import RELEASE_1_0, RELEASE_1_1, ROOT, V1, correlation, latents, released_graph

RELEASED = {folder.name: json.loads((folder / "nodes.json").read_text()) for folder in (V1, RELEASE_1_1)}


@pytest.mark.parametrize(("release", "name"), [(release, name) for release, nodes in RELEASED.items() for name in nodes])
def test_a_released_node_keeps_its_shape(client, release, name):
    node, released = client.get(f"/object_info/{name}")[name], RELEASED[release][name]
    assert node["input_order"]["required"] == released["required"]
    assert node["input_order"].get("optional", [])[: len(released["optional"])] == released["optional"]
    assert [list(pair) for pair in zip(node["output_name"], node["output"], strict=True)][: len(released["outputs"])] == released[
        "outputs"
    ]


def test_every_node_explains_itself(client):
    ours = {name: node for name, node in client.get("/object_info").items() if node["category"].startswith("AnchorMark")}
    ours = {name: node for name, node in ours.items() if not node["dev_only"]}  # those are in no menu
    assert set(RELEASED[RELEASE_1_1.name]) <= set(ours)
    for name, node in ours.items():
        inputs = {**node["input"]["required"], **node["input"].get("optional", {})}
        assert node["display_name"] and node["description"] and node["search_aliases"] and all(node["output_tooltips"])
        assert all(options["tooltip"] for _, options in inputs.values())
        page = (ROOT / "web" / "docs" / f"{name}.md").read_text("utf-8")
        assert [each for each in (*inputs, *node["output_name"]) if f"`{each}`" not in page] == []


def test_the_pack_loads_cleanly_and_serves_its_help_and_templates(server, client):
    started = server.log.partition("To see the GUI")[0]
    assert [line for line in started.splitlines() if FOLDER_NAME in line and " seconds: " not in line] == []
    assert "1 First run" in client.get("/workflow_templates")[FOLDER_NAME]


@pytest.mark.parametrize("name", ["apply", "paper"])
def test_an_api_graph_of_release_1_0_makes_the_same_picture_from_its_seed(client, name):
    graph, sampled = released_graph(json.loads((RELEASE_1_0 / f"{name}-api.json").read_text("utf-8")))
    stored = fine_part(load_file(RELEASE_1_0 / "latents.safetensors")[name].float(), 0.125)
    assert correlation(fine_part(*latents(client, graph, sampled), 0.125), stored) > 0.999
    next(node for node in graph.nodes.values() if node["class_type"] in ("AnchorMarkApply", "AnchorLatentInit"))["inputs"][
        "mark_version"
    ] = 2
    # The paper's settings have no field, no nonce and no sign, so there the two versions agree.
    assert (correlation(fine_part(*latents(client, graph, sampled), 0.125), stored) > 0.5) == (name == "paper")


@pytest.mark.parametrize("name", ["apply", "paper"])
def test_an_api_graph_of_release_1_1_makes_the_same_picture_from_its_seed(client, name):
    graph, sampled = released_graph(json.loads((RELEASE_1_1 / f"{name}-api.json").read_text("utf-8")))
    stored = fine_part(load_file(RELEASE_1_1 / "latents.safetensors")[name].float(), 0.125)
    assert correlation(fine_part(*latents(client, graph, sampled), 0.125), stored) > 0.999


def test_an_api_graph_of_release_1_1_still_seals_and_reads(client):
    graph = Graph()
    graph.nodes = json.loads((RELEASE_1_1 / "apply-api.json").read_text("utf-8"))
    next(node for node in graph.nodes.values() if node["class_type"] == "AnchorMarkKey")["inputs"]["name"] = "test"
    found = [result for output in client.run(graph).values() for result in output.get("results", [])]
    assert [result["message"] for result in found] == ["© Your Name"] * 2
