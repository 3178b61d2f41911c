"""docs/guide.md, followed with the mouse in two empty ComfyUIs. Its screenshots are left in the test's folder."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from zipfile import ZipFile

import pytest
from PIL import Image
from playwright.sync_api import expect

from anchormark_core.keys.store import KeyStore
from anchormark_core.ledger.spares import Spares
from anchormark_core.readers.carriers import PAINT

from browser import launch_chromium, open_frontend, open_page_in
from comfy_server import run_comfyui
from evidence import recorded
from helpers import KEY as TEST_KEY
from helpers import REPEATABLE, ROOT, UNMARKED
from visitor import downloaded, drop, from_the_menu, need_chromium, press

KEY, BUTTON, SIZE = "AnchorMarkKey", "Choose, create or import a key", (1600, 900)
PROTECT = "AnchorMarkProtect"


def start_computer(stack, folder):
    """It keeps only the readers of the marks that the artist makes, since the others would be searched in vain."""
    server = stack.enter_context(run_comfyui(folder, other_nodes=[REPEATABLE]))
    for path in list(server.shipped_readers.iterdir()):
        if path.stem not in ("demo", PAINT.family):
            path.unlink()
    return server.client.url


@pytest.fixture
def computers(tmp_path):
    need_chromium()
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda name: start_computer(stack, tmp_path / name), "ab")
        page = stack.enter_context(launch_chromium(first, *SIZE))
        yield open_frontend(page, first), lambda: open_frontend(open_page_in(page.context.browser, second, *SIZE), second)


def open_template(comfy, name):
    comfy.page.get_by_role("button", name="Templates").click()
    comfy.page.get_by_role("dialog").get_by_text("ComfyUI-AnchorMark").first.click()
    titles = comfy.page.get_by_role("dialog").get_by_text(re.compile(r"^\s*\d+ (?!templates|of )\w"))
    expect(titles.nth(11)).to_be_attached()
    assert list(dict.fromkeys(int(each.split()[0]) for each in titles.all_inner_texts())) == list(range(12))
    comfy.page.get_by_role("dialog").get_by_text(name).first.click()
    expect(comfy.page.get_by_role("dialog")).to_have_count(0)


def press_run(comfy):
    comfy.page.get_by_test_id("queue-button").click()


def is_told(comfy, sentence):
    toast = comfy.page.locator(".anchormark-notice", has_text=sentence)
    expect(toast).to_be_visible()
    toast.get_by_role("button").click()


def finished_work(folder, marked):
    """Thirty files, of which two are bad. Most carry their mark already, which is several times as fast."""
    (folder / "old").mkdir(parents=True)
    plain, cut_out = Image.open(UNMARKED), Image.open(UNMARKED).rotate(90)
    cut_out.putalpha(Image.radial_gradient("L").resize(plain.size).point(lambda level: min(4 * (255 - level), 255)))
    cut_out.save(folder / "old" / "cut-out.png")
    plain.save(folder / "photo.jpg", quality=90)
    plain.rotate(180).save(folder / "作品 <1>.webp", quality=90)
    for number in range(25):
        Image.open(marked).save(folder / "old" / f"{number}.{'tif' if number % 2 else 'png'}", dpi=(72 + number,) * 2)
    (folder / "broken.png").write_bytes(marked.read_bytes()[:3000])
    Image.new("RGB", (200, 200), "white").save(folder / "old" / "blank.jpg")
    return folder


def seal_a_folder(comfy_page, folder, tmp_path):
    """In six clicks, of which the menu takes three. The message is remembered from the node."""
    page = from_the_menu(comfy_page, "Seal files")
    expect(page.get_by_label("Your message")).to_have_value("© My Studio")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a folder").click()
    chooser.value.set_files(folder)
    page.get_by_role("button", name="Seal 30 files").click()
    expect(page.locator("#total")).to_contain_text("Sealed 28 of 30 files. Not sealed: 2.", timeout=600_000)
    with ZipFile(downloaded(page, "Download as a zip", tmp_path / "sealed.zip")) as archive:
        archive.extractall(unpacked := tmp_path / "unpacked")

    bad = page.locator("#failures b").all_inner_texts()
    sealed, given = ({path.relative_to(root).as_posix() for path in root.glob("work/**/*.*")} for root in (unpacked, tmp_path))
    origins = {re.sub("[<>]", "_", name): name for name in given - set(bad)}  # Windows could not unpack those two
    assert bad == ["work/broken.png", "work/old/blank.jpg"] and sealed == origins.keys()
    assert all(Image.open(unpacked / name).format == Image.open(tmp_path / origins[name]).format for name in sealed)
    assert len({Image.open(root / "work/old/cut-out.png").getchannel("A").tobytes() for root in (unpacked, tmp_path)}) == 1
    expect(page.locator("#reminder")).to_contain_text("29 records of your ledger are in no backup")
    page.screenshot(path=tmp_path / "guide-seal.png", clip={"x": 280, "y": 10, "width": 1040, "height": 860})
    return unpacked, downloaded(page, "Export a backup", tmp_path / "backup.zip")


def copy_for_buyers(editor, master, tmp_path):
    (buyers := tmp_path / "buyers.txt").write_text("anna@example.org\nben@example.org\ncleo@example.org\n")
    page = from_the_menu(editor, "Seal files")
    drop(page, master)
    page.get_by_label("Your message").fill("© My Studio")
    page.locator("#selling summary").click()
    page.locator("#buyers-file").set_input_files(buyers)
    press(page, "Make the copies")
    expect(page.get_by_role("button", name="Download the copies")).to_be_visible()
    expect(page.locator("#copies-total")).to_have_text("Made for 3 buyers: 3 of 3.")
    page.screenshot(path=tmp_path / "guide-copies.png", clip={"x": 280, "y": 10, "width": 1040, "height": 860})


def report_on(page, files, path):
    page.reload()
    drop(page, *files)
    expect(page.locator("#total")).to_contain_text("A copy of the recorded original: 3")
    return re.sub("Checked on.*", "", downloaded(page, "Download the report", path).read_text("utf-8"))  # a run may pass midnight


def test_an_artist_marks_on_one_computer_and_reads_on_another(computers, tmp_path):
    comfy, second = computers
    page, dialog = comfy.page, comfy.page.locator(".anchormark-keys")
    open_template(comfy, "1 First run")
    comfy.wait_for_text("You have no key yet")
    comfy.click(PROTECT, BUTTON)
    dialog.get_by_role("button", name="Create a key").click()
    expect(dialog).to_contain_text("Download its backup now")
    comfy.wait_for_text("Not backed up yet")
    backup = downloaded(page, "Download the backup", tmp_path / "my-key.key")
    expect(dialog).to_contain_text("which outlives this ComfyUI")
    comfy.wait_for_text("Not backed up yet")  # the Save dialog may have been cancelled
    dialog.screenshot(path=tmp_path / "guide-key.png")
    dialog.get_by_role("button", name="I have a backup").click()
    comfy.wait_for_text(r"Fingerprint: \w+\.$")
    dialog.get_by_role("button", name="Close").click()

    comfy.type(PROTECT, "key_name", "my-kye")
    comfy.wait_for_text("There is no key named 'my-kye'. You have: my-key.")
    press_run(comfy)
    page.get_by_role("dialog").get_by_role("textbox").fill("© Studio")
    page.keyboard.press("Enter")
    is_told(comfy, "Did you mean 'my-key'?")
    comfy.click(PROTECT, BUTTON)
    dialog.get_by_role("button", name="Choose").click()
    dialog.get_by_role("button", name="Close").click()
    for message, notice in {"": "message is empty", "锚" * 6: "18 bytes: above 16", "x" * 65: "65 bytes: at most 64 fit"}.items():
        comfy.type(PROTECT, "message", message)
        comfy.wait_for_text(notice)
    press_run(comfy)
    is_told(comfy, "The message is 65 bytes long")

    comfy.type(PROTECT, "message", " © My Studio ")
    press_run(comfy)
    comfy.wait_for_text("Message read")
    verdict = page.locator("textarea[data-tone=found]").last.bounding_box()
    assert verdict["x"] + verdict["width"] < SIZE[0] and verdict["y"] + verdict["height"] < SIZE[1]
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
    popup.value.screenshot(path=tmp_path / "guide-page.png", clip={"x": 280, "y": 10, "width": 1040, "height": 765})
    assert "© My Studio" in downloaded(popup.value, "Download the report", tmp_path / "report.html").read_text("utf-8")
    popup.value.on("dialog", lambda dialog: dialog.accept())
    press(popup.value, "Clear")
    expect(popup.value.locator("#results li")).to_have_count(0)

    unpacked, ledger_backup = seal_a_folder(page, finished_work(tmp_path / "work", tmp_path / "saved.png"), tmp_path)
    checked = copy, unpacked / "work" / "photo.jpg", unpacked / "work" / "old" / "cut-out.png"
    first_report = report_on(popup.value, checked, tmp_path / "first.html")
    assert "as AnchorMark_00001_.png" in first_report and "as work/photo.jpg" in first_report
    copy_for_buyers(page, tmp_path / "saved.png", tmp_path)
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
    comfy.wait_for_text('Message read: "© My Studio"')

    other = from_the_menu(comfy.page, "Open the ledger")
    expect(other.locator("#count")).to_have_text("0 records")
    other.locator("#backup").set_input_files(ledger_backup)
    expect(other.locator("#backup-news")).to_have_text("Imported 29 records and 0 readers.")
    other = from_the_menu(comfy.page, "Check files and make a report")
    assert report_on(other, checked, tmp_path / "second.html") == first_report


@pytest.mark.slow
def test_a_new_comfyui_leads_to_the_keys_of_one_that_was_uninstalled(tmp_path):
    need_chromium()
    old = Spares(tmp_path / "old build", tmp_path / "personal" / "spares")
    KeyStore(old.home).add("my-key", TEST_KEY)
    recorded(old.home / "ledger.sqlite")
    old.keep()
    shutil.rmtree(old.home)
    with run_comfyui(tmp_path) as server, launch_chromium(server.client.url, *SIZE) as page:
        comfy, dialog = open_frontend(page, server.client.url), page.locator(".anchormark-keys")
        comfy.open(json.loads((ROOT / "example_workflows" / "1 First run.json").read_text("utf-8")))
        comfy.wait_for_text("Your keys from another ComfyUI")
        comfy.click(KEY, BUTTON)
        expect(dialog).to_contain_text("Keys: my-key. Records: 1.")
        expect(dialog.get_by_label("A name for a new key")).to_have_value("")
        dialog.screenshot(path=tmp_path / "offer.png")
        dialog.get_by_role("button", name="Bring them in").dblclick()
        expect(dialog).to_contain_text("Brought in 1 key: my-key. Imported 1 record")
        comfy.wait_for_text(TEST_KEY.fingerprint)
        assert len(list(tmp_path.glob("personal/spares/*/keys/my-key.key"))) == 2
        dialog.get_by_role("button", name="Close").click()
        check_the_message_widgets(comfy)


def check_the_message_widgets(comfy):
    """In a template that is wired by hand, Seal's message is wired to Apply's."""
    comfy.open(json.loads((ROOT / "example_workflows" / "11 Regeneration.json").read_text("utf-8")))
    comfy.type("AnchorMarkApply", "message", "first")
    node = "const node = (kind) => app.graph.nodes.find((each) => each.type == kind);"
    message = "(kind) => node(kind).widgets.find((each) => each.name == 'message')"
    comfy.page.evaluate(f"() => {{ {node} ({message})('AnchorMarkSeal').value = 'A real name'; }}")
    comfy.type("AnchorMarkApply", "message", " Alias ")
    assert "A real name" not in comfy.page.evaluate("async () => JSON.stringify(await app.graphToPrompt())")
    comfy.page.evaluate(f"() => {{ {node} node('AnchorMarkApply').mode = 4; }}")
    assert [each["inputs"]["message"] for each in comfy.prompt().values() if "message" in each["inputs"]] == ["Alias"]

    template = json.loads((ROOT / "example_workflows" / "0 Seal my picture.json").read_text("utf-8"))
    key = next(each for each in template["nodes"] if each["type"] == KEY)
    for name, recalled in {"my-key": "(your message)", "experiments": "Alias"}.items():
        key["widgets_values"][0] = name
        comfy.open(template)
        assert [each["inputs"]["message"] for each in comfy.prompt().values() if "message" in each["inputs"]] == [recalled]
    comfy.type(KEY, "name", "pen-name")
    assert "Alias" not in json.dumps(comfy.prompt())
