"""A case on the checking page: sifting a folder, its addresses, and keeping all of it."""

import csv
import json
import re
import shutil

import pytest
from PIL import Image
from playwright.sync_api import expect

from anchormark_core import Ledger
from anchormark_core.media.pictures import to_pillow
from anchormark_core.server.case_store import CaseStore
from anchormark_core.verification import detection

from browser import launch_chromium
from evidence import MARKUP, altered, recorded, sealed, serving
from gallery import download_gallery, own_work, record_works
from helpers import MARKED, ROOT, UNMARKED
from visitor import downloaded, drop, press

NOTHING = {"verdict": detection.UNMARKED, "message": None, "advice": "Try a larger copy."}
READ = {"verdict": detection.READ, "detected": True, "message": "Mine"}


def answer_with(page, answer, search=""):
    page.route(lambda address: "/api/verify" in address and search in address, lambda route: route.fulfill(json=answer))


def wait_until_kept(page):
    page.evaluate("async () => (await import('./case.js')).saveNow()")


@pytest.mark.slow
def test_a_gallery_gives_a_notice_after_one_drop_and_one_click_with_a_reload_in_the_middle(tmp_path):
    addresses = download_gallery(tmp_path / "shop", 300, 10)
    with serving(record_works(tmp_path / "ledger", 10)) as url, launch_chromium(url, 1100, 800) as page:
        searches = []
        page.on("request", lambda request: searches.extend(re.findall(r"search=(\w+)", request.url)))
        page.goto(url)
        drop(page, tmp_path / "shop")
        expect(page.locator("#results .work")).to_have_count(3)
        expect(page.locator("#time-left")).to_contain_text("left")
        page.screenshot(path=tmp_path / "sifting.png")
        page.reload()
        assert len(searches) < 250
        expect(page.locator("#total")).to_contain_text("Checked 300 of 300 files")
        expect(page.locator("#total")).to_contain_text("Not among your recorded works: 290")
        assert set(searches) == {"recorded"} and len(searches) < 330
        assert "no mark" not in page.inner_text("#run").lower() and page.locator("#skipped").is_hidden()
        expect(page.locator("#results > section").first).to_contain_text("art/work-0.png")
        assert page.locator(".work > header img").count() == 10
        press(page, "Copy a short notice")
        expect(page.locator("#copied")).to_contain_text("Copied")
        notice = page.input_value("#notice")
        assert re.findall(r"^\d+\. (.*)", notice, re.M) == addresses[1::2] + addresses[::2]
        assert re.findall(r"^On (.*):", notice, re.M) == ["prints.example", "shop.example"] and '"work-3.png"' in notice
        page.screenshot(path=tmp_path / "sifted.png", full_page=True)

        page.get_by_label("Address of your original").first.fill("https://me.example/0")
        expect(page.locator("#outdated")).to_be_visible()
        press(page, "Copy a short notice")
        page.locator("#site").select_option("shop.example")
        expect(page.locator("#notice")).not_to_have_value(re.compile("prints"))
        assert page.input_value("#notice").count("The original is at: https://me.example/0") == 1
        with downloaded(page, "Download the spreadsheet", tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        assert len(rows) == 300 and rows[0]["verdict"] == detection.UNRECOGNISED
        assert [rows[1][name] for name in ("records", "found_at", "original_at")] == [
            "art/work-0.png",
            addresses[0],
            "https://me.example/0",
        ]
        report = downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8")
        assert report.count("<article") == 10 and "290 of the 300 files look like none" in report and "000.jpg" not in report

        answer_with(page, NOTHING)
        press(page, "Search the other 290 files for my mark")
        expect(page.locator("#total")).to_contain_text("No mark found: 290")


def test_a_case_outlives_the_server_and_the_browser_until_it_is_cleared(tmp_path):
    ledger = recorded(tmp_path / "ledger")
    to_pillow(sealed().pixels).save(copy := tmp_path / "copy.png")
    with serving(ledger) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        drop(page, copy)
        page.get_by_label("Address of this copy").fill("https://shop.example/1")
        page.get_by_label("Where the copies were found").fill("https://shop.example")
        page.get_by_label("Statement of ownership").fill("Mine.\tAll mine.")
        page.get_by_role("link", name="Seal files").click()  # at once, before the changes have gathered
        page.go_back()
        expect(page.get_by_label("Address of this copy")).to_have_value("https://shop.example/1")
    with serving(ledger) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        expect(page.locator("#results h2")).to_have_text("A copy of the recorded original")
        expect(page.get_by_label("Address of this copy")).to_have_value("https://shop.example/1")
        press(page, "Fill in a usual statement")
        expect(page.get_by_label("Statement of ownership")).to_have_value(re.compile(r"^Mine\.\tAll mine\.\n\nI made"))
        press(page, "Undo the usual statement")
        press(page, "Copy a short notice")
        expect(page.locator("#notice")).to_have_value(re.compile(r"\nMine\.    All mine\.\n\n\d{4}"))

        press(page, "Clear")
        press(page, "Bring it back")
        wait_until_kept(page)
        page.reload()
        expect(page.get_by_label("Where the copies were found")).to_have_value("https://shop.example")
        with page.expect_response("**/case/clear"):
            press(page, "Clear")
        assert not (tmp_path / "ledger.case").exists()
        drop(page, copy)
        expect(page.get_by_label("Address of this copy")).to_have_value("")
        expect(page.get_by_label("Where the copies were found")).to_have_value("")
        press(page, "Copy a short notice")
        expect(page.locator("#copied")).to_contain_text("give the address of 1 more file")
        assert "still missing" in page.input_value("#notice") and not re.search("copy.png|shop", page.input_value("#notice"))


def test_a_case_of_format_1_opens(tmp_path):
    shutil.copy(ROOT / "tests" / "fixtures" / "case-1" / "ledger.case", tmp_path)
    with serving(Ledger(tmp_path / "ledger").create()) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        expect(page.locator("#results h2")).to_have_text(["A copy of the recorded original", "Not among your recorded works"])
        press(page, "Copy a short notice")
        expect(page.locator("#notice")).to_have_value(re.compile(r"shop.example/item/1\n.*\n.*\n.*at: https://me.example/0"))
        expect(page.locator("#notice")).to_have_value(re.compile("My Studio"))


def test_the_newest_tab_holds_the_case_and_a_damaged_one_is_left_alone(tmp_path):
    with serving(Ledger(tmp_path / "ledger").create()) as url, launch_chromium(url, 1100, 800) as page:
        answer_with(page, READ)
        page.goto(url)
        drop(page, MARKED)
        page.get_by_label("Address of this copy").fill("first")
        wait_until_kept(page)
        other = page.context.new_page()
        other.goto(url)
        expect(other.get_by_label("Address of this copy")).to_have_value("first")
        page.get_by_label("Address of this copy").fill("stale")
        expect(page.locator("#case-problem")).to_contain_text("another tab")
        other.reload()
        expect(other.get_by_label("Address of this copy")).to_have_value("first")
        (tmp_path / "ledger.case").write_bytes(b"precious" * 100)
        other.reload()
        expect(other.locator("#case-problem")).to_contain_text("Move that file away")
        assert (tmp_path / "ledger.case").read_bytes() == b"precious" * 100


def test_the_public_page_keeps_nothing_and_its_report_is_a_visitors(tmp_path):
    to_pillow(sealed().pixels).save(copy := tmp_path / "copy.png")
    with serving(recorded(tmp_path / "ledger"), public=True) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        drop(page, copy)
        page.get_by_label("Your name").fill("Visitor")
        expect(page.locator("#results h2")).to_have_text("A copy of the recorded original")
        assert page.get_by_label("Statement of ownership").is_hidden() and "ledger" not in page.inner_text("body").lower()
        report = downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8")
        assert "Sent by" in report and "public page" in report and not re.search("SHA-256|own computer|Claimed", report)
        assert (
            page.evaluate("async () => localStorage.length + sessionStorage.length + (await indexedDB.databases()).length") == 0
        )
        warnings = []
        page.on("dialog", lambda dialog: (warnings.append(dialog.type), dialog.accept()))
        page.reload()
        expect(page.locator("#run")).to_be_hidden()
        assert warnings == ["beforeunload"] and not list(tmp_path.glob("*.case"))


def test_five_thousand_rows_put_only_a_few_hundred_on_the_page_and_all_can_be_reached(tmp_path):
    def make_entry(number):
        record = {"id": 1, "name": f"work-{number}.png", "time": "2026-01-01T00:00:00", "sha256": f"{number:064}"}
        result = {**READ, "ledger": {"match": "same", "record": record}} if number < 500 else {"verdict": detection.UNRECOGNISED}
        fields = {"id": str(number), "name": f"{number}.png", "stamp": "[]", "included": True, "typed": []}
        return fields | {"result": {"image": f"{number}.png", **result}, "foundAt": "", "originalAt": ""}

    CaseStore(tmp_path / "ledger.case").write([make_entry(number) for number in range(5000)], {})
    with serving(Ledger(tmp_path / "ledger").create()) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        expect(page.locator("#total")).to_contain_text("Checked 5,000 of 5,000 files")
        assert page.locator("#results li").count() == 75
        press(page, "Show more (4,475 left)")
        press(page, "Show more (450 left)")
        assert page.locator("#results li").count() == 275
        assert downloaded(page, "Download the spreadsheet", tmp_path / "a.csv").read_text("utf-8").count("\n") == 5001


def test_a_failed_or_cancelled_search_leaves_the_answer_and_is_tried_again(tmp_path):
    files = [shutil.copy(UNMARKED, tmp_path / name) for name in ("a.jpg", "b.jpg", "c.jpg")]
    with serving() as url, launch_chromium(url, 1100, 800) as page:
        answer_with(page, NOTHING)
        page.route(
            lambda address: "name=b.jpg" in address, lambda route: route.fulfill(status=500, json={"error": "No."}), times=1
        )
        page.route(lambda address: "name=c.jpg" in address, lambda route: None, times=1)  # it never answers
        page.route(
            lambda address: "=deep" in address, lambda route: route.fulfill(status=422, json={"error": "Too long."}), times=1
        )
        page.goto(url)
        drop(page, *files)
        expect(page.locator("#total")).to_contain_text("Checked 2 of 3")
        assert "Incomplete" in downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8")
        page.get_by_role("button", name="Cancel").dblclick()
        expect(page.locator("#results h2")).to_have_text(["No mark found", "Could not be checked", "Cancelled"])
        assert "Incomplete" not in downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8")
        press(page, "Search deeper")
        first = page.locator("#results li", has_text="a.jpg")
        expect(first).to_contain_text("The deep search failed. Too long.")
        expect(first.locator("h2")).to_have_text("No mark found")
        answer_with(page, READ, "=deep")
        press(page, "Try again: 3 files")
        expect(page.locator("#results h2")).to_have_text(["Message read", "No mark found", "No mark found"])


def test_a_run_stops_when_the_server_goes_and_goes_on_when_it_is_back(tmp_path):
    files = [shutil.copy(MARKED, tmp_path / f"{number}.png") for number in range(5)]
    with serving() as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        expect(page.locator("#limits")).to_contain_text("MB")

        def fail_from_now_on(route):
            page.route("**/api/about", lambda route: route.abort())
            route.abort()

        page.route(lambda address: "/api/verify" in address, fail_from_now_on)
        drop(page, *files)
        expect(page.locator("#problem")).to_contain_text("no longer answers")
        page.unroute_all()
        press(page, "Try again: 5 files")
        expect(page.locator("#total")).to_have_text("Checked 5 of 5 files. Message read: 5.")


def test_a_better_original_replaces_a_wrong_one_and_another_works_is_added(tmp_path):
    to_pillow(altered()).save(patched := tmp_path / "patched.png")
    to_pillow(sealed().pixels).save(true := tmp_path / "true.png")
    to_pillow(own_work(0).pixels).save(another := tmp_path / "another.png")
    Image.open(UNMARKED).resize((160, 160)).save(plain := tmp_path / "plain.png")
    headlines = ["An altered copy of the original that was given", "No mark found, only a likeness"]
    with serving() as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        page.locator("#original").set_input_files(patched)
        expect(page.locator("#originals")).to_contain_text("patched.png carries")
        drop(page, patched)
        expect(page.locator("#results h2")).to_have_text("A copy of the original that was given")
        page.locator("#original").set_input_files(true)
        expect(page.locator("#originals")).to_have_text(f"true.png carries “{MARKUP}”. Remove")
        drop(page, plain)
        expect(page.locator("#results h2")).to_have_text(headlines)
        page.locator("#original").set_input_files(another)
        expect(page.locator("#originals p")).to_have_count(2)
        expect(page.locator("#total")).to_contain_text("Checked 2 of 2")
        expect(page.locator("#results h2")).to_have_text(headlines)
        assert not re.search("recorded|ledger", page.inner_text("#run") + page.inner_text("#drop"))
        assert "recorded" not in downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8")
        page.get_by_role("button", name="Remove").first.click()
        expect(page.locator("#results h2")).to_have_text(["Message read", "No mark found"])


def test_a_list_that_is_dropped_later_fills_in_all_but_what_was_typed(tmp_path):
    files = [shutil.copy(MARKED, tmp_path / name) for name in ("a.png", "b.png")]
    (tmp_path / "list.csv").write_text("a.png;https://x.example/a\nb.png;https://x.example/b\ngone.png;https://x.example/c\n")
    with serving() as url, launch_chromium(url, 1100, 800) as page:
        answer_with(page, READ)
        page.goto(url)
        drop(page, *files)
        expect(page.locator("#total")).to_contain_text("Checked 2 of 2")
        page.get_by_label("Address of this copy").first.fill("javascript:alert(1)")
        drop(page, tmp_path / "list.csv")
        expect(page.locator("#address-problems")).to_contain_text("list.csv, line 3: none of the files has that name")
        assert [box.input_value() for box in page.get_by_label("Address of this copy").all()] == [
            "javascript:alert(1)",
            "https://x.example/b",
        ]
        drop(page, *files)  # the same files keep their rows
        page.set_content(downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8"))
        assert page.locator("article").count() == 2 and "javascript:alert(1)" in page.inner_text("body")
        assert [link.get_attribute("href") for link in page.locator("a").all()] == ["https://x.example/b"]


def test_a_pasted_picture_is_checked_and_has_its_address():
    paste = """([bytes, html]) => {
        const clipboardData = new DataTransfer();
        clipboardData.items.add(new File([new Uint8Array(bytes)], "image.png", { type: "image/png" }));
        clipboardData.setData("text/html", html);
        document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
    }"""
    with serving() as url, launch_chromium(url, 1100, 800) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        expect(page.locator("#limits")).to_contain_text("MB")
        page.evaluate(paste, [list(MARKED.read_bytes()), f'<img src="{url}seen.png" onerror="alert(1)">'])
        expect(page.locator("#results h2")).to_have_text("Message read")
        expect(page.get_by_label("Address of this copy")).to_have_value(f"{url}seen.png")
        assert f"{url}seen.png" not in asked


@pytest.mark.parametrize("place", ["", "seal", "ledger"])
def test_on_a_phone_buttons_are_large_and_nothing_is_cut_off(tmp_path, place):
    shutil.copy(ROOT / "tests" / "fixtures" / "case-1" / "ledger.case", tmp_path)
    measure = """() => [...document.querySelectorAll("button, input:not([type=checkbox]), select, textarea")]
        .filter((control) => control.offsetParent)
        .map((control) => [control.getBoundingClientRect().toJSON(), control.placeholder ?? ""])"""
    with serving(recorded(tmp_path / "ledger")) as url, launch_chromium(url, 360, 740) as page:
        page.goto(url + place)
        page.wait_for_load_state("networkidle")
        page.screenshot(path=tmp_path / "phone.png", full_page=True)
        controls = page.evaluate(measure)
        assert len(controls) > 3 and page.evaluate("document.documentElement.scrollWidth") <= 360
        assert all(box["height"] >= 44 and 9 * len(hint) < box["width"] for box, hint in controls), json.dumps(controls)
