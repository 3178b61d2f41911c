"""Having a ledger stamped."""

import socket
import sys
import threading
from dataclasses import replace

import pytest

from anchormark_core import InputError, Ledger
from anchormark_core.ledger.backup import Holdings, export, restore
from anchormark_core.ledger.merging import merge
from anchormark_core.ledger.mirror import update_mirror
from anchormark_core.stamping import authority as client
from anchormark_core.stamping import habit, tokens
from anchormark_core.stamping.stamper import read_proof, stamp_ledger
from anchormark_core.stamping.tree import check_leaf, climb, hash_text, list_paths, parse_path, write_path

from authority import make_certificates, openssl
from evidence import small_entry, small_records
from helpers import ROOT, command, json_lines


@pytest.fixture
def ledger(tmp_path):
    (held := Ledger(tmp_path / "ledger")).add_all(small_records(range(3)))
    return held


def stamp(ledger, authority, *options, url=None, root=None):
    return command(
        "ledger", "stamp", ledger.path, "--authority", url or authority.url, "--root", root or authority.root, *options
    )


def prove(ledger, number, authority):
    """Check a record's proof as a stranger would, and return its small copy."""
    with ledger.read() as queries:
        proof = read_proof(queries, number)
    check_leaf(proof.leaf, picture := ledger.read_picture(number))
    tokens.check_token(proof.token, climb(proof.leaf, proof.path), authority.client.roots)
    return picture


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 13])
def test_every_leaf_climbs_to_one_root_and_no_other_text_does(count):
    leaves = [b"leaf %d" % number for number in range(count)]
    paths = list_paths([hash_text(leaf) for leaf in leaves])
    (top,) = {climb(leaf, parse_path(write_path(path))) for leaf, path in zip(leaves, paths, strict=True)}
    assert all(climb(b"leaf 99", path) != top for path in paths)
    with pytest.raises(InputError, match="leaf is damaged"):
        check_leaf(top, b"")


def test_20_000_records_are_stamped_by_one_request_of_one_hash(tmp_path, authority):
    (ledger := Ledger(tmp_path / "ledger")).add_all(small_records(range(20_000)))
    assert "Test signer has stamped 20,000 records" in stamp(ledger, authority).stdout
    (request,) = authority.requests
    assert len(request) < 80 and not ledger.count_unstamped()
    assert all(prove(ledger, number, authority) for number in (1, 12_345, 20_000))
    assert "nothing was sent" in command("ledger", "stamp", ledger.path).stdout and len(authority.requests) == 1


def test_only_new_and_finished_records_are_stamped_and_each_has_a_salt_of_its_own(ledger, authority):
    stamp(ledger, authority)
    ledger.add(small_entry(7))
    ledger.add(small_entry(8), is_pending=True)
    assert "stamped 1 record," in command("ledger", "stamp", ledger.path).stdout
    listed = json_lines(command("ledger", "list", ledger.path, "--json").stdout)
    assert [bool(record["stamped"]) for record in listed] == [False, True, True, True, True] and prove(ledger, 4, authority)
    with ledger.read() as queries:
        assert len({held.salt for number in range(1, 5) for held in queries.list_stamps(number)}) == 4


def answer_for_other_hash(authority, request):
    return authority.reply(openssl(authority.folder, "ts -query -sha256 -cert", given=b"other"))


def answer_for_other_nonce(authority, request):
    return authority.reply(request[:-4] + bytes([request[-4] ^ 1]) + request[-3:])


def refuse(authority, request):
    return authority.reply(openssl(authority.folder, "ts -query -sha512", given=b"other"))


def redirect(handler):
    handler.send_response(307)
    handler.send_header("Location", "/elsewhere")
    handler.end_headers()


FAULTS = {
    "for another hash": lambda authority, handler, request: answer_for_other_hash(authority, request),
    "another nonce": lambda authority, handler, request: answer_for_other_nonce(authority, request),
    "It is a refusal": lambda authority, handler, request: refuse(authority, request),
    "not a time stamp": lambda authority, handler, request: b"<html>Log in first</html>",
    "or it is damaged": lambda authority, handler, request: authority.reply(request)[:-40],
    "far more than a time stamp": lambda authority, handler, request: bytes(tokens.MAX_TOKEN_BYTES + 1),
    "status 503": lambda authority, handler, request: handler.send_error(503),
    "status 307": lambda authority, handler, request: redirect(handler),
    "cannot be reached": lambda authority, handler, request: None,
}


def assert_refused(ledger, cause, run):
    before = {path: path.read_bytes() for path in ledger.path.parent.glob("ledger*")}
    result = run()
    assert result.exit_code == 2 and cause in result.stderr, result.stderr
    assert {path: path.read_bytes() for path in ledger.path.parent.glob("ledger*")} == before


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_answer_is_named_and_changes_nothing(ledger, authority, cause):
    authority.misbehave = lambda handler, request: FAULTS[cause](authority, handler, request)
    assert_refused(ledger, cause, lambda: stamp(ledger, authority))
    assert len(authority.requests) == 1


