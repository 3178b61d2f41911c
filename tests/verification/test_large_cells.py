"""Readers with cells of 16 and 32 pixels, and stills and clips of MiniMax H3, in the search, Seal and the ledger."""

from dataclasses import replace
from functools import cache

import pytest
import torch

from anchormark_core import Clip, Ledger, Marker, Sealer, Verifier, find_readers, load_picture, look_up, seal_file
from anchormark_core.attacks.clips import cut_excerpt, reencode_clip
from anchormark_core.attacks.pictures import compress, resize, rotate
from anchormark_core.common.cell_grid import grid_of
from anchormark_core.learning.fitting import fit, measure
from anchormark_core.learning.known_seed_cases import read_cases
from anchormark_core.media.pictures import to_pillow
from anchormark_core.readers.pixel import PixelReader
from anchormark_core.research.known_seed_replay import MESSAGE as REPLAYED
from anchormark_core.research.known_seed_replay import replay
from anchormark_core.schemes import SCHEMES
from anchormark_core.sealing.clip_sealer import ClipSealer

from films import h3_frames, h3_still, still_from
from helpers import CPU, KEY, MESSAGE, OTHER_KEY, SHARED, command, json_lines, needs_shared, noise

pytestmark = pytest.mark.slow

H3 = SHARED / "minimax_h3" / "manifest.jsonl"
(FLUX2,) = find_readers("flux2")
# Its channels are in another order, so that no shipped reader sees its marks.
COARSE = PixelReader("coarse", 32, *(replace(each, weights=each.weights.flip(0)) for each in (FLUX2.fine, FLUX2.coarse)))


@cache
def coarse_still():
    return still_from(Marker(KEY, MESSAGE, version=3).mark(noise(1, 32, 36, 44))[0], COARSE, 0.02)


@pytest.mark.parametrize(("make", "family"), [(h3_still, "minimax_h3"), (coarse_still, "coarse")])
@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda pixels: pixels, "not turned"),
        (lambda pixels: rotate(pixels, 20), "rotated 20"),
        (lambda pixels: resize(pixels, 0.3), "resized to 30%"),
        (lambda pixels: resize(pixels[:, 100:, 200:], 1.5), "resized to 150%, cropped"),
    ],
)
def test_a_copy_is_found_among_all_readers_and_its_edit_is_named_in_its_own_pixels(make, family, edit, words):
    verdict = Verifier([KEY], [*find_readers(), COARSE], search="quick").verify(edit(make()))
    assert (verdict.message, verdict.family) == (MESSAGE, family) and words in verdict.edits


def test_an_original_of_8_megapixels_with_small_cells_is_found_turned_and_shrunk():
    (reader,) = find_readers("flux1")
    pixels = still_from(Marker(KEY, MESSAGE, version=3).mark(noise(1, 16, 270, 480))[0], reader, 0.03)
    verdict = Verifier([KEY], [reader]).verify(rotate(resize(pixels, 0.36), 33))
    assert verdict.message == MESSAGE and abs(verdict.pose.scale - 0.36) < 0.005


def test_both_latent_frames_of_a_still_count_and_another_key_finds_nothing():
    verdict = Verifier([KEY], find_readers("minimax_h3"), search="none").verify(pixels := h3_still())
    products = (verdict.estimate.cells * verdict.reading.pattern()).unflatten(0, (2, 24)).sum((1, 2, 3))
    assert products.min() > 0.2 * products.max() and verdict.key.fingerprint == KEY.fingerprint
    assert not Verifier([OTHER_KEY], find_readers("minimax_h3"), search="rotation").verify(pixels).detected


@pytest.mark.parametrize(("angle", "search"), [(0, "none"), (20, "rotation")])
def test_a_still_of_one_latent_frame_is_read_from_that_frame_alone(angle, search):
    """It is so faint that with the second frame's channels, which hold no mark, the message is lost."""
    first = Marker(KEY, "x" * 64, version=4).mark(noise(1, 24, 1, 40, 48))[0, :, 0]
    (reader, *_) = find_readers("minimax_h3")
    pixels = still_from(torch.cat([0.5 * first + 0.9 * noise(24, 40, 48, seed=1), noise(24, 40, 48, seed=2)]), reader, 0.03)
    verdict = Verifier([KEY], [reader], search=search).verify(rotate(pixels, angle))
    assert verdict.message == "x" * 64 and not verdict.estimate.cells[24:].any()


