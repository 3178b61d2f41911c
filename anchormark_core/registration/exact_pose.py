"""The exact pose of a mark that was decoded. The whole mark is a far wider target than the anchor."""

from dataclasses import replace

from torch import Tensor

from ..common.cell_grid import MAX_READ_CELLS, cap_grid, grid_of, recentre
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..readers.pixel import PixelReader
from .candidate import Candidate
from .refine import AFFINE, PROJECTIVE, RIGID, Matcher, keep_where_present, make_matcher_near, simplify_pose

SETTLED_CELLS = 0.04  # cells, as an RMS over the mark. A smaller step costs it less than a hundredth of its score
MAX_STEPS = 8
MIN_SCORE_SHARE = 0.985  # a plainer pose is preferred while it keeps this share of the score, less CHANCE_GAIN
CHANCE_GAIN = 0.3  # the score that two more freedoms gain by following the noise


class DecodedMark:
    def __init__(
        self, brightness: Picture, reader: PixelReader, pattern: Tensor, estimate: Tensor, widest: int = MAX_READ_CELLS
    ) -> None:
        grid = cap_grid(grid_of(estimate), widest)
        self.pattern = keep_where_present(recentre(pattern, grid), recentre(estimate, grid))
        self.brightness = brightness
        self.filter = reader.fine.of_luma()
        self.cell = reader.cell

    def make_matcher(self, pose: Pose, freedoms: int) -> Matcher:
        return make_matcher_near(self.brightness, self.filter, self.cell, pose, self.pattern, freedoms)

    def align_from(self, start: Pose, shapes: bool, steps: int = MAX_STEPS) -> Candidate:
        matcher = self.make_matcher(start, PROJECTIVE if shapes else RIGID)
        return matcher.climb([start], steps, SETTLED_CELLS)[0]

    def find_plainest_pose(self, start: Pose, shapes: bool) -> Pose:
        """Return the pose with the fewest kinds of edit that fits about as well as any, so that no edit is named falsely."""
        free = self.align_from(start, shapes)
        if not changes_shape(free.pose):
            return simplify_pose(free.pose)
        has_perspective = free.pose.departures(Pose())["perspective"]
        plainer_freedoms = (RIGID, AFFINE) if has_perspective else (RIGID,)
        for freedoms in plainer_freedoms:
            matcher = self.make_matcher(free.pose, freedoms)
            # The shape is dropped about the middle of what the copy shows, which may lie far from the origin.
            (local,) = matcher.move_to_middle([free.pose])
            local = replace(local, perspective_x=0.0, perspective_y=0.0)
            if freedoms == RIGID:
                local = replace(local, stretch=1.0, shear=0.0)
            (plain,) = matcher.climb(matcher.move_to_middle([local], -1), 3, SETTLED_CELLS)
            if plain.score > MIN_SCORE_SHARE * free.score - CHANCE_GAIN:
                return simplify_pose(plain.pose)
        return simplify_pose(free.pose)


def changes_shape(pose: Pose) -> bool:
    named = pose.departures(Pose())
    return named["stretch"] or named["shear"] or named["perspective"]
