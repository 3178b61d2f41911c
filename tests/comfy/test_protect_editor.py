"""Protect in the real frontend in a real browser. The tests share one page, and leave screenshots."""

import io
import json
import re
from itertools import count

import pytest
from PIL import Image
from playwright.sync_api import expect

from anchormark_core import Verifier, find_readers, load_picture
from anchormark_core.protecting.setting import FILE_NAME

from browser import launch_frontend
from helpers import KEY, MESSAGE, add_protect, pipeline
from visitor import find_in_the_menu, need_chromium
from workflows import furnish

PROTECT = "AnchorMarkProtect"
TABS = count(1)
SAVER = "7"  # in the graphs that `open_graph` makes
NEST_SAMPLER = """() => {
    let nodes = app.graph.nodes.filter((node) => node.type != "SaveImage");
    for (let level = 0; level < 2; level++) nodes = [app.graph.convertToSubgraph(new Set(nodes)).node];
}"""
READ_BOX = f"""() => app.rootGraph.nodes.find((node) => node.type == "{PROTECT}")
    ?.widgets.find(({{ name }}) => name == "result").value"""
LIST_KINDS = "() => app.rootGraph.nodes.map((node) => node.isSubgraphNode() ? 'subgraph' : node.type).sort()"


@pytest.fixture(scope="module")
def opened(server):
    need_chromium()
    furnish(server)
    with launch_frontend(server.client.url, 1600, 900) as frontend:
        yield frontend


@pytest.fixture
def editor(opened, server, demo_and_paint_readers, tmp_path):
    opened.page.evaluate("localStorage.removeItem('AnchorMark.message.my-key')")
    yield opened
    opened.page.screenshot(path=tmp_path / "end.png")
    opened.page.keyboard.press("Escape")
    opened.page.evaluate("document.querySelector('.anchormark-notices').replaceChildren()")
    (server.home / FILE_NAME).unlink(missing_ok=True)


def open_graph(editor, seed, change=lambda graph, image: None, **sampling):
    graph = pipeline(**{"steps": 6, **sampling})
    del graph.nodes[graph.key[0]]
    image = graph.add_vae_decode(graph.sample(graph.model, seed))
    graph.add("SaveImage", images=image, filename_prefix="editor")
    change(graph, image)
    name = f"graph {next(TABS)}"
    editor.page.evaluate("([graph, name]) => app.loadApiJson(graph, name)", [graph.nodes, name])
    editor.page.wait_for_function("(name) => app.extensionManager.workflow.activeWorkflow.filename == name", arg=name)


def with_protect(graph, image):
    add_protect(graph, record=False)


def wait_for_box(editor, pattern):
    editor.page.wait_for_function(f"(pattern) => ({READ_BOX})()?.match(pattern)", arg=pattern)
    return editor.page.evaluate(READ_BOX)


def fetch_last_file(client):
    (history,) = client.get("/history?max_items=1").values()
    (file,) = (file for output in history["outputs"].values() for file in output.get("images", []))
    return client.download(file)


def drag_back(editor, data):
    editor.page.evaluate(
        "(bytes) => app.handleFile(new File([new Uint8Array(bytes)], 'a.png', { type: 'image/png' }))", list(data)
    )


def run_afresh(editor, client):
    client.request("/free", json.dumps({"free_memory": True}).encode())
    assert editor.run() == "execution_success"
    return fetch_last_file(client)


def pixels_of(data):
    return Image.open(io.BytesIO(data)).tobytes()


