"""The example workflows, in the real frontend in a real browser."""

import io
import json
import re

import pytest
from PIL import Image
from playwright.sync_api import expect

from anchormark_core import load_picture
from anchormark_core.common.text import ASK_FOR_MESSAGE
from anchormark_core.research.bench.comfy_client import GraphError
from anchormark_core.research.bench.comfy_graphs import Graph

from browser import launch_frontend
from evidence import found_folder, recorded
from helpers import KEY_FILE, MESSAGE, RELEASE_1_0, RELEASE_1_1, UNMARKED, pipeline, results
from visitor import check_the_found_folder, from_the_menu, need_chromium
from workflows import FOLDER, LOADERS, furnish, give_message, list_model_files, load_workflows

WORKFLOWS = load_workflows()
ON_THE_CANVAS = {
    "1 First run": 'Message read: "© AnchorMark"',
    "4 Verify a file": f'Message read: "{MESSAGE}"',
    "5 The paper": "Bit accuracy: 1.000",
    "6 Robustness sweep": "jpeg 52: message read",
    "8 Seal and verify a clip": "This is a copy of the clip",
    "10 Diagnose a failed read": "Not searched for",
}
STAGES = ("AnchorLatentInit", "PayloadEmbed", "ImageRotateAttack", "DDIMInvert", "AnchorRegister", "PayloadDecode")
CROWDED = """() => {
    const boxes = app.graph.nodes.map((node) => ({ title: node.title, box: [...node.getBounding()] }));
    const paths = [...app.canvas.renderedPaths].map((each) => each.path);
    const pen = Object.assign(document.createElement("canvas").getContext("2d"), { lineWidth: 5 });
    const near = (a, b) => [0, 1].every((axis) => a[axis] < b[axis] + b[axis + 2] + 20 && b[axis] < a[axis] + a[axis + 2] + 20);
    const steps = (start, length) => Array.from({ length: length / 4 }, (_, index) => start + 4 * index);
    const rim = ([x, y, width, height]) => [
        ...steps(x + 24, width - 48).flatMap((across) => [[across, y + 6], [across, y + height - 6]]),
        ...steps(y + 6, height - 12).flatMap((down) => [[x + 24, down], [x + width - 24, down]]),
    ];
    return boxes.flatMap(({ title, box }) => [
        ...boxes.filter((other) => other.box !== box && near(box, other.box)).map(() => `touching ${title}`),
        ...paths.filter((path) => rim(box).some((point) => pen.isPointInStroke(path, ...point))).map(() => `hiding ${title}`),
    ]);
}"""


def twin(name, message=ASK_FOR_MESSAGE):
    graph = Graph()
    graph.nodes = json.loads((FOLDER / "api" / f"{name}.json").read_text("utf-8").replace(ASK_FOR_MESSAGE, message))
    return graph


@pytest.fixture(scope="module")
def furnished(server):
    furnish(server)


@pytest.fixture(scope="module")
def page(server, furnished):
    need_chromium()
    with launch_frontend(server.client.url) as opened:
        yield opened


def test_each_workflow_has_its_twin_and_thumbnail():
    assert len(WORKFLOWS) == 12 and {*ON_THE_CANVAS, "0 Seal my picture", "11 Regeneration"} == {
        name for name, each in WORKFLOWS.items() if not list_model_files(each)
    }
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
@pytest.mark.slow
def test_a_workflow_runs_and_shows_its_verdict(page, name, demo_and_paint_readers):
    page.open(WORKFLOWS[name])
    give_message(page)
    assert not any(ON_THE_CANVAS[name] in text for text in page.read_visible_texts())
    assert page.run() == "execution_success"
    page.wait_for_text(re.escape(ON_THE_CANVAS[name]))
    assert ON_THE_CANVAS[name] in "\n".join(page.read_visible_texts())
    ours = [each for each, node in twin(name).nodes.items() if node["class_type"] != "SaveVideo"]  # which sends its own preview
    sent = page.prompt()
    assert [sent[each] for each in ours] == [twin(name, "© AnchorMark").nodes[each] for each in ours], (
        "a result must not be sent with the next prompt"
    )


