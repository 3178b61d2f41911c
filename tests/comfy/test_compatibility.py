"""Saved workflows depend on node ids and on the order of inputs, widgets and outputs. New ones may only be appended."""

import json

import pytest

from comfy_server import FOLDER_NAME
from helpers import ROOT, V1

RELEASED = json.loads((V1 / "nodes.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_node_keeps_its_shape(client, name):
    node, released = client.get(f"/object_info/{name}")[name], RELEASED[name]
    assert node["input_order"]["required"] == released["required"]
    assert node["input_order"].get("optional", [])[: len(released["optional"])] == released["optional"]
    assert [list(pair) for pair in zip(node["output_name"], node["output"], strict=True)][: len(released["outputs"])] == released[
        "outputs"
    ]


def test_every_node_explains_itself(client):
    ours = {name: node for name, node in client.get("/object_info").items() if node["category"].startswith("AnchorMark")}
    assert set(RELEASED) <= set(ours)
    for name, node in ours.items():
        inputs = {**node["input"]["required"], **node["input"].get("optional", {})}
        assert node["display_name"] and node["description"] and node["search_aliases"] and all(node["output_tooltips"])
        assert all(options["tooltip"] for _, options in inputs.values())
        page = (ROOT / "web" / "docs" / f"{name}.md").read_text("utf-8")
        assert [each for each in (*inputs, *node["output_name"]) if f"`{each}`" not in page] == []


def test_the_pack_loads_cleanly_and_serves_its_help_and_templates(server, client):
    started = server.log.partition("To see the GUI")[0]
    assert [line for line in started.splitlines() if FOLDER_NAME in line and " seconds: " not in line] == []
    assert b"# AnchorMark Apply" in client.request(f"/extensions/{FOLDER_NAME}/docs/AnchorMarkApply.md")
    assert "1 First run" in client.get("/workflow_templates")[FOLDER_NAME]
