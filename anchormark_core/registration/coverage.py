"""Which search is meant to find a copy in a given pose."""

import math
from itertools import chain

from ..common.choices import SEARCHES
from ..common.settings import Settings
from ..imaging.geometry import Pose, Size, wrap
from .plan import CENTRE_SLACK, make_plan
from .stage import CELL, FIELD_RADIUS, ZOOM_RANGE, Scan, Stage

# Refinement reaches a little past a stage's grid.
TILT_SLACK = 1.5  # degrees
SHAPE_SLACK = 0.03  # in the shear, and in the logs of the scale and the stretch


def is_for(stage: Stage, pose: Pose, size: Size, cell: int) -> bool:
    shift_cells = math.hypot(pose.shift_x, pose.shift_y) / pose.scale / cell
    scale = pose.scale * cell / CELL
    if stage.along_edges:  # a pose does not say whether the copy shows its edges
        return False
    if stage.outlined:
        return pose.departures(Pose())["perspective"] and abs(pose.angle) < 45
    tilts = [wrap(pose.angle - 90 * quarters) for quarters, mirror in stage.flips if mirror == pose.mirror]
    if stage.centred:
        covers_shift = shift_cells <= CENTRE_SLACK
    elif stage.scan == Scan.PIECE:
        covers_shift = shift_cells <= FIELD_RADIUS
    else:
        shows_origin = abs(pose.shift_x) < size[0] / 2 and abs(pose.shift_y) < size[1] / 2
        covers_shift = shift_cells <= stage.max_shift_cells and shows_origin
    max_tilt = stage.max_tilt_degrees + TILT_SLACK
    covers_angle = any(stage.scan == Scan.TURNED or abs(tilt) <= max_tilt for tilt in tilts)
    if not (covers_shift and covers_angle):
        return False
    max_log_zoom = min(stage.max_log_zoom, ZOOM_RANGE / 2) + SHAPE_SLACK
    if not any(abs(math.log(scale / scanned)) <= max_log_zoom for scanned in stage.scales):
        return False
    excess_stretch = abs(math.log(pose.stretch)) - math.log(stage.max_stretch)
    return max(excess_stretch, abs(pose.shear)) <= SHAPE_SLACK


def covers(search: str, pose: Pose, size: Size, cell: int, settings: Settings) -> bool:
    """Tell whether a search of the pixels tries this pose of a copy. It may still miss a weak anchor there."""
    stages = chain.from_iterable(make_plan(size, [cell], settings, search).values())
    return pose.resembles(Pose()) or any(is_for(stage, pose, size, cell) for stage in stages)


def list_wider_searches(search: str) -> list[str]:
    searches = list(SEARCHES)
    return searches[searches.index(search) + 1 :]
