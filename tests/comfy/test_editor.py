"""What the pack adds to ComfyUI's editor, in the real frontend in a real browser. The tests share one page."""

import re
import shutil

import pytest
from playwright.sync_api import expect

from anchormark_core.common.text import ASK_FOR_MESSAGE

from browser import launch_frontend
from helpers import MESSAGE
from visitor import need_chromium
from workflows import SAMPLES, furnish, give_message, load_workflows

WORKFLOWS = load_workflows()
SEAL = "AnchorMarkSeal"
BACK_UP = "Download its backup now"
CANCELLED = "Cancelled.\nAny plot or picture shown is the previous run's."
MOMENT = 20_000  # milliseconds, for what needs no work of the server
SET_WIDGET = """([kind, name, value]) => {
    const node = app.graph.nodes.find((node) => node.type == kind);
    node.widgets.find((widget) => widget.name == name).value = value;
}"""
PROMOTE_MESSAGE = """(depth) => {
    let node = app.graph.nodes.find((node) => node.type == "AnchorMarkSeal");
    for (let level = 0; level < depth; level++) {
        const { subgraph, node: outer } = app.graph.convertToSubgraph(new Set([node]));
        const [inner] = subgraph.nodes;
        const input = inner.inputs.find((input) => input.name == "message");
        if (input.link == null) subgraph.addInput("message", "STRING").connect(input, inner);
        node = outer;
    }
    return node.type;
}"""
READ_LOOK = """(box) => {
    const { backgroundColor, borderLeftColor, borderLeftWidth } = getComputedStyle(box);
    return [backgroundColor, borderLeftColor, borderLeftWidth];
}"""
READ_RESULTS = """() => Object.fromEntries(app.graph.nodes.flatMap((node) =>
    (node.widgets ?? []).filter((widget) => widget.name == "result").map((widget) => [node.type, widget.value])
))"""


@pytest.fixture(scope="module")
def editor(server):
    need_chromium()
    earlier_keys = set(server.home.glob("keys/*"))
    furnish(server)
    shutil.copy(SAMPLES / "marked.png", server.base / "input" / "alpha.png")
    with launch_frontend(server.client.url, 1600, 900) as opened:
        yield opened
    for path in set(server.home.glob("keys/*")) - earlier_keys:  # other tests share the server
        path.unlink()


@pytest.fixture
def key_dialog(editor):
    editor.page.evaluate("app.extensionManager.command.execute('AnchorMark.keys')")
    dialog = editor.page.locator(".anchormark-keys")
    expect(dialog).to_contain_text("my-key")
    yield dialog
    dialog.get_by_role("button", name="Close").click()


def set_widget(editor, kind, name, value):
    editor.page.evaluate(SET_WIDGET, [kind, name, value])


def open_template(editor, name):
    editor.page.evaluate("localStorage.removeItem('AnchorMark.message.my-key')")
    editor.page.evaluate(
        "(workflow) => app.loadGraphData(workflow, true, true, 'a', { openSource: 'template' })", WORKFLOWS[name]
    )


def open_sealing(editor):
    """Open a workflow that is quick to run, since its picture is marked already."""
    open_template(editor, "0 Seal my picture")
    set_widget(editor, "LoadImage", "image", "alpha.png")
    set_widget(editor, SEAL, "record", False)


def read_sent(editor, name):
    return [node["inputs"][name] for node in editor.prompt().values() if name in node["inputs"]]


def use_vue_nodes(editor, enabled):
    editor.page.evaluate("(enabled) => app.extensionManager.setting.set('Comfy.VueNodes.Enabled', enabled)", enabled)


def test_a_double_click_creates_one_key_and_keeps_the_warning_to_back_up(key_dialog):
    key_dialog.get_by_label("A name for a new key").fill("editor-clicked")
    key_dialog.get_by_role("button", name="Create a key").dblclick()
    expect(key_dialog.locator("b", has_text="editor-clicked")).to_have_count(1)
    assert BACK_UP in key_dialog.get_by_role("status").inner_text()


def test_enter_creates_a_key_and_pressing_it_again_keeps_the_warning(editor, key_dialog):
    field = key_dialog.get_by_label("A name for a new key")
    field.press_sequentially("editor-entered")
    field.press("Enter")
    field.press("Enter")
    expect(key_dialog.locator("b", has_text="editor-entered")).to_have_count(1, timeout=MOMENT)
    field.press("Enter")
    editor.page.wait_for_timeout(300)
    assert BACK_UP in key_dialog.get_by_role("status").inner_text()


