"""Which stages to run, in which order: the likely and cheap ones first.

A stage covers only the scales at which the copy is a plausible number of cells across, so its cost has a limit that
does not depend on the copy's pixels.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..common.settings import Settings
from ..marking import anchor
from ..media.geometry import Size
from .pose_lattice import PoseLattice
from .stage import FIELD_RADIUS, SIDEWAYS, TURNS, UPRIGHT, ZOOM_RANGE, Stage

SCALES = (0.2, 5.0)
CROP_REACH = 19.0  # cells that the origin lies from the centre after most crops
STRETCH = 1 / 0.6
SMALL, MEDIUM, LARGE = 13, 18, 22  # the radii, in cells, of the part of the anchor that is scanned for
ROOMY = 62  # cells across, from which a turned and cropped copy is scanned for the large one


@dataclass(frozen=True)
class Plan:
    stages: list[Stage]
    lattice: PoseLattice  # every stage may end anywhere in it, since refinement can leave the range that was scanned


def scanned_radius(across: float) -> int:
    """The part of the anchor by which a turned and cropped copy of so many cells across is found."""
    return LARGE if across > ROOMY * math.exp(ZOOM_RANGE / 2) else SMALL


def plan(size: Size, cell: int, settings: Settings, search: str, one_reader: bool = True) -> Plan:
    radii = [radius for radius in anchor.search_radii(settings) if radius <= max(anchor.SEARCH_RADII)]
    side = math.sqrt(math.prod(size))
    own = min(radii, key=lambda radius: abs(math.log(radius * cell / (anchor.RADIUS_PER_SIDE * side))))
    small, medium, large = (min(wanted, max(radii)) for wanted in (SMALL, MEDIUM, LARGE))
    low, high = SCALES[0], max(SCALES[1], side / 512)  # a very large copy may be an upscaled one
    steps = range(round(math.log(low) / ZOOM_RANGE), round(math.log(high) / ZOOM_RANGE) + 1)

    def stage(fewest: float, most: float, radius: float, slip: float, keep: int, least: float = 0, **options: Any) -> Stage:
        """At the scales at which the copy is between so many cells across. An original is 5 anchor radii."""
        scales = [scale for scale in (math.exp(step * ZOOM_RANGE) for step in steps) if fewest <= side / scale / cell < most]
        return Stage(cell, [each for each in scales if each > least], radius, slip, keep, **options)

    wide, field = large > small, not settings.anchor_size
    turned = stage(0, math.inf, own, 0.6, 2, reach=1, tilt=45, zoom=0)
    if search == "rotation":
        stages = [
            replace(turned, scales=[1.0]),
            stage(20, 340, small, 0.7, 12, reach=1, tilt=45),
            *[stage(66, 260, large, 0.8, 6, reach=0.5, tilt=45)] * wide,
        ]
        slack = 1.5 * cell * high
        lattice = PoseLattice((low / 1.15, high * 1.15), (slack, slack), False)
        return Plan([replace(each, flips=TURNS) for each in stages if each.scales], lattice)

    stages = [
        *[replace(turned, scales=[1.0], reach=0.5)] * one_reader,
        stage(30, 260, small, 0.55, 8, reach=0.5, stretch=STRETCH),
        *[stage(66, 210, large, 0.6, 4, flips=UPRIGHT, reach=0, stretch=STRETCH)] * wide,
        stage(30, 260, small, 0.7, 8, reach=0.5, tilt=45),
        *[stage(66, 200, large, 0.75, 4, reach=0, tilt=45, toys=False)] * wide,
        *[stage(70, 210, 52, 0.7, 2, flips=UPRIGHT, reach=0)] * field,
        stage(20, 170, small, 0.55, 12, flips=UPRIGHT),
        *[stage(26, 110, 30, 0.7, 3, flips=UPRIGHT, piece=True, between=True)] * field,
        stage(170, 330, small, 0.6, 8, 0.37, flips=UPRIGHT[:1], toys=False),
    ]
    if search == "full":
        stages += [
            stage(20, 170 if one_reader else 100, small, 0.55, 12, flips=SIDEWAYS),
            stage(170, 560, small, 0.6, 16, 0.37, flips=UPRIGHT),
            *[stage(60, 520, large, 0.7, 10, 0.37, flips=UPRIGHT, toys=False)] * wide,
            stage(28, 240 if one_reader else 76, small, 0.72, 60, reach=CROP_REACH, tilt=45, between=True),
            *[stage(ROOMY, 200 if one_reader else 140, large, 0.95, 40, reach=CROP_REACH + 2, tilt=45, between=True, toys=False)]
            * wide,
            stage(36, 72, small, 0.45, 150, reach=CROP_REACH, tilt=45, between=True, painted=True),
            *[stage(72, 135, large, 0.6, 60, reach=CROP_REACH, tilt=45, between=True, painted=True)] * wide,
            *[stage(80, 140, 32, 1.0, 16, reach=CROP_REACH + 1, tilt=45)] * (field and one_reader),
            stage(40, 170, medium, 0.8, 12, flips=UPRIGHT, reach=CROP_REACH, stretch=STRETCH, toys=False),
            stage(55, 240, medium, 0.8, 20, flips=UPRIGHT[:1], reach=CROP_REACH, tilt=6, stretch=1.09, toys=False),
            *[stage(26, 80, 30, 0.9, 2, flips=SIDEWAYS, piece=True)] * (field and one_reader),
            *[stage(60, 170, large, 0.85, 8, flips=SIDEWAYS)] * (wide and one_reader),
            *[stage(170, 450, small, 0.7, 10, 0.37, flips=SIDEWAYS)] * one_reader,
            stage(65, 450 if one_reader else 112, small, 1.15, 60, 0.37, tilt=45),
            *[stage(112, 200, small, 1.15, 30, 0.37, reach=30, tilt=45, toys=False)] * (not one_reader),
        ]
    beyond = FIELD_RADIUS * cell * min(high, side / cell / 24)  # the origin of a piece lies outside it
    lattice = PoseLattice((low / 1.15, high * 1.15), (size[0] / 2 + beyond, size[1] / 2 + beyond), True, True)
    return Plan([each for each in stages if each.scales], lattice)