def test_a_nested_sampler_is_protected_from_the_menu_and_its_file_gives_the_same_graph_and_picture(editor, client, tmp_path):
    page = editor.page
    open_graph(editor, 31, steps=12)
    page.evaluate(NEST_SAMPLER)
    assert [name.count(":") for name, node in editor.prompt().items() if node["class_type"] == "KSampler"] == [2]
    find_in_the_menu(page, "Protect this workflow").click()
    page.get_by_role("dialog").get_by_role("textbox").fill(MESSAGE)
    page.keyboard.press("Enter")
    editor.wait_for_text("The message has")
    page.screenshot(path=tmp_path / "added.png")
    assert editor.run() == "execution_success"
    assert re.match(
        r"Protected: its output is sealed.\nSave Image .node \d+.: marked in its noise", wait_for_box(editor, "^Protected")
    )
    page.screenshot(path=tmp_path / "guide-protect.png")
    saved = fetch_last_file(client)
    Image.open(io.BytesIO(saved)).rotate(27, Image.BICUBIC).crop((70, 40, 470, 430)).save(tmp_path / "copy.jpg", quality=85)
    verdict = Verifier([KEY], find_readers("demo")).verify(load_picture(tmp_path / "copy.jpg"))
    assert verdict.message == MESSAGE and verdict.pose.angle == pytest.approx(27, abs=0.5)

    page.evaluate("app.extensionManager.command.execute('AnchorMark.protect')")
    expect(page.locator(".anchormark-notice")).to_contain_text("has a Protect node already")
    open_graph(editor, 1)
    drag_back(editor, saved)
    assert page.evaluate(LIST_KINDS) == [PROTECT, "SaveImage", "subgraph"]
    assert pixels_of(run_afresh(editor, client)) == pixels_of(saved)


def test_an_api_clients_file_gives_the_protected_graph_which_follows_its_protect_node(editor, client):
    graph = pipeline(steps=6)
    graph.add("SaveImage", images=graph.add_vae_decode(graph.sample(graph.model, 32)), filename_prefix="editor")
    add_protect(graph, record=False)
    client.run(graph)
    drag_back(editor, saved := fetch_last_file(client))
    assert {"AnchorMarkApply", "AnchorMarkSeal", PROTECT} < set(editor.page.evaluate(LIST_KINDS))
    assert pixels_of(run_afresh(editor, client)) == pixels_of(saved)
    editor.page.evaluate(f"app.graph.nodes.find((node) => node.type == '{PROTECT}').widgets[1].value = 'job 2'")
    assert editor.run() == "execution_success"
    wait_for_box(editor, 'Read back: "job 2"')


def test_progress_and_a_cancel_of_the_placed_seal_show_on_protect(editor, client):
    def repeat(graph, image):
        graph.nodes[SAVER]["inputs"]["images"] = graph.add("RepeatImageBatch", image=image, amount=200)[0]
        with_protect(graph, image)

    open_graph(editor, 33, repeat)
    editor.page.evaluate("app.queuePrompt(0)")
    wait_for_box(editor, r"sealing. Working: \d+%")
    client.request("/interrupt", b"")
    assert "not made in this run" in wait_for_box(editor, "^Cancelled")


def test_a_refusal_an_error_and_a_muted_node_show_on_protect(editor):
    def save_a_blank(graph, image):
        graph.nodes[SAVER]["inputs"]["images"] = graph.add("EmptyImage", width=64, height=64)[0]
        add_protect(graph, key_name="absent")

    open_graph(editor, 34, save_a_blank)
    editor.page.evaluate("app.queuePrompt(0)")
    wait_for_box(editor, "^Nothing was run.*no key named 'absent'")
    editor.page.evaluate(f"app.graph.nodes.find((node) => node.type == '{PROTECT}').widgets[0].value = 'test'")
    assert editor.run() == "execution_error"
    wait_for_box(editor, r"^The run has stopped.\nSave Image .* saved nothing. The picture is blank.*'leave_alone'")
    editor.page.evaluate(f"app.graph.nodes.find((node) => node.type == '{PROTECT}').mode = 2")
    wait_for_box(editor, "protects nothing")


def test_a_file_that_a_node_saves_unforeseen_is_reported(editor):
    def hide_a_saver(graph, image):
        graph.add("PreviewAndMore", image=image)
        with_protect(graph, image)

    open_graph(editor, 35, hide_a_saver)
    assert editor.run() == "execution_success"
    assert "Previews are not sealed" in wait_for_box(editor, "^A file was saved unsealed")
    expect(editor.page.locator(".anchormark-notice.error")).to_contain_text("NOT sealed")


