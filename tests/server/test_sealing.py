"""Sealing by the route, and on its page."""

import io
import json
import tempfile
import zipfile
from urllib.error import HTTPError
from urllib.parse import unquote, urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest
import torch
from PIL import Image
from playwright.sync_api import expect

from anchormark_core import Ledger, Verifier, load_picture
from anchormark_core.media.pictures import encode
from anchormark_core.server.limits import Limits

from browser import chromium
from evidence import MARKUP, NAME, READERS, sealed, serving
from helpers import KEY, MARKED, MESSAGE, OTHER_KEY, UNMARKED
from visitor import downloaded, drop, need_chromium

PICTURE = MARKED.read_bytes()


def post(url, body, headers=None, **query):
    """The status, the headers and the body."""
    try:
        answer = build_opener(ProxyHandler({})).open(Request(f"{url}api/seal?{urlencode(query)}", body, headers or {}))
    except HTTPError as error:
        answer = error
    with answer:
        return answer.status, answer.headers, answer.read()


@pytest.fixture(scope="module")
def url():
    with serving(limits=Limits(megabytes=1, megapixels=1)) as address:
        yield address


def test_a_file_comes_back_sealed_in_its_format_and_only_its_record_stays(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    name, message = '../up/a"; x=1\r\nSet-Cookie: 锚.jpg', "<b>\r\n锚"
    with serving(ledger := Ledger(tmp_path / "ledger").create()) as url:
        status, headers, body = post(url, UNMARKED.read_bytes(), name=name, message=message)
        assert post(url, PICTURE, name="a.html", message=MESSAGE, record=0)[1]["Content-Type"] == "application/octet-stream"
    assert (status, headers["Content-Type"], Image.open(io.BytesIO(body)).format) == (200, "image/jpeg", "JPEG")
    assert Verifier([KEY], READERS, search="none").verify(load_picture("a", body)).message == message
    assert "Set-Cookie" not in headers and unquote(headers.get_filename()) == 'a"; x=1\\r\\nSet-Cookie: 锚.jpg'
    assert json.loads(unquote(headers["AnchorMark-Result"])).items() >= {"action": "painted", "message": message}.items()
    assert [each["name"] for each in ledger.newest(9)] == [name] and not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("body", "query", "status", "cause"),
    [
        (PICTURE, {}, 400, "Give a 'message'"),
        (PICTURE, {"message": "(your message)"}, 400, "Give a 'message'"),
        (PICTURE, {"message": b"\xff"}, 400, "UTF-8"),
        (PICTURE, {"message": "x" * 65}, 400, "65 bytes"),
        (PICTURE, {"message": "m", "key": "none"}, 400, "no key named"),
        (PICTURE, {"message": "m", "strength": "x"}, 400, "no strength"),
        (PICTURE, {"message": "m", "record": "no"}, 400, "0 or 1"),
        (PICTURE, {"message": "m", "name": "a/b.png"}, 422, "a/b.png: The picture already carries another message"),
        (b"", {"message": "m"}, 422, "empty"),
        (PICTURE[:2000], {"message": "m"}, 422, "upload: "),
        (encode(torch.zeros(3, 1100, 1000), "PNG"), {"message": "m"}, 413, "megapixels"),
    ],
    ids=range(11),
)
def test_a_refusal_names_its_cause_and_no_path(url, body, query, status, cause):
    got, _, answer = post(url, body, **query)
    assert got == status and cause in json.loads(answer)["error"] and tempfile.gettempdir() not in answer.decode()


def test_it_is_not_for_other_sites_or_the_public_and_does_not_guess_a_key(url):
    assert post(url, PICTURE, {"Origin": "http://elsewhere.test"}, message=MESSAGE)[0] == 403
    with serving(public=True) as public:
        assert post(public, PICTURE, message=MESSAGE)[0] == 404
        for path in ("seal", "seal.js", "api/backup"):
            with pytest.raises(HTTPError, match="404"):
                build_opener(ProxyHandler({})).open(public + path)
    with serving(keys=lambda: {"a": OTHER_KEY, "b": KEY}) as two:
        assert b"several keys" in post(two, PICTURE, message=MESSAGE)[2]
        assert post(two, PICTURE, message=MESSAGE, key="b")[2] == PICTURE


def test_the_page_asks_for_a_message_is_cancelled_goes_on_and_compares(url, tmp_path):
    need_chromium()
    files = [tmp_path / name for name in (NAME, "b.png", "c.png")]
    for path in files:
        path.write_bytes(encode(sealed().pixels, "PNG"))
    with chromium(url, 1200, 900) as page:
        page.goto(f"{url}seal")
        drop(page, *files)
        page.get_by_role("button", name="Seal 3 files").click()
        expect(page.locator("#problem")).to_contain_text("Type the message")
        page.get_by_label("Your message").fill(MARKUP)
        page.route("**/api/seal?name=b.png*", lambda route: None, times=1)  # it never answers
        page.get_by_role("button", name="Seal 3 files").click()
        expect(page.locator("#total")).to_contain_text("Sealed 1 of 3")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#total")).to_have_text("Sealed 1 of 3 files. Cancelled: 2.")
        page.get_by_role("button", name="Seal 2 files").click()
        expect(page.locator("#total")).to_have_text("Sealed 3 of 3 files.")
        assert NAME in page.inner_text("#results") and MARKUP in page.text_content("#results") and not page.locator("img").count()
        page.get_by_role("button", name="Compare").first.click()
        page.wait_for_function("() => [...document.images].map((each) => each.width).join() == '1024,1024'")
        page.locator("#before").evaluate("(pane) => pane.scrollTo(33, 44)")
        page.wait_for_function("() => document.getElementById('after').scrollTop == 44")
        page.get_by_role("button", name="Close").click()
        with zipfile.ZipFile(downloaded(page, "Download as a zip", tmp_path / "a.zip")) as archive:
            assert archive.testzip() is None and archive.namelist() == [each.name for each in files]
        page.reload()
        expect(page.get_by_label("Your message")).to_have_value(MARKUP)


def test_no_name_in_a_zip_leaves_its_folder_or_replaces_another(url):
    need_chromium()
    paths = {
        "../../a.png": "_/_/a.png",
        "/etc/b.png": "etc/b.png",
        "C:\\..\\c.png": "C__.._c.png",
        "d/.. /d\0\u202e.png": "d/_/d__.png",
        "作品/E.png": "作品/E.png",
        "作品/e.png": "作品/e (2).png",
        "..": "_",
    }
    script = """async (names) => {
        const { checksum, zips } = await import("./zip.js");
        const member = async (name, blob) => ({ name, blob, crc: await checksum(blob) });
        const members = await Promise.all(names.map((name) => member(name, new Blob([name]))));
        return Promise.all(zips(members, 50).map(async ({ made }) => [...new Uint8Array(await made().arrayBuffer())]));
    }"""
    with chromium(url, 800, 600) as page:
        page.goto(f"{url}seal")
        archives = [zipfile.ZipFile(io.BytesIO(bytes(each))) for each in page.evaluate(script, list(paths))]
    assert len(archives) == 2 and {each.read(name).decode(): name for each in archives for name in each.namelist()} == paths
