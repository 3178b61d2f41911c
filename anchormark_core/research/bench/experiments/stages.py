"""What each stage of the search is worth: of the copies that it is meant for, how many does no other stage find?

Several stages find a strong mark. So each copy is first made as weak as its own stage can just read.
"""

import math
import random
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor

from ....attacks.edited import Edited
from ....attacks.layout import cover_anchor, photograph_on_wall, scramble
from ....attacks.pictures import add_noise, compress
from ....common.progress import ignore_progress
from ....imaging.filters import resize, resize_to, size_of
from ....imaging.geometry import Pose
from ....imaging.pose_sampling import Picture, centres, shows, warp_patch
from ....readers.carriers import find_family
from ....registration.stage import CELL, Effort, Scan, Stage
from ....registration.stage_table import STAGES
from ....verification import budget
from ....verification.detection import Detection
from ....verification.detectors.pixels import PixelDetector
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..sources.replay import ReplaySource
from ..trial import Condition, Measures, Options
from .search import PAINTED, VERSIONS, Original, list_readers, make_original

MARKS = (*VERSIONS, PAINTED)  # which take turns among the pictures
SCALES = (0.55, 1.2)
HARMS = 8  # levels, each of which adds more noise and then saves at a lower quality
NOISE_PER_HARM = 0.015  # of the full range
BEST_QUALITY = 85  # of JPEG
QUALITY_PER_HARM = 8
LONGEST_SIDE = 1600  # pixels of a copy, unless its stage's least scale needs more
SKEW = 0.06  # of a side, by which a photograph's corners are off
WITHOUT_CENTRE = ("centre covered", "centre covered, small")


def draw_shift(stage: Stage, side: float, half_original: float, rng: random.Random) -> float:
    """Return how far the origin lies from the copy's centre along one axis. All lengths are in cells."""
    if stage.centred:
        return 0.0
    if stage.scan == Scan.PIECE:
        return rng.choice((-1, 1)) * max(half_original - side / 2, 0)
    if stage.allows_overhang:
        return rng.choice((-1, 1)) * rng.uniform(0.3, 0.5) * side
    room = max(side / 2 - stage.radius_cells, 0)
    return rng.uniform(-1, 1) * min(room, stage.max_shift_cells / math.sqrt(2))


def draw_turn(stage: Stage, rng: random.Random) -> Pose:
    quarters, mirror = rng.choice(stage.flips)
    most = 45 if stage.scan == Scan.TURNED or stage.along_edges else stage.max_tilt_degrees
    return Pose(90 * quarters + rng.uniform(-most, most), mirror=mirror, stretch=stage.max_stretch ** rng.uniform(-1, 1))


def lay_out(pixels: Tensor, pose: Pose, side: int, is_on_black: bool, rng: random.Random) -> Tensor:
    """Return a square that shows the picture in a pose, on black or among detail like its own."""
    size = (side, side)
    warped = warp_patch(pixels, [pose], size)[0].clamp(0, 1)
    shown = shows(size_of(pixels), [pose.inverse()], *centres(size, pixels.device))
    background = torch.zeros_like(warped) if is_on_black else resize_to(scramble(pixels, rng), *size)
    return torch.where(shown, warped, background)


def draw_copy(stage: Stage, original: Original, rng: random.Random) -> Tensor:
    """Return a copy whose size and pose are drawn from the stage's own ranges."""
    cell = original.reader.cell * original.origin.scale  # in the original's pixels
    half_original = min(size_of(original.pixels)) / cell / 2
    side = rng.uniform(*stage.copy_side_cells) if stage.copy_side_cells else 2 * half_original
    source = Edited(original.pixels)
    if stage.name in WITHOUT_CENTRE:
        source = source.then(partial(cover_anchor, rng=rng))
    scale = 1.0
    if stage.copy_side_cells:
        scale = max(min(rng.uniform(*SCALES), LONGEST_SIDE / side / cell), 1.1 * stage.min_scale * CELL / cell)
    pixels = resize(source.pixels, scale / source.pose.scale)
    if stage.outlined:
        framed = lay_out(pixels, Pose(), round(side * cell * scale), False, rng)
        return photograph_on_wall(framed, SKEW, rng).pixels
    x, y = (draw_shift(stage, side, half_original, rng) * cell * scale for _ in range(2))
    pose = Pose(shift_x=x, shift_y=y).after(draw_turn(stage, rng))
    return lay_out(pixels, pose, round(side * cell * scale), stage.along_edges, rng)


def harm(copy: Tensor, level: int) -> Tensor:
    noisy = add_noise(copy, NOISE_PER_HARM * level, random.Random(level))
    return compress(noisy, "JPEG", BEST_QUALITY - QUALITY_PER_HARM * level)


@contextmanager
def open_detector(verifier: Verifier, copy: Tensor, keeps: Callable[[Stage], bool]) -> Iterator[PixelDetector]:
    """Yield the verifier's own detector, with only some of its stages."""
    with torch.inference_mode(), verifier.open_query(copy.device) as query:
        detector = PixelDetector(query, Picture(copy), budget.share_with_detector(verifier.share, 1, 1), ignore_progress)
        detector.search.plan = {depth: list(filter(keeps, stages)) for depth, stages in detector.search.plan.items()}
        yield detector


def has_message(detections: Iterator[Detection]) -> bool:
    return any(detection.message == MESSAGE for detection in detections)


def is_read_by(stage: Stage, verifier: Verifier, copy: Tensor) -> bool:
    with open_detector(verifier, copy, lambda other: other.name == stage.name) as detector:
        rounds = detector.search.run_rounds(verifier.search, ignore_progress)
        return any(has_message(detector.decode_offers(offers)) for _, offers in rounds)


def is_read_without(stage: Stage, verifier: Verifier, copy: Tensor) -> bool:
    with open_detector(verifier, copy, lambda other: other.name != stage.name) as detector:
        return any(has_message(detector.detect(depth, None)) for depth in detector.query.depths)


def measure_stage(source: ReplaySource, search: str, stage: Stage, index: int) -> Measures:
    """Compare a stage with the rest of the shallowest search that has it. The family is unknown, unless it runs only if known."""
    original = make_original(source, MARKS[index % len(MARKS)], index)
    rng = random.Random(f"{source.seed}/{index}/{search}/{stage.name}")
    copy = draw_copy(stage, original, rng)
    readers = list_readers(original)
    if search == "deep" or Effort.USUAL not in stage.efforts:
        readers = [reader for reader in readers if reader.name == find_family(original.reader.name)]
    verifier = Verifier([original.key], readers, search=search)

    def is_lost_at(level: int) -> bool:
        return not is_read_by(stage, verifier, harm(copy, level))

    first_lost = bisect_left(range(HARMS), True, key=is_lost_at)
    if first_lost == 0:
        return {"found": False, "found_by_it_alone": False}
    return {"found": True, "found_by_it_alone": not is_read_without(stage, verifier, harm(copy, first_lost - 1))}


def stages(source: ReplaySource, options: Options) -> Iterator[Condition]:
    for search, listed in STAGES.items():
        for stage in listed:
            yield Condition({"search": search, "stage": stage.name}, partial(measure_stage, source, search, stage))
