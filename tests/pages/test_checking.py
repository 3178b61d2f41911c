import random
import re
import shutil

import pytest
import torch
from PIL import Image
from playwright.sync_api import expect

from anchormark_core import find_readers
from anchormark_core.attacks.pictures import attack
from anchormark_core.media.pictures import to_pillow
from anchormark_core.verification import detection
from anchormark_core.verification.ledger_match import IN_GENERAL, NOT_COMPARED

from browser import launch_chromium
from evidence import MARKUP, NAME, draw_blots, entry_of, found_folder, recorded, seal_unmarked, sealed, serving
from helpers import MARKED, UNMARKED
from visitor import check_the_found_folder, downloaded, drop


@pytest.mark.parametrize("public", [False, True])
def test_a_dropped_folder_is_checked_and_reported(tmp_path, public):
    with serving(recorded(tmp_path / "ledger"), public, owner="<b>Studio</b>") as url, launch_chromium(url, 1100, 800) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        check_the_found_folder(page, found_folder(tmp_path / "found"), public)
        assert all(address.startswith((url, "blob:", "data:")) for address in asked)
        searches = [search for address in asked for search in re.findall(r"search=(\w+)", address)]
        assert searches == (["quick"] * 6 + ["full"] if public else ["recorded"] * 6 + ["quick"])
        assert page.locator("nav").is_visible() != public
        assert page.inner_text("h1") == "Check files for the watermark of <b>Studio</b>"


def test_the_deep_search_is_offered_where_nothing_is_found(tmp_path):
    for name in ("a.png", "b.png"):
        Image.open(UNMARKED).resize((96, 96)).save(tmp_path / name)
    with serving(recorded(tmp_path / "ledger"), readers=find_readers("demo")) as url, launch_chromium(url, 1100, 800) as page:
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


def test_a_likeness_is_shown_side_by_side_and_an_original_finds_a_faded_copy(tmp_path):
    to_pillow(sealed().pixels).save(original := tmp_path / NAME)
    to_pillow(attack(sealed().pixels, "photographed", 0.15, random.Random(2)).pixels).save(photo := tmp_path / "photo.jpg")
    Image.open(UNMARKED).resize((160, 160)).save(plain := tmp_path / "plain.png")
    with serving(readers=find_readers("sd3")) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        drop(page, plain)
        expect(page.locator("#results h2")).to_have_text("No mark found")
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Choose the original").click()
        chooser.value.set_files(plain)
        expect(page.locator("#problem")).to_contain_text("the original's own message cannot be read")
        page.locator("#original").set_input_files(original)
        expect(page.locator("#originals")).to_have_text(f"{NAME} carries “{MARKUP}”. Remove")
        drop(page, photo)
        expect(page.locator("#results h2")).to_have_text(
            ["No mark found, only a likeness", "A copy of the original that was given"]
        )
        expect(page.locator(".likeness img")).to_have_count(2)
        expect(page.locator(".likeness")).to_contain_text("a likeness, and not a mark")
        page.screenshot(path=tmp_path / "likeness.png", full_page=True)
        report = page.context.browser.new_page()
        report.set_content(downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8"))
        assert "a likeness and not a mark" in report.inner_text("header") and report.locator(".likeness img").count() == 2
        assert MARKUP not in report.inner_text(".likeness") and not report.locator("img[src=x]").count()
        report.screenshot(path=tmp_path / "report.png", full_page=True)


def test_a_result_touches_only_its_own_row_and_the_model_is_plain_data(tmp_path):
    nothing = {"verdict": detection.UNMARKED, "message": None, "advice": "Try a larger copy."}
    held = []
    with serving() as url, launch_chromium(url, 1100, 800) as page:
        page.route(lambda address: "/api/verify" in address, lambda route: route.fulfill(json=nothing))
        page.route(lambda address: "name=slow.jpg" in address, lambda route: held.append(route))
        page.goto(url)
        drop(page, UNMARKED, shutil.copy(UNMARKED, tmp_path / "slow.jpg"))
        row = page.locator("#results li", has_text=UNMARKED.name)
        row.get_by_text("What to try").click()
        row.get_by_label("In the report").uncheck()
        address = row.get_by_label("Address of this copy")
        address.press_sequentially("https://")
        heading = row.locator("h2").element_handle()
        held[0].fulfill(status=422, json={"error": "It is broken."})
        expect(page.locator("#total")).to_contain_text("Checked 2 of 2 files")
        page.keyboard.type("example.org")
        expect(address).to_have_value("https://example.org")
        assert heading.evaluate("(heading) => heading.isConnected")

        drawn = page.inner_html("#run")
        page.evaluate("""async () => {
            const { model } = await import("./check-model.js");
            const { drawFiles } = await import("./check-view.js");
            model.entries = structuredClone(model).entries;
            document.getElementById("results").replaceChildren();
            drawFiles();
        }""")
        assert page.inner_html("#run") == drawn and row.locator("details[open]").count() == 1
        expect(address).to_have_value("https://example.org")
        expect(row.get_by_label("In the report")).not_to_be_checked()


def test_further_marks_are_shown_below_the_first(tmp_path):
    first = {"verdict": detection.READ, "message": "first", "ledger": {"match": "same", "description": "It is the recorded one."}}
    second = {"verdict": detection.READ, "message": f"{MARKUP}\u202e", "correction": {"description": "turned"}}
    third = {"verdict": detection.READ, "message": "third", "ledger": {"match": "other"}}
    answer = {**first, "note": "A note.", "findings": [first, second, third]}
    with serving() as url, launch_chromium(url, 1100, 800) as page:
        page.route(lambda address: "/api/verify" in address, lambda route: route.fulfill(json=answer))
        page.goto(url)
        drop(page, MARKED)
        expect(page.locator("#results .message")).to_have_count(3)
        assert page.locator("#results h2 ~ p").all_inner_texts() == [
            "“first”",
            "It is the recorded one.",
            "A note.",
            f"It also carries “{MARKUP}\\u202e”.",
            NOT_COMPARED,
            "It was turned.",
            "It also carries “third”.",
            IN_GENERAL["other"],
        ]


def test_a_missing_key_is_named():
    with serving(keys=dict) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        expect(page.locator("#key-problems")).to_contain_text("no key")


def test_a_collage_shows_its_parts_on_the_page_and_in_the_report(tmp_path):
    ledger, other = recorded(tmp_path / "ledger"), seal_unmarked(draw_blots(1), "second")
    ledger.add(entry_of(other.verdict, other.pixels, "second.png"))
    to_pillow(torch.cat([other.pixels, sealed().pixels], 2)).save(tmp_path / "collage.png")
    with serving(ledger) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(url)
        drop(page, tmp_path / "collage.png")
        row = page.locator("#results li")
        expect(row).to_contain_text("Part 2. It also carries")
        expect(row.locator("figcaption")).to_have_text([re.compile(start) for start in ("with its parts", "^Part 1", "^Part 2")])
        page.set_content(downloaded(page, "Download the report", tmp_path / "a.html").read_text("utf-8"))
        expect(page.locator("h3")).to_have_text("Part 2. It also carries another mark")
