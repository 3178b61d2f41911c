"""Bringing a picture or frame into line with a small copy in the ledger, by their marks' poses, to compare their regions."""

from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from ..imaging.geometry import Pose
from ..ledger.small_copies import LARGEST, on_page, shrink_with_alpha
from .comparison import Comparison
from .region_comparison import compare, compare_as_seen


class Shown(NamedTuple):
    """A picture or frame as it is compared, and the mark's pose in it."""

    pixels: Tensor  # with alpha as a fourth channel, if it has any
    pose: Pose

    @classmethod
    def of(cls, pixels: Tensor, alpha: Tensor | None, pose: Pose) -> "Shown":
        return cls(*shrink_with_alpha(pixels, alpha, pose, LARGEST))


def compare_pictures(recorded: Shown, copy: Shown) -> Comparison:
    comparison = compare(recorded.pixels, copy.pixels, copy.pose.after(recorded.pose.inverse()))
    return replace(comparison, original=on_page(recorded.pixels))


def compare_frames(recorded: Shown, copy: Shown, is_close: bool) -> Comparison:
    """Unless `is_close`, small changes are not looked for. No curve is fitted, since it would take up what moves in a clip."""
    pose = copy.pose.after(recorded.pose.inverse())
    if is_close:
        comparison = compare(recorded.pixels, copy.pixels, pose, may_curve=False)
    else:
        comparison = compare_as_seen(recorded.pixels, copy.pixels, pose, is_close=False)
    return replace(comparison, original=on_page(recorded.pixels))