def test_a_still_is_kept_recorded_and_found_by_its_record(tmp_path):
    to_pillow(h3_still(64, 80, amount=0.03)).save(tmp_path / "still.png")
    ledger = Ledger(tmp_path / "ledger")
    sealed = seal_file(tmp_path / "still.png", tmp_path / "sealed.png", KEY, MESSAGE, "gentle", ledger)
    assert (sealed.action, sealed.learned_reader, sealed.families) == ("kept", None, {"minimax_h3"})
    piece = rotate(load_picture(tmp_path / "sealed.png"), 30)[:, 250:700, 300:900]
    verdict = look_up(Verifier([KEY], find_readers(), search="none"), piece, [ledger])
    assert (verdict.message, verdict.family, verdict.ledger.kind) == (MESSAGE, "minimax_h3", "same")


def test_a_weak_mark_with_cells_of_32_pixels_gets_fine_paint_that_the_shipped_readers_read():
    weak = still_from(Marker(KEY, MESSAGE, version=3).mark(noise(1, 32, 20, 22))[0], COARSE, 0.02)
    sealed = Sealer(KEY, MESSAGE, "gentle", [*find_readers("sd3"), COARSE]).seal(weak)
    assert (sealed.action, sealed.before.family, sealed.learned_reader) == ("strengthened", "coarse", None)
    assert Verifier([KEY], find_readers("sd3"), search="none").verify(sealed.pixels).message == MESSAGE


@pytest.fixture(scope="module")
def h3_clip():
    return Clip.of(h3_frames(), 24)


@pytest.mark.parametrize(("start", "family"), [(0, "minimax_h3"), (7, "minimax_h3"), (17, "auto")])
def test_a_clip_is_read_from_any_place_in_its_cycle_of_frames(h3_clip, start, family):
    copy = reencode_clip(cut_excerpt(h3_clip, start), 0.75)
    verdict = Verifier([KEY], find_readers(family), search="quick").verify_clip(copy)
    assert (verdict.message, verdict.family, verdict.footage.timing.start) == (MESSAGE, "minimax_h3", start)
    assert verdict.footage.share == 1


def test_a_clip_that_is_marked_in_part_gets_paint_and_not_its_moving_mark_frozen():
    frames = h3_frames(7)
    sealer = Sealer(KEY, MESSAGE, "gentle", [*find_readers("minimax_h3"), *find_readers("sd3")])
    sealed = ClipSealer(sealer, CPU).seal_frames(torch.cat([frames, frames[-10:].flip(2)]), 24)
    assert (sealed.action, sealed.before.family, sealed.verdict.family) == ("strengthened", "minimax_h3", "sd3")


@needs_shared
def test_a_real_still_of_8_megapixels_is_read_small_by_a_reader_that_never_saw_it():
    largest, *others = (case for case in read_cases(H3) if case.image in ("still-01.webp", "still-02.webp"))
    reader, (pixels, cells) = fit("minimax_h3", [measure(*each.load()) for each in others]), largest.load()
    copy = compress(resize(rotate(pixels, 12), 0.18), "JPEG", 80)
    assert grid_of(cells) == (136, 240)
    assert replay(copy, cells, reader, SCHEMES["anchormark"], "quick", others=find_readers()).verdict.message == REPLAYED


@needs_shared
def test_replay_takes_h3s_own_cases(tmp_path):
    rows = [line for line in H3.read_text().splitlines() if "still-02" in line or "clip-2" in line]
    (tmp_path / "cases.jsonl").write_text("\n".join(rows).replace('"image": "', f'"image": "{H3.parent.as_posix()}/'))
    clip, still = json_lines(command("replay", tmp_path / "cases.jsonl", "--search", "none").stdout)
    assert clip["message"] == still["message"] == REPLAYED and clip["video"] and not still["video"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_picture_with_too_few_cells_for_a_scheme_is_unmarked_and_no_error(scheme):
    verdict = Verifier([KEY], [COARSE], SCHEMES[scheme], "rotation").verify(noise(3, 64, 200).sigmoid())
    assert not verdict.detected and verdict.payload is None
