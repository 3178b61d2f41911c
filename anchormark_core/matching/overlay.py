"""A copy laid over a recorded picture, sample for sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.filters import blur, luma, resize, resize_to, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import centres, lookup, shows
from .bend import Bend

SOFTENING = 0.7  # samples, by which both are blurred so that neither's resampling shows
OPAQUE = 0.85  # the alpha from which it hardly matters what lies behind
GRAIN = 0.011  # detail that compression may add or remove
REGION_SIGMA = 3.0
NEW_DETAIL = 9.0  # times the energy of ours, which no change of contrast gives
TURNED_AWAY = 0.65  # the foreshortening at which a mug's side counts as out of sight


def make_local_mean(valid: Tensor, sigma: float) -> Callable[[Tensor], Tensor]:
    weight = blur(valid.float()[None, None], sigma)[0] + 1e-4
    return lambda values: blur((values * valid)[None], sigma)[0] / weight


@dataclass(frozen=True)
class Overlay:
    ours: Tensor  # (3, rows, columns)
    theirs: Tensor
    inside: Tensor  # the samples that the copy shows
    opaque: Tensor  # in the record

    @classmethod
    def of(cls, record: Tensor, copy: Tensor, pose: Pose, bend: Bend | None, most_side: float) -> "Overlay":
        """Sample both as finely as the coarser of them allows, and at about `most_side` samples across at the most."""
        step = max(math.sqrt(record[0].numel()) / most_side, 1 / pose.scale, 1)
        small = resize(record, 1 / step) if step > 1 else record
        y, x = centres(size_of(small), small.device)
        y = y * record.shape[1] / small.shape[1]
        x = x * record.shape[2] / small.shape[2]
        faces_us = torch.tensor(True)
        if bend:
            y, x = bend.move(y, x)
        if bend and bend.is_curved:
            # Only whole rows and columns, or a wild bend could fold a change out of sight.
            down = torch.gradient(y, dim=0)[0].mean(1, keepdim=True)
            across = torch.gradient(x, dim=1)[0].mean(0, keepdim=True)
            faces_us = torch.minimum(down, across) > TURNED_AWAY * step
        factor = min(2 / (step * pose.scale), 1)
        even = resize(copy, factor) if factor < 1 else copy
        smooth = blur(even[None], 0.8 * factor * step * pose.scale)[0]
        theirs = lookup(smooth, [Pose.resizing(size_of(copy), size_of(even)).after(pose)], y, x, 1, "bilinear")[0]
        inside = shows(size_of(copy), [pose], y, x)[0] & faces_us
        return cls(blur(small[None, :3], SOFTENING)[0], theirs, inside, small[3] > OPAQUE)

    def shrink(self, side: float) -> "Overlay":
        factor = side / math.sqrt(self.inside.numel())
        if factor > 0.9:
            return self
        ours = resize(self.ours, factor)
        masks = F.adaptive_avg_pool2d(torch.stack([self.inside, self.opaque]).float(), (ours.shape[1], ours.shape[2])) > 0.9
        ours, theirs = blur(torch.stack([ours, resize_to(self.theirs, *size_of(ours))]), 0.55)
        return Overlay(ours, theirs, *masks)

    @cached_property
    def moments(self) -> Tensor:
        """The local means of the product of the two pictures' detail, and of the squares of ours and of theirs."""
        greys = torch.cat([luma(self.ours), luma(self.theirs)])
        ours, theirs = (greys - blur(greys[None], 1.5)[0]) * self.inside
        return blur(torch.stack([ours * theirs, ours * ours, theirs * theirs])[None], 2.0)[0]

    @cached_property
    def agreement(self) -> Tensor:
        """The local correlation of that detail, whatever the tones. Where both are plain, it is about 0."""
        shared, ours, theirs = self.moments
        floor = (GRAIN / 3) ** 2
        return shared / ((ours + floor) * (theirs + floor)).sqrt()

    @cached_property
    def has_new_detail(self) -> Tensor:
        _, ours, theirs = self.moments
        return theirs > NEW_DETAIL * ours + GRAIN**2
