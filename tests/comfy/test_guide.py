"""docs/guide.md, followed with the mouse in two empty ComfyUIs. Its screenshots are left in the test's folder."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from PIL import Image
from playwright.sync_api import expect

from browser import chromium, opened, page_in
from comfy_server import running
from helpers import REPEATABLE
from visitor import downloaded, drop, need_chromium

KEY, BUTTON, SIZE = "AnchorMarkKey", "Choose, create or import a key", (1600, 900)


@pytest.fixture
def computers(tmp_path):
    need_chromium()
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        first, second = pool.map(
            lambda name: stack.enter_context(running(tmp_path / name, other_nodes=[REPEATABLE])).client.url, "ab"
        )
        page = stack.enter_context(chromium(first, *SIZE))
        yield opened(page, first), lambda: opened(page_in(page.context.browser, second, *SIZE), second)


def open_template(comfy, name):
    comfy.page.get_by_role("button", name="Templates").click()
    comfy.page.get_by_role("dialog").get_by_text("ComfyUI-AnchorMark").first.click()
    comfy.page.get_by_role("dialog").get_by_text(name).first.click()
    expect(comfy.page.get_by_role("dialog")).to_have_count(0)


def press_run(comfy):
    comfy.page.get_by_test_id("queue-button").click()


def is_told(comfy, sentence):
    toast = comfy.page.locator(".p-toast-message", has_text=sentence)
    expect(toast).to_be_visible()
    toast.get_by_role("button").click()


def test_an_artist_marks_on_one_computer_and_reads_on_another(computers, tmp_path):
    comfy, second = computers
    page, dialog = comfy.page, comfy.page.locator(".anchormark-keys")
    open_template(comfy, "1 First run")
    comfy.wait_for_text("You have no key yet")
    comfy.click(KEY, BUTTON)
    dialog.get_by_role("button", name="Create a key").click()
    expect(dialog).to_contain_text("Download its backup now")
    comfy.wait_for_text("Not backed up yet")
    dialog.screenshot(path=tmp_path / "guide-key.png")
    backup = downloaded(page, "Download the backup", tmp_path / "my-key.key")
    comfy.wait_for_text(r"Fingerprint: \w+\.$")
    dialog.get_by_role("button", name="Close").click()

    comfy.type(KEY, "name", "my-kye")
    comfy.wait_for_text("There is no key named 'my-kye'. You have: my-key.")
    press_run(comfy)
    is_told(comfy, "Did you mean 'my-key'?")
    comfy.click(KEY, BUTTON)
    dialog.get_by_role("button", name="Choose").click()
    dialog.get_by_role("button", name="Close").click()
    for message, notice in {"": "message is empty", "锚" * 6: "18 bytes: above 16", "x" * 65: "65 bytes: at most 64 fit"}.items():
        comfy.type("AnchorMarkApply", "message", message)
        comfy.wait_for_text(notice)
    press_run(comfy)
    is_told(comfy, "The message is 65 bytes long")

    comfy.type("AnchorMarkApply", "message", "© Your Name")
    press_run(comfy)
    comfy.wait_for_text("Message read")
    saved = page.evaluate("app.graph.nodes.find((node) => node.type == 'SaveImage').imgs[0].src")
    (tmp_path / "saved.png").write_bytes(page.request.get(saved).body())
    Image.open(tmp_path / "saved.png").crop((40, 0, 450, 512)).resize((540, 675)).save(copy := tmp_path / "found-online.jpg")

    open_template(comfy, "4 Verify a file")
    comfy.upload(copy)
    press_run(comfy)
    comfy.wait_for_text("This is a copy of the picture that was recorded")
    (tmp_path / "guide-verify.png").write_bytes(comfy.screenshot())
    with page.context.expect_page() as popup:
        comfy.click("AnchorMarkVerify", "Check files and make a report")
    drop(popup.value, copy)
    expect(popup.value.locator("#total")).to_contain_text("A copy of the recorded original: 1")
    popup.value.screenshot(path=tmp_path / "guide-page.png", clip={"x": 280, "y": 10, "width": 1040, "height": 640})
    assert "© Your Name" in downloaded(popup.value, "Download the report", tmp_path / "report.html").read_text("utf-8")
    page.context.close()

    comfy = second()
    open_template(comfy, "4 Verify a file")
    comfy.wait_for_text("You have no key yet")
    comfy.click(KEY, BUTTON)
    with comfy.page.expect_file_chooser() as chooser:
        comfy.page.get_by_role("button", name="Import a key file").click()
    chooser.value.set_files(backup)
    expect(dialog := comfy.page.locator(".anchormark-keys")).to_contain_text("Imported as 'my-key'.")
    assert not dialog.get_by_role("button", name="Download the backup").count()
    dialog.get_by_role("button", name="Close").click()
    comfy.upload(copy)
    press_run(comfy)
    comfy.wait_for_text('Message read: "© Your Name"')
