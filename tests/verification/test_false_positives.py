"""With the right key and no mark: each p-value holds by itself, and the tests that are really made stay within the budget."""

import math
import random
from collections import defaultdict
from dataclasses import replace

import pytest
import torch
from scipy import stats

from anchormark_core import DEFAULT, Clip, Ledger, Pose, Verifier, check, find_readers
from anchormark_core.attacks.pictures import rotate
from anchormark_core.common.p_values import log_p_score
from anchormark_core.imaging.frame_alignment import Timing
from anchormark_core.imaging.pose_sampling import Picture
from anchormark_core.keys.video import VideoKey
from anchormark_core.ledger.recording import make_entry
from anchormark_core.media.segments import split_into_segments
from anchormark_core.media.sources import as_content
from anchormark_core.readers.store import embedding_filter
from anchormark_core.registration.plan import make_lattice
from anchormark_core.schemes import Reading
from anchormark_core.sealing.patterns import SCHEME
from anchormark_core.verification import budget, clip_tracking, decision
from anchormark_core.verification.detection import Estimate
from anchormark_core.verification.detectors import base, clip_paint, records

from evidence import PLAIN, READERS, sealed, sealed_clip
from films import scenery
from helpers import CPU, KEY, MESSAGE, OTHER_KEY

TRIALS = 150
GRID = (24, 24)


def is_no_smaller_than_uniform(log_ps):
    """At no level are there more small p-values than uniform ones would give once in a thousand times."""
    for level in (0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-4):
        if sum(log_p <= math.log(level) for log_p in log_ps) > stats.binom.ppf(0.999, len(log_ps), level):
            return False
    return True


def draw_poses(count=TRIALS):
    rng = random.Random(0)
    return [Pose(rng.uniform(-180, 180), rng.uniform(0.7, 1.2), rng.uniform(-60, 60), rng.uniform(-60, 60)) for _ in range(count)]


def judge_blind(cells, key):
    return decision.decide(Estimate(cells, GRID), key, SCHEME, DEFAULT).log_p


def judge_known(cells, message, number):
    pattern = SCHEME.embed(KEY, cells, message, number.to_bytes(3, "big"))
    return decision.decide_known(Estimate(cells, GRID), KEY, Reading(0.0, b"", lambda: pattern)).log_p


def first_segment(frames):
    return next(split_into_segments(Clip.of(frames, 16), CPU))


def test_the_check_notices_scores_that_are_too_wide():
    scores = torch.randn(TRIALS).tolist()
    assert is_no_smaller_than_uniform([log_p_score(z) for z in scores])
    assert not is_no_smaller_than_uniform([log_p_score(2.5 * z) for z in scores])


def test_the_p_values_of_stills():
    picture = Picture(PLAIN)
    assert is_no_smaller_than_uniform([judge_blind(embedding_filter().read(picture, pose, GRID), KEY) for pose in draw_poses()])