def test_a_sealed_file_is_named_without_its_sources_extension(editor, server):
    open_sealing(editor)
    give_message(editor, MESSAGE)
    assert editor.run() == "execution_success"
    assert (server.base / "output" / "sealed" / "alpha_00001_.png").exists()
    for source, prefix in {"v1.2.JPEG": "sealed/v1.2", "masked.png [input]": "sealed/masked"}.items():
        set_widget(editor, "LoadImage", "image", source)
        assert read_sent(editor, "filename_prefix") == [prefix]
    set_widget(editor, "SaveImage", "filename_prefix", "typed.png")
    assert read_sent(editor, "filename_prefix") == ["typed.png"]


def test_an_error_notice_goes_when_a_later_run_succeeds(editor, tmp_path):
    errors = editor.page.locator(".anchormark-notice.error")
    open_sealing(editor)
    set_widget(editor, SEAL, "message", "x" * 65)
    editor.page.evaluate("app.queuePrompt(0)")
    expect(errors).to_contain_text("65 bytes")
    editor.page.screenshot(path=tmp_path / "refused.png")
    set_widget(editor, SEAL, "message", MESSAGE)
    assert editor.run() == "execution_success"
    expect(errors).to_have_count(0, timeout=5000)  # well before it would fade by itself
    editor.wait_for_text(MESSAGE)
    editor.page.screenshot(path=tmp_path / "succeeded.png")


def test_a_result_has_its_colour_under_nodes_2(editor, tmp_path):
    open_sealing(editor)
    give_message(editor, MESSAGE)
    assert editor.run() == "execution_success"
    classic_look = editor.page.locator("textarea[data-tone]:visible").evaluate(READ_LOOK)
    use_vue_nodes(editor, True)
    try:
        box = editor.page.locator(".lg-node textarea[data-tone]")
        expect(box).to_have_value(re.compile(MESSAGE), timeout=MOMENT)
        editor.page.screenshot(path=tmp_path / "nodes-2.png")
        assert box.evaluate(READ_LOOK) == classic_look
        set_widget(editor, "LoadImage", "image", "example.png")
        expect(box).to_have_count(0, timeout=MOMENT)
    finally:
        use_vue_nodes(editor, False)


@pytest.mark.parametrize("depth", [1, 2])
def test_a_message_that_is_promoted_to_a_subgraphs_input_is_asked_for(editor, depth):
    open_sealing(editor)
    subgraph = editor.page.evaluate(PROMOTE_MESSAGE, depth)
    assert read_sent(editor, "message") == [ASK_FOR_MESSAGE]
    editor.page.get_by_test_id("queue-button").click()
    editor.page.get_by_role("dialog").get_by_role("textbox").fill(f" {MESSAGE} ", timeout=MOMENT)
    with editor.page.expect_response("**/api/prompt") as queued:
        editor.page.keyboard.press("Enter")
    assert queued.value.ok
    assert read_sent(editor, "message") == [MESSAGE]
    editor.type(subgraph, "message", " Alias ")
    assert read_sent(editor, "message") == ["Alias"]
    assert editor.page.evaluate("localStorage.getItem('AnchorMark.message.my-key')") == "Alias"


def test_a_cancelled_run_says_so_in_each_box_that_it_left_without_a_result(editor, client, tmp_path):
    open_template(editor, "6 Robustness sweep")
    set_widget(editor, "KSampler", "steps", 1)
    set_widget(editor, "AnchorMarkSweep", "points", 100)
    editor.page.evaluate("app.queuePrompt(0)")
    editor.page.wait_for_function(f"() => ({READ_RESULTS})().AnchorMarkSweep.startsWith('Working')")
    client.request("/interrupt", b"")
    editor.wait_for_text("Cancelled")
    assert editor.page.evaluate(READ_RESULTS)["AnchorMarkSweep"] == CANCELLED
    editor.read_visible_texts()
    editor.page.screenshot(path=tmp_path / "cancelled.png")

    set_widget(editor, "KSampler", "steps", 10_000)
    editor.page.evaluate("""() => new Promise((resolve) => {
        app.api.addEventListener("progress", resolve, { once: true });
        app.queuePrompt(0);
    }).then(() => null)""")
    assert CANCELLED not in editor.page.evaluate(READ_RESULTS).values()
    client.request("/interrupt", b"")
    editor.wait_for_text("Cancelled")
    assert editor.page.evaluate(READ_RESULTS) == {"AnchorMarkSweep": CANCELLED, "AnchorMarkStrengthMap": CANCELLED}
