import random

import pytest
import torch

from anchormark_core import Clip, Ledger, Sealer, Verifier, consult, find_readers, load_picture
from anchormark_core.bench.adversary import lifted
from anchormark_core.ledger.recording import entry_of
from anchormark_core.media.attacks import attack, compress
from anchormark_core.media.clip_edits import excerpt, reencoded
from anchormark_core.media.copies import sized
from anchormark_core.readers.store import brush
from anchormark_core.sealing.clips import ClipSealer

from evidence import FOREIGN, MARKUP, PLAIN, READERS, altered, forged, recorded, sealed
from films import marked_frames, scenery
from helpers import CPU, KEY, MARKED, MESSAGE

VERIFIER = Verifier([KEY], READERS)


@pytest.fixture
def ledger(tmp_path):
    return recorded(tmp_path / "ledger")


def judged(ledger, copy):
    return consult(ledger, VERIFIER.verify(copy), copy)


@pytest.mark.parametrize(("edit", "amount"), [("jpeg", 60), ("colour", 0.4), ("resize", 0.7), ("border", 0.2), ("repost", 0)])
def test_an_honest_copy_is_the_same(ledger, edit, amount):
    found = judged(ledger, attack(sealed().pixels, edit, amount, random.Random(1)).pixels).to_json()["ledger"]
    assert (found["match"], found["regions"], found["record"]["name"]) == ("same", [], "<i>original</i>.png")


def test_a_crop_about_the_centre_is_named_though_nothing_moved(ledger):
    match = judged(ledger, sized(sealed().pixels[:, :, 51:461], 1080, 1350)).ledger
    assert match.kind == "same" and "cropped to 80%" in match.describe()


def test_an_altered_copy_shows_where(ledger):
    match = judged(ledger, compress(altered().flip(2), "JPEG", 85)).ledger
    assert match.kind == "altered" and "at the top right" in match.describe()
    assert match.regions == (pytest.approx((350 / 512, 40 / 512, 478 / 512, 168 / 512), abs=0.06),)


@pytest.mark.parametrize("forge", [forged, lambda: lifted(sealed().pixels, FOREIGN, brush(), sealed().verdict.estimate.pose, 38)])
def test_a_forgery_reads_and_its_verdict_opens_with_a_warning(ledger, forge):
    verdict = judged(ledger, forge())
    assert (verdict.message, verdict.ledger.kind) == (MARKUP, "other") and verdict.describe().startswith("Warning: this is not")


def test_a_mark_with_no_record_is_not_vouched_for_and_no_mark_has_no_match(ledger):
    assert "cannot say" in judged(ledger, load_picture(MARKED)).ledger.describe()
    assert consult(ledger, Verifier([KEY], READERS, search="none").verify(PLAIN), PLAIN).to_json()["ledger"] is None
    assert judged(None, sealed().pixels).to_json()["ledger"] is None


def test_the_right_record_is_found_among_many_of_one_mark(tmp_path):
    ledger = Ledger(tmp_path / "ledger")
    for shift in range(1, 12):
        ledger.add(entry_of(sealed().verdict, FOREIGN.roll(40 * shift, 2), "a sibling"))
    ledger.add(entry_of(sealed().verdict, sealed().pixels, "this one"))
    ledger.add(entry_of(sealed().verdict, altered(), "a later variant"))
    match = judged(ledger, sealed().pixels).ledger
    assert (match.kind, match.record["name"]) == ("same", "this one")


@pytest.mark.parametrize("background", [0.0, 1.0])
def test_a_cut_out_is_the_same_on_any_background(tmp_path, background):
    alpha = torch.zeros(512, 512)
    alpha[30:490, 40:470] = 1
    result, ledger = Sealer(KEY, MESSAGE, readers=READERS).seal(PLAIN, alpha), Ledger(tmp_path / "ledger")
    ledger.add(entry_of(result.verdict, result.pixels, "cut-out", alpha=alpha))
    assert judged(ledger, result.pixels * alpha + background * (1 - alpha)).ledger.kind == "same"


def test_a_sealed_clip_its_frame_a_change_and_a_forgery(tmp_path):
    frames, ledger, verifier = (
        scenery(25, 640, 384),
        Ledger(tmp_path / "ledger"),
        Verifier([KEY], find_readers("sd3"), search="quick"),
    )
    result = ClipSealer(Sealer(KEY, MESSAGE, readers=verifier.readers), CPU).seal_frames(frames, 16)
    ledger.add(entry_of(result.verdict, Clip.of(result.pixels, 16), "clip"))

    def match(clip):
        return consult(ledger, verifier.verify_clip(clip), clip).ledger

    changed, other = result.pixels.clone(), sized(FOREIGN, 640, 384)
    changed[:, :, 20:140, 20:180] = other[:, 200:320, 200:360]
    honest = match(reencoded(excerpt(Clip.of(result.pixels, 16), 3), 0.75, 26))
    assert honest.kind == "same" and "copy of the clip" in honest.describe()
    assert match(Clip.of(changed, 16)).kind == "altered"
    assert match(Clip.of((other + 2 * (result.pixels - frames)).clamp(0, 1), 16)).kind == "other"
    assert judged(ledger, result.pixels[8]).ledger.kind == "same"


def test_a_clip_that_is_marked_in_its_noise_is_found_after_a_trim(tmp_path):
    clip, ledger, verifier = Clip.of(marked_frames(), 16), Ledger(tmp_path / "ledger"), Verifier([KEY], find_readers("wan21"))
    ledger.add(entry_of(verifier.verify_clip(clip), clip, "clip"))
    assert consult(ledger, verifier.verify_clip(copy := excerpt(clip, 5)), copy).ledger.kind == "same"
