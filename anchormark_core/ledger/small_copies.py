"""The small pictures that a ledger keeps."""

import io
import math
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ..imaging.filters import luma, resize_to, size_of
from ..imaging.geometry import Pose, Size
from .errors import LedgerError
from .nouns import PoseFields

SIDE = 384  # pixels
QUALITY = 80  # of WebP
LARGEST = 1536  # pixels to which a copy is shrunk before it is recognised or compared
STRIP = 2  # times its width, beyond which a picture's small copy keeps its area and not its length
LONGEST = 8192  # pixels of a strip's small copy, well within what WebP holds
DAMAGED = "A record in the ledger is damaged. Restore the ledger from your backup."


def find_longest_side(size: Size, side: int = SIDE) -> int:
    lengthening = math.sqrt(max(max(size) / min(size) / STRIP, 1))
    return min(round(side * lengthening), LONGEST)


def fit_within(size: Size, pose: Pose, longest: int) -> tuple[Size, Pose]:
    """Return a size within `longest`, and the pose in its pixels."""
    factor = min(longest / max(size), 1)
    small_size = max(round(size[0] * factor), 1), max(round(size[1] * factor), 1)
    return small_size, Pose.resizing(size, small_size).after(pose)


def shrink(pixels: Tensor, pose: Pose, side: int) -> tuple[Tensor, Pose]:
    """Return the picture within `side` pixels unless it is a strip, on the CPU, and the pose in it."""
    whole = size_of(pixels)
    size, small_pose = fit_within(whole, pose, find_longest_side(whole, side))
    small = pixels.float() if size == whole else resize_to(pixels.float(), *size)
    return small.cpu(), small_pose


def shrink_with_alpha(pixels: Tensor, alpha: Tensor | None, pose: Pose, side: int) -> tuple[Tensor, Pose]:
    """Do as `shrink` does, with any alpha as a fourth channel."""
    small, small_pose = shrink(pixels, pose, side)
    if alpha is None:
        return small, small_pose
    small_alpha, _ = shrink(alpha[None], pose, side)
    return torch.cat([small, small_alpha]), small_pose


def decode_copy(picture: bytes) -> Tensor:
    """Return the pixels with alpha, as (4, height, width)."""
    try:
        image = Image.open(io.BytesIO(picture), formats=["WEBP"]).convert("RGBA")
    except OSError:
        raise LedgerError(DAMAGED) from None
    return torch.from_numpy(np.array(image)).permute(2, 0, 1) / 255


def decode_brightness(picture: bytes) -> Tensor:
    """Return (1, height, width), with the transparent areas grey."""
    pixels = decode_copy(picture)
    return (luma(pixels[:3]) - 0.5) * pixels[3] + 0.5


def read_pose(fields: PoseFields) -> Pose:
    try:
        return Pose(**fields)
    except TypeError:
        raise LedgerError(DAMAGED) from None


def find_offset(mark_pose: PoseFields, copy_poses: Sequence[PoseFields]) -> Pose:
    """Return a mark's pose against the one at which its work's small copies have their thumbnails."""
    if mark_pose in copy_poses or not copy_poses:
        return Pose()
    return read_pose(copy_poses[0]).inverse().after(read_pose(mark_pose))


def on_page(pixels: Tensor, level: float = 1.0) -> Tensor:
    """Return pixels with alpha as they look on white, or on another grey."""
    return torch.lerp(torch.full_like(pixels[:3], level), pixels[:3], pixels[3:])
