"""A copy for each buyer on the sealing page, their leaks on the checking page, and forgetting one on the ledger's."""

import io
import zipfile
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from playwright.sync_api import expect

from anchormark_core import Ledger
from anchormark_core.ledger.backup import Holdings
from anchormark_core.media.pictures import encode

from browser import launch_chromium
from evidence import MARKUP, recorded, sealed, serving
from gallery import own_work
from helpers import KEY_FILE, MESSAGE, command, json_lines, noise
from shop import Shop
from visitor import downloaded, drop, press

ANNA = "<b>Anna</b>"


def test_copies_are_made_stopped_resumed_and_traced_and_a_buyer_is_forgotten(tmp_path):
    (master := tmp_path / "a.png").write_bytes(encode(sealed().pixels, "PNG"))
    (broken := tmp_path / "b.png").write_bytes(b"broken")
    (sales := tmp_path / "sales.csv").write_text(f"Order,Name\n1,{ANNA}\n2,Ben\n3,Ben\n4,Cleo\n")
    own = Holdings(Ledger(tmp_path / "ledger"), tmp_path)
    with serving(own.ledger, holdings=lambda: own) as url, launch_chromium(url, 1100, 1000) as page:
        page.on("dialog", lambda dialog: dialog.accept())

        def choose_all(*files):
            page.goto(f"{url}seal")
            drop(page, *files)
            page.get_by_label("Your message").fill(MARKUP)
            page.locator("#selling summary").click()
            page.locator("#buyers-file").set_input_files(sales)
            page.get_by_label("The column with the buyers").select_option(label="Name")

        choose_all(master, broken)
        expect(page.locator("#buyers-news")).to_contain_text(f'from "{ANNA}" to "Cleo"')
        page.route("**/api/copies", lambda route: None, times=1)  # it never answers
        page.get_by_role("button", name="Make the copies").dblclick()
        expect(page.locator("#copies-total")).to_have_text("Made for 3 buyers: 2 of 6.")
        press(page, "Stop")
        press(page, "Make the copies")
        expect(page.locator("#copy-notes")).to_contain_text("b.png")
        expect(page.locator("#copies-total")).to_have_text("Made for 3 buyers: 3 of 6.")
        page.screenshot(path=tmp_path / "copies.png", full_page=True)
        with page.expect_response("**/ledger/received"):
            first = downloaded(page, "Download the copies", tmp_path / "first.zip")
        with zipfile.ZipFile(first) as archive:
            annas, *others = archive.namelist()
            assert annas.startswith("_b_Anna__b_-") and others == ["Ben/a.png", "Cleo/a.png"]
            (leak := tmp_path / "leak.png").write_bytes(archive.read(annas))

        sales.write_text(sales.read_text() + "5,Dora\n")
        choose_all(master)
        page.get_by_label("A zip for each buyer").check()
        press(page, "Make the copies")
        expect(page.locator("#copies-total")).to_have_text("Made for 4 buyers: 1 of 4. You have 3 already.")
        with zipfile.ZipFile(downloaded(page, "Download the copies", tmp_path / "second.zip")) as archive:
            assert archive.namelist() == ["Dora.zip"] and zipfile.ZipFile(io.BytesIO(archive.read("Dora.zip"))).namelist() == [
                "a.png"
            ]

        page.goto(url)
        drop(page, leak)
        expect(page.locator(".recipients")).to_contain_text(f'the copy that was made for "{ANNA}"')
        press(page, "Copy a short notice")
        expect(page.locator("#copied")).to_contain_text("Copied")
        assert "Anna" not in page.input_value("#notice") and not page.locator(".recipients b").count()
        page.get_by_label("Name the buyers").check()
        press(page, "Copy a short notice")
        page.wait_for_function("() => notice.value.includes('Anna')")
        page.screenshot(path=tmp_path / "leak-page.png", full_page=True)

        page.goto(f"{url}ledger")
        page.get_by_text("4 buyers with copies").click()
        page.get_by_label("Find a buyer").fill("anna")
        page.screenshot(path=tmp_path / "buyers.png", full_page=True)
        press(page, "Forget the buyer")
        expect(page.locator("#buyers summary")).to_contain_text("3 buyers")
    assert sorted(own.ledger.list_buyers()) == ["Ben", "Cleo", "Dora"]


def make_weak_leak(shop, number):
    """So much of a buyer's layer, under noise, as scores about 5. That names nobody."""
    layer = shop.copy_for("buyer 3") - shop.master
    noisy = shop.master + noise(1, 384, 384, seed=number) * 6 / 255
    none, some = (shop.check((noisy + share * layer).clamp(0, 1)).traces[0].whole[3] for share in (0, 0.3))
    return encode((noisy + 0.3 * float((5 - none) / (some - none)) * layer).clamp(0, 1), "PNG")


def test_weak_leaks_of_three_works_name_their_buyer_together_by_the_command_and_the_page(tmp_path):
    leaks = [tmp_path / f"leak-{number}.png" for number in range(3)]
    for number, leak in enumerate(leaks):
        shop = Shop(tmp_path, own_work(number).pixels, MESSAGE, buyers=20, name=f"{number}.png")
        leak.write_bytes(make_weak_leak(shop, number))
    result = command("verify", *leaks, "--key", KEY_FILE, "--ledger", shop.ledger.path, "--search", "none", "--json")
    assert [[(named["name"], named["works"]) for named in row["recipients"]] for row in json_lines(result.stdout)] == [
        [("buyer 3", 3)]
    ] * 3
    with serving(shop.ledger) as url, launch_chromium(url, 1100, 1000) as page:
        page.goto(url)
        drop(page, *leaks)
        expect(page.locator("#total")).to_contain_text("Checked 3 of 3")
        expect(page.get_by_text("This file names none of them")).to_have_count(3)
        press(page, "Look for a buyer in 3 files together")
        expect(page.locator(".recipients")).to_contain_text(["only by 3 works together"] * 3)


def test_the_public_server_answers_for_a_buyers_copy_as_it_does_for_a_picture_that_was_never_sold(tmp_path):
    copy = encode(Shop(tmp_path, buyers=0).copy_for("Anna"), "PNG")
    answers = []
    for ledger in (Ledger(tmp_path / "ledger"), recorded(tmp_path / "unsold")):
        with serving(ledger, public=True) as url:
            opener = build_opener(ProxyHandler({}))
            with opener.open(f"{url}api/verify?exhibits=1", copy) as verdict, opener.open(f"{url}api/about") as about:
                answers.append((verdict.read(), about.read()))
            for path, body in (("buyers", None), ("trace", b""), ("copies", b""), ("copies/list", b""), ("buyers/forget", b"")):
                with pytest.raises(HTTPError, match="404") as refusal:
                    opener.open(f"{url}api/{path}", body)
                refusal.value.close()
    assert answers[0] == answers[1] and b'"same"' in answers[0][0]
