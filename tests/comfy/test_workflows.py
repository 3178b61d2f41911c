"""The example workflows, in the real frontend in a real browser."""

import json
import os

import pytest
from PIL import Image

from anchormark_core.bench.graphs import Graph

from browser import find_chromium, frontend
from helpers import MESSAGE, RELEASE
from workflows import FOLDER, furnish, needs_checkpoint, workflows

WORKFLOWS = workflows()
ON_THE_CANVAS = {
    "1 First run": 'Message read: "© Your Name"',
    "4 Verify a file": f'Message read: "{MESSAGE}"',
    "5 The paper": "Bit accuracy: 1.000",
    "6 Robustness sweep": "jpeg 52: message read",
}


def twin(name):
    graph = Graph()
    graph.nodes = json.loads((FOLDER / "api" / f"{name}.json").read_text("utf-8"))
    return graph


@pytest.fixture(scope="module")
def furnished(server):
    furnish(server)


@pytest.fixture(scope="module")
def page(server, furnished):
    if not find_chromium():
        assert not os.environ.get("CI"), "CI must run the browser tests"
        pytest.skip("there is no Chromium on PATH or in CHROMIUM")
    with frontend(server.client.url) as opened:
        yield opened


def test_each_workflow_has_its_twin_and_thumbnail():
    assert len(WORKFLOWS) == 6 and set(ON_THE_CANVAS) == {name for name, each in WORKFLOWS.items() if not needs_checkpoint(each)}
    assert {path.stem for path in (FOLDER / "api").iterdir()} == set(WORKFLOWS)
    assert all(Image.open(FOLDER / f"{name}.jpg").width > 600 for name in WORKFLOWS)


@pytest.mark.parametrize("name", WORKFLOWS)
def test_a_workflow_loads_as_it_was_saved(page, name):
    page.open(WORKFLOWS[name])
    missing = page.page.evaluate(
        "() => app.graph.nodes.map((node) => node.type).filter((type) => !LiteGraph.registered_node_types[type])"
    )
    saved = page.page.evaluate("() => JSON.parse(JSON.stringify(app.graph.serialize().nodes))")
    assert missing == [] and page.prompt() == twin(name).nodes
    assert {node["id"]: node.get("widgets_values") or [] for node in saved} == {
        node["id"]: node.get("widgets_values") or [] for node in WORKFLOWS[name]["nodes"]
    }


@pytest.mark.parametrize("name", ON_THE_CANVAS)
def test_a_workflow_runs_and_shows_its_verdict(page, name):
    page.open(WORKFLOWS[name])
    assert not any(ON_THE_CANVAS[name] in text for text in page.visible_texts())
    assert page.run() == "execution_success"
    assert any(ON_THE_CANVAS[name] in text for text in page.visible_texts())
    assert page.prompt() == twin(name).nodes, "a result must not be sent with the next prompt"


def test_expert_settings_are_folded_and_warnings_are_shown_as_text(page, client):
    page.open(WORKFLOWS["4 Verify a file"])
    shown = """() => app.graph.nodes.filter((node) => node.type == "AnchorMarkVerify")
        .flatMap((node) => node.widgets.filter((widget) => node.isWidgetVisible(widget)).map((widget) => widget.name))"""
    assert page.page.evaluate(shown) == ["family", "search", "result"]
    graph = twin("5 The paper")
    nodes = {node["class_type"]: (name, node) for name, node in graph.nodes.items()}
    nodes["KSamplerSelect"][1]["inputs"]["sampler_name"] = "lcm"
    graph.nodes["<b>x</b>"] = nodes["SamplerCustomAdvanced"][1]
    client.run(graph)
    assert "erase marked noise" in page.page.get_by_text("node <b>x</b> is stochastic").text_content()


@pytest.mark.parametrize("name", [name for name in WORKFLOWS if name not in ON_THE_CANVAS])
def test_a_checkpoint_workflow_is_valid_and_runs_with_the_demo_model(client, furnished, name):
    graph = twin(name)
    failure = client.wait(client.queue(graph))["status"]["messages"][-1][1]
    assert failure["node_type"] == "CheckpointLoaderSimple", "it passed validation, and only the empty stand-in file stopped it"
    graph.nodes[failure["node_id"]] = {"class_type": "AnchorMarkDemoModel", "inputs": {}}
    found = [result for output in client.run(graph).values() for result in output.get("results", [])]
    assert [result["message"] for result in found] == ["© Your Name"]
    assert [result["action"] for result in found] == ["kept"]


def test_a_verdict_returns_from_the_cache_and_does_not_outlive_a_failed_run(page):
    page.open(WORKFLOWS["4 Verify a file"])
    for _ in range(2):
        assert page.run() == "execution_success"
        assert [any(start in text for text in page.visible_texts()) for start in ("Message read", "Fingerprint")] == [True, True]
    page.page.evaluate("""() => { app.graph.nodes.find((node) => node.type == "AnchorMarkKey").widgets[0].value = "absent" }""")
    assert page.run() == "execution_error"
    assert not any("Message read" in text for text in page.visible_texts())


@pytest.mark.parametrize("name", ["apply", "paper"])
def test_a_released_workflow_keeps_version_1_and_a_new_node_gets_version_2(page, name):
    """With test_compatibility.py, which shows that this graph makes the released picture."""
    workflow, graph = (json.loads((RELEASE / f"{name}{kind}.json").read_text("utf-8")) for kind in ("", "-api"))
    expected = {name: dict(node["inputs"]) for name, node in graph.items()}
    (marking,) = (name for name, node in graph.items() if node["class_type"] in ("AnchorMarkApply", "AnchorLatentInit"))
    expected[marking]["mark_version"] = 1

    page.open(workflow)
    assert {name: node["inputs"] for name, node in page.prompt().items()} == expected
    page.open(page.page.evaluate("() => JSON.parse(JSON.stringify(app.graph.serialize()))"))
    assert page.prompt()[marking]["inputs"] == expected[marking]
    page.page.evaluate("(graph) => app.loadApiJson(graph, 'api')", graph)
    assert page.prompt()[marking]["inputs"] == expected[marking]

    added = """(type) => {
        const node = LiteGraph.createNode(type);
        app.graph.add(node);
        return [node.id, node.clone().widgets.at(-1).value];
    }"""
    new, copied = page.page.evaluate(added, graph[marking]["class_type"])
    assert page.prompt()[str(new)]["inputs"]["mark_version"] == copied == 2
