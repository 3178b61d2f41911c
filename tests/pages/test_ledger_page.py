"""The page for the ledger and its backup."""

import unicodedata
import zipfile

from playwright.sync_api import expect

from anchormark_core import Ledger
from anchormark_core.ledger.backup import Holdings
from anchormark_core.ledger.reminder import count_unexported
from anchormark_core.server.ledger_routes import PAGE

from browser import launch_chromium
from evidence import recorded, serving, small_entry, small_records
from visitor import downloaded, press


def test_a_record_is_found_by_what_its_card_shows(tmp_path):
    ledger = recorded(tmp_path / "ledger")
    ledger.add(small_entry(1, unicodedata.normalize("NFD", "Café.png")))
    with serving(ledger) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(f"{url}#ledger")  # the address that it once had
        expect(page.locator("h1")).to_have_text("Your ledger and its backup")
        expect(page.locator("#records li").last).to_contain_text("<i>original</i>.png")
        page.screenshot(path=tmp_path / "ledger.png")
        time = page.locator("#records li").last.locator("p").last.inner_text()
        for search, count in (("nothing", 0), ("ORIGINAL</i>", 1), ("zzz", 0), ("caf\xe9", 1), ("zzz", 0), (f"orig {time}", 1)):
            page.get_by_label("Search").fill(search)
            expect(page.locator("#count")).to_have_text(f"{count} of 2 records")


def test_forgetting_names_the_card_and_keeps_the_place_and_a_double_click_lists_once(tmp_path):
    ledger = Ledger(tmp_path / "ledger")
    ledger.add_all(small_records(range(2 * PAGE + 5)))
    with serving(ledger) as url, launch_chromium(url, 1100, 800) as page:
        page.goto(f"{url}ledger")
        expect(page.locator("#records li")).to_have_count(PAGE)
        page.evaluate("() => Promise.all([more.onclick(), more.onclick()])")
        assert page.locator("#records li").count() == 2 * PAGE
        questions = []
        page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.accept()))
        button = page.locator("#records li", has_text="picture-7.png").get_by_role("button")
        button.scroll_into_view_if_needed()
        place = page.evaluate("scrollY")
        button.click()
        expect(page.locator("#count")).to_have_text(f"{2 * PAGE + 4} records, {2 * PAGE + 4} in no backup")
        assert "picture-7.png" in questions[0] and page.locator("#records li").count() == 2 * PAGE - 1
        assert page.evaluate("scrollY") == place > 0 and not ledger.count("picture-7.png")
        press(page, "Show older ones")
        expect(page.locator("#records li")).to_have_count(2 * PAGE + 4)
        expect(page.locator("#more")).to_be_hidden()
        press(page, "Forget all")
        expect(page.locator("#count")).to_have_text("0 records")


def test_a_backup_counts_once_the_user_has_it_and_a_lost_or_damaged_ledger_is_shown(tmp_path):
    own = Holdings(recorded(tmp_path / "ledger"), tmp_path)
    with serving(own.ledger, holdings=lambda: own) as url, launch_chromium(url, 1200, 900) as page:
        page.goto(f"{url}ledger")
        expect(page.locator("#count")).to_have_text("1 record, 1 in no backup")
        backup = downloaded(page, "Export a backup", tmp_path / "backup.zip")
        expect(page.locator("#backup-news")).to_contain_text("holds 1 record and 0 readers")
        page.screenshot(path=tmp_path / "backup.png")
        assert zipfile.is_zipfile(backup) and count_unexported(own.ledger) == 1
        press(page, "Yes, I have the file")
        expect(page.locator("#count")).to_have_text("1 record")
        own.ledger.path.unlink()
        page.reload()
        expect(page.locator("#ledger-notice")).to_contain_text("was deleted or replaced")
        page.locator("#backup").set_input_files(backup)
        expect(page.locator("#count")).to_have_text("1 record")
        expect(page.locator("#ledger-notice")).to_be_hidden()
        own.ledger.path.write_bytes(b"spoilt" * 1000)
        press(page, "Export a backup")
        expect(page.locator("#problem")).to_contain_text("is not an AnchorMark ledger")
