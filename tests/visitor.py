"""Someone who uses the page that checks files, in a real browser."""

import csv
import os

import pytest
from playwright.sync_api import expect

from browser import find_chromium
from evidence import MARKUP, NAME

PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)


def need_chromium():
    if not find_chromium():
        assert not os.environ.get("CI"), "CI must run the browser tests"
        pytest.skip("there is no Chromium on PATH or in CHROMIUM")


def drop(page, *paths):
    """As from a file manager."""
    expect(page.locator("#limits")).to_contain_text("MB each")
    page.bring_to_front()  # a drop may be lost on a page that has not been painted yet
    page.evaluate("new Promise((painted) => requestAnimationFrame(() => requestAnimationFrame(painted)))")
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": kind, "x": 500, "y": 200, "data": data})


def press(page, button):
    page.get_by_role("button", name=button, exact=True).click()


def downloaded(page, button, path):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    download.value.save_as(path)
    return path


def check_the_notice(page):
    page.get_by_role("button", name="Fill in a usual statement").click()
    page.get_by_role("button", name="Copy a short notice").click()
    expect(page.locator("#copied")).to_contain_text("Copied")
    notice = page.input_value("#notice")
    assert f'3. https://example.org/"><b>copy\n   It carries my invisible watermark, which reads "{MARKUP}"' in notice
    assert "forged" not in notice and "broken" not in notice and "own the rights" in notice and "org\nSecond line" in notice


def check_the_found_folder(page, folder, public=False):
    """It leaves screenshots beside the folder."""
    drop(page, folder)
    expect(page.locator("#total")).to_contain_text("Checked 6 of 6 files")
    if not public:
        expect(page.locator("#results li", has_text="forged.png").locator("h2")).to_have_text("Not among your recorded works")
        press(page, "Search the other file for my mark")
        expect(page.locator("#total")).to_contain_text("Not the recorded original: 1")
    rows = {row.locator(".name").inner_text(): row.locator("h2").inner_text() for row in page.locator("#results li").all()}
    assert rows == {
        f"found/{NAME}": "A copy of the recorded original",
        "found/altered.jpg": "An altered copy of the recorded original",
        "found/broken.png": "Could not be checked",
        "found/deeper/edited.jpg": "A copy of the recorded original",
        "found/forged.png": "Not the recorded original",
        "found/unmarked.jpg": "No mark found" if public else "No mark found, only a likeness",
    }
    assert page.locator(".message").all_inner_texts() == [f"“{MARKUP}”"] * 4
    assert not page.locator("img[src=x], #results li b").count()
    assert "Skipped: 1 file" in page.locator("#skipped").inner_text()
    page.locator("#claimant").fill("<b>Me</b>")
    page.get_by_label("Contact details").fill("<i>me</i>@example.org\nSecond line")
    page.get_by_label("Where the copies were found").fill("javascript:alert(1)")
    edited = page.locator("#results li", has_text="edited.jpg")
    edited.get_by_label("Address of this copy").fill('https://example.org/"><b>copy')
    of_work = page.locator("#results .work", has_text="edited.jpg").get_by_label("Address of your original")
    (edited.get_by_label("Address of its original") if public else of_work).fill("https://example.org/mine")
    assert page.locator("#copy-notice").is_visible() != public
    if not public:
        check_the_notice(page)
    page.screenshot(path=folder.with_name("page.png"), full_page=True)

    with downloaded(page, "Download the spreadsheet", folder.with_name("a.csv")).open(encoding="utf-8-sig", newline="") as file:
        assert {row["image"]: row["match"] for row in csv.DictReader(file)}["found/forged.png"] == "other"
    report = page.context.browser.new_page()
    report.set_content(downloaded(page, "Download the report", folder.with_name("a.html")).read_text("utf-8"))
    opening = report.locator("header").inner_text()
    assert f"2 of the 6 files are copies of recorded originals, and carry the hidden message “{MARKUP}”" in opening
    assert "does not show who made this" in report.locator(".warning").inner_text()
    assert "<b>Me</b>" in opening and NAME in report.inner_text("body") and not report.locator("img[src=x], b, i").count()
    assert all(report.evaluate("[...document.images].map((image) => image.naturalWidth)"))
    assert report.locator("img").count() >= 5
    for typed in ("<i>me</i>@example.org\nSecond", '"><b>copy', "org/mine", "alert(1)"):
        assert typed in report.inner_text("body")
    assert {link.get_attribute("href") for link in report.locator("a").all()} == {"https://example.org/mine"}
    report.screenshot(path=folder.with_name("report.png"), full_page=True)
    report.pdf(path=folder.with_name("report.pdf"))
    for name in ("forged", "broken", "unmarked"):
        page.locator("#results li", has_text=f"found/{name}").get_by_label("In the report").uncheck()
    chosen = downloaded(page, "Download the report", folder.with_name("b.html")).read_text("utf-8")
    assert "2 of the 3 files" in chosen and "forged" not in chosen and "Incomplete" not in chosen
    report.close()


def find_in_the_menu(page, name):
    """An item of ComfyUI's AnchorMark menu, after one click."""
    page.locator(".comfy-menu-button-wrapper").click()
    item = page.get_by_role("menuitem", name=name, exact=True)
    for _ in range(30):  # a hover is lost while the menu is still opening
        page.get_by_role("menuitem", name="File", exact=True).hover()
        page.get_by_role("menuitem", name="AnchorMark", exact=True).hover()
        page.wait_for_timeout(500)
        if item.is_visible():
            break
    return item


def from_the_menu(page, name):
    """The page that an item of that menu opens."""
    item = find_in_the_menu(page, name)
    with page.context.expect_page() as popup:
        item.click()
    return popup.value