def test_expert_settings_are_folded_and_warnings_are_shown_as_text(page, client):
    page.open(WORKFLOWS["4 Verify a file"])
    shown = """() => app.graph.nodes.filter((node) => node.type == "AnchorMarkVerify")
        .flatMap((node) => node.widgets.filter((widget) => node.isWidgetVisible(widget)).map((widget) => widget.name))"""
    assert page.page.evaluate(shown) == [
        "family",
        "search",
        "frame_rate",
        "try_all_keys",
        "result",
        "Check files and make a report",
    ]
    graph = twin("5 The paper")
    nodes = {node["class_type"]: (name, node) for name, node in graph.nodes.items()}
    nodes["KSamplerSelect"][1]["inputs"]["sampler_name"] = "lcm"
    graph.nodes["<b>x</b>"] = nodes["SamplerCustomAdvanced"][1]
    prompt = client.queue(graph)  # on a busy machine, the notice has faded by the end of the run
    assert "erase marked noise" in page.page.get_by_text("node <b>x</b> is stochastic").text_content()
    client.request("/interrupt", b"")
    client.wait(prompt)


@pytest.mark.parametrize("name", ["2 Mark with SD 1.5 or SDXL", "3 Mark with FLUX"])
def test_a_checkpoint_workflow_is_valid_and_runs_with_the_demo_model(client, furnished, name):
    graph = twin(name, MESSAGE)
    failure = client.wait(client.queue(graph))["status"]["messages"][-1][1]
    assert failure["node_type"] == "CheckpointLoaderSimple", "it passed validation, and only the empty stand-in file stopped it"
    graph.nodes[failure["node_id"]] = {"class_type": "AnchorMarkDemoModel", "inputs": {}}
    found = [result for output in client.run(graph).values() for result in output.get("results", [])]
    assert [result["message"] for result in found] == [MESSAGE]
    assert [result["action"] for result in found] == ["kept"]


@pytest.mark.parametrize("name", ["7 Mark a Wan video", "9 Mark a MiniMax H3 video"])
def test_a_video_workflow_is_valid(client, furnished, name):
    failure = client.wait(client.queue(twin(name, MESSAGE)))["status"]["messages"][-1][1]
    assert failure["node_type"] in LOADERS, "it passed validation, and only an empty stand-in file stopped it"


@pytest.mark.parametrize("name", WORKFLOWS)
def test_a_template_opens_readable_with_no_touching_nodes_and_no_hidden_wire(page, name):
    page.page.evaluate("(workflow) => app.loadGraphData(workflow, true, true, 'a', { openSource: 'template' })", WORKFLOWS[name])
    assert page.page.evaluate("app.canvas.ds.scale") >= 0.7
    page.read_visible_texts()
    assert page.page.evaluate(CROWDED) == []
    page.page.evaluate("""() => { app.graph.nodes.at(-1).pos = [330, 140]; }""")
    page.read_visible_texts()
    assert {each.split()[0] for each in page.page.evaluate(CROWDED)} == {"touching", "hiding"}, "the check can fail"


@pytest.mark.parametrize("name", [name for name in WORKFLOWS if name.split()[0] in "0123789"])
def test_an_artists_template_marks_nothing_until_it_has_a_message(client, furnished, name):
    with pytest.raises(GraphError, match="400.*Type your own message"):
        client.queue(twin(name))


