import random

import pytest
import torch

from anchormark_core import Clip, Ledger, Pose, Sealer, Verifier, consult, find_readers, load_picture
from anchormark_core.attacks.clips import cut_excerpt, reencode_clip
from anchormark_core.attacks.pictures import attack, compress
from anchormark_core.imaging.filters import resize_to
from anchormark_core.readers.store import embedding_filter
from anchormark_core.research.bench.keyless_attacks import lift_mark
from anchormark_core.sealing.clip_sealer import ClipSealer

from evidence import FOREIGN, MARKUP, PLAIN, READERS, add_records, altered, entry_of, forged, recorded, seal_unmarked, sealed
from films import marked_frames, scenery
from first_look import no_first_search
from helpers import CPU, KEY, MARKED, MESSAGE

pytestmark = pytest.mark.slow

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


def test_a_negative_is_compared_with_its_tones_put_back(ledger):
    verdict = judged(ledger, 1 - sealed().pixels)
    assert verdict.ledger.kind == "same" and "made a negative" in verdict.describe()
    assert judged(ledger, 1 - forged()).ledger.kind == "other"


def test_a_crop_about_the_centre_is_named_though_nothing_moved(ledger):
    match = judged(ledger, resize_to(sealed().pixels[:, :, 51:461], 1080, 1350)).ledger
    assert match.kind == "same" and "cropped to 80%" in match.describe()


def test_an_altered_copy_shows_where(ledger):
    match = judged(ledger, compress(altered().flip(2), "JPEG", 85)).ledger
    assert match.kind == "altered" and "at the top right" in match.describe()
    assert match.regions == (pytest.approx((350 / 512, 40 / 512, 478 / 512, 168 / 512), abs=0.06),)


@pytest.mark.parametrize(
    "forge", [forged, lambda: lift_mark(sealed().pixels, FOREIGN, embedding_filter(), sealed().verdict.estimate.pose, 38)]
)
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
    result, ledger = seal_unmarked(PLAIN, alpha=alpha), Ledger(tmp_path / "ledger")
    ledger.add(entry_of(result.verdict, result.pixels, "cut-out", alpha=alpha))
    match = judged(ledger, result.pixels * alpha + background * (1 - alpha)).ledger
    assert (match.kind, match.fills) == ("same", pytest.approx(float(alpha.mean()), abs=0.05))


def test_a_crop_with_a_caption_below_is_the_same_and_an_erased_signature_is_not(tmp_path, ledger):
    post = torch.ones(3, 600, 512)
    post[:, 44:440], post[:, 470:490, 20:300:3] = sealed().pixels[:, :396], 0
    assert judged(ledger, post).ledger.kind == "same"

    drawing = torch.nn.functional.pad(PLAIN, (60, 60, 60, 120), value=1)
    drawing[:, 600:640, 440:580] = FOREIGN[:, 300:340, 100:240]
    result = seal_unmarked(drawing)
    ledger.add(entry_of(result.verdict, result.pixels, "signed"))
    (erased := result.pixels.clone())[:, 590:] = 1
    assert judged(ledger, erased).ledger.kind == "altered"


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    """A sealed clip that opens on black, foreign frames with its mark, and what judges a clip."""
    frames, verifier = scenery(25).clone(), Verifier([KEY], find_readers("sd3"), search="quick")
    frames[0] = 0
    with no_first_search():
        result = ClipSealer(Sealer(KEY, MESSAGE, readers=verifier.readers), CPU).seal_frames(frames, 16)
    (ledger := Ledger(tmp_path_factory.mktemp("clip") / "ledger")).add(
        entry_of(result.verdict, Clip.of(result.pixels, 16), "clip")
    )
    foreign = (resize_to(FOREIGN, 448, 320) + 2 * (result.pixels - frames)).clamp(0, 1)
    return result.pixels, foreign, lambda clip: consult(ledger, verifier.verify_clip(clip), clip).ledger, ledger


def test_a_clip_is_the_same_trimmed_at_half_its_rate_and_as_one_frame(footage):
    frames, _, match, ledger = footage
    for copy in (
        reencode_clip(cut_excerpt(Clip.of(frames, 16), 3), 0.75, 26),
        Clip.of(frames[1::2], 8),
        Clip.of(frames[8:13], 16),
    ):
        assert (found := match(copy)).kind == "same" and "copy of the clip" in found.describe()
    assert [judged(ledger, frames[index]).ledger.kind for index in (7, 10)] == ["same"] * 2


def test_a_changed_or_forged_clip_is_not_saved_by_a_black_or_a_genuine_frame(footage):
    frames, foreign, match, ledger = footage
    (changed := frames.clone())[:, :, 20:110, 20:140] = foreign[1, :, 200:290, 200:320]
    copies = [
        changed,
        torch.cat([frames[:18], foreign[18:]]),
        torch.cat([frames[:1], foreign[1:]]),
        torch.cat([frames[7:8], foreign[1:]]),
    ]
    assert [match(Clip.of(each, 16)).kind for each in copies] == ["altered", "altered", "other", "other"]
    assert judged(ledger, foreign[3]).ledger.kind == "other"


def test_a_recorded_picture_does_not_vouch_for_the_rest_of_a_clip(ledger):
    clips = [Clip.of(torch.stack([sealed().pixels] * 8 + [forged()] * count), 8) for count in (0, 5)]
    assert [consult(ledger, VERIFIER.verify_clip(clip), clip).ledger.kind for clip in clips] == ["same", "altered"]


def test_a_clip_that_is_marked_in_its_noise_is_found_after_a_trim(tmp_path):
    clip, ledger, verifier = Clip.of(marked_frames(), 16), Ledger(tmp_path / "ledger"), Verifier([KEY], find_readers("wan21"))
    ledger.add(entry_of(verifier.verify_clip(clip), clip, "clip"))
    assert consult(ledger, verifier.verify_clip(copy := cut_excerpt(clip, 5)), copy).ledger.kind == "same"


def test_a_clip_with_a_mark_in_its_noise_and_a_painted_one_is_known_by_either(tmp_path):
    ledger, readers = Ledger(tmp_path / "ledger"), [*find_readers("sd3"), *find_readers("wan21")]
    sealer = ClipSealer(Sealer(KEY, MESSAGE, "strong", readers), CPU)  # whose first try is enough
    result = sealer.seal_frames(torch.cat([marked_frames(), scenery(16)]), 16)
    add_records(ledger, result.marks, clip := Clip.of(result.pixels, 16), "clip")
    verdicts = [consult(ledger, Verifier([KEY], [reader], search="none").verify_clip(clip), clip) for reader in readers]
    assert [each.ledger.kind for each in verdicts] == ["same"] * 2 and verdicts[0].reading.nonce != verdicts[1].reading.nonce


def test_a_picture_with_one_mark_at_two_sizes_is_known_by_either(tmp_path):
    ledger, verdict = Ledger(tmp_path / "ledger"), sealed().verdict
    larger = verdict.with_pose(Pose(scale=1.5))
    add_records(ledger, [verdict.detection, larger.detection], sealed().pixels, "both")
    assert [consult(ledger, each, sealed().pixels).ledger.kind for each in (verdict, larger)] == [
        "same"
    ] * 2 and ledger.count() == 1
