"""Bringing a picture or frame into line with a small copy in the ledger, by their marks' poses, to compare their regions."""

from dataclasses import dataclass, field
from typing import NamedTuple

from torch import Tensor

from ..imaging.geometry import Pose
from ..ledger.small_copies import LARGEST, on_page, shrink_with_alpha
from ..verification.ledger_match import ALTERED, Box
from .region_comparison import compare_as_seen


class Shown(NamedTuple):
    """A picture or frame as it is compared, and the mark's pose in it."""

    pixels: Tensor  # with alpha as a fourth channel, if it has any
    pose: Pose

    @classmethod
    def of(cls, pixels: Tensor, alpha: Tensor | None, pose: Pose) -> "Shown":
        return cls(*shrink_with_alpha(pixels, alpha, pose, LARGEST))


@dataclass(frozen=True)
class Compared:
    """How a copy compares with one work. The fields are those of `Match`, which the best of these becomes."""

    kind: str
    shown: float = 0.0
    fills: float = 0.0
    changed: float = 0.0
    regions: tuple[Box, ...] = ()
    remark: str = ""
    moment: float | None = None
    original: Tensor | None = field(default=None, repr=False)
    changes: Tensor | None = field(default=None, repr=False)


def compare_pictures(recorded: Shown, copy: Shown) -> Compared:
    comparison = compare_as_seen(recorded.pixels, copy.pixels, copy.pose.after(recorded.pose.inverse()))
    return Compared(
        kind=comparison.kind,
        shown=comparison.shown,
        fills=comparison.fills,
        changed=comparison.changed,
        regions=comparison.regions,
        original=on_page(recorded.pixels),
        changes=comparison.changes if comparison.kind == ALTERED else None,
    )
