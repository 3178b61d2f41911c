import hashlib
import http.client
import io
import json
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import urlencode, urlsplit

import psutil
import pytest
from PIL import Image

from anchormark_core import Ledger, Result
from anchormark_core.checking.checker import Checker
from anchormark_core.keys.store import KeyStore
from anchormark_core.media.pictures import encode
from anchormark_core.server import check_routes, document_routes
from anchormark_core.server.limits import PRIVATE, Limits

from evidence import MARKUP, forged, recorded, sealed, serving
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, OTHER_KEY, UNMARKED, VIDEO, command, json_lines

PICTURE = MARKED.read_bytes()


def ask(url, path, body=None, **headers):
    """The status and the answer."""
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=300)) as connection:
        connection.request("GET" if body is None else "POST", path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        data = response.read()
        return response.status, json.loads(data) if "json" in response.headers["Content-Type"] else data


def begun(url, length, sent):
    """A connection that has promised `length` bytes, and sent these."""
    connection = socket.create_connection((urlsplit(url).hostname, urlsplit(url).port), 300)
    connection.sendall(b"POST /api/verify HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % length + sent)
    return connection


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("server") / "ledger")


@pytest.fixture(scope="module")
def url(ledger):
    with serving(ledger, limits=Limits(megabytes=1, megapixels=1)) as address:
        yield address


def test_the_answer_has_the_fields_of_the_command(url, ledger):
    (printed,) = json_lines(command("verify", MARKED, "--key", KEY_FILE, "--ledger", ledger.path, "--json").stdout)
    status, answer = ask(url, "/api/verify?name=a.png", PICTURE)
    assert status == 200 and list(answer) == list(printed) and answer["image"] == "a.png"
    assert all(answer[name] == printed[name] for name in ("message", "sha256", "ledger", "key_fingerprint"))


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("verify", b"", 422, "empty"),
        ("verify", PICTURE[:2000], 422, "truncated"),
        (f"verify?name={MARKED}", b"text", 422, "known format"),
        ("verify?name=a.mp4", b"#EXTM3U\n#EXTINF:1,\nother.mp4\n", 422, "container"),
        ("verify?search=deeper", PICTURE, 400, "no search 'deeper'"),
        ("verify?key=mine", PICTURE, 400, "no key named"),
        ("verify", iter([bytes(2**19)] * 3), 413, "limit of 1 MB"),
        ("verify", encode(forged().new_zeros(3, 1100, 1000), "PNG"), 413, "limit of 1 megapixels"),
        ("report", b"[]", 400, "results"),
        ("report", b'{"results": [{"image": "a", "verdict": "<b>"}]}', 400, "list of answers"),
        ("csv", b'{"results": [3]}', 400, "list of answers"),
        ("ledger?before=x", None, 400, "id"),
        ("ledger/9", None, 404, "no such record"),
        ("ledger/forget", b"{}", 400, "ids"),
        ("ledger/forget", b'{"ids": [1, 9]}', 400, "nothing was forgotten"),
    ],
    ids=lambda value: value if isinstance(value, str) and "/" not in value else "",
)
def test_bad_input_gets_its_cause(url, path, body, status, cause):
    found, answer = ask(url, f"/api/{path}", body)
    assert found == status and cause in answer["error"]


def test_a_form_is_told_what_to_send_and_a_report_takes_only_pictures_for_pictures(url):
    assert "file itself" in ask(url, "/api/verify", PICTURE, Content_Type="multipart/form-data; boundary=x")[1]["error"]
    result = {"image": "a", "verdict": "no mark found", "exhibits": {"pictures": {"b": 'data:image/jpeg;base64,AA" onload="x'}}}
    status, page = ask(url, "/api/report", json.dumps({"results": [result]}))
    assert status == 200 and b"<img" not in page and b"This file shows no mark" in page


@pytest.mark.parametrize(
    "headers", [{"Origin": "http://other.test"}, {"Origin": "null"}, {"Sec_Fetch_Site": "same-site"}, {"Host": "other.test"}]
)
def test_other_sites_are_kept_out(url, headers):
    for path, body in (("/api/verify", PICTURE), ("/api/ledger/1", None), ("/api/ledger/forget", b'{"ids": "all"}')):
        assert ask(url, path, body, **headers)[0] == 403
    assert ask(url, "/api/ledger/1", Origin=url.rstrip("/"))[1][8:12] == b"WEBP"


@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        ("localhost", "http://localhost:8443", 200),
        ("[::1]", "http://[::1]:8443", 200),
        ("localhost:81", "http://localhost:8443", 403),
        ("localhost", "http://localhost.other.test:80", 403),
    ],
)
def test_a_proxy_may_drop_the_port_from_the_host(url, host, origin, status):
    assert ask(url, "/api/about", Host=host, Origin=origin)[0] == status