def test_seal_my_picture_keeps_every_level_of_alpha_and_its_record_has_the_files_name(server, client, furnished, paint_reader):
    picture, graph = Image.open(UNMARKED), twin("0 Seal my picture", MESSAGE)
    picture.putalpha(255)
    picture.paste(Image.merge("RGBA", [Image.linear_gradient("L").resize((8, 256))] * 4))
    picture.save(server.base / "input" / "cut-out.png")
    next(node for node in graph.nodes.values() if node["class_type"] == "LoadImage")["inputs"]["image"] = "cut-out.png"
    (file,) = (each for output in client.run(graph).values() for each in output.get("images", []))
    assert Image.open(io.BytesIO(client.download(file))).getchannel("A").tobytes() == picture.getchannel("A").tobytes()
    assert client.get("/anchormark/api/ledger")["records"][0]["name"] == f"sealed/{file['filename']}"


def test_the_regeneration_template_draws_both_marks(client, furnished, demo_and_paint_readers):
    graph = twin("11 Regeneration")
    quick = {"batch_size": 1, "points": 2, "edit.last": 0.0, "strength": "strong"}  # no search has to run to its end
    for node in graph.nodes.values():
        node["inputs"] |= {name: value for name, value in quick.items() if name in node["inputs"]}
    (table,) = (
        output["text"][0] for name, output in client.run(graph).items() if graph.nodes[name]["class_type"] == "PreviewAny"
    )
    assert '"in the noise","regenerate",0.0,1,1.0' in table and '"painted","regenerate",0.0,1,' in table


def test_a_sweep_that_was_saved_with_six_widgets_keeps_them(page):
    node = {"id": 1, "type": "AnchorMarkSweep", "pos": [0, 0], "widgets_values": ["shapemark", "demo", 4, "blur", 2, 9]}
    page.open({"nodes": [node], "links": [], "version": 0.4})
    values = page.prompt()["1"]["inputs"]
    assert [values[name] for name in ("scheme", "points", "edit", "edit.first", "edit.last", "label", "draw")] == [
        "shapemark",
        4,
        "blur",
        2,
        9,
        "",
        "against the amount",
    ]


def test_a_verdict_returns_from_the_cache_and_does_not_outlive_a_failed_run(page, demo_reader):
    page.open(WORKFLOWS["4 Verify a file"])
    for _ in range(2):
        assert page.run() == "execution_success"
        assert [any(start in text for text in page.read_visible_texts()) for start in ("Message read", "Fingerprint")] == [
            True,
            True,
        ]
    page.page.evaluate("""() => { app.graph.nodes.find((node) => node.type == "AnchorMarkKey").widgets[0].value = "absent" }""")
    assert page.run() == "execution_error"
    assert not any("Message read" in text for text in page.read_visible_texts())


@pytest.mark.parametrize("name", ["apply", "paper"])
def test_a_workflow_of_release_1_0_keeps_version_1_and_a_new_node_gets_the_newest(page, name):
    """With test_compatibility.py, which shows that this graph makes the released picture."""
    workflow, graph = (json.loads((RELEASE_1_0 / f"{name}{kind}.json").read_text("utf-8")) for kind in ("", "-api"))
    expected = {name: dict(node["inputs"]) for name, node in graph.items()}
    (marking,) = (name for name, node in graph.items() if node["class_type"] in ("AnchorMarkApply", "AnchorLatentInit"))
    expected[marking]["mark_version"] = 1
    for verify in (name for name, node in graph.items() if node["class_type"] == "AnchorMarkVerify"):
        expected[verify] |= {"frame_rate": 0, "try_all_keys": False}
    if name == "apply":
        expected[marking]["if_it_has_another_message"] = "stop"
    for stage in (name for name, node in graph.items() if node["class_type"] in STAGES):
        expected[stage]["explain"] = True

    page.open(workflow)
    assert {name: node["inputs"] for name, node in page.prompt().items()} == expected
    page.open(page.page.evaluate("() => JSON.parse(JSON.stringify(app.graph.serialize()))"))
    assert page.prompt()[marking]["inputs"] == expected[marking]
    page.page.evaluate("(graph) => app.loadApiJson(graph, 'api')", graph)
    assert page.prompt()[marking]["inputs"] == expected[marking]

    added = """(type) => {
        const node = LiteGraph.createNode(type);
        app.graph.add(node);
        return [node.id, node.clone().widgets.find(({ name }) => name == "mark_version").value];
    }"""
    new, copied = page.page.evaluate(added, graph[marking]["class_type"])
    assert page.prompt()[str(new)]["inputs"]["mark_version"] == copied == 4