def test_the_setting_is_turned_on_in_comfyuis_settings_and_off_from_the_menu(editor, client, tmp_path):
    page, dialog = editor.page, editor.page.locator(".anchormark-setting")
    open_graph(editor, 36)
    page.evaluate("app.extensionManager.command.execute('Comfy.ShowSettingsDialog')")
    page.get_by_role("dialog").get_by_text("AnchorMark", exact=True).click()
    page.get_by_role("button", name="Off. Turn on…").click()
    dialog.get_by_role("button", name="Turn on").click()
    expect(dialog).to_contain_text("Give a 'message'")
    dialog.get_by_label("Your message").click()
    page.keyboard.type("<b>me</b> too")
    dialog.get_by_role("button", name="Turn on").dblclick()
    expect(dialog).to_contain_text("It is on, with the key 'my-key' and the message \"<b>me</b> too\".")
    page.screenshot(path=tmp_path / "setting.png")
    dialog.get_by_role("button", name="Close").click()
    expect(page.get_by_role("button", name="On. Change…")).to_be_visible()
    page.keyboard.press("Escape")
    assert editor.run() == "execution_success"
    expect(page.locator(".anchormark-notice.done")).to_contain_text("marked in its noise")
    find_in_the_menu(page, "Protect every workflow").click()
    dialog.get_by_role("button", name="Turn off").click()
    expect(dialog).to_contain_text("It is off.")
    assert client.get("/anchormark/api/protection") == {"on": False}
    page.keyboard.press("Escape")
    expect(dialog).to_have_count(0)


def test_the_check_of_the_set_up_needs_no_protect_node_and_can_be_cancelled(editor, server):
    page, panel = editor.page, editor.page.locator(".anchormark-setup")
    check = "app.extensionManager.command.execute('AnchorMark.checkSetup')"
    open_graph(editor, 37, steps=10_000)
    page.evaluate(f"{check}; {check}")
    panel.get_by_role("button", name="Cancel").click()
    expect(panel).to_have_count(0)
    assert server.client.get("/queue") == {"queue_running": [], "queue_pending": []}

    open_graph(editor, 37, lambda graph, image: graph.nodes.update({"1": {"class_type": "CheckpointLoaderSimple", "inputs": {}}}))
    page.evaluate(check)
    expect(panel).to_contain_text("the check failed")
    report = panel.get_by_label("Report").input_value()
    assert "The run failed in CheckpointLoaderSimple" in report and "safetensors" not in report.partition("failed in")[0]

    open_graph(editor, 37)
    page.evaluate(check)
    expect(panel).to_contain_text("The mark in the noise is read. After Seal, the message is read in 5 of 5 copies.")
    panel.get_by_role("button", name="Copy the report").click()
    expect(panel).to_contain_text("Copied")
    assert PROTECT not in page.evaluate(LIST_KINDS)


def test_a_new_node_has_the_last_choices_for_publishing_and_a_saved_one_keeps_its_own(editor, client, tmp_path):
    page = editor.page
    read = (
        f"() => app.rootGraph.nodes.find((node) => node.type == '{PROTECT}').widgets.find(({{ name }}) => name == 'label').value"
    )
    open_graph(editor, 39, with_protect)
    saved = page.evaluate("app.rootGraph.serialize()")
    (node,) = (node for node in saved["nodes"] if node["type"] == PROTECT)
    node["widgets_values"] = node["widgets_values"][:9]  # as it was saved before there were labels
    try:
        page.evaluate(
            read.replace(".value", ".setValue('generated', { e: {}, node: app.rootGraph.nodes[0], canvas: app.canvas })")
        )
        assert editor.run() == "execution_success"
        assert "each file is labelled once it is saved" in wait_for_box(editor, "^Protected")
        assert b"trainedAlgorithmicMedia" in fetch_last_file(client)
        page.evaluate("(saved) => app.loadGraphData(saved)", saved)
        assert page.evaluate(read) == "none"
        open_graph(editor, 39, with_protect)
        assert page.evaluate(read) == "none"
        assert (
            page.evaluate(f"LiteGraph.createNode('{PROTECT}').widgets.find(({{ name }}) => name == 'label').value") == "generated"
        )
        find_in_the_menu(page, "Protect every workflow").click()
        expect(page.get_by_role("dialog").get_by_label("Label", exact=True)).to_have_value("generated")
        page.get_by_label("Your message").fill(MESSAGE)
        page.get_by_label("Remove the workflow").check()
        page.get_by_role("button", name="Turn on").click()
        expect(page.get_by_role("dialog").get_by_role("status")).to_contain_text("It is on")
        page.screenshot(path=tmp_path / "setting.png")
        assert client.get("/anchormark/api/protection").items() >= {"label": "generated", "without_workflow": True}.items()
    finally:
        page.evaluate("localStorage.removeItem('AnchorMark.publishing')")
