"""`verify --search recorded`, and the addresses of what it finds."""

import csv
import hashlib
import os
import re
import shutil
import sys
from dataclasses import replace

import pytest
import torch
from PIL import Image

from anchormark_core import Clip, InputError, Key, Ledger, Verifier, check, load_clip
from anchormark_core.attacks.clips import encode_h264
from anchormark_core.checking.checker import Checker
from anchormark_core.imaging.filters import resize_to
from anchormark_core.media import pictures, previews
from anchormark_core.media.clips import ClipFile
from anchormark_core.media.pictures import to_pillow
from anchormark_core.registration.search import PixelSearch
from anchormark_core.verification.detection import UNRECOGNISED
from anchormark_core.verification.result import Result

from evidence import READERS, draw_blots, entry_of, small_entry
from gallery import download_gallery, own_work, record_works
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, command, json_lines

pytestmark = pytest.mark.usefixtures("few_readers")
VERIFIER = Verifier([KEY], READERS)


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return record_works(tmp_path_factory.mktemp("sifting") / "ledger", 2)


@pytest.fixture
def no_blind_search(monkeypatch):
    monkeypatch.setattr(PixelSearch, "run_scans", lambda *_: pytest.fail("A blind search was run."))


def sift(ledger, *arguments):
    return command("verify", *arguments, "--key", KEY_FILE, "--ledger", ledger.path, "--search", "recorded")


