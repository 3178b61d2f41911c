"""The poses that a search may return. They lie on a lattice, so that a p-value can count every one of them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..imaging.geometry import Pose, wrap


class Axis(NamedTuple):
    low: float
    high: float
    step: float

    @property
    def steps(self) -> range:
        return range(math.floor(self.low / self.step), math.ceil(self.high / self.step) + 1)

    def snap(self, value: float) -> float:
        nearest = round(value / self.step)
        clamped = min(max(nearest, self.steps[0]), self.steps[-1])
        return round(clamped * self.step, 12) + 0.0


ANGLE_STEP = 0.02  # degrees
OCTAVE_STEP = 0.001
SHIFT_STEP = 0.25  # pixels of the copy
STRETCH = Axis(-1.2, 1.2, OCTAVE_STEP)  # octaves
SHEAR = Axis(-0.4, 0.4, 0.0005)
PERSPECTIVE = Axis(-1e-3, 1e-3, 1e-6)


@dataclass(frozen=True)
class PoseLattice:
    """Any angle, a range of scales, and shifts up to `reach` pixels across and down. With `shapes`, those too."""

    scales: tuple[float, float]
    reach: tuple[float, float]
    mirror: bool
    shapes: bool = False

    def axes(self) -> list[Axis]:
        octaves = Axis(math.log2(self.scales[0]), math.log2(self.scales[1]), OCTAVE_STEP)
        return [octaves, *(Axis(-reach, reach, SHIFT_STEP) for reach in self.reach)]

    def snap(self, pose: Pose) -> Pose:
        octave_axis, x_axis, y_axis = self.axes()
        octaves = octave_axis.snap(math.log2(pose.scale))
        x = x_axis.snap(pose.shift_x)
        y = y_axis.snap(pose.shift_y)
        angle = round(wrap(round(pose.angle / ANGLE_STEP) * ANGLE_STEP), 2)
        tilts = PERSPECTIVE.snap(pose.perspective_x), PERSPECTIVE.snap(pose.perspective_y)
        mirror = pose.mirror and self.mirror
        if not self.shapes:
            return Pose(angle, 2**octaves, x, y, mirror)
        stretch = 2 ** STRETCH.snap(math.log2(pose.stretch))
        return Pose(angle, 2**octaves, x, y, mirror, stretch, SHEAR.snap(pose.shear), *tilts)
