"""Finding the scale of a whole, upright copy without the anchor, which may be covered or lie on a plain patch.

The message flips the carrier's signs and leaves its magnitudes, so at the right pose the estimate's squares follow the carrier's.
That shows only within a fraction of a cell. But originals have few sizes of each shape, so those can be tried in turn.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, product

from torch import Tensor

from ..common.cell_grid import Grid, cap_grid, recentre
from ..common.p_values import score
from ..common.threads import ThreadPool
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..readers.pixel import PixelReader, read_all
from ..schemes.anchormark import CARRIER
from .candidate import Candidate, Offer

SIDES = range(48, 257)  # cells on an original's longer side
MAX_CELLS = 192**2  # cells in all
ROUNDING_PIXELS = 0.75  # pixels by which resizing may have rounded the shorter side
SIZES_TRIED = 32
OTHER_SIDES = (166, 135)  # cells: Qwen-Image's square, and 1080 pixels
READ_CELLS = 88  # cells at the centre that are read
MIN_SCORE = 4.0  # worth decoding. The squares have long tails, so chance reaches it in a few pictures of a hundred


def rank_grid(grid: Grid) -> tuple[bool, float]:
    """Return the sort key of a (short, long) grid. Multiples of 64 pixels come first, as models are used at those."""
    is_unusual = math.gcd(*grid) % 8 != 0 and grid[0] not in OTHER_SIDES
    return is_unusual, abs(math.log(math.prod(grid) / 100**2))


def list_likely_grids(size: Size) -> list[Grid]:
    """Return the grids of the originals that have this shape, the likeliest first."""
    short, long = sorted(size)
    fitting = []
    for long_cells in SIDES:
        short_cells = round(long_cells * short / long)
        has_shape = abs(short_cells / long_cells * long - short) <= ROUNDING_PIXELS
        if has_shape and short_cells * long_cells <= MAX_CELLS:
            fitting.append((short_cells, long_cells))
    likeliest = sorted(fitting, key=rank_grid)[:SIZES_TRIED]
    if size[0] >= size[1]:
        return likeliest
    return [(long_cells, short_cells) for short_cells, long_cells in likeliest]


def score_energy(estimate: Tensor, carrier: Tensor) -> float:
    squares = estimate.square()
    return float(score(squares - squares.mean((1, 2), keepdim=True), carrier.square() - 1)) / math.sqrt(2)


def find_resized_originals(
    brightness: Picture, keys: Sequence[Key], readers: Sequence[PixelReader], threads: ThreadPool
) -> Iterator[Offer]:
    """Yield the likeliest key, reader and pose, if one stands out. The readers are plain ones."""
    luma_readers = [replace(reader, fine=reader.fine.of_luma()) for reader in readers]
    carriers: dict[tuple[Key, PixelReader], Tensor] = {}
    for key, reader in product(keys, readers):
        carriers[key, reader] = reader.adapt_key(key).normals(
            CARRIER, reader.channels, (READ_CELLS, READ_CELLS), brightness.device
        )

    def try_grid(grid: Grid) -> list[Offer]:
        # Each reader's cells cover the same pixels of the copy, so one look serves all.
        cell_pixels = max(brightness.size) / max(grid)
        poses = {reader: Pose.about_centre(grid, reader.cell, 0.0, cell_pixels / reader.cell) for reader in readers}
        middle = cap_grid(grid, READ_CELLS)
        estimates = read_all(luma_readers, brightness, poses[readers[0]], middle)
        offers = []
        for key in keys:
            for reader, estimate in zip(readers, estimates, strict=True):
                energy = score_energy(estimate, recentre(carriers[key, reader], middle))
                offers.append(Offer(key, reader, Candidate(energy, poses[reader])))
        return offers

    all_offers = chain.from_iterable(threads.map(try_grid, list_likely_grids(brightness.size)))
    clear = [offer for offer in all_offers if offer.candidate.score > MIN_SCORE]
    if clear:
        yield max(clear, key=lambda offer: offer.candidate.score)
