"""The exact pose of a mark that was decoded. The whole mark is a far wider target than the anchor."""

from dataclasses import replace

from torch import Tensor

from ..common.cell_grid import WIDEST_READ, capped, grid_of, recentre
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..readers.pixel import PixelReader
from .candidate import Candidate
from .refine import AFFINE, PROJECTIVE, RIGID, Matcher, matcher_near, simplest, where_present

SETTLED = 0.04  # cells, as an RMS over the mark. A smaller step costs it less than a hundredth of its score
MOST_STEPS = 8
# A plainer pose is preferred while it keeps this share of the score, less what two more freedoms gain by following the noise.
MOST_LOSS = 0.985
CHANCE_GAIN = 0.3


class DecodedMark:
    def __init__(
        self, brightness: Picture, reader: PixelReader, pattern: Tensor, estimate: Tensor, widest: int = WIDEST_READ
    ) -> None:
        grid = capped(grid_of(estimate), widest)
        self.pattern = where_present(recentre(pattern, grid), recentre(estimate, grid))
        self.brightness = brightness
        self.filter = reader.fine.of_luma()
        self.cell = reader.cell

    def matcher(self, pose: Pose, freedoms: int) -> Matcher:
        return matcher_near(self.brightness, self.filter, self.cell, pose, self.pattern, freedoms)

    def aligned(self, start: Pose, shapes: bool, steps: int = MOST_STEPS) -> Candidate:
        return self.matcher(start, PROJECTIVE if shapes else RIGID).climb([start], steps, SETTLED)[0]

    def plainest(self, start: Pose, shapes: bool) -> Pose:
        """The pose with the fewest kinds of edit that fits about as well as any, so that no edit is named that was not made."""
        free = self.aligned(start, shapes)
        if not changes_shape(free.pose):
            return simplest(free.pose)
        for freedoms in (RIGID, AFFINE) if free.pose.departures(Pose())["perspective"] else (RIGID,):
            matcher = self.matcher(free.pose, freedoms)
            # The shape is dropped about the middle of what the copy shows, which may lie far from the origin.
            (local,) = matcher.about_middle([free.pose])
            local = replace(local, perspective_x=0.0, perspective_y=0.0)
            local = replace(local, stretch=1.0, shear=0.0) if freedoms == RIGID else local
            (plain,) = matcher.climb(matcher.about_middle([local], -1), 3, SETTLED)
            if plain.score > MOST_LOSS * free.score - CHANCE_GAIN:
                return simplest(plain.pose)
        return simplest(free.pose)


def changes_shape(pose: Pose) -> bool:
    named = pose.departures(Pose())
    return named["stretch"] or named["shear"] or named["perspective"]
