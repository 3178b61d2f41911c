"""Bundles of evidence, from the artist's ledger to a stranger's check."""

import io
import json
import re
import subprocess
import sys
import textwrap
import time
import zipfile
from contextlib import suppress
from dataclasses import replace

import pytest
from PIL import Image

from anchormark_core import InputError, Ledger, load_clip, save_key
from anchormark_core.cli import run_verify
from anchormark_core.evidence import bundle
from anchormark_core.media.pictures import to_pillow
from anchormark_core.stamping import tokens
from anchormark_core.stamping.stamper import stamp_ledger
from anchormark_core.stamping.tree import climb, parse_path

from authority import make_certificates, run_authority
from evidence import (
    FOREIGN,
    READERS,
    add_records,
    entry_of,
    forged,
    recorded,
    seal_unmarked,
    sealed,
    sealed_clip,
    small_entry,
)
from films import film
from helpers import KEY, KEY_FILE, OTHER_KEY, ROOT, command, json_lines
from outputs import need_program

FIXTURE = ROOT / "tests" / "fixtures" / "evidence-1"
PROOF = ("small-copy.webp", "leaf.txt", "path.txt", "token.tsr")


@pytest.fixture(autouse=True)
def few_readers(monkeypatch):
    monkeypatch.setattr(run_verify, "find_readers", lambda *_: READERS)


@pytest.fixture
def fixture_members():
    pytest.importorskip("rfc3161_client")
    return read_members(FIXTURE / "evidence.zip")


