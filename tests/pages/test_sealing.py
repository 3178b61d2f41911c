"""The page that seals files."""

import io
import os
import threading
import zipfile

import pytest
from playwright.sync_api import expect

from anchormark_core import Ledger
from anchormark_core.ledger.backup import Holdings
from anchormark_core.media.pictures import encode
from anchormark_core.server import seal_route

from browser import launch_chromium
from evidence import MARKUP, NAME, draw_blots, recorded, sealed, serving
from helpers import KEY, OTHER_KEY
from visitor import downloaded, drop, press


@pytest.fixture(scope="module")
def url():
    with serving() as address:
        yield address


def test_the_page_asks_for_a_message_is_cancelled_goes_on_and_compares(url, tmp_path):
    files = [tmp_path / name for name in (NAME, "b.png", "c.png")]
    for path in files:
        path.write_bytes(encode(sealed().pixels, "PNG"))
    with launch_chromium(url, 1200, 900) as page:
        page.goto(f"{url}seal")
        drop(page, *files)
        page.get_by_role("button", name="Seal 3 files").click()
        expect(page.locator("#problem")).to_contain_text("Type the message")
        page.get_by_label("Your message").fill(MARKUP)
        page.route("**/api/seal?name=b.png*", lambda route: None, times=1)  # it never answers
        page.get_by_role("button", name="Seal 3 files").click()
        expect(page.locator("#total")).to_contain_text("Sealed 1 of 3")
        page.locator("#results summary").click()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#total")).to_have_text("Sealed 1 of 3 files. Cancelled: 2.")
        page.get_by_role("button", name="Seal 2 files").click()
        expect(page.locator("#total")).to_have_text("Sealed 3 of 3 files.")
        expect(page.locator("#results details[open]")).to_have_count(1)
        page.screenshot(path=tmp_path / "sealed.png")
        assert NAME in page.inner_text("#results") and MARKUP in page.text_content("#results")
        expect(page.locator("#results .preview img")).to_have_count(3)
        assert not page.locator("img[src=x]").count()
        page.get_by_role("button", name="Compare").first.click()
        page.wait_for_function("() => [...panes.querySelectorAll('img')].map((image) => image.width).join() == '1024,1024'")
        page.locator("#before").evaluate("(pane) => pane.scrollTo(33, 44)")
        page.wait_for_function("() => document.getElementById('after').scrollTop == 44")
        page.get_by_role("button", name="Close").click()
        with zipfile.ZipFile(downloaded(page, "Download as a zip", tmp_path / "a.zip")) as archive:
            assert archive.testzip() is None and archive.namelist() == [
                "_img src=x onerror=alert(1)_ & 'b'.png",
                "b.png",
                "c.png",
            ]
        downloads = []
        page.on("download", lambda download: downloads.append(download.suggested_filename))
        page.get_by_role("button", name="Download as a zip").dblclick(delay=100)
        expect(page.get_by_role("button", name="Download as a zip")).to_be_enabled()
        with page.expect_download(lambda download: download.suggested_filename == "c.png"):
            page.get_by_role("button", name="Download", exact=True).last.click()
        assert downloads.count("sealed.zip") == 1
        page.reload()
        expect(page.get_by_label("Your message")).to_have_value(MARKUP)


def test_no_name_in_a_zip_leaves_its_folder_or_replaces_another(url):
    paths = {
        "../../a.png": "_/_/a.png",
        "/etc/b.png": "etc/b.png",
        "C:\\..\\c.png": "C__.._c.png",
        "d/.. /d\0\u202e.png": "d/_/d__.png",
        "作品/E.png": "作品/E.png",
        "作品/e.png": "作品/e (2).png",
        "..": "_",
        'a<b>"|?*.png': "a_b_____.png",
        "Con.png": "Con_.png",
        "end./f.png": "end_/f.png",
    }
    script = """async (names) => {
        const { buildZip } = await import("./zip.js");
        const zip = await buildZip(names.map((name) => ({ name, blob: new Blob([name]) })));
        return [...new Uint8Array(await zip.arrayBuffer())];
    }"""
    with launch_chromium(url, 800, 600) as page:
        page.goto(f"{url}seal")
        archive = zipfile.ZipFile(io.BytesIO(bytes(page.evaluate(script, list(paths)))))
    assert {archive.read(name).decode(): name for name in archive.namelist()} == paths


