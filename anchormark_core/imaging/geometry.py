"""Poses, and the conventions of all geometry here.

A picture is (3, height, width), RGB in [0, 1]. x runs right and y down, in pixels, and pixel i has its centre at
i + 0.5. Angles are degrees counter-clockwise as seen, as in Pillow's `rotate`. A pose says what was done to the
original, about the origin of its cell grid (see `cell_grid`): seen in perspective, mirrored left to right, sheared and
stretched, then rotated and scaled. The origin then lies at `shift` from the copy's centre. Sampling through a pose
undoes all of that in one warp.
"""

import math
from dataclasses import asdict, dataclass

import numpy as np

from ..common.cell_grid import Grid

Size = tuple[int, int]  # width, height

FURTHEST = 0.25  # the least that perspective divides by, so that nothing lies beyond the horizon


def wrap(angle: float) -> float:
    """The same angle within (-180, 180]."""
    return 180 - (180 - angle) % 360


def homography_between(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The homography that takes four points (x, y) to four others."""
    rows = []
    for (u, v), (x, y) in zip(sources, targets, strict=True):
        rows += [[u, v, 1, 0, 0, 0, -x * u, -x * v], [0, 0, 0, u, v, 1, -y * u, -y * v]]
    return np.append(np.linalg.solve(rows, targets.flatten()), 1).reshape(3, 3)


@dataclass(frozen=True)
class Pose:
    angle: float = 0.0
    scale: float = 1.0  # the geometric mean of the two sides' factors
    shift_x: float = 0.0
    shift_y: float = 0.0
    mirror: bool = False
    stretch: float = 1.0  # the width's factor over the height's
    shear: float = 0.0  # how far a point moves right for each pixel that it lies down
    perspective_x: float = 0.0  # a point (x, y) is divided by 1 + x * perspective_x + y * perspective_y
    perspective_y: float = 0.0

    @classmethod
    def about_centre(cls, grid: Grid, cell: int, angle: float = 0.0, scale: float = 1.0) -> "Pose":
        """The pose for a copy turned about its centre, which on an odd grid is half a cell from the origin."""
        return cls(wrap(angle), scale).moved(-(grid[1] % 2) * cell / 2, -(grid[0] % 2) * cell / 2)

    @classmethod
    def resizing(cls, old: Size, new: Size) -> "Pose":
        across = new[0] / old[0]
        down = new[1] / old[1]
        return cls(0, math.sqrt(across * down), stretch=across / down)

    @classmethod
    def of(cls, homography: np.ndarray) -> "Pose":
        (a, b, x), (c, d, y), (p, q, _) = (homography / homography[2, 2]).tolist()
        a = a - x * p
        b = b - x * q
        c = c - y * p
        d = d - y * q
        mirror = a * d < b * c
        area = abs(a * d - b * c)
        a, c = (-a, -c) if mirror else (a, c)
        # Rounded, so that a pose that was only turned and resized stays exactly so.
        stretch = round((a * a + c * c) / area, 12)
        shear = round((a * b + c * d) / area, 12) + 0.0
        return cls(wrap(math.degrees(math.atan2(-c, a))), math.sqrt(area), x, y, mirror, stretch, shear, p + 0.0, q + 0.0)

    def matrix(self) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
        """The map from (x, y, 1) about the original's origin to (x, y) about the copy's centre, apart from the perspective."""
        cos, sin = (self.scale * function(math.radians(self.angle)) for function in (math.cos, math.sin))
        wide = math.sqrt(self.stretch) * (-1 if self.mirror else 1)
        tall = 1 / math.sqrt(self.stretch)
        return (
            (wide * cos, tall * (sin + self.shear * cos), self.shift_x),
            (-wide * sin, tall * (cos - self.shear * sin), self.shift_y),
        )

    def homography(self) -> np.ndarray:
        (a, b, x), (c, d, y), p, q = *self.matrix(), self.perspective_x, self.perspective_y
        return np.array([[a + x * p, b + x * q, x], [c + y * p, d + y * q, y], [p, q, 1]])

    @property
    def keeps_shape(self) -> bool:
        return (self.stretch, self.shear, self.perspective_x, self.perspective_y) == (1, 0, 0, 0)

    def after(self, first: "Pose") -> "Pose":
        """This pose, had the original first been through another."""
        return Pose.of(self.homography() @ first.homography())

    def moved(self, x: float, y: float, turn: float = 0.0, zoom: float = 1.0) -> "Pose":
        """This pose, had the original first been turned, zoomed and moved by (x, y) of its own pixels."""
        if not self.keeps_shape:
            return self.after(Pose(turn, zoom, x, y))
        shift_x, shift_y = (row[0] * x + row[1] * y + row[2] for row in self.matrix())
        return Pose(wrap(self.angle + (-turn if self.mirror else turn)), self.scale * zoom, shift_x, shift_y, self.mirror)

    def inverse(self) -> "Pose":
        return Pose.of(np.linalg.inv(self.homography()))

    def bounds(self, size: Size) -> tuple[float, float, float, float]:
        """Left, top, right and bottom of the copy, in the original's pixels from its origin."""
        corners = np.array([(x * size[0] / 2, y * size[1] / 2, 1) for x in (-1, 1) for y in (-1, 1)])
        xs, ys, depths = np.linalg.inv(self.homography()) @ corners.T
        xs = xs / depths.clip(FURTHEST)
        ys = ys / depths.clip(FURTHEST)
        return float(xs.min()), float(ys.min()), float(xs.max()), float(ys.max())

    def departures(self, other: "Pose") -> dict[str, bool]:
        """What differs from another pose by enough to have been meant."""
        tilt = math.hypot(self.perspective_x - other.perspective_x, self.perspective_y - other.perspective_y)
        return {
            "mirror": self.mirror != other.mirror,
            "angle": abs(wrap(self.angle - other.angle)) >= 0.15,
            "scale": abs(self.scale / other.scale - 1) >= 0.005,
            "shift": math.hypot(self.shift_x - other.shift_x, self.shift_y - other.shift_y) > 8 * self.scale,
            "stretch": abs(self.stretch / other.stretch - 1) >= 0.005,
            "shear": abs(self.shear - other.shear) >= 0.005,
            "perspective": tilt >= 1.5e-5,
        }

    def within(self, distance: float, other: "Pose", size: Size) -> bool:
        """Whether two poses of one copy put its frame within so many of the original's pixels of each other."""
        apart = np.abs(np.subtract(self.bounds(size), other.bounds(size))).max()
        return bool(apart < distance) and self.mirror == other.mirror and abs(wrap(self.angle - other.angle)) < 1

    def resembles(self, other: "Pose") -> bool:
        return not any(self.departures(other).values())

    def to_json(self) -> dict[str, float | str]:
        fields = list(asdict(self).items())
        return dict([*fields[:5], ("description", self.describe()), *fields[5:]])

    def describe(self) -> str:
        """The pose in words, leaving out what is too small to have been meant."""
        changed = self.departures(Pose())
        width = self.scale * math.sqrt(self.stretch)
        height = self.scale / math.sqrt(self.stretch)
        across = f"{abs(self.shift_x):.0f} px {'right' if self.shift_x > 0 else 'left'}"
        down = f"{abs(self.shift_y):.0f} px {'down' if self.shift_y > 0 else 'up'}"
        moves = " and ".join(each for each in (across, down) if not each.startswith("0 "))
        words = {
            "mirror": "mirrored",
            "angle": f"rotated {abs(self.angle):.1f}° {'counter-clockwise' if self.angle > 0 else 'clockwise'}",
            "scale": "" if changed["stretch"] else f"resized to {self.scale:.0%}",
            "stretch": f"stretched to {width:.0%} of its width and {height:.0%} of its height",
            "shear": f"sheared by {abs(math.degrees(math.atan(self.shear))):.1f}°",
            "perspective": "seen in perspective",
            "shift": f"cropped or padded (the centre moved {moves})",
        }
        return ", ".join(text for name, text in words.items() if text and changed[name]) or "not turned, resized or moved"
