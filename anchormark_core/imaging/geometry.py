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

MIN_DEPTH = 0.25  # the least that perspective divides by, so that nothing lies beyond the horizon
CORNER_SIGNS = ((-1, -1), (-1, 1), (1, -1), (1, 1))

# The least differences between two poses that can have been meant.
MIN_TURN = 0.15  # degrees
MIN_DISTORTION = 0.005  # a share of the scale or the stretch, or a difference in shear
MIN_SHIFT = 8  # pixels of the original
MIN_TILT = 1.5e-5  # in the unit of `perspective_x`


def wrap(angle: float) -> float:
    """Return the same angle within (-180, 180]."""
    return 180 - (180 - angle) % 360


def homography_between(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the homography that takes four points (x, y) to four others."""
    rows = []
    for (u, v), (x, y) in zip(sources, targets, strict=True):
        rows.append([u, v, 1, 0, 0, 0, -x * u, -x * v])
        rows.append([0, 0, 0, u, v, 1, -y * u, -y * v])
    entries = np.linalg.solve(rows, targets.flatten())
    return np.append(entries, 1).reshape(3, 3)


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
        """Return the pose for a copy turned about its centre, which on an odd grid is half a cell from the origin."""
        rows, columns = grid
        x = -(columns % 2) * cell / 2
        y = -(rows % 2) * cell / 2
        return cls(wrap(angle), scale).moved(x, y)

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
        if mirror:
            a = -a
            c = -c
        angle = wrap(math.degrees(math.atan2(-c, a)))
        # Rounded, so that a pose that was only turned and resized stays exactly so.
        stretch = round((a * a + c * c) / area, 12)
        shear = round((a * b + c * d) / area, 12) + 0.0
        return cls(angle, math.sqrt(area), x, y, mirror, stretch, shear, p + 0.0, q + 0.0)

    def matrix(self) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
        """Return the map from (x, y, 1) about the original's origin to (x, y) about the copy's centre, without perspective."""
        radians = math.radians(self.angle)
        cos = self.scale * math.cos(radians)
        sin = self.scale * math.sin(radians)
        wide = math.sqrt(self.stretch) * (-1 if self.mirror else 1)
        tall = 1 / math.sqrt(self.stretch)
        return (
            (wide * cos, tall * (sin + self.shear * cos), self.shift_x),
            (-wide * sin, tall * (cos - self.shear * sin), self.shift_y),
        )

    def homography(self) -> np.ndarray:
        (a, b, x), (c, d, y) = self.matrix()
        p = self.perspective_x
        q = self.perspective_y
        return np.array([[a + x * p, b + x * q, x], [c + y * p, d + y * q, y], [p, q, 1]])

    @property
    def keeps_shape(self) -> bool:
        return (self.stretch, self.shear, self.perspective_x, self.perspective_y) == (1, 0, 0, 0)

    def after(self, first: "Pose") -> "Pose":
        """Return this pose, had the original first been through another."""
        return Pose.of(self.homography() @ first.homography())

    def moved(self, x: float, y: float, turn: float = 0.0, zoom: float = 1.0) -> "Pose":
        """Return this pose, had the original first been turned, zoomed and moved by (x, y) of its own pixels."""
        if not self.keeps_shape:
            return self.after(Pose(turn, zoom, x, y))
        (a, b, old_x), (c, d, old_y) = self.matrix()
        shift_x = a * x + b * y + old_x
        shift_y = c * x + d * y + old_y
        seen_turn = -turn if self.mirror else turn
        return Pose(wrap(self.angle + seen_turn), self.scale * zoom, shift_x, shift_y, self.mirror)

    def inverse(self) -> "Pose":
        return Pose.of(np.linalg.inv(self.homography()))

    def bounds(self, size: Size) -> tuple[float, float, float, float]:
        """Return the left, top, right and bottom of the copy, in the original's pixels from its origin."""
        width, height = size
        corners = np.array([(x * width / 2, y * height / 2, 1) for x, y in CORNER_SIGNS])
        xs, ys, depths = np.linalg.inv(self.homography()) @ corners.T
        xs = xs / depths.clip(MIN_DEPTH)
        ys = ys / depths.clip(MIN_DEPTH)
        return float(xs.min()), float(ys.min()), float(xs.max()), float(ys.max())

    def departures(self, other: "Pose") -> dict[str, bool]:
        """Return what differs from another pose by enough to have been meant."""
        shift = math.hypot(self.shift_x - other.shift_x, self.shift_y - other.shift_y)
        tilt = math.hypot(self.perspective_x - other.perspective_x, self.perspective_y - other.perspective_y)
        return {
            "mirror": self.mirror != other.mirror,
            "angle": abs(wrap(self.angle - other.angle)) >= MIN_TURN,
            "scale": abs(self.scale / other.scale - 1) >= MIN_DISTORTION,
            "shift": shift > MIN_SHIFT * self.scale,
            "stretch": abs(self.stretch / other.stretch - 1) >= MIN_DISTORTION,
            "shear": abs(self.shear - other.shear) >= MIN_DISTORTION,
            "perspective": tilt >= MIN_TILT,
        }

    def within(self, distance: float, other: "Pose", size: Size) -> bool:
        """Tell whether two poses of one copy put its frame within so many of the original's pixels of each other."""
        apart = np.abs(np.subtract(self.bounds(size), other.bounds(size))).max()
        turn = abs(wrap(self.angle - other.angle))
        return bool(apart < distance) and self.mirror == other.mirror and turn < 1

    def resembles(self, other: "Pose") -> bool:
        return not any(self.departures(other).values())

    def to_json(self) -> dict[str, float | str]:
        fields = list(asdict(self).items())
        return dict([*fields[:5], ("description", self.describe()), *fields[5:]])

    def describe(self) -> str:
        """Return the pose in words, leaving out what is too small to have been meant."""
        changed = self.departures(Pose())
        width = self.scale * math.sqrt(self.stretch)
        height = self.scale / math.sqrt(self.stretch)
        across = f"{abs(self.shift_x):.0f} px {'right' if self.shift_x > 0 else 'left'}"
        down = f"{abs(self.shift_y):.0f} px {'down' if self.shift_y > 0 else 'up'}"
        moves = " and ".join(move for move in (across, down) if not move.startswith("0 "))
        direction = "counter-clockwise" if self.angle > 0 else "clockwise"
        shear_angle = abs(math.degrees(math.atan(self.shear)))
        words = {
            "mirror": "mirrored",
            "angle": f"rotated {abs(self.angle):.1f}° {direction}",
            "scale": "" if changed["stretch"] else f"resized to {self.scale:.0%}",
            "stretch": f"stretched to {width:.0%} of its width and {height:.0%} of its height",
            "shear": f"sheared by {shear_angle:.1f}°",
            "perspective": "seen in perspective",
            "shift": f"cropped or padded (the centre moved {moves})",
        }
        edits = [text for name, text in words.items() if text and changed[name]]
        return ", ".join(edits) or "not turned, resized or moved"
