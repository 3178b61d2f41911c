"""Which search is meant to find a copy in a given pose."""

import math

from ..common.choices import SEARCHES
from ..common.settings import Settings
from ..imaging.geometry import Pose, Size, wrap
from .plan import CENTRE_SLACK, plan
from .stage import CELL, FIELD_RADIUS, ZOOM_RANGE, Scan, Stage

# Refinement reaches a little past a stage's grid.
TILT_SLACK = 1.5
SHAPE_SLACK = 0.03


def is_for(stage: Stage, pose: Pose, size: Size, cell: int) -> bool:
    away = math.hypot(pose.shift_x, pose.shift_y) / pose.scale / cell
    scale = pose.scale * cell / CELL
    if stage.along_edges:  # a pose does not say whether the copy shows its edges
        return False
    if stage.outlined:
        return pose.departures(Pose())["perspective"] and abs(pose.angle) < 45
    turns = [wrap(pose.angle - 90 * quarters) for quarters, mirror in stage.flips if mirror == pose.mirror]
    if stage.centred:
        placed = away <= CENTRE_SLACK
    elif stage.scan == Scan.PIECE:
        placed = away <= FIELD_RADIUS
    else:
        placed = away <= stage.reach and abs(pose.shift_x) < size[0] / 2 and abs(pose.shift_y) < size[1] / 2
    return (
        placed
        and any(stage.scan == Scan.TURNED or abs(each) <= stage.tilt + TILT_SLACK for each in turns)
        and any(abs(math.log(scale / each)) <= min(stage.zoom, ZOOM_RANGE / 2) + SHAPE_SLACK for each in stage.scales)
        and max(abs(math.log(pose.stretch)) - math.log(stage.stretch), abs(pose.shear)) <= SHAPE_SLACK
    )


def covers(search: str, pose: Pose, size: Size, cell: int, settings: Settings) -> bool:
    """Whether a search of the pixels tries this pose of a copy. It may still miss a weak anchor there."""
    stages = (stage for some in plan(size, [cell], settings, search).values() for stage in some)
    return pose.resembles(Pose()) or any(is_for(stage, pose, size, cell) for stage in stages)


def wider_than(search: str) -> list[str]:
    return list(SEARCHES)[list(SEARCHES).index(search) + 1 :]