def test_a_zip_refers_to_its_members_and_copies_only_its_headers(url):
    script = """async () => {
        const { buildZip } = await import("./zip.js");
        const blob = new Blob(["0123456789".repeat(1_000_000)]);
        let copiedBytes = 0;
        window.Blob = class extends Blob {
            constructor(parts, options) {
                super(parts, options);
                for (const part of parts) copiedBytes += part.byteLength ?? 0;
            }
        };
        const zip = await buildZip([{ name: "old.png", blob, file: { lastModified: 0 } }]);
        Object.assign(document.createElement("a"), { href: URL.createObjectURL(zip), download: "a.zip" }).click();
        return copiedBytes;
    }"""
    with launch_chromium(url, 800, 600) as page:
        page.goto(f"{url}seal")
        with page.expect_download() as download:
            assert 0 < page.evaluate(script) < 1000
        with zipfile.ZipFile(download.value.path()) as archive:
            assert archive.read("old.png") == b"0123456789" * 1_000_000
            assert archive.getinfo("old.png").date_time[:3] == (1980, 1, 1)


def test_a_message_stays_with_its_key_and_a_systems_folders_are_skipped(tmp_path):
    for name in ("a.png", "@eaDir/a.png/SYNOPHOTO_THUMB_M.png"):
        (tmp_path / "nas" / name).parent.mkdir(parents=True)
        (tmp_path / "nas" / name).write_bytes(encode(sealed().pixels, "PNG"))
    os.utime(tmp_path / "nas" / "a.png", (1_593_000_000,) * 2)
    with serving(keys=lambda: {"my-key": KEY, "experiment": OTHER_KEY}) as url, launch_chromium(url, 1200, 900) as page:
        page.goto(f"{url}seal")
        drop(page, tmp_path / "nas")
        page.get_by_label("Your message").fill(f" {MARKUP} ")
        page.get_by_role("button", name="Seal 1 file").click()
        expect(page.locator("#total")).to_have_text("Sealed 1 of 1 file.")
        assert "@eaDir" in page.text_content("#skipped")
        with zipfile.ZipFile(downloaded(page, "Download as a zip", tmp_path / "a.zip")) as archive:
            assert archive.getinfo("nas/a.png").date_time[:2] == (2020, 6)
        page.reload()
        expect(page.get_by_label("Your message")).to_have_value(MARKUP)
        page.locator("#key").select_option("experiment")
        expect(page.get_by_label("Your message")).to_have_value("")


def test_failures_are_listed_and_retried_and_the_reminder_exports_a_backup(tmp_path):
    files = [tmp_path / name for name in ("a.png", "b.png")]
    for path in files:
        path.write_bytes(b"not a picture")
    holdings = Holdings(recorded(tmp_path / "ledger"), tmp_path)
    with serving(holdings.ledger, holdings=lambda: holdings) as url, launch_chromium(url, 1200, 900) as page:
        page.route("**/api/ledger?before=1", lambda route: route.fulfill(json={"reminder": "Back it up."}), times=1)
        page.goto(f"{url}seal")
        expect(page.locator("#reminder")).to_contain_text("Back it up.")
        assert zipfile.is_zipfile(downloaded(page, "Export a backup", tmp_path / "backup.zip"))
        page.get_by_role("button", name="Yes, I have the file").click()
        expect(page.locator("#reminder")).to_be_hidden()

        drop(page, *files)
        page.get_by_label("Your message").fill(MARKUP)
        for button in ("Seal 2 files", "Retry 2 files"):
            page.get_by_role("button", name=button).click()
            expect(page.locator("#total")).to_have_text("Sealed 0 of 2 files. Not sealed: 2.")
            expect(page.locator("#failures b")).to_have_text(["a.png", "b.png"])
        page.get_by_role("button", name="Clear").click()
        expect(page.locator("#run li")).to_have_count(0)