@pytest.mark.parametrize("name", ["apply", "paper", "clip"])
def test_a_workflow_of_release_1_1_keeps_every_value_and_wire(page, name):
    workflow, graph = (json.loads((RELEASE_1_1 / f"{name}{kind}.json").read_text("utf-8")) for kind in ("", "-api"))
    page.open(workflow)
    loaded = page.prompt()
    assert loaded.keys() == graph.keys()
    for number, node in graph.items():
        assert {each: loaded[number]["inputs"].get(each) for each in node["inputs"]} == node["inputs"]


def test_a_verdict_stays_with_its_tab_and_its_picture_and_a_search_shows_its_time(page, server):
    def verdict():
        return "".join(text for text in page.read_visible_texts() if "Message read" in text)

    def tab(name):
        page.page.locator(".workflow-tabs").get_by_text(name).click()

    for name in ("other tab", "first tab"):
        page.page.evaluate(
            "([workflow, name]) => app.loadGraphData(workflow, true, true, name)", [WORKFLOWS["4 Verify a file"], name]
        )
    assert page.run() == "execution_success" and verdict()
    tab("other tab")
    assert not verdict()
    tab("first tab")
    assert verdict()
    page.upload(UNMARKED)
    assert not verdict()
    page.page.evaluate("app.queuePrompt(0)")
    page.wait_for_text(r"Working: \d+%. Up to about \d+ \w+ left")
    server.client.request("/interrupt", b"")


def test_help_is_shown_from_a_folder_with_a_dot_and_a_search_for_watermark_leads_to_protect(page):
    page.open(WORKFLOWS["4 Verify a file"])
    page.read_visible_texts()
    page.page.evaluate("app.extensionManager.command.execute('Workspace.SearchBox.Toggle')")
    page.page.get_by_role("dialog").get_by_role("combobox").fill("watermark")
    expect(page.page.get_by_role("option").filter(has_text="AnchorMark").first).to_contain_text("AnchorMark Protect")
    page.page.keyboard.press("Escape")
    page.page.evaluate("app.canvas.selectNode(app.graph.nodes.find((node) => node.type == 'AnchorMarkVerify'))")
    page.page.get_by_test_id("info-button").click()
    expect(page.page.get_by_text("mark found but message unreadable")).to_be_visible()


def test_the_page_and_verify_name_a_damaged_key(page, server, client):
    (damaged := server.home / "keys" / "old&amp;.key").write_text(KEY_FILE.read_text("utf-8")[:-40], "utf-8")
    graph, tab = pipeline(), page.page.context.new_page()
    verify = graph.verify(client.load(graph, load_picture(UNMARKED)), search="none", try_all_keys=True)
    try:
        (result,) = results(client, graph, verify)
        assert "The key 'old&amp;' was left out" in result["note"] and str(server.home) not in result["note"]
        tab.goto(f"{client.url}/anchormark/")
        expect(tab.locator("#key-problems")).to_contain_text("The key 'old&amp;' was left out")
        answer = tab.request.post(f"{client.url}/anchormark/api/verify?search=none", data=UNMARKED.read_bytes()).json()
        assert (answer["verdict"], answer["note"]) == ("no mark found", result["note"])
    finally:
        damaged.unlink()
        tab.close()


def test_the_page_opens_from_the_menu_and_checks_a_folder(page, server, tmp_path, demo_and_paint_readers):
    recorded(server.home / "ledger.sqlite")
    opened = from_the_menu(page.page, "Check files and make a report")
    opened.get_by_label("Check with").select_option("test")
    check_the_found_folder(opened, found_folder(tmp_path / "found"))
    opened.close()