def test_an_authority_that_is_down_slow_or_under_another_root_changes_nothing(ledger, authority, tmp_path, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert_refused(
            ledger, "cannot be reached", lambda: stamp(ledger, authority, url=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        )
    make_certificates(tmp_path / "other", "Test")
    assert_refused(ledger, "under a root that was given", lambda: stamp(ledger, authority, root=tmp_path / "other" / "root.pem"))
    assert_refused(ledger, "is not a certificate", lambda: stamp(ledger, authority, root=authority.folder / "root.key"))
    for url in ("file:///authority", "authority", "http://[", authority.url.replace("//", "//me:secret@")):
        assert_refused(ledger, "An authority's address", lambda url=url: stamp(ledger, authority, url=url))
    ended = threading.Event()

    def dribble(handler, request):
        handler.send_response(200)
        handler.end_headers()
        while not ended.wait(0.05):
            handler.wfile.write(b"0")

    authority.misbehave = dribble
    monkeypatch.setattr(client, "PATIENCE", 0.3)
    assert_refused(ledger, "has not answered within", lambda: stamp(ledger, authority))
    ended.set()


def test_certificates_in_any_order_are_taken(ledger, authority):
    def swap(handler, request):
        token = tokens.sort_certificates(authority.reply(request))
        first, second = sorted(openssl(authority.folder, f"x509 -outform DER -in {name}.pem") for name in ("signer", "middle"))
        assert first + second in token
        return token.replace(first + second, second + first)

    authority.misbehave = swap
    assert stamp(ledger, authority).exit_code == 0 and prove(ledger, 1, authority)


def test_a_record_that_is_forgotten_meanwhile_is_left_out(ledger, authority):
    authority.misbehave = lambda handler, request: ledger.forget([2]) and authority.reply(request)
    assert stamp_ledger(ledger, authority.client).count == 2 and prove(ledger, 3, authority)


def test_stamps_travel_in_a_backup_and_the_daily_stamp_does_not(ledger, authority, tmp_path):
    stamp(ledger, authority, "--daily")
    export(Holdings(ledger, tmp_path), tmp_path / "backup.zip")
    restore(Holdings(other := Ledger(tmp_path / "other"), tmp_path), tmp_path / "backup.zip")
    assert other.newest(9) == ledger.newest(9) and prove(other, 2, authority) and habit.load_habit(other) is None


@pytest.mark.parametrize("before", ["nothing", "merged", "merged and stamped"])
def test_a_stamp_brings_its_small_copy_into_a_ledger_that_has_the_work_with_another(tmp_path, authority, before):
    source, target, mirror = (Ledger(tmp_path / name).create() for name in ("source", "target", "mirror"))
    source.add(replace(small_entry(1, "theirs"), work=small_entry(0, picture=b"theirs").work))
    target.add(replace(small_entry(2, "ours"), work=small_entry(0, picture=b"ours").work))
    if before != "nothing":
        merge(source, target)
    if before == "merged and stamped":
        stamp_ledger(target, authority.client)
    update_mirror(target, mirror)
    stamp_ledger(source, authority.client)
    for _ in range(2):
        merge(source, target)
    update_mirror(target, mirror)
    expected = [b"theirs", b"ours", b"ours"] if before == "merged and stamped" else [b"theirs"]
    for held in (target, mirror):
        assert [prove(held, record["id"], authority) for record in held.newest(9) if record["stamped"]] == expected


def test_the_daily_stamp_asks_only_if_it_is_on_once_a_day_and_tries_again_after_a_failure(ledger, authority, monkeypatch):
    now = [habit.time.time()]
    monkeypatch.setattr(habit.time, "time", lambda: now[0])
    stamper = habit.DailyStamper(lambda: ledger)

    def count_requests_after(hours):
        now[0] += 3600 * hours
        ledger.add(small_entry(round(now[0])))
        count = len(authority.requests)
        stamper.stamp_if_due()
        return len(authority.requests) - count

    assert count_requests_after(25) == 0
    stamp(ledger, authority)
    assert count_requests_after(25) == 0
    stamp(ledger, authority, "--daily")
    assert [count_requests_after(hours) for hours in (23, 2, 2)] == [0, 1, 0]
    authority.misbehave = lambda handler, request: handler.send_error(500)
    assert [count_requests_after(hours) for hours in (25, 0.5)] == [1, 0] and "status 500" in stamper.problem
    authority.misbehave = None
    assert count_requests_after(1) == 1 and stamper.problem is None
    assert "Nothing was sent" in command("ledger", "stamp", ledger.path, "--no-daily").stdout and count_requests_after(25) == 0


def test_a_released_ledger_is_stamped(tmp_path, authority):
    (ledger := Ledger(tmp_path / "ledger")).path.write_bytes((ROOT / "tests/fixtures/ledger-2/ledger.sqlite").read_bytes())
    assert stamp(ledger, authority).exit_code == 0 and prove(ledger, ledger.newest(1)[0]["id"], authority)


def test_without_the_extra_the_message_says_what_to_install(ledger, monkeypatch):
    monkeypatch.setitem(sys.modules, "rfc3161_client", None)
    folder = ROOT / "tests" / "fixtures" / "evidence-1"
    root = ("--root", folder / "root.pem")
    for line in (
        ("ledger", "stamp", ledger.path, "--authority", "http://127.0.0.1:1"),
        ("evidence", "check", folder / "evidence.zip"),
    ):
        assert_refused(ledger, "pip install rfc3161-client", lambda line=line: command(*line, *root))
