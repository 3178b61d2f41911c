"""The small pictures that a ledger keeps."""

import io
import math
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ..imaging.filters import luma, sized
from ..imaging.geometry import Pose, Size
from .store import LedgerError, SmallCopy

SIDE = 384
QUALITY = 80
LARGEST = 1536  # pixels to which a copy is shrunk before it is recognised or compared
STRIP = 2  # times its width, beyond which a picture's small copy keeps its area and not its length
LONGEST = 8192  # pixels of a strip's small copy, well within what WebP holds
DAMAGED = "A record in the ledger is damaged. Restore the ledger from your backup."


def longest_side(size: Size, side: int = SIDE) -> int:
    return min(round(side * math.sqrt(max(max(size) / min(size) / STRIP, 1))), LONGEST)


def fitted(size: Size, pose: Pose, longest: int) -> tuple[Size, Pose]:
    """A size within `longest`, and the pose in its pixels."""
    width, height = (max(round(side * min(longest / max(size), 1)), 1) for side in size)
    return (width, height), Pose.resizing(size, (width, height)).after(pose)


def shrunk(pixels: Tensor, pose: Pose, side: int) -> tuple[Tensor, Pose]:
    """The picture within `side` pixels unless it is a strip, on the CPU, and the pose in it."""
    whole = pixels.shape[2], pixels.shape[1]
    size, small_pose = fitted(whole, pose, longest_side(whole, side))
    return (pixels.float() if size == whole else sized(pixels.float(), *size)).cpu(), small_pose


def shrunk_with_alpha(pixels: Tensor, alpha: Tensor | None, pose: Pose, side: int) -> tuple[Tensor, Pose]:
    """As `shrunk`, with any alpha as a fourth channel."""
    small, small_pose = shrunk(pixels, pose, side)
    return small if alpha is None else torch.cat([small, shrunk(alpha[None], pose, side)[0]]), small_pose


def decoded(picture: bytes) -> Tensor:
    """The pixels with alpha, as (4, height, width)."""
    try:
        image = Image.open(io.BytesIO(picture), formats=["WEBP"]).convert("RGBA")
    except OSError:
        raise LedgerError(DAMAGED) from None
    return torch.from_numpy(np.array(image)).permute(2, 0, 1) / 255


def brightness_of(picture: bytes) -> Tensor:
    """As (1, height, width), with the transparent areas grey."""
    pixels = decoded(picture)
    return (luma(pixels[:3]) - 0.5) * pixels[3] + 0.5


def pose_in(copy: SmallCopy) -> Pose:
    """The mark's pose in a small copy's pixels."""
    try:
        return Pose(**copy.pose)
    except TypeError:
        raise LedgerError(DAMAGED) from None


def facts_of(record: dict[str, Any]) -> dict[str, Any]:
    """What a result tells of a record. An original that was given has no id and no date."""
    facts = {name: record[name] for name in ("id", "name", "time", "sha256")}
    return facts if record["time"] else facts | {"id": None, "time": None}


def thing_of(record: dict[str, Any]) -> str:
    return "picture" if record["duration"] is None else "clip"


def on_page(pixels: Tensor, level: float = 1.0) -> Tensor:
    """Pixels with alpha, as they look on white or on another grey."""
    return torch.lerp(torch.full_like(pixels[:3], level), pixels[:3], pixels[3:])
