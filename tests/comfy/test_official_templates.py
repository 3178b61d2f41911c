"""Protect on each of ComfyUI's official templates that opens in this ComfyUI and makes pictures or video locally."""

import json
from importlib import resources
from urllib.error import HTTPError

import pytest

from anchormark_core.graphs.api_graph import APPLY, PROTECT, SAMPLERS, SEAL, adds_noise, is_link
from anchormark_core.graphs.node_types import STOCK
from anchormark_core.protecting.choices import add_protect_node
from anchormark_core.protecting.protection import protect_graph

from browser import launch_frontend
from visitor import need_chromium

CLOSE_OTHER_TABS = """async () => {
    const { workflow } = app.extensionManager;
    for (const open of workflow.openWorkflows.slice(0, -1)) await workflow.closeWorkflow(open);
}"""
SAVERS = ("SaveImage", "SaveImageAdvanced", "SaveVideo", "SaveWEBM", "SaveAnimatedWEBP", "SaveAnimatedPNG")
CHOICES = {"key_name": "test", "message": "m"}


def export_templates(url, table):
    """Each one's name and API graph, as the Run button would send it."""
    folder = resources.files("comfyui_workflow_templates_json") / "templates"
    index = json.loads((folder / "index.json").read_text("utf-8"))
    names = [entry["name"] for group in index for entry in group["templates"] if entry.get("openSource") is not False]
    with launch_frontend(url, 800, 600) as editor:
        for name in names:
            editor.open(json.loads((folder / f"{name}.json").read_text("utf-8")))
            graph = editor.prompt()
            editor.page.evaluate(CLOSE_OTHER_TABS)
            if all(node.get("class_type") in table for node in graph.values()):
                yield name, graph


def list_sources(graph, name, field=None):
    return [value[0] for key, value in graph[name]["inputs"].items() if is_link(graph, value) and field in (None, key)]


def find_passes_that_matter(graph, name):
    """The nearest samplers that add noise, on any path to a saver. This walk shares nothing with Protect's."""
    if graph[name]["class_type"] in SAMPLERS and adds_noise(graph, graph[name]):
        return {name}
    return {found for source in list_sources(graph, name) for found in find_passes_that_matter(graph, source)}


def has_apply(graph, sampler):
    (holder,) = list_sources(graph, sampler, "guider") or [sampler]
    holders = list_sources(graph, holder) if graph[holder]["class_type"] == "ComfySwitchNode" else [holder]
    return any(graph[source]["class_type"] == APPLY for name in holders for source in list_sources(graph, name, "model"))


def list_faults(client, graph):
    """What ComfyUI's own validation finds. With no model files, it refuses nearly every graph."""
    try:
        with client.opener.open(f"{client.url}/prompt", json.dumps({"prompt": graph}).encode()) as response:
            answer = json.load(response)
        client.wait(answer["prompt_id"])
    except HTTPError as refusal:
        answer = json.load(refusal)
    nodes = {name: node for name, node in answer["node_errors"].items() if "nothing to protect" not in json.dumps(node)}
    return {(name, error["type"], error["details"]) for name, node in nodes.items() for error in node["errors"]}


@pytest.mark.research
def test_each_saver_gets_seal_and_nearly_each_pass_that_matters_gets_apply(client):
    need_chromium()
    with_savers, with_passes, without_apply = [], [], []
    for name, graph in export_templates(client.url, client.get("/object_info")):
        savers = [node for node in graph if graph[node]["class_type"] in SAVERS and list_sources(graph, node)]
        if not savers:
            continue
        with_savers.append(name)
        asking = add_protect_node(graph, CHOICES)
        protected = protect_graph(asking, STOCK.get).graph
        for saver in savers:
            (source,) = list_sources(protected, saver, "images") or list_sources(protected, saver, "video")
            assert protected[source]["class_type"] == SEAL, name
        if passes := {found for saver in savers for found in find_passes_that_matter(graph, saver)}:
            with_passes.append(name)
            without_apply += [] if all(has_apply(protected, sampler) for sampler in passes) else [name]
        faults = list_faults(client, graph)
        unguarded = {node: details for node, details in protected.items() if details["class_type"] != PROTECT}
        assert list_faults(client, asking) == list_faults(client, unguarded) == faults, name
    print(f"{len(with_savers)} templates save pictures or video, and {len(with_passes)} sample. Without Apply: {without_apply}")
    assert len(with_passes) > 150 and len(without_apply) <= 0.05 * len(with_passes)
