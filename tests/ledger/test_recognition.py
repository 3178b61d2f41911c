import math
import random
import sys
from dataclasses import replace

import pytest
import torch

from anchormark_core import Clip, InputError, Key, Ledger, Pose, Verifier, find_readers, look_up, original_from
from anchormark_core.attacks.clips import edit_each_frame, reencode_clip
from anchormark_core.attacks.pictures import attack, compress
from anchormark_core.common.p_values import log_p_score, sign_score
from anchormark_core.imaging.filters import luma, resize, resize_to
from anchormark_core.ledger.sift import sift
from anchormark_core.research.bench.experiments.search import find_false_edits
from anchormark_core.schemes import anchormark
from anchormark_core.sealing.patterns import SCHEME
from anchormark_core.verification.detectors.records import RecordDetector
from anchormark_core.verification.known_marks import Alignment

from evidence import FOREIGN, MARKUP, PLAIN, READERS, add_records, entry_of, recorded, seal_unmarked, sealed, sealed_clip
from helpers import KEY, MESSAGE, OTHER_KEY, noise

pytestmark = pytest.mark.slow

QUICK = Verifier([KEY], READERS, search="quick")
AS_IT_STANDS = replace(QUICK, search="none")


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    (ledger := Ledger(tmp_path_factory.mktemp("recognition") / "ledger")).add(entry_of(sealed().verdict, FOREIGN, "unrelated"))
    return recorded(ledger.path)


def edited(name, amount, seed=1):
    return attack(sealed().pixels, name, amount, random.Random(seed)).then(lambda each: compress(each, "JPEG", 85))


def faded(share=0.07):
    """A copy with so little of the paint that no blind read succeeds."""
    return torch.lerp(PLAIN, sealed().pixels, share)


@pytest.mark.parametrize(("name", "amount"), [("photographed", 0.12), ("repost", 0), ("piece", 0.4), ("screenshot", 600)])
def test_a_copy_is_found_by_its_picture_and_no_false_edit_is_named(ledger, name, amount):
    copy = edited(name, amount)
    found = (verdict := look_up(AS_IT_STANDS, copy.pixels, [ledger])).to_json()
    assert (found["detected"], found["message"], found["found_by"], found["resembles"]) == (True, MARKUP, "ledger", None)
    assert (found["ledger"]["match"], found["ledger"]["record"]["id"]) == ("same", 2) and "recognised" in verdict.describe()
    assert verdict.pose.within(3, copy.pose, copy.pixels.shape[:0:-1]) or name == "screenshot"
    assert find_false_edits(verdict.pose, copy.pose) == []


def test_a_mark_that_is_too_weak_for_a_blind_read_is_found_by_its_record(ledger):
    assert QUICK.verify(faded()).message is None
    assert look_up(QUICK, faded(), [ledger]).message == MARKUP
    assert look_up(QUICK, sealed().pixels, [ledger]).to_json()["found_by"] == "search"


def test_the_unsealed_original_is_a_likeness_and_no_mark(ledger):
    found = (verdict := look_up(QUICK, PLAIN, [ledger])).to_json()
    assert [found[name] for name in ("detected", "message", "ledger", "found_by")] == [False, None, None, None]
    assert found["resembles"]["record"]["name"] == "<i>original</i>.png" and "a likeness, and not a mark" in verdict.describe()
    assert MARKUP not in str(found) + verdict.describe()


def test_a_blank_or_unrelated_picture_resembles_nothing(tmp_path):
    ledger = recorded(tmp_path / "ledger")
    for picture in (FOREIGN, torch.zeros(3, 64, 64), noise(3, 300, 80).sigmoid()):
        assert look_up(AS_IT_STANDS, picture, [ledger]).resembles is None


def test_a_wrong_key_gets_a_likeness_that_names_the_right_one(ledger):
    verdict = look_up(replace(AS_IT_STANDS, keys=[OTHER_KEY]), sealed().pixels, [ledger])
    assert not verdict.detected and f"{KEY.fingerprint}, which was not tried" in verdict.describe()


def test_of_one_picture_sealed_three_times_the_right_record_is_found(tmp_path):
    ledger, seals = Ledger(tmp_path / "ledger"), [seal_unmarked(PLAIN, text) for text in ("one", "two")]
    for each in (seals[0], sealed(), seals[1]):
        add_records(ledger, each.marks, each.pixels, each.verdict.message)
    found = [look_up(AS_IT_STANDS, each.pixels.rot90(1, (1, 2)), [ledger]) for each in (seals[0], sealed(), seals[1])]
    assert [(each.message, each.ledger.record["name"]) for each in found] == [(text, text) for text in ("one", MARKUP, "two")]


def test_marks_readers_poses_and_seals_choice_of_variant_are_paid_for(tmp_path):
    ledger = recorded(tmp_path / "ledger")
    copy = edited("rotate", 40).pixels
    one = look_up(AS_IT_STANDS, copy, [ledger])
    ledger.add(entry_of(sealed().verdict, sealed().pixels, "another file with that mark", "its hash"))
    assert look_up(AS_IT_STANDS, copy, [ledger]).log_p == one.log_p
    for shift in (0, 100):
        ledger.add(entry_of(sealed().verdict, FOREIGN.roll(shift, 2), "another work"))
    three = look_up(AS_IT_STANDS, copy, [ledger])
    assert three.log_p - one.log_p == pytest.approx(math.log(3))
    readers = 3
    variants = 2048
    poses = 2 * 3**8 * 2  # with a mirror, and beside those that are refined on the mark
    assert one.log_p - one.reading.log_p == pytest.approx(math.log(readers * variants * poses / 0.15))


