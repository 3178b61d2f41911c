import re
import shutil

import pytest
from PIL import Image
from playwright.sync_api import expect

from browser import chromium
from evidence import found_folder, recorded, serving
from helpers import MARKED, UNMARKED
from visitor import check_the_found_folder, downloaded, drop, need_chromium


@pytest.mark.parametrize("public", [False, True])
def test_a_dropped_folder_is_checked_and_reported(tmp_path, public):
    need_chromium()
    with serving(recorded(tmp_path / "ledger"), public) as url, chromium(url, 1100, 800) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        check_the_found_folder(page, found_folder(tmp_path / "found"))
        assert all(each.startswith((url, "blob:", "data:")) for each in asked)
        assert ["search=full" in each for each in asked if "/verify" in each] == [False] * 6 + [True] * 2
        assert page.locator("#ledger").is_visible() != public


def test_a_run_is_cancelled_and_a_record_is_forgotten(tmp_path):
    need_chromium()
    ledger, others = recorded(tmp_path / "ledger"), [shutil.copy(UNMARKED, tmp_path / f"u{n}.jpg") for n in range(30)]
    with serving(ledger) as url, chromium(url, 1100, 800) as page:
        page.goto(url)
        drop(page, MARKED, *others)
        expect(page.locator("#total")).to_contain_text("Message read: 1")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#results h2").last).to_have_text("Cancelled")
        assert "Incomplete" in downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8")

        page.get_by_role("button", name="Clear").click()
        page.get_by_text("Your ledger").click()
        expect(page.locator("#records li")).to_contain_text("<i>original</i>.png")
        page.screenshot(path=tmp_path / "ledger.png")
        page.on("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Forget", exact=True).click()
        expect(page.locator("#count")).to_have_text("0 records")
        assert ledger.count() == 0


def test_the_deep_search_is_offered_where_nothing_is_found(tmp_path):
    need_chromium()
    for name in ("a.png", "b.png"):
        Image.open(UNMARKED).resize((96, 96)).save(tmp_path / name)
    with serving(recorded(tmp_path / "ledger")) as url, chromium(url, 1100, 800) as page:
        asked = []
        page.on("request", lambda request: asked.extend(re.findall(r"search=(\w+)", request.url)))
        page.goto(url)
        drop(page, MARKED, tmp_path / "a.png", tmp_path / "b.png")
        expect(page.locator("#deeper")).to_be_visible()
        expect(page.locator("#results .deeper")).to_have_count(2)
        page.screenshot(path=tmp_path / "offered.png")
        page.locator("#results .deeper").first.click()
        expect(page.locator("#results .deeper")).to_have_count(1)
        expect(page.locator("#total")).to_contain_text("Checked 3 of 3 files")
        assert asked.count("deep") == 1 and not page.locator("#deeper").is_visible()
