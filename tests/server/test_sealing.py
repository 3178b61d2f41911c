"""Sealing by the route."""

import io
import json
import tempfile
from urllib.error import HTTPError
from urllib.parse import unquote, urlencode
from urllib.request import ProxyHandler, Request, build_opener

import pytest
import torch
from PIL import Image

from anchormark_core import Ledger, Verifier, load_picture
from anchormark_core.ledger.backup import Holdings
from anchormark_core.media.pictures import encode
from anchormark_core.server.limits import Limits

from evidence import READERS, recorded, serving
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, OTHER_KEY, UNMARKED, command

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


def test_a_typed_message_is_trimmed_and_a_blank_one_is_refused(url):
    assert post(url, PICTURE, message=f" {MESSAGE}\u3000")[2] == PICTURE
    assert b"Give a 'message'" in post(url, PICTURE, message=" \u200b")[2]


@pytest.mark.parametrize("name", ["photo.dng", "folder/PHOTO.NEF"])
def test_a_raw_file_is_refused_as_by_the_command(url, name, tmp_path):
    Image.open(UNMARKED).save(raw := tmp_path / name.rpartition("/")[2], "TIFF")
    by_command = command("seal", raw, "--key", KEY_FILE, "--message", "m", "--out", tmp_path / "out").stdout
    status, _, answer = post(url, raw.read_bytes(), name=name, message="m")
    cause = json.loads(answer)["error"].removeprefix(f"{name}: ")
    assert status == 422 and "raw file" in cause and cause in by_command


def test_a_ledger_that_is_deleted_under_the_server_is_missed_aloud(tmp_path, caplog):
    own = Holdings(recorded(tmp_path / "ledger"), tmp_path)
    with serving(own.ledger, holdings=lambda: own) as url:
        first = json.loads(unquote(post(url, PICTURE, message=MESSAGE)[1]["AnchorMark-Result"]))
        own.ledger.path.unlink()
        second = json.loads(unquote(post(url, PICTURE, message=MESSAGE)[1]["AnchorMark-Result"]))
        listed = json.load(build_opener(ProxyHandler({})).open(f"{url}api/ledger"))
    assert "deleted" not in first["report"] and "was deleted or replaced" in second["report"]
    assert "Import your backup" in listed["ledger_notice"] and caplog.text.count("was deleted or replaced") == 1