def read_members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_zip(path, members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def make_evidence(path, ledger, *found, key=KEY_FILE):
    return command("verify", *found, "--key", key, "--ledger", ledger.path, "--search", "none", "--evidence", path, "--json")


def check_bundles(*paths, roots=(FIXTURE / "root.pem",)):
    return command("evidence", "check", *paths, *(part for root in roots for part in ("--root", root)))


def save_copy(path, pixels=None):
    to_pillow(sealed().pixels if pixels is None else pixels).crop((30, 10, 480, 460)).save(path, quality=90)
    return path


def run_openssl_steps(folder, members, root):
    """As the bundle's own README gives them."""
    need_program("openssl")
    with zipfile.ZipFile(write_zip(io.BytesIO(), members)) as archive:
        archive.extractall(folder)
    (folder / "root.pem").write_bytes(root.read_bytes())
    steps = textwrap.dedent(re.search(r"^    \($.*^    \)$", members["README.txt"].decode(), re.S | re.M)[0])
    return subprocess.run(["sh", "-c", steps], cwd=folder / "work-1", capture_output=True, text=True)


def test_a_stranger_proves_the_date_with_no_key_and_learns_nothing_of_other_works(tmp_path, authority):
    ledger = Ledger(tmp_path / "ledger")
    entry = entry_of(sealed().verdict, sealed().pixels, "original.png")
    others = [small_entry(number, f"other-{number}", "other message", b"a small copy of more") for number in range(4)]
    ledger.add_all([*others, replace(entry, work=replace(entry.work, reference=b"finer reference"))])
    stamped = stamp_ledger(ledger, authority.client)
    copy, stranger = save_copy(tmp_path / "copy.jpg"), tmp_path / "forged.png"
    to_pillow(forged()).save(stranger)
    result = make_evidence(tmp_path / "e.zip", ledger, copy, stranger)
    assert (
        json_lines(result.stdout)[0]["ledger"]["record"]["stamped"] == stamped.time
        and "1 found file and 1 work." in result.stderr
    )
    members = read_members(tmp_path / "e.zip")
    assert members.keys() == {"README.txt", "evidence.json", "report.html", "found-1.jpg", *(f"work-1/{name}" for name in PROOF)}
    assert members["found-1.jpg"] == copy.read_bytes() and members["work-1/small-copy.webp"] == ledger.read_picture(5)
    whole = (tmp_path / "e.zip").read_bytes()
    secrets = [KEY.reveal(), KEY.reveal().hex().encode(), b"finer", b"other-", b"other message", b"copy of more", b"forged"]
    assert [secret for secret in secrets + [other.file.sha256.encode() for other in others] if secret in whole] == []
    assert "an independent authority has signed" in members["report.html"].decode()

    result = check_bundles(tmp_path / "e.zip", roots=[FIXTURE / "root.pem", authority.root])
    assert result.exit_code == 0 and f"existed on {stamped.time[:19].replace('T', ' at ')} UTC, by Test signer" in result.stdout
    assert (
        re.search("found-1.jpg shows 7[5-8]% of the small copy", result.stdout)
        and "report and the mark are not proved" in result.stdout
    )
    steps = run_openssl_steps(tmp_path / "unpacked", members, authority.root)
    assert steps.returncode == 0 and "Verification: OK" in steps.stdout and stamped.time[11:19] in steps.stdout
    assert "never overwritten" in make_evidence(tmp_path / "e.zip", ledger, copy).stderr


def test_a_bundle_of_version_1_is_proved(fixture_members):
    result = check_bundles(FIXTURE / "evidence.zip")
    assert result.exit_code == 0 and "Proved: this small copy existed on 2027-01-02" in result.stdout


@pytest.mark.parametrize("name", PROOF)
def test_a_changed_or_missing_part_fails_both_checks(tmp_path, fixture_members, name):
    member = f"work-1/{name}"
    data = fixture_members[member]
    place = len(data) - 9
    changed = fixture_members | {member: data[:place] + (b"0" if data[place : place + 1] != b"0" else b"1") + data[place + 1 :]}
    for members in (changed, {other: data for other, data in fixture_members.items() if other != member}):
        result = check_bundles(write_zip(tmp_path / "e.zip", members))
        assert result.exit_code == 2 and "NOT PROVED" in result.stdout and "Proved" not in result.stdout
    steps = run_openssl_steps(tmp_path / "unpacked", changed, FIXTURE / "root.pem")
    assert steps.returncode and "Verification: OK" not in steps.stdout


def test_no_change_to_a_byte_of_the_token_gives_another_date_or_goes_unnoticed(tmp_path, fixture_members):
    token, roots = fixture_members["work-1/token.tsr"], tokens.parse_roots((FIXTURE / "root.pem").read_bytes(), "root")
    top = climb(fixture_members["work-1/leaf.txt"], parse_path(fixture_members["work-1/path.txt"]))
    signed, harmless = tokens.check_token(token, top, roots), []
    for place in range(len(token)):
        changed = token[:place] + bytes([token[place] ^ 1]) + token[place + 1 :]
        with suppress(InputError):
            assert tokens.check_token(changed, top, roots) == signed
            harmless.append(changed)
    assert 0 < len(harmless) < 20
    result = check_bundles(write_zip(tmp_path / "e.zip", fixture_members | {"work-1/token.tsr": harmless[0]}))
    assert result.exit_code == 2 and "token was changed" in result.stderr


def test_another_root_or_another_picture_in_the_leaf_fails(tmp_path, fixture_members):
    need_program("openssl")
    make_certificates(tmp_path / "other", "Test")
    result = check_bundles(FIXTURE / "evidence.zip", roots=[tmp_path / "other" / "root.pem"])
    assert result.exit_code == 2 and "under a root that was given" in result.stderr
    leaf = fixture_members["work-1/leaf.txt"] + f"copy {tokens.hash_text(b'mine').hex()}\n".encode()
    members = fixture_members | {"work-1/small-copy.webp": b"mine", "work-1/leaf.txt": leaf}
    assert "for another hash" in check_bundles(write_zip(tmp_path / "e.zip", members)).stderr


def test_the_likeness_is_measured_and_not_taken_from_the_report(tmp_path, fixture_members):
    for found, words in ((save_copy(tmp_path / "a.jpg", FOREIGN).read_bytes(), "is NOT recognised"), (b"text", "could not be")):
        result = check_bundles(write_zip(tmp_path / "e.zip", fixture_members | {"found-1.jpg": found}))
        assert result.exit_code == 1 and words in result.stdout and "Proved" in result.stdout


def with_manifest(members, **fields):
    return members | {"evidence.json": json.dumps(json.loads(members["evidence.json"]) | fields)}


BAD_BUNDLES = {
    "a bomb": (lambda members: members | {"found-1.jpg": bytes(2**26)}, "larger than any"),
    "countless members": (lambda members: members | {f"{number:0200}": b"" for number in range(5000)}, "larger than any"),
    "countless finds": (
        lambda members: with_manifest(members, finds=json.loads(members["evidence.json"])["finds"] * 501),
        "larger",
    ),
    "a long token": (lambda members: members | {"work-1/token.tsr": bytes(2**20)}, "too large"),
    "twins": (lambda members: members | {"WORK-1/small-copy.webp": b"other"}, "not a bundle"),
    "no manifest": (lambda members: {"a.txt": b""}, "not a bundle"),
    "a deep manifest": (lambda members: members | {"evidence.json": b"[" * 10**5}, "not a bundle"),
    "no finds": (lambda members: with_manifest(members, finds=[]), "not a bundle"),
    "a path": (lambda members: with_manifest(members, finds=[{"found": "../a", "work": "work-1", "second": 0}]), "not a bundle"),
    "a newer format": (lambda members: with_manifest(members, version=2), "newer format"),
}


@pytest.mark.parametrize("kind", BAD_BUNDLES)
def test_an_oversized_or_malformed_bundle_is_refused_before_any_picture_is_opened(tmp_path, fixture_members, kind, monkeypatch):
    change, cause = BAD_BUNDLES[kind]
    monkeypatch.setitem(sys.modules, "anchormark_core.evidence.likeness", None)
    result = check_bundles(write_zip(tmp_path / "e.zip", change(fixture_members), zipfile.ZIP_DEFLATED))
    assert result.exit_code == 2 and cause in result.stderr


def test_a_cut_or_huge_or_missing_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "cut.zip").write_bytes((FIXTURE / "evidence.zip").read_bytes()[:-30])
    assert (
        "not a bundle" in check_bundles(tmp_path / "cut.zip").stderr and "No such file" in check_bundles(tmp_path / "no").stderr
    )
    monkeypatch.setattr(bundle, "MAX_BYTES", 1000)
    assert "larger than any" in check_bundles(FIXTURE / "evidence.zip").stderr


