"""The poses that a search may return. They lie on a lattice, so that a p-value can count every one of them."""

import math
from dataclasses import dataclass

from ..media.geometry import Pose, wrap

ANGLE_STEP = 0.02  # degrees
OCTAVE_STEPS = 1000
SHIFT_STEP = 0.25  # pixels of the copy


@dataclass(frozen=True)
class Space:
    """Any angle, a range of scales, and shifts up to `reach` pixels across and down."""

    scales: tuple[float, float]
    reach: tuple[float, float]
    mirror: bool

    def scale_steps(self) -> range:
        return range(
            math.floor(math.log2(self.scales[0]) * OCTAVE_STEPS), math.ceil(math.log2(self.scales[1]) * OCTAVE_STEPS) + 1
        )

    @property
    def count(self) -> int:
        shifts = math.prod(2 * math.ceil(reach / SHIFT_STEP) + 1 for reach in self.reach)
        return round(360 / ANGLE_STEP) * len(self.scale_steps()) * shifts * (1 + self.mirror)

    def snap(self, pose: Pose) -> Pose:
        steps = self.scale_steps()
        step = min(max(round(math.log2(pose.scale) * OCTAVE_STEPS), steps[0]), steps[-1])
        x, y = (
            round(min(max(shift, -reach), reach) / SHIFT_STEP) * SHIFT_STEP
            for shift, reach in zip((pose.shift_x, pose.shift_y), self.reach, strict=True)
        )
        angle = round(wrap(round(pose.angle / ANGLE_STEP) * ANGLE_STEP), 2)
        return Pose(angle, 2 ** (step / OCTAVE_STEPS), x, y, pose.mirror and self.mirror)