def test_the_p_values_of_clips():
    (reader,) = find_readers("wan21")
    segment = first_segment(scenery(5))
    log_ps = []
    for start, pose in enumerate(draw_poses(TRIALS // 2)):
        timing = Timing(start)
        key = VideoKey(KEY, reader.channels, reader.groups(timing, len(segment))[0])
        log_ps.append(judge_blind(reader.read(segment.picture, pose, timing, GRID), key))
    assert is_no_smaller_than_uniform(log_ps)


@pytest.mark.parametrize("copy", ["unsealed", "sealed", "sealed clip"])
def test_the_p_values_of_recorded_marks_even_beside_another_mark_of_the_key(copy):
    if copy == "sealed clip":
        picture = clip_paint.average_frames(first_segment(sealed_clip()[1].pixels))
    else:
        picture = Picture(sealed().pixels if copy == "sealed" else PLAIN)
    cells = embedding_filter().read(picture, Pose(), GRID)
    log_ps = [judge_known(cells, message, number) for message in (MESSAGE, "another") for number in range(TRIALS)]
    assert is_no_smaller_than_uniform(log_ps) and min(log_ps) < math.log(0.2)


@pytest.fixture
def spent(monkeypatch):
    """The share of the rate that each distinct test was given, by the kind of test."""
    shares = defaultdict(dict)

    def note_blind(estimate, key, *rest):
        is_searched = estimate.hypotheses > 1e9
        test = key.fingerprint, estimate.reader, estimate.pose, estimate.negative, estimate.cells.shape
        shares["searched" if is_searched else "unedited"][test] = 1 / estimate.hypotheses
        return decision.decide(estimate, key, *rest)

    def note_known(estimate, key, expected, rate):
        shares["known"][expected.message, expected.nonce, estimate.reader, estimate.pose] = 1 / estimate.hypotheses
        return decision.decide_known(estimate, key, expected, rate)

    monkeypatch.setattr(base, "decide", note_blind)
    monkeypatch.setattr(records, "decide_known", note_known)
    return shares


def record_for_buyers(path, seal, content, count):
    entry = make_entry(seal.marks, content, "work")
    marks = [replace(entry.marks[0], message=f"buyer {number}", is_in_copies=False) for number in range(count)]
    ledger = Ledger(path)
    ledger.add_all(replace(entry, marks=[mark]) for mark in marks)
    with ledger.write() as changes:
        changes.database.execute("UPDATE marks SET in_copies = 0")  # which leaves their counts nothing to spare
    return ledger


def test_a_still_with_a_ledger_spends_no_more_than_each_share(spent, tmp_path):
    ledger = record_for_buyers(tmp_path / "ledger", sealed(), as_content(sealed().pixels), 20)
    result = check(Verifier([KEY, OTHER_KEY], READERS, search="none"), PLAIN, ledger)
    assert result.lead.resembles and not result.lead.detected
    # Only a negative is left untried, and a mirror and a refined pose, and the variants that Seal did not choose.
    assert sum(spent["unedited"].values()) * budget.SIGNS == pytest.approx(0.8 * 0.1)
    assert len(spent["known"]) == 20 * 3 and sum(spent["known"].values()) * 2 * 2 * 2048 == pytest.approx(0.15)


def test_a_search_tests_only_poses_of_the_lattice_that_it_counts(spent):
    copy = rotate(sealed().pixels, 33)
    assert Verifier([KEY], READERS, search="quick").verify(copy).message
    lattice = make_lattice((512, 512), 8, "quick")
    assert spent["searched"] and all(lattice.snap(pose) == pose for _, _, pose, _, _ in spent["searched"])
    assert lattice.snap(Pose(33.001)) != Pose(33.001) and lattice.snap(Pose(scale=50)).scale < 6


def test_a_clip_with_a_ledger_spends_no_more_than_its_segments_share(spent, tmp_path):
    frames, seal = sealed_clip()
    ledger = record_for_buyers(tmp_path / "ledger", seal, Clip.of(seal.pixels, 16), 3)
    result = check(Verifier([KEY], find_readers("sd3"), search="none"), Clip.of(frames, 16), ledger)
    assert result.lead.resembles and not result.lead.detected
    assert 0 < sum(spent["unedited"].values()) * budget.SIGNS <= 0.5 * 0.8 * 0.1
    assert 0 < sum(spent["known"].values()) * budget.SIGNS * 2 * 2 * 2048 <= 0.5 * 0.15


def test_seconds_are_said_to_carry_the_message_only_if_they_pass_a_test_of_their_own(monkeypatch):
    frames, seal = sealed_clip()
    counts = []

    def note_count(score, count):
        counts.append(count)
        return log_p_score(score, count)

    monkeypatch.setattr(clip_tracking, "log_p_score", note_count)
    clip = Clip.of(torch.cat([seal.pixels[:12], frames[12:16], seal.pixels[16:20]]), 16)
    verdict = Verifier([KEY], find_readers("sd3"), search="none").verify_clip(clip)
    runs = 20 * 21 / 2
    assert verdict.footage.marked == ((0, 12 / 16), (1, 20 / 16)) and counts == [pytest.approx(2 / 0.04 * 2 * runs * 2048)] * 2
