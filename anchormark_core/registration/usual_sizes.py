"""Finding the scale of a whole, upright copy without the anchor, which may be covered or lie on a plain patch.

The message flips the carrier's signs and leaves its magnitudes, so at the right pose the estimate's squares follow the carrier's.
That shows only within a fraction of a cell. But originals have few sizes of each shape, so those can be tried in turn.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from torch import Tensor

from ..common.cell_grid import Grid, capped, recentre
from ..common.p_values import score
from ..common.threads import ThreadPool
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..readers.pixel import PixelReader, read_all
from ..schemes.anchormark import CARRIER
from .candidate import Candidate, Offer

SIDES = range(48, 257)  # cells on an original's longer side
LARGEST = 192**2  # cells in all
ROUNDING = 0.75  # pixels by which resizing may have rounded the shorter side
TRIED = 32  # sizes
OTHER_SIDES = (166, 135)  # cells: Qwen-Image's square, and 1080 pixels
WIDEST = 88  # cells at the centre that are read
CLEAR = 4.0  # a score that is worth decoding. The squares have long tails, so chance reaches it in a few pictures of a hundred


def likely_grids(size: Size) -> list[Grid]:
    """The grids of the originals that have this shape. Multiples of 64 pixels come first, as models are used at those."""
    short, long = sorted(size)
    pairs = [(round(side * short / long), side) for side in SIDES]
    fitting = [(a, b) for a, b in pairs if abs(a / b * long - short) <= ROUNDING and a * b <= LARGEST]
    fitting.sort(
        key=lambda pair: (math.gcd(*pair) % 8 != 0 and pair[0] not in OTHER_SIDES, abs(math.log(math.prod(pair) / 100**2)))
    )
    return [pair if size[0] >= size[1] else (pair[1], pair[0]) for pair in fitting[:TRIED]]


def energy_score(estimate: Tensor, carrier: Tensor) -> float:
    squares = estimate.square()
    return float(score(squares - squares.mean((1, 2), keepdim=True), carrier.square() - 1)) / math.sqrt(2)


def resized_originals(
    brightness: Picture, keys: Sequence[Key], readers: Sequence[PixelReader], threads: ThreadPool
) -> Iterator[Offer]:
    """The likeliest key, reader and pose, if one stands out. The readers are plain ones."""
    of_luma = [replace(each, fine=each.fine.of_luma()) for each in readers]
    carriers = {
        (key, each): each.keyed(key).normals(CARRIER, each.channels, (WIDEST, WIDEST), brightness.device)
        for key in keys
        for each in readers
    }

    def tried(grid: Grid) -> list[Offer]:
        # Each reader's cells cover the same pixels of the copy, so one look serves all.
        poses = {each: Pose.about_centre(grid, each.cell, 0.0, max(brightness.size) / max(grid) / each.cell) for each in readers}
        estimates = read_all(of_luma, brightness, poses[readers[0]], middle := capped(grid, WIDEST))
        return [
            Offer(key, reader, Candidate(energy_score(estimate, recentre(carriers[key, reader], middle)), poses[reader]))
            for key in keys
            for reader, estimate in zip(readers, estimates, strict=True)
        ]

    found = [each for some in threads.map(tried, likely_grids(brightness.size)) for each in some if each.candidate.score > CLEAR]
    yield from sorted(found, key=lambda each: -each.candidate.score)[:1]
