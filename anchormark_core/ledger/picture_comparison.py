"""Comparing one picture or frame with a small copy in the ledger."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..media.geometry import Pose
from ..verification.ledger_match import ALTERED, Match
from .comparison import compare_as_seen
from .small_copies import facts_of, on_white, shrunk, thing_of

LARGEST = 1536  # pixels to which a copy is shrunk first


class Shown(NamedTuple):
    """A picture or frame as it is compared, and the mark's pose in it."""

    pixels: Tensor  # with alpha as a fourth channel, if it has any
    pose: Pose

    @classmethod
    def of(cls, pixels: Tensor, alpha: Tensor | None, pose: Pose) -> "Shown":
        small, small_pose = shrunk(pixels, pose, LARGEST)
        return cls(small if alpha is None else torch.cat([small, shrunk(alpha[None], pose, LARGEST)[0]]), small_pose)


def picture_match(record: dict[str, Any], ours: Shown, theirs: Shown) -> Match:
    found = compare_as_seen(ours.pixels, theirs.pixels, theirs.pose.after(ours.pose.inverse()))
    shares, changes = (found.shown, found.fills, found.changed), found.changes if found.kind == ALTERED else None
    return Match(found.kind, facts_of(record), *shares, found.regions, thing_of(record), "", on_white(ours.pixels), changes)