def test_the_public_gets_the_verdict_the_message_and_the_match_and_no_more(ledger):
    with serving(ledger, public=True) as url:
        answers = [
            ask(url, "/api/verify?exhibits=1", encode(each, "PNG"), Host="other.test") for each in (sealed().pixels, forged())
        ]
        assert answers == [
            (200, {"verdict": "message read", "message": MARKUP, "ledger": {"match": m}}) for m in ("same", "other")
        ]
        unmarked = ask(url, "/api/verify?search=none", UNMARKED.read_bytes())[1]
        assert unmarked == {"verdict": "no mark found", "message": None, "ledger": None}
        assert list(ask(url, "/api/verify", b"text")[1]) == ["error"] and KEY.fingerprint not in str(ask(url, "/api/about"))
        assert [ask(url, f"/api/{path}")[0] for path in ("ledger", "ledger/1")] == [404, 404]
        assert ask(url, "/api/verify", PICTURE, Origin="http://other.test")[0] == 403


def test_a_damaged_ledger_is_the_servers_fault_and_its_path_is_not_public(tmp_path):
    ledger = recorded(tmp_path / "ledger")
    ledger.path.write_bytes(b"damaged" * 100)
    with serving(ledger, public=True) as url:
        status, answer = ask(url, "/api/verify", PICTURE)
    assert status == 500 and str(tmp_path) not in answer["error"]


def test_the_rate_a_stalled_upload_and_a_long_search_have_limits():
    with serving(limits=Limits(per_minute=3, upload_seconds=0.5, work_seconds=0.01)) as url:
        with begun(url, 100, b"half") as stalled:
            assert b" 408 " in stalled.recv(100)
        assert "longer than the limit" in ask(url, "/api/verify", UNMARKED.read_bytes())[1]["error"]
        assert {ask(url, "/api/verify", b"")[0] for _ in range(4)} == {422, 429}


def test_a_slow_search_blocks_nothing_and_stops_when_its_client_leaves(monkeypatch):
    started, stopped, check = threading.Event(), threading.Event(), Checker.check

    def endless(checker, source, progress):
        if source.file.sha256() == hashlib.sha256(PICTURE).hexdigest():
            return check(checker, source, progress)
        started.set()
        try:
            while True:
                progress(0.5)
                time.sleep(0.01)
        finally:
            stopped.set()

    monkeypatch.setattr(Checker, "check", endless)
    with serving() as url:
        with begun(url, UNMARKED.stat().st_size, UNMARKED.read_bytes()):
            assert started.wait(120) and ask(url, "/api/verify", PICTURE)[1]["message"] == MESSAGE and not stopped.is_set()
        assert stopped.wait(120)


def test_another_address_needs_public_and_a_taken_port_is_named(url):
    refused = command("serve", "--key", KEY_FILE, "--host", "0.0.0.0")
    assert refused.exit_code == 2 and "needs --public" in refused.stderr
    assert "Cannot listen" in command("serve", "--key", KEY_FILE, "--port", urlsplit(url).port).stderr


def test_twenty_requests_at_once_with_one_oversized_and_one_dropped(launch):
    Image.open(UNMARKED).resize((128, 128)).save(small := io.BytesIO(), "JPEG")
    files = [(PICTURE, MESSAGE), (encode(sealed().pixels, "PNG"), MARKUP), (small.getvalue(), None)]
    together, peak = threading.Barrier(20), 0

    def visit(number):
        together.wait()
        if number == 0:
            with begun(url, 2**20 * PRIVATE.megabytes + 1, bytes(2**16)) as connection:
                return connection.recv(1000)
        if number == 1:
            return begun(url, len(PICTURE), PICTURE[:50_000]).close()
        return ask(url, "/api/verify?search=rotation", files[number % 3][0] + bytes(2**20 * 30))

    server = launch("serve", "--key", KEY_FILE, "--port", "0")
    url, process = server.wait_for_lines(1).split()[4], psutil.Process(server.pid)
    assert ask(url, "/api/verify", (VIDEO / "marked.mp4").read_bytes())[1]["message"] == MESSAGE
    idle = process.memory_info().rss
    with ThreadPoolExecutor(20) as pool:
        visits = [pool.submit(visit, number) for number in range(20)]
        while not all(each.done() for each in visits):
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    afterwards = ask(url, "/api/verify", PICTURE)
    server.terminate()
    log = server.out.read_text("utf-8") + server.errors.read_text("utf-8")

    oversized, _, *answers = (each.result() for each in visits)
    served = [(answer["message"], files[number % 3][1]) for number, (status, answer) in enumerate(answers, 2) if status == 200]
    assert b" 413 " in oversized and len(served) >= PRIVATE.places - 2 and all(found == right for found, right in served)
    assert all(status == 200 or (status == 503 and "busy" in answer["error"]) for status, answer in answers)
    assert peak - idle < 700e6 and afterwards[1]["message"] == MESSAGE
    assert "Traceback" not in log and KEY.reveal().hex() not in f"{log} {answers} {oversized}"