def save_blots(folder, count):
    paths = [folder / f"{number}.png" for number in range(count)]
    for number, path in enumerate(paths):
        path.write_bytes(encode(draw_blots(number)[:, :320, :320], "PNG"))
    return paths


def list_pending(ledger):
    return {record["name"]: record["pending"] for record in ledger.newest(9)}


def test_the_ledger_tells_of_files_that_never_arrived_after_a_reload_and_forgets_them_at_clear(tmp_path):
    ledger = Ledger(tmp_path / "ledger").create()
    first, second, third = save_blots(tmp_path, 3)
    with serving(ledger) as url, launch_chromium(url, 1200, 900) as page:
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(f"{url}seal")
        drop(page, first, second)
        page.get_by_label("Your message").fill("© me")
        press(page, "Seal 2 files")
        expect(page.locator("#problem")).to_contain_text("only an example")
        page.get_by_label("Your message").fill("Mine")
        press(page, "Seal 2 files")
        expect(page.locator("#total")).to_contain_text("Sealed 2 of 2")
        with page.expect_response("**/ledger/received"):
            page.get_by_role("button", name="Download", exact=True).first.click()
        assert list_pending(ledger) == {"0.png": False, "1.png": True}
        page.reload()
        expect(page.locator("#unreceived")).to_contain_text("1 sealed file that you never downloaded: 1.png.")
        page.screenshot(path=tmp_path / "unreceived.png")
        listing = page.context.new_page()
        listing.goto(f"{url}ledger")
        expect(listing.locator("#records li", has_text="Never downloaded")).to_contain_text("1.png")
        with page.expect_response("**/ledger/received"):
            press(page, "Forget their records")
        drop(page, third)
        press(page, "Seal 1 file")
        expect(page.locator("#total")).to_contain_text("Sealed 1 of 1")
        press(page, "Clear")
        expect(page.locator("#run")).to_be_hidden()
        assert list_pending(ledger) == {"0.png": False}
        page.get_by_label("Keep a small copy").uncheck()
        page.reload()
        expect(page.get_by_label("Your message")).to_have_value("Mine")
        assert not page.get_by_label("Keep a small copy").is_checked() and page.locator("#unreceived").is_hidden()


def test_a_seal_shows_its_progress_and_a_late_cancel_leaves_no_record(tmp_path, monkeypatch):
    ledger = Ledger(tmp_path / "ledger").create()
    is_recorded, may_end, is_withdrawn = threading.Event(), threading.Event(), threading.Event()
    seal, withdraw = seal_route.seal_as_typed, Ledger.withdraw

    def seal_and_wait(*arguments):
        sealed = seal(*arguments)
        is_recorded.set()
        may_end.wait(120)
        return sealed

    monkeypatch.setattr(seal_route, "seal_as_typed", seal_and_wait)
    monkeypatch.setattr(Ledger, "withdraw", lambda *arguments: (withdraw(*arguments), is_withdrawn.set()))
    with serving(ledger) as url, launch_chromium(url, 1200, 900) as page:
        page.goto(f"{url}seal")
        drop(page, *save_blots(tmp_path, 1))
        page.get_by_label("Your message").fill("Mine")
        press(page, "Seal 1 file")
        page.wait_for_function("() => document.querySelector('#results progress')?.value > 0.2")
        assert is_recorded.wait(120) and ledger.count() == 1
        with page.expect_event("requestfailed"):
            press(page, "Cancel")
        page.request.get(f"{url}api/about")  # by now the server has seen the other connection close
        may_end.set()
        assert is_withdrawn.wait(120) and ledger.count() == 0