def test_a_gallery_gives_a_notice_a_report_and_a_spreadsheet(ledger, tmp_path, no_blind_search):
    first, second = download_gallery(tmp_path / "shop", 6, 2)
    outputs = ("--notice", tmp_path / "a.txt", "--report", tmp_path / "a.html", "--csv", tmp_path / "shop" / "a.csv")
    for _ in range(2):
        result = sift(ledger, tmp_path / "shop", *outputs, "--original-at", "work-0.png=https://me.example/0?a=b")
    assert result.exit_code == 1 and "Marked: 2. Not among your recorded works: 4. Errors: 0." in result.stdout
    assert "no mark" not in result.stdout.lower() and ".json" not in result.output and not result.stderr
    assert "Record 1: art/work-0.png\n" in result.stdout and f"Found at: {first}\n" in result.stdout
    notice = (tmp_path / "a.txt").read_text("utf-8")
    assert re.findall(r"^(?:On|\d\.|   The original is at:) (.*)", notice, re.M) == [
        *("prints.example:", second),
        *("shop.example:", first, "https://me.example/0?a=b"),
    ]
    report = (tmp_path / "a.html").read_text("utf-8")
    assert report.count("<article") == 2 and f'href="{first}"' in report and "also the sender's ledger" in report
    with (tmp_path / "shop" / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        stranger, own, *_ = csv.DictReader(file)
    assert (stranger["verdict"], stranger["p_value"], own["found_at"]) == (UNRECOGNISED, "", first)


def test_a_marked_picture_that_was_never_recorded_is_not_called_unmarked(ledger):
    (line,) = json_lines(sift(ledger, MARKED, "--json").stdout)
    assert (line["verdict"], line["detected"], line["p_value"]) == (UNRECOGNISED, False, None) and "full search" in line["advice"]
    assert Result.from_json(line).to_json() == line


def test_a_resumed_run_asks_again_only_once_the_ledger_has_grown(ledger, tmp_path, monkeypatch):
    ledger = Ledger(shutil.copy(ledger.path, tmp_path))
    to_pillow(own_work(2).pixels).save(copy := tmp_path / "copy.png")
    checked = []
    check_file = Checker.check_file
    monkeypatch.setattr(Checker, "check_file", lambda *arguments: checked.append(1) or check_file(*arguments))
    for _ in range(2):
        assert UNRECOGNISED in sift(ledger, copy, "--output", tmp_path / "out").stdout and len(checked) == 1
    ledger.add(entry_of(own_work(2).verdict, own_work(2).pixels, "new.png"))
    assert sift(ledger, copy, "--output", tmp_path / "out").exit_code == 0


def test_it_needs_records_and_this_machine(ledger, tmp_path):
    assert "needs a ledger with records" in sift(Ledger(tmp_path / "empty").create(), MARKED).stderr
    assert "--jobs" in sift(ledger, MARKED, "--scheduler", "tcp://127.0.0.1:1").stderr
    with pytest.raises(InputError, match="needs a ledger"):
        check(VERIFIER, MARKED, recorded_only=True)


def test_a_large_jpeg_is_decoded_in_full_only_if_it_is_recognised(ledger, tmp_path, monkeypatch, no_blind_search):
    to_pillow(resize_to(own_work(0).pixels, 1536, 1536)).save(tmp_path / "own.jpg", quality=95)
    to_pillow(resize_to(draw_blots(77), 2500, 2500)).save(tmp_path / "other.jpg")
    widths = []
    convert = pictures.from_pillow
    for module in (pictures, previews):
        monkeypatch.setattr(module, "from_pillow", lambda image: widths.append(image.width) or convert(image))
    assert not check(VERIFIER, tmp_path / "other.jpg", ledger, recorded_only=True).is_searched and widths == [625]
    result = check(VERIFIER, tmp_path / "own.jpg", ledger, recorded_only=True)
    assert result.lead.message == MESSAGE and widths == [625, 768, 1536]
    assert result.sha256 == hashlib.sha256((tmp_path / "own.jpg").read_bytes()).hexdigest()


def test_further_keys_cost_a_recognised_picture_no_search(ledger, no_blind_search):
    keys = [*(Key(bytes([number]) * 32) for number in range(29)), KEY]
    result = check(Verifier(keys, READERS), own_work(1).pixels, ledger, recorded_only=True)
    assert (result.lead.message, result.lead.ledger.kind, result.keys) == (MESSAGE, "same", (KEY.fingerprint,))


def test_a_file_is_searched_if_it_is_the_recorded_one_or_the_ledger_cannot_be_asked(ledger, tmp_path, monkeypatch):
    verifier = Verifier([KEY], READERS, search="none")
    entry = small_entry(1)
    plain = Ledger(tmp_path / "ledger")
    plain.add(replace(entry, file=replace(entry.file, sha256=hashlib.sha256(MARKED.read_bytes()).hexdigest())))
    assert check(verifier, MARKED, plain, recorded_only=True).lead.message == MESSAGE
    monkeypatch.setitem(sys.modules, "kornia_rs.imgproc", None)
    assert check(verifier, MARKED, ledger, recorded_only=True).lead.message == MESSAGE


@pytest.mark.parametrize("rate", [2, 0.25])  # the slower is long enough to be sought in
def test_a_clip_is_sifted_by_a_few_frames(ledger, tmp_path, rate):
    pytest.importorskip("av")
    stranger = resize_to(draw_blots(50), 384, 384)
    for name, last in (("other.mp4", stranger), ("own.mp4", own_work(0).pixels)):
        frames = torch.stack([stranger] * 8 + [last] * 4)
        (tmp_path / name).write_bytes(encode_h264(Clip.of(frames, rate), crf=16))
    sampled = list(previews.sample_frames(load_clip(tmp_path / "own.mp4"), ClipFile(tmp_path / "own.mp4")))
    assert 3 <= len(sampled) <= previews.MOST_FRAMES
    verifier = Verifier([KEY], READERS, search="none")
    assert not check(verifier, tmp_path / "other.mp4", ledger, recorded_only=True).is_searched
    assert check(verifier, tmp_path / "own.mp4", ledger, recorded_only=True).is_searched


@pytest.fixture
def found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d").mkdir()
    for name in ("a.png", "b=1.png", "d/c.png"):
        Image.open(MARKED).save(name, compress_level=0)


def list_addresses(*arguments):
    result = command("verify", *arguments, "--key", KEY_FILE, "--search", "none", "--json")
    return [line.get("found_at") for line in json_lines(result.stdout)] if result.stdout else result.stderr


@pytest.mark.parametrize(
    ("given", "addresses"),
    [
        (["https://x.example/?a=1", "two", "three"], ["https://x.example/?a=1", "two", "three"]),
        (
            ["b=1.png=https://x.example/?a=1", "c.png=https://x.example/c"],
            [None, "https://x.example/?a=1", "https://x.example/c"],
        ),
        (["a.png=a shop in town", "d=https://x.example"], ["a shop in town", None, "https://x.example"]),
        (["https://x.example/?next=https://y.example/"], [None] * 3),  # it is the claim's, for all files
    ],
)
def test_each_file_may_be_given_its_address(found, given, addresses):
    assert list_addresses("a.png", "b=1.png", "d", *(f"--found-at={address}" for address in given)) == addresses


def test_no_address_is_dropped_in_silence(found, tmp_path):
    result = command("verify", "d", "--key", KEY_FILE, "--found-at", "one", "--found-at", "two", "--csv", "a.csv")
    assert "2 addresses for 1 of PATH" in result.stderr and "one and two" in (tmp_path / "a.csv").read_text("utf-8")
    assert "gone.png" in list_addresses("d", "--found-at", "gone.png=https://x.example")
    assert "two addresses" in list_addresses("a.png", "--found-at", "a.png=one", "--found-at", "a.png=two")
    (tmp_path / "list.csv").write_text("a.png,https://x.example/a\n")
    assert list_addresses("a.png", "d", "--addresses", "list.csv") == ["https://x.example/a", None]
    assert "gives no address" in list_addresses("d", "--addresses", "list.csv")
    result = command("verify", "a.png", "--key", KEY_FILE, "--notice", "notice.txt")
    assert "still missing in the notice: 1" in result.stderr and "a.png" not in (tmp_path / "notice.txt").read_text("utf-8")


def test_the_browsers_record_of_a_download_gives_its_address(found):
    page = "https://shop.example/item/1"
    if os.name == "nt":
        with open("a.png:Zone.Identifier", "w") as stream:
            stream.write(f"[ZoneTransfer]\nZoneId=3\nReferrerUrl={page}\nHostUrl=https://cdn.example/a.png\n")
    else:
        try:
            os.setxattr("a.png", "user.xdg.referrer.url", page.encode())
        except (OSError, AttributeError):
            pytest.skip("this system cannot set a file's attributes")
    assert list_addresses("a.png") == [page] and list_addresses("a.png", "--found-at", "typed") == ["typed"]