def test_the_public_gets_a_message_by_its_record_and_no_word_of_a_likeness(ledger, url):
    turned, plain = encode(sealed().pixels.rot90(1, (1, 2)), "PNG"), UNMARKED.read_bytes()
    assert ask(url, "/api/verify?search=none", plain)[1]["resembles"]["record"]["id"] == 1
    with serving(ledger, public=True) as public:
        answers = [ask(public, "/api/verify?search=none&exhibits=1", each)[1] for each in (turned, plain)]
        assert ask(public, "/api/original", turned)[0] in (404, 405)
    assert answers == [
        {"verdict": "message read", "message": MARKUP, "ledger": {"match": "same"}},
        {"verdict": "no mark found", "message": None, "ledger": None},
    ]


def test_an_original_is_kept_under_a_token_until_newer_ones_push_it_out(monkeypatch):
    monkeypatch.setattr(check_routes, "KEPT_ORIGINALS", 1)
    original, turned = encode(sealed().pixels, "PNG"), encode(sealed().pixels.rot90(1, (1, 2)), "PNG")
    with serving() as url:
        first, second = (ask(url, "/api/original?name=mine.png", original)[1]["original"] for _ in range(2))
        found = ask(url, f"/api/verify?search=none&original={second}", turned)[1]
        assert (found["found_by"], found["ledger"]["record"]["name"]) == ("original", "mine.png")
        assert ask(url, f"/api/verify?original={first}", turned)[0] == 410
        assert ask(url, "/api/original", b"text")[0] == 400


def test_a_report_of_countless_values_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(document_routes, "parse_fields", lambda *_, **__: pytest.fail("it was parsed"))
    with serving() as url:
        status, answer = ask(url, "/api/report", b'{"results": [' + b"{}," * 3 * 10**6 + b"{}]}")
    assert status == 413 and "Choose fewer files" in answer["error"]


def test_a_server_for_a_comfyui_takes_keys_by_name_and_sees_new_keys_and_every_ledger(launch, tmp_path):
    (tmp_path / "user").mkdir()
    store = KeyStore(tmp_path / "user" / "__anchormark")
    store.add("first", OTHER_KEY)
    options = ["--comfyui", tmp_path, "--ledger", recorded(tmp_path / "a").path, "--ledger", tmp_path / "b", "--port", "0"]
    server = launch("serve", *options)
    url = server.wait_for_lines(1).split()[4]
    store.add("later", KEY)
    assert ask(url, "/api/about")[1]["keys"] == {"first": OTHER_KEY.fingerprint, "later": KEY.fingerprint}
    for name in ("later", KEY.fingerprint):
        assert ask(url, f"/api/seal?{urlencode({'key': name, 'message': MESSAGE})}", PICTURE) == (200, PICTURE)
    assert ask(url, "/api/verify", encode(sealed().pixels, "PNG"))[1]["ledger"]["match"] == "same"
    status = server.terminate()
    assert Ledger(tmp_path / "b").count() == 1 and (os.name == "nt" or status == 0)


def test_a_report_is_written_while_every_search_is_busy(monkeypatch):
    started, may_end = threading.Semaphore(0), threading.Event()
    monkeypatch.setattr(Checker, "check_file", lambda *_: (started.release(), may_end.wait(60), Result("a"))[-1])
    with serving() as url, ThreadPoolExecutor(3) as pool:
        searches = [pool.submit(ask, url, "/api/verify", MARKED.read_bytes()) for _ in range(3)]
        assert started.acquire(timeout=60) and started.acquire(timeout=60)
        status = ask(url, "/api/report", b'{"results": []}')[0]
        is_still_busy = not any(search.done() for search in searches)
        may_end.set()
    assert status == 200 and is_still_busy


def test_the_public_can_neither_sift_nor_reach_a_case(ledger):
    with serving(ledger, public=True) as url:
        assert ask(url, "/api/verify?search=recorded", UNMARKED.read_bytes())[0] == 400
        assert [ask(url, f"/api/{path}", b"{}")[0] for path in ("case/open", "addresses", "ledger/received")] == [404] * 3


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("addresses", {"names": [1], "files": {}}),
        ("addresses", {"names": ["a"], "files": {"a.json": "not Base64"}}),
        ("addresses", {"names": ["a"], "files": {"a.json": 5}}),
        ("case/save", {"holder": "a", "entries": [5], "fields": {}}),
        ("case/clear", {}),
        ("ledger/received", {"ids": [2**70], "received": True}),
    ],
)
def test_a_cases_routes_refuse_bad_fields(url, path, fields):
    assert ask(url, f"/api/{path}", json.dumps(fields).encode())[0] == 400
