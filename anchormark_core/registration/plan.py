"""Fitting the table of stages to one copy and to the settings.

A stage covers only the scales at which the copy is a plausible number of cells across, so its cost has a limit that
does not depend on the copy's pixels.
"""

import math
from dataclasses import dataclass, replace

from ..common.choices import depths_of
from ..common.settings import Settings
from ..marking import anchor
from ..media.geometry import Size
from .pose_lattice import PoseLattice
from .stage import FIELD_RADIUS, ZOOM_RANGE, Stage
from .stage_table import GIVEN, LARGE, OWN, ROOMY, SMALL, STAGES, UNKNOWN

SCALES = (0.2, 5.0)
SMALLEST_ORIGINAL = 512  # pixels, of one that a very large copy may be an upscale of
OVERSHOOT = 1.15  # by which refinement may leave the scales that were scanned
CENTRE_SLACK = 1.5  # cells by which the origin of a copy that was only turned may lie from its centre
SMALLEST_PIECE = 24  # cells across
LONGEST = 2.5  # times its width, that a strip counts as long


@dataclass(frozen=True)
class Plan:
    stages: dict[str, list[Stage]]  # by depth
    lattice: PoseLattice  # every stage may end anywhere on it, since refinement can leave the range that was scanned


def scanned_radius(across: float) -> int:
    """The part of the anchor by which a turned and cropped copy of so many cells across is found."""
    return LARGE if across > ROOMY * math.exp(ZOOM_RANGE / 2) else SMALL


def centred_radii(across: float) -> list[int]:
    """The parts of the anchor by which the quick search finds a copy of so many cells across that has kept its centre."""
    stages = (stage for stage in STAGES["quick"] if stage.centred and stage.across and stage.across[0] <= across)
    return sorted({SMALL, *(round(stage.radius) for stage in stages)})


def scale_range(size: Size) -> tuple[float, float]:
    return SCALES[0], max(SCALES[1], math.sqrt(math.prod(size)) / SMALLEST_ORIGINAL)


def scales_of(stage: Stage, size: Size, cell: int, one_reader: bool) -> list[float]:
    if stage.across is None:
        return [1.0]
    fewest, most = stage.across
    if one_reader:
        most = max(most, stage.across_if_given)
    first, last = (round(math.log(each) / ZOOM_RANGE) for each in scale_range(size))
    scales = (math.exp(step * ZOOM_RANGE) for step in range(first, last + 1))
    # A strip's middle holds a whole mark, so if the centre is kept, its length does not limit the scales.
    side, middle = math.sqrt(math.prod(size)), math.sqrt(math.prod(min(each, LONGEST * min(size)) for each in size))
    upper = middle if stage.centred else side
    return [each for each in scales if fewest <= side / each / cell and upper / each / cell < most and each > stage.least_scale]


def radius_of(stage: Stage, size: Size, cell: int, settings: Settings) -> float | None:
    """The stage's radius under these settings, or None if their anchor has nothing for it to find."""
    radii = [radius for radius in anchor.search_radii(settings) if radius <= max(anchor.SEARCH_RADII)]
    if stage.radius == OWN:
        own = anchor.RADIUS_PER_SIDE * math.sqrt(math.prod(size)) / cell
        return min(radii, key=lambda radius: abs(math.log(radius / own)))
    if stage.radius > LARGE:  # it needs the field, which the paper's square lacks
        return None if settings.anchor_size else stage.radius
    if stage.radius == LARGE and max(radii) <= SMALL:  # it would repeat the stage for the small anchor
        return None
    return min(stage.radius, max(radii))


def lattice_of(size: Size, cell: int, search: str) -> PoseLattice:
    low, high = scale_range(size)
    scales = low / OVERSHOOT, high * OVERSHOOT
    if search == "rotation":
        return PoseLattice(scales, (CENTRE_SLACK * cell * high,) * 2, mirror=False)
    # The origin of a piece lies outside it.
    beyond = FIELD_RADIUS * cell * min(high, math.sqrt(math.prod(size)) / cell / SMALLEST_PIECE)
    return PoseLattice(scales, (size[0] / 2 + beyond, size[1] / 2 + beyond), mirror=True, shapes=True)


def plan(size: Size, cell: int, settings: Settings, search: str, one_reader: bool = True, brief: bool = False) -> Plan:
    stages: dict[str, list[Stage]] = {depth: [] for depth in depths_of(search)}
    for depth, fitted in stages.items():
        for stage in (each for each in STAGES.get(depth, ()) if each.brief or not brief):
            radius, scales = radius_of(stage, size, cell, settings), scales_of(stage, size, cell, one_reader)
            if radius and scales and stage.families != (UNKNOWN if one_reader else GIVEN):
                fitted.append(replace(stage, radius=radius, cell=cell, scales=scales))
    return Plan(stages, lattice_of(size, cell, search))
