"""Fitting the table of stages to one copy and to the settings.

A stage covers only the scales at which the copy is a plausible number of cells across, so its cost has a limit that
does not depend on the copy's pixels.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from ..common.choices import depths_of
from ..common.settings import Settings
from ..imaging.geometry import Size
from .outlines import Outline
from .pose_lattice import PoseLattice
from .stage import ANY_ANGLE, CELL, FIELD_RADIUS, FLIPS, TURNS, ZOOM_RANGE, Scan, Stage
from .stage_table import STAGES

SCALES = (0.2, 5.0)
SMALLEST_ORIGINAL = 512  # pixels, of one that a very large copy may be an upscale of
OVERSHOOT = 1.15  # by which refinement may leave the scales that were scanned
CENTRE_SLACK = 1.5  # cells by which the origin of a copy that was only turned may lie from its centre
SMALLEST_PIECE = 24  # cells across
SQUARE_RADIUS = 1.13  # of the disc that has a square's area, over half its side
WIDE = 1.6  # times its height, from which a copy is not searched like a square one
LONGEST = 2.5  # times its width, that a strip counts as long


Plan = dict[str, list[Stage]]  # by depth


def scale_range(size: Size, cell: int) -> tuple[float, float]:
    """The scales of a copy whose original has cells of this size. Larger cells may be shrunk to the same few pixels."""
    return SCALES[0] * min(CELL / cell, 1), max(SCALES[1], math.sqrt(math.prod(size)) / SMALLEST_ORIGINAL)


def scales_of(stage: Stage, size: Size, cells: Collection[int]) -> list[float]:
    """The stage's scales, for readers of these cell sizes."""
    if stage.across is None:
        return [1.0]
    fewest, most = stage.across
    limits = [round(math.log(limit * cell / CELL) / ZOOM_RANGE) for cell in cells for limit in scale_range(size, cell)]
    scales = (math.exp(step * ZOOM_RANGE) for step in range(min(limits), max(limits) + 1))
    # A strip's middle holds a whole mark, so if the centre is kept, its length does not limit the scales.
    side = math.sqrt(math.prod(min(each, LONGEST * min(size)) for each in size) if stage.centred else math.prod(size))
    return [each for each in scales if fewest <= side / each / CELL < most and each > stage.least_scale]


def reach_of(stage: Stage, size: Size) -> float:
    """The table's reach is for a square. A crop can move a wide picture's centre further, by the root of its shape."""
    shape = min(max(size) / min(size), LONGEST)
    return stage.reach * math.sqrt(shape) if stage.tilt == ANY_ANGLE and shape > WIDE else stage.reach


def for_anchor(stage: Stage, settings: Settings) -> Stage | None:
    """The stage under these settings, or None if their anchor has nothing for it to find. The paper's square has no field."""
    if not settings.anchor_size:
        return stage
    if stage.scan == Scan.PIECE:
        return None
    return replace(stage, radius=min(stage.radius, settings.anchor_size / 2 * SQUARE_RADIUS), has_field=False)


def within(stage: Stage, outlines: Sequence[Outline], cells: Collection[int]) -> list[Stage]:
    """The stage for each outline that is of a size for it."""
    fitted = (replace(stage, outline=each.pose, scales=scales_of(stage, each.size, cells)) for each in outlines)
    return [each for each in fitted if each.scales]


def along(stage: Stage, tilt: float | None) -> list[Stage]:
    """The stage for a copy whose edges are tilted by this angle. In a mirrored one, the anchor was turned the other way."""
    if tilt is None:
        return []
    mirrored = tuple(flip for flip in FLIPS if flip not in TURNS)
    return [replace(stage, flips=TURNS, angle=tilt), replace(stage, flips=mirrored, angle=-tilt)]


def lattice_of(size: Size, cell: int, search: str) -> PoseLattice:
    """The poses of a search. Every stage may end anywhere on it, since refinement can leave the range that was scanned."""
    low, high = scale_range(size, cell)
    scales = low / OVERSHOOT, high * OVERSHOOT
    if search == "rotation":
        return PoseLattice(scales, (CENTRE_SLACK * cell * high,) * 2, mirror=False)
    # The origin of a piece lies outside it.
    beyond = FIELD_RADIUS * cell * min(high, math.sqrt(math.prod(size)) / cell / SMALLEST_PIECE)
    return PoseLattice(scales, (size[0] / 2 + beyond, size[1] / 2 + beyond), mirror=True, shapes=True)


def plan(size: Size, cells: Collection[int], settings: Settings, search: str, brief: bool = False) -> Plan:
    stages: Plan = {depth: [] for depth in depths_of(search)}
    for depth, fitted in stages.items():
        for listed in (each for each in STAGES.get(depth, ()) if each.brief or not brief):
            if (stage := for_anchor(listed, settings)) and ((scales := scales_of(stage, size, cells)) or stage.outlined):
                fitted.append(replace(stage, scales=scales, reach=reach_of(stage, size)))
    return stages
