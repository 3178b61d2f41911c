"""Making the record of a sealed picture or clip."""

import hashlib
import io
import math
from dataclasses import asdict

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from ..media.clips import Clip
from ..media.copies import sized
from ..media.geometry import Pose
from ..media.pictures import to_pillow
from ..media.warps import Picture
from ..readers.pixel import luma
from ..verification.verdict import Verdict
from .store import Entry, LedgerError, SmallCopy

SIDE, QUALITY = 384, 80  # of the small copy
GLANCE, GLANCE_STEP = 24, 32  # samples a side, and pixels of the original between them
FRAMES, INTERVAL = 16, 0.5  # of a clip: at most so many, at least so many seconds apart


def shrunk(pixels: Tensor, pose: Pose, longest: int) -> tuple[Tensor, Pose]:
    """On the CPU, with the pose in its new pixels."""
    factor = min(longest / max(pixels.shape[1:]), 1)
    small = sized(pixels.float(), pixels.shape[2] * factor, pixels.shape[1] * factor).cpu()
    across, down = small.shape[2] / pixels.shape[2], small.shape[1] / pixels.shape[1]
    return small, Pose(0, math.sqrt(across * down), stretch=across / down).after(pose)


def glance_at(pixels: Tensor, pose: Pose) -> Tensor:
    """The rough brightness around the mark's origin, from 1 to 255, and 0 where the picture has none."""
    picture, grid = Picture(luma(pixels[:3])), (GLANCE, GLANCE)
    fine = picture.view([pose], grid, GLANCE_STEP, 2)
    return ((1 + 254 * F.avg_pool2d(fine, 2).clamp(0, 1)) * picture.covers([pose], grid, GLANCE_STEP)).round().byte().flatten()


def small_copy(pixels: Tensor, alpha: Tensor | None, pose: Pose, seconds: float = 0.0) -> SmallCopy:
    (small, small_pose), buffer = shrunk(pixels, pose, SIDE), io.BytesIO()
    image = to_pillow(small)
    if alpha is not None:
        image.putalpha(to_pillow(shrunk(alpha[None], pose, SIDE)[0].expand(3, -1, -1)).convert("L"))
    image.save(buffer, "WEBP", quality=QUALITY)
    return SmallCopy(seconds, asdict(small_pose), glance_at(small, small_pose).numpy().tobytes(), buffer.getvalue())


def opened(copy: SmallCopy) -> tuple[Tensor, Pose]:
    """With alpha, as (4, height, width)."""
    try:
        image = Image.open(io.BytesIO(copy.picture), formats=["WEBP"]).convert("RGBA")
        return torch.from_numpy(np.array(image)).permute(2, 0, 1) / 255, Pose(**copy.pose)
    except (OSError, TypeError):
        raise LedgerError("A record in the ledger is damaged. Restore the ledger from your backup.") from None


def pixel_digest(source: Tensor | Clip) -> str:
    digest = hashlib.sha256()
    for pixels in (frame.pixels() for frame in source.frames()) if isinstance(source, Clip) else [source]:
        digest.update((pixels.float() * 255).clamp_(0, 255).byte().permute(1, 2, 0).cpu().numpy().tobytes())
    return digest.hexdigest()


def entry_of(verdict: Verdict, source: Tensor | Clip, name: str, sha256: str = "", alpha: Tensor | None = None) -> Entry:
    """`verdict` is on `source` as it was sealed. `sha256` is its file's; with no file yet, its pixels are hashed."""
    assert verdict.message is not None and verdict.reading.nonce is not None
    pose, duration = verdict.estimate.pose, verdict.footage.duration if verdict.footage else None
    if isinstance(source, Clip):
        interval, copies = max(INTERVAL, (duration or 0) / FRAMES), list[SmallCopy]()
        for frame in source.frames():
            if frame.time >= interval * len(copies) - 1e-3:
                copies.append(small_copy(frame.pixels(), None, pose, frame.time))
    else:
        copies = [small_copy(source, alpha, pose)]
    digest = sha256 or pixel_digest(source)
    return Entry(verdict.key.fingerprint, verdict.message, verdict.reading.nonce, name, digest, duration, copies)
