"""Comparing one picture or frame with a small copy in the ledger."""

from typing import Any, NamedTuple

from torch import Tensor

from ..imaging.geometry import Pose
from ..ledger.small_copies import LARGEST, facts_of, on_page, shrunk_with_alpha, thing_of
from ..verification.ledger_match import ALTERED, Match
from .comparison import compare_as_seen


class Shown(NamedTuple):
    """A picture or frame as it is compared, and the mark's pose in it."""

    pixels: Tensor  # with alpha as a fourth channel, if it has any
    pose: Pose

    @classmethod
    def of(cls, pixels: Tensor, alpha: Tensor | None, pose: Pose) -> "Shown":
        return cls(*shrunk_with_alpha(pixels, alpha, pose, LARGEST))


def picture_match(record: dict[str, Any], ours: Shown, theirs: Shown) -> Match:
    found = compare_as_seen(ours.pixels, theirs.pixels, theirs.pose.after(ours.pose.inverse()))
    shares = (found.shown, found.fills, found.changed)
    changes = found.changes if found.kind == ALTERED else None
    return Match(found.kind, facts_of(record), *shares, found.regions, thing_of(record), "", on_page(ours.pixels), changes)