def test_a_pose_that_the_picture_gives_wrongly_is_refined_on_the_mark_and_pays_more(ledger, monkeypatch):
    copy = edited("rotate", 40)
    right = look_up(AS_IT_STANDS, copy.pixels, [ledger])
    monkeypatch.setattr(Alignment, "pose", property(lambda work: work.to_copy.after(work.in_work).moved(7, -21, 0.2)))
    found = look_up(AS_IT_STANDS, copy.pixels, [ledger])
    assert found.message == MARKUP and found.pose.within(1, copy.pose, (512, 512))
    assert found.estimate.hypotheses > 1e12 * right.estimate.hypotheses


def test_the_p_value_holds_for_another_message_of_the_key_even_where_its_mark_is_strong():
    cells = SCHEME.embed(KEY, torch.zeros(4, 32, 32), "first", b"abc")
    scores = [sign_score(cells, SCHEME.embed(KEY, cells, "second", each.to_bytes(3, "big"))) for each in range(600)]
    assert 0.9 < torch.tensor(scores).std() < 1.15 and min(map(log_p_score, scores)) > math.log(1e-4)


def test_a_record_whose_frame_shares_a_run_of_bits_with_the_mark_does_not_give_its_message(tmp_path, monkeypatch):
    """One record in some hundred thousand does by chance. This one's frame is made to."""
    true, make_frame = anchormark.make_frame(KEY, SCHEME.payload(MARKUP), sealed().verdict.reading.nonce), anchormark.make_frame

    def planted(key, payload, nonce):
        frame = make_frame(key, payload, nonce)
        return true[:12] + frame[12:] if payload.startswith(b"another buyer") else frame

    monkeypatch.setattr(anchormark, "make_frame", planted)
    entry = entry_of(sealed().verdict, sealed().pixels, "a")
    ledger = Ledger(tmp_path / "ledger")
    ledger.add(replace(entry, marks=[replace(entry.marks[0], message="another buyer")]))
    copy = sealed().pixels.rot90(1, (1, 2))
    assert look_up(QUICK, copy, [ledger]).message == MARKUP
    monkeypatch.setattr(RecordDetector, "is_another_mark", lambda *_: False)
    assert look_up(QUICK, copy, [ledger]).message == "another buyer", "the planted frame passes the test by itself"


def test_a_large_seal_is_not_called_resized_when_its_ruler_is_too_weak_to_read(tmp_path):
    plain, ledger = resize_to(PLAIN, 1500, 600), Ledger(tmp_path / "ledger")
    result = seal_unmarked(plain)
    add_records(ledger, result.marks, result.pixels, "large")
    found = [look_up(AS_IT_STANDS, torch.lerp(plain, result.pixels, share), [ledger]) for share in (0.1, 0.05)]
    assert result.verdict.ruler_level == 1 and [each.found_by for each in found] == ["search", "ledger"]
    assert {each.edits for each in found} == {Pose().describe()}


def test_the_marked_original_stands_in_for_a_ledger():
    original = original_from(QUICK, sealed().pixels, "mine.png")
    found = look_up(QUICK, faded(), [original]).to_json()
    assert (found["message"], found["found_by"], found["ledger"]["match"]) == (MARKUP, "original", "same")
    assert [found["ledger"]["record"][name] for name in ("id", "time", "name")] == [None, None, "mine.png"]
    assert "that was given" in look_up(AS_IT_STANDS, PLAIN, [original]).resembles.describe()
    with pytest.raises(InputError, match="plain.png: the original's own message cannot be read"):
        original_from(Verifier([Key(bytes(32))], find_readers("demo"), search="quick"), PLAIN, "plain.png")


def test_a_frame_of_a_moving_clip_and_a_turned_clip_are_found_by_its_record(tmp_path):
    frames, result = sealed_clip()
    ledger = Ledger(tmp_path / "ledger")
    add_records(ledger, result.marks, clip := Clip.of(result.pixels, 16), "pan")
    for copy in (compress(resize(result.pixels[11], 0.7), "WEBP", 75), result.pixels[4, :, 30:, 120:].rot90(1, (1, 2))):
        found = look_up(AS_IT_STANDS, copy, [ledger])
        assert (found.message, found.found_by, found.ledger.kind, found.ledger.medium) == (MESSAGE, "ledger", "same", "clip")
    found = look_up(
        AS_IT_STANDS, reencode_clip(edit_each_frame(clip, lambda each: attack(each, "rotate", 25, None).pixels)), [ledger]
    )
    assert (found.message, found.found_by, found.footage.share) == (MESSAGE, "ledger", 1)
    assert look_up(AS_IT_STANDS, Clip.of(frames, 16), [ledger]).resembles.medium == "clip"


def test_mirrored_features_are_those_of_the_mirror_image():
    brightness = luma(PLAIN[:, :257, :257])
    ours, true = sift(brightness, 300).mirrored(), sift(brightness.flip(2), 300)
    likeness, nearest = (ours.descriptors @ true.descriptors.T).max(1)
    assert likeness.median() > 0.99 and (ours.places - true.places[nearest])[:, :3].abs().median() < 0.01
    assert (ours.places - true.places[nearest])[:, 3].cos().median() > 0.999


def test_with_an_old_library_it_says_so_and_the_record_is_indexed_later(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "kornia_rs.imgproc", None)
        ledger = recorded(tmp_path / "ledger")
        assert look_up(AS_IT_STANDS, sealed().pixels, [ledger]).ledger.kind == "same"
        assert "pip install --upgrade kornia-rs" in look_up(AS_IT_STANDS, faded(), [ledger]).note
    assert look_up(AS_IT_STANDS, faded(), [ledger]).message == MARKUP