def test_a_thief_who_backdates_their_ledger_has_no_stamp_or_the_later_one(tmp_path, authority):
    stamp_ledger(artists := recorded(tmp_path / "artist"), authority.client)
    stolen = seal_unmarked(sealed().pixels[:, 20:, 30:].flip(2), "the thief", key=OTHER_KEY)
    (thiefs := Ledger(tmp_path / "thief")).add(entry_of(stolen.verdict, stolen.pixels, "mine.png"))
    to_pillow(stolen.pixels).save(disputed := tmp_path / "disputed.png")
    save_key(OTHER_KEY, tmp_path / "thief.key")

    def backdate_and_bundle(name):
        with thiefs.write() as changes:
            for table in ("files", "stamps"):
                changes.database.execute(f"UPDATE {table} SET time = '2020-01-01T00:00:00+00:00'")
        return make_evidence(tmp_path / name, thiefs, disputed, key=tmp_path / "thief.key")

    make_evidence(artist := tmp_path / "artist.zip", artists, disputed)
    assert "no proved date: 1" in backdate_and_bundle("unstamped.zip").stderr
    assert "only the sender&#x27;s word" in read_members(tmp_path / "unstamped.zip")["report.html"].decode()
    result = check_bundles(tmp_path / "unstamped.zip", artist, roots=[authority.root])
    assert result.exit_code == 2 and f"Only {artist} (work-1) has a proved date" in result.stdout

    time.sleep(1.1)
    with run_authority(tmp_path / "second", "Second") as second:
        stamp_ledger(thiefs, second.client)
    assert json_lines(backdate_and_bundle("thief.zip").stdout)[0]["ledger"]["record"]["stamped"].startswith("2020")
    result = check_bundles(tmp_path / "thief.zip", artist, roots=[authority.root, second.root])
    assert result.exit_code == 0 and f"{artist} (work-1) was stamped first" in result.stdout
    assert "2020" not in result.stdout.replace(str(tmp_path), "") and "does not say who is the author" in result.stdout


def test_an_earlier_stamp_on_another_picture_wins_nothing(tmp_path, authority, fixture_members):
    other = seal_unmarked(FOREIGN)
    (ledger := Ledger(tmp_path / "ledger")).add(entry_of(other.verdict, other.pixels, "other.png"))
    stamp_ledger(ledger, authority.client)
    make_evidence(tmp_path / "e.zip", ledger, save_copy(tmp_path / "copy.jpg", other.pixels))
    result = check_bundles(tmp_path / "e.zip", FIXTURE / "evidence.zip", roots=[authority.root, FIXTURE / "root.pem"])
    assert result.exit_code == 1 and "dates are not compared" in result.stdout and "stamped first" not in result.stdout


def test_a_clip_is_proved_by_the_frame_that_the_copy_shows(tmp_path, authority):
    _, result = sealed_clip()
    (tmp_path / "clip.mp4").write_bytes(film(result.pixels))
    (tmp_path / "copy.mp4").write_bytes(film(result.pixels[12:]))
    ledger = Ledger(tmp_path / "ledger")
    add_records(ledger, result.marks, load_clip(tmp_path / "clip.mp4"), "clip.mp4")
    stamp_ledger(ledger, authority.client)
    make_evidence(tmp_path / "e.zip", ledger, tmp_path / "copy.mp4")
    checked = check_bundles(tmp_path / "e.zip", roots=[authority.root])
    assert checked.exit_code == 0 and "shows 100% of the small copy" in checked.stdout


def test_with_no_find_there_is_no_bundle(tmp_path):
    Image.new("RGB", (64, 64)).save(tmp_path / "a.png")
    result = make_evidence(tmp_path / "e.zip", recorded(tmp_path / "ledger"), tmp_path / "a.png")
    assert result.exit_code == 2 and "no evidence to bundle" in result.stderr and not (tmp_path / "e.zip").exists()
