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
from .stage import ANY_ANGLE, CELL, FIELD_RADIUS, MIRRORED_TURNS, TURNS, ZOOM_RANGE, Scan, Stage
from .stage_table import STAGES

SCALES = (0.2, 5.0)
SMALLEST_ORIGINAL = 512  # pixels, of one that a very large copy may be an upscale of
OVERSHOOT = 1.15  # by which refinement may leave the scales that were scanned
CENTRE_SLACK = 1.5  # cells by which the origin of a copy that was only turned may lie from its centre
SMALLEST_PIECE = 24  # cells across
SQUARE_RADIUS = 1.13  # of the disc that has a square's area, over half its side
WIDE_ASPECT = 1.6  # times its height, from which a copy is not searched like a square one
MAX_ASPECT = 2.5  # times its width, that a strip counts as long


Plan = dict[str, list[Stage]]  # by depth


def find_scale_range(size: Size, cell: int) -> tuple[float, float]:
    """Return the scales of a copy whose original has cells of this size. Larger cells may be shrunk to the same few pixels."""
    low = SCALES[0] * min(CELL / cell, 1)
    high = max(SCALES[1], math.sqrt(math.prod(size)) / SMALLEST_ORIGINAL)
    return low, high


def choose_scales(stage: Stage, size: Size, cells: Collection[int]) -> list[float]:
    """Return the stage's scales, for readers of these cell sizes."""
    if stage.copy_side_cells is None:
        return [1.0]
    fewest, most = stage.copy_side_cells
    limits = []
    for cell in cells:
        limits += [round(math.log(limit * cell / CELL) / ZOOM_RANGE) for limit in find_scale_range(size, cell)]
    scales = (math.exp(step * ZOOM_RANGE) for step in range(min(limits), max(limits) + 1))
    width, height = size
    if stage.centred:  # a strip's middle holds a whole mark, so its length does not limit the scales
        longest = MAX_ASPECT * min(size)
        side = math.sqrt(min(width, longest) * min(height, longest))
    else:
        side = math.sqrt(width * height)
    return [scale for scale in scales if fewest <= side / scale / CELL < most and scale > stage.min_scale]


def choose_max_shift(stage: Stage, size: Size) -> float:
    """Fit the table's shift, which is for a square. A crop can move a wide picture's centre further, by the root of its shape."""
    aspect = min(max(size) / min(size), MAX_ASPECT)
    if stage.max_tilt_degrees == ANY_ANGLE and aspect > WIDE_ASPECT:
        return stage.max_shift_cells * math.sqrt(aspect)
    return stage.max_shift_cells


def fit_to_anchor(stage: Stage, settings: Settings) -> Stage | None:
    """Fit the stage to these settings, or return None if their anchor has nothing for it. The paper's square has no field."""
    if not settings.anchor_size:
        return stage
    if stage.scan == Scan.PIECE:
        return None
    radius = min(stage.radius_cells, settings.anchor_size / 2 * SQUARE_RADIUS)
    return replace(stage, radius_cells=radius, has_field=False)


def fit_to_outlines(stage: Stage, outlines: Sequence[Outline], cells: Collection[int]) -> list[Stage]:
    """Return the stage for each outline that is of a size for it."""
    fitted = []
    for outline in outlines:
        if scales := choose_scales(stage, outline.size, cells):
            fitted.append(replace(stage, outline=outline.pose, scales=scales))
    return fitted


def fit_to_edges(stage: Stage, tilt: float | None) -> list[Stage]:
    """Fit the stage to a copy whose edges are tilted by this angle. In a mirrored one, the anchor was turned the other way."""
    if tilt is None:
        return []
    plain = replace(stage, flips=TURNS, base_angle_degrees=tilt)
    mirrored = replace(stage, flips=MIRRORED_TURNS, base_angle_degrees=-tilt)
    return [plain, mirrored]


def make_lattice(size: Size, cell: int, search: str) -> PoseLattice:
    """Return the poses of a search. Every stage may end anywhere on it, since refinement can leave the range that was scanned."""
    low, high = find_scale_range(size, cell)
    scales = low / OVERSHOOT, high * OVERSHOOT
    if search == "rotation":
        reach = CENTRE_SLACK * cell * high
        return PoseLattice(scales, (reach, reach), mirror=False)
    # The origin of a piece lies outside it.
    beyond = FIELD_RADIUS * cell * min(high, math.sqrt(math.prod(size)) / cell / SMALLEST_PIECE)
    return PoseLattice(scales, (size[0] / 2 + beyond, size[1] / 2 + beyond), mirror=True, shapes=True)


def make_plan(size: Size, cells: Collection[int], settings: Settings, search: str, brief: bool = False) -> Plan:
    stages: Plan = {depth: [] for depth in depths_of(search)}
    for depth, fitted in stages.items():
        for listed in STAGES.get(depth, ()):
            if brief and not listed.in_brief_search:
                continue
            stage = fit_to_anchor(listed, settings)
            if stage is None:
                continue
            scales = choose_scales(stage, size, cells)
            if scales or stage.outlined:
                fitted.append(replace(stage, scales=scales, max_shift_cells=choose_max_shift(stage, size)))
    return stages
