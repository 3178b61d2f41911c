"""Each detector's count, against figures that are worked out here. Every factor is above 1 in some case."""

import math
from dataclasses import replace

import pytest
import torch
from PIL import Image

from anchormark_core import DEFAULT, SCHEMES, Clip, Key, Marker, Verifier, find_readers, load_picture
from anchormark_core.attacks.pictures import rotate
from anchormark_core.common.cell_grid import disc, recentre
from anchormark_core.common.p_values import score
from anchormark_core.imaging.filters import resize_to
from anchormark_core.media.pictures import from_pillow
from anchormark_core.readers.inversion import InversionReader
from anchormark_core.registration.plan import make_lattice
from anchormark_core.verification import budget
from anchormark_core.verification.budget import Share
from anchormark_core.verification.decision import decide
from anchormark_core.verification.detection import Estimate

from evidence import seal_unmarked
from films import marked_frames, scenery
from helpers import CPU, KEY, MARKED, MESSAGE, OTHER_KEY, UNMARKED, V1, noise, through_noise

PIXELS = load_picture(MARKED)
KEYS = [KEY, OTHER_KEY, Key(bytes([1]) * 32)]
READERS = [*find_readers("demo"), *find_readers("sd15")]
LATENT = Marker(KEY, MESSAGE).mark(noise(1, 4, 64, 64))
INVERSIONS = [
    InversionReader(lambda pixels: recentre(LATENT, (pixels.shape[1] // 8, pixels.shape[2] // 8)), 8, 8, name) for name in "ab"
]

UNEDITED = 1 / (0.8 * 0.1)  # the blind search's share, and of that the one for a picture as it stands
SEARCHED = 1 / (0.8 * 0.9)
BLIND = 1 / 0.8
ANGLES = 360 * 50
WINDOWS = 4
HALVES = 2
SIGNS = 2
SCALES = 2 * 2524 + 1  # thousandths of an octave, from 0.2 / 1.15 to 5 * 1.15
SHAPES = 2401 * 1601 * 2003**2  # stretch, shear and both perspectives
# For 512 pixels. A shift is in quarters of a pixel, up to 60 pixels after a rotation, and otherwise up to 1963.
TURNED_POSES = ANGLES * SCALES * (2 * 240 + 1) ** 2
RIGID_POSES = ANGLES * SCALES * (2 * 7851 + 1) ** 2 * 2 * 2  # with a mirror, and beside the set of free shapes
INVERTED_ANGLES = 72 * 7 * 9
FIRST_SEGMENT, SECOND_SEGMENT = 2, 6


def count_of(verdict):
    assert verdict.message == MESSAGE
    return pytest.approx(verdict.estimate.hypotheses, rel=1e-9)


@pytest.mark.parametrize("search", ["none", "quick"])
def test_an_unedited_picture_has_one_count_however_deep_the_search(search):
    assert count_of(Verifier(KEYS, READERS, search=search).verify(PIXELS)) == UNEDITED * 3 * 2 * SIGNS


@pytest.mark.parametrize(
    ("copy", "search", "poses"),
    [
        (rotate(PIXELS, 30), "rotation", TURNED_POSES),
        (rotate(PIXELS, 30), "quick", RIGID_POSES),
        (resize_to(PIXELS, 640, 512)[:, :, 64:576], "quick", RIGID_POSES * SHAPES),
    ],
    ids=["rotation", "rigid", "stretched"],
)
def test_a_searched_picture(copy, search, poses):
    assert count_of(Verifier(KEYS, READERS, search=search).verify(copy)) == SEARCHED * 3 * 2 * SIGNS * poses * WINDOWS


def test_the_shares_add_up_to_the_rate():
    whole = Share(1e-6)
    seconds = 2 * budget.CUTS / budget.share_with_cut(whole).parts
    searches = 6 / budget.share_with_detector(whole, 2, 3).parts + 1 / budget.share_with_ledger(whole).parts
    parts = sum(1 / budget.count_for_further_part(number) for number in range(1, 100_000))
    assert searches + seconds + parts == pytest.approx(1)
    assert 0.999 < sum(1 / budget.share_with_segment(whole, number).parts for number in range(1, 10_000)) < 1


def test_the_depths_of_a_search_share_one_lattice():
    """That is why the depths are not a factor."""
    assert make_lattice((700, 500), 8, "quick") == make_lattice((700, 500), 8, "full")


def test_several_searches_of_one_file_share_the_rate():
    assert count_of(Verifier(KEYS, READERS, search="none", searches=5).verify(PIXELS)) == 5 * UNEDITED * 3 * 2 * SIGNS


def test_two_detectors_halve_the_rate():
    assert count_of(Verifier(KEYS, [*READERS, *INVERSIONS], search="none").verify(PIXELS)) == 2 * UNEDITED * 3 * 2 * SIGNS


@pytest.mark.parametrize(
    ("search", "size", "poses"), [("none", None, 1), ("rotation", None, INVERTED_ANGLES), ("none", (516, 516), 2)]
)
def test_inversion(search, size, poses):
    assert count_of(Verifier(KEYS, INVERSIONS, search=search).verify(PIXELS, size)) == BLIND * 3 * 2 * poses


def test_inversion_after_pixels_that_show_nothing():
    verdict = Verifier(KEYS, [*READERS, *INVERSIONS], search="none").verify(load_picture(UNMARKED))
    assert count_of(verdict) == 2 * BLIND * 3 * 2 * HALVES


def test_a_second_opinion_pays_for_the_first():
    scrap = from_pillow(Image.open(V1 / "long.jpg").crop((176, 176, 336, 336)))
    verdict = Verifier(KEYS, [*READERS, *INVERSIONS], search="none").verify(scrap)
    assert verdict.family == "a" and count_of(verdict) == 2 * BLIND * 3 * 2 * HALVES * (2 * UNEDITED * 3 * 2 * SIGNS)


@pytest.mark.parametrize(("before", "segment"), [(0, FIRST_SEGMENT), (83, SECOND_SEGMENT)])
def test_a_clips_noise(before, segment):
    (reader,), frames = find_readers("wan21"), marked_frames()
    clip = Clip.of(torch.cat([torch.full((before, *frames.shape[1:]), 0.5), frames]), 16)
    verdict = Verifier(KEYS, [reader, replace(reader, name="twin"), *READERS], search="none").verify_clip(clip)
    # Scales run from 0.02 to 4, and shifts to four times the sides of 448x320.
    poses = ANGLES * (5644 + 2000 + 1) * (2 * 7168 + 1) * (2 * 5120 + 1) * 2 * 2
    starts, paces = 128 * 4, 1 + 1 + 1 + 2 + 3 + 4  # at the paces 1/2, 2/3, 1, 2, 3 and 4
    assert count_of(verdict) == segment * BLIND * 3 * 3 * 2 * poses * starts * paces * SIGNS


def test_a_clips_paint():
    painted = seal_unmarked(scenery(1)[0]).pixels
    verdict = Verifier(KEYS, [*READERS, *find_readers("wan21")], search="quick").verify_clip(Clip.of(painted[None], 16))
    assert verdict.family == "sd3" and count_of(verdict) == FIRST_SEGMENT * UNEDITED * 3 * 3 * 2 * SIGNS


def test_the_paint_reader_counts_as_a_reader():
    assert count_of(Verifier(KEYS, [*READERS, *find_readers("sd3")], search="none").verify(PIXELS)) == UNEDITED * 3 * 4 * SIGNS


def test_the_poses_of_an_unedited_seal():
    """With an odd count of rows: half a cell off the centre, on it, and enlarged by up to three levels."""
    sealed = seal_unmarked(resize_to(load_picture(UNMARKED), 1500, 744)).pixels
    for search in ("none", "quick"):
        assert count_of(Verifier(KEYS, find_readers("sd3"), search=search).verify(sealed)) == UNEDITED * 3 * 2 * 5 * SIGNS


def test_a_clips_first_frame():
    verdict = Verifier(KEYS, READERS, search="quick").verify_clip(Clip.of(PIXELS[None], 16))
    assert verdict.family == "demo" and count_of(verdict) == FIRST_SEGMENT * 2 * UNEDITED * 3 * 2 * SIGNS


def test_the_anchors_p_value_pays_for_the_count_three_tests_two_signs_and_eight_radii():
    cells = through_noise(Marker(KEY, scheme=None).mark(noise(1, 4, 64, 64))[0], 60)
    keyed = KEY.normals("anchor", 4, (64, 64), CPU)
    z = max(abs(float(score(cells * disc((64, 64), radius), keyed))) for radius in (9, 13, 18, 26, 36, 52, 76, 112))
    found = decide(Estimate(cells, (64, 64), 1000), KEY, SCHEMES["anchormark"], DEFAULT)
    assert z > 10 and found.log_p == pytest.approx(-(z**2) / 2 + math.log(1000 * 3 * 2 * 8), abs=0.01)


def test_the_payloads_p_value_pays_for_every_frame_of_three_lengths():
    cells = through_noise(LATENT[0], 40)
    reading = SCHEMES["anchormark"].decode(KEY, cells, (64, 64))
    z = float(score(cells, reading.pattern()))
    assert reading.log_p == pytest.approx(-(z**2) / 2 + math.log(3 * 2**192), abs=0.05)


def test_the_rate_decides():
    found = Verifier([KEY], READERS, search="none").verify(PIXELS[:, 216:296, 216:296])
    strict = Verifier([KEY], READERS, search="none", false_positive_rate=found.p_value / 2)
    assert found.detected and found.p_value > 1e-300 and not strict.verify(PIXELS[:, 216:296, 216:296]).detected
