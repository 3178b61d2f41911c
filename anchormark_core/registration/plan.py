"""Which poses to scan, in which order: the likely and cheap ones first, and those with the finest grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from ..common.settings import Settings
from ..marking import anchor
from ..media.geometry import Picture, Pose, Size
from ..readers.pixel import COARSE
from .scan import Tile, tiling
from .space import Space

SCALES = (0.4, 2.5)
CENTRE_REACH = 2  # samples that the origin may lie from the centre of a copy that was only turned and resized
CROP_REACH = 19.0  # cells that it lies from the centre after most crops
TILE_STEP = 0.16  # between the logs of the scales at which the picture is resampled; the anchor is zoomed for the rest


@dataclass(frozen=True)
class Stage:
    space: Space
    cell: int
    scales: list[float]
    radius: float  # of the anchor, in cells
    slip: float  # cells by which its rim moves from one angle or scale to the next
    keep: int  # candidates that go on to refinement
    reach: float = math.inf  # cells from the centre
    tilted: bool = True  # any angle, or quarter turns only
    zoomed: bool = True

    def angles(self) -> list[float]:
        count = math.ceil(math.pi / 2 * self.radius / self.slip) if self.tilted else 1
        return [90 * index / count for index in range(count)]

    def zooms(self) -> list[float]:
        count = max(round(TILE_STEP * self.radius / self.slip), 1) if self.zoomed else 1
        return [math.exp(TILE_STEP * (index - (count - 1) / 2) / count) for index in range(count)]

    def layout(self, size: Size) -> Iterator[tuple[int, Pose]]:
        """Each tile's side and place."""
        for scale in self.scales:
            step = scale * self.cell / COARSE.samples
            lengths = [min(side / step, 2 * (self.radius + self.reach) * COARSE.samples) for side in size]
            side, centres = tiling(lengths, self.radius)
            yield from ((side, Pose(0, scale, x * step, y * step)) for x, y in centres)

    def tiles(self, picture: Picture) -> Iterator[Tile]:
        layout = sorted(self.layout(picture.size), key=lambda tile: tile[0])  # the anchor's spectra are kept for one side
        return (Tile(picture, self.cell, pose, side, self.space.mirror) for side, pose in layout)

    def cost(self, side: int) -> float:
        """Of one tile, in samples transformed."""
        return side**2 * (len(self.angles()) * len(self.zooms()) + 8)


def plan(size: Size, cell: int, settings: Settings, full: bool) -> list[Stage]:
    radii = [radius for radius in anchor.search_radii(settings) if radius <= max(anchor.SEARCH_RADII)]
    side = math.sqrt(math.prod(size))
    own, small, medium, large = (
        min(radii, key=lambda radius: abs(math.log(radius / wanted)))
        for wanted in (anchor.RADIUS_PER_SIDE * side / cell, 13, 18, 26)
    )
    # A very large copy may be an upscaled one.
    low, high = SCALES[0], max(SCALES[1], side / 512)
    steps = range(round(math.log(low) / TILE_STEP), round(math.log(high) / TILE_STEP) + 1)

    def scales(radius: float, fewest: float, most: float = math.inf) -> list[float]:
        """Those at which the copy is between so many anchor radii wide. A whole original is 5."""
        return [
            scale for scale in (math.exp(step * TILE_STEP) for step in steps) if fewest <= side / scale / cell / radius < most
        ]

    # Every stage may end anywhere in the one space, since refinement can leave the range that its stage scanned.
    slack = (CENTRE_REACH + 1) * cell / COARSE.samples * high
    space = Space((low / 1.15, high * 1.15), (size[0] / 2, size[1] / 2) if full else (slack, slack), full)
    stage = partial(Stage, space, cell)
    stages = [stage([1.0], own, 0.6, 3, reach=0, zoomed=False)]
    if not full:
        stages += [stage(scales(small, 1.5), small, 0.7, 16, reach=0)]
        stages += [stage(scales(large, 3, 12), large, 0.9, 16, reach=0)] * (large > small)
    else:
        stages += [stage(scales(small, 1.5), small, 0.5, 40, tilted=False)]
        stages += [stage(scales(small, 1.5, 18), small, 0.75, 100, CROP_REACH)]
        if large > small:
            stages += [stage(scales(large, 2.5, 9), large, 0.7, 20, tilted=False)]
            stages += [stage(scales(large, 2.8, 6.5), large, 1.0, 50, CROP_REACH)]
            stages += [stage(scales(medium, 3, 8), medium, 0.95, 60, CROP_REACH)]
        stages += [stage(scales(small, 5), small, 1.15, 100)]
    return [each for each in stages if each.scales]
