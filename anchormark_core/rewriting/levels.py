"""Choosing the least quality that keeps some steps of whole grey levels."""

from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np

from ..media.pictures import decode_picture
from .picture_format import PictureFormat

TRIED_SIDE = 768  # pixels of a picture's middle, on which the qualities are tried
BLOCK_ALIGNMENT = 64  # pixels: a multiple of every codec's blocks
MIN_KEPT_SHARE = 0.72  # the least that is asked for, of the change that the best quality keeps
MAX_KEPT_SHARE = 0.88  # the most that is asked for, of the same
MAX_ERROR = 2.0  # grey levels, as an RMS, that compression may add beside the change


class Outcome(NamedTuple):
    kept: float  # the share of the change
    error: float  # grey levels, as an RMS


def middle_span(side: int) -> slice:
    start = max(side - TRIED_SIDE, 0) // 2 // BLOCK_ALIGNMENT * BLOCK_ALIGNMENT
    return slice(start, start + TRIED_SIDE)


def find_lowest_quality(file: PictureFormat, samples: np.ndarray, steps: np.ndarray, needed: float = 1.0) -> int:
    """Return the format's lowest quality that keeps the `needed` share of these samples' `steps`, and adds little else."""
    qualities = file.qualities
    if len(qualities) == 1:
        return qualities[0]
    height, width = steps.shape
    middle = middle_span(height), middle_span(width)
    old = np.asarray(file.image.convert("L"), np.float32)[middle]
    change = steps[middle].astype(np.float32)

    @cache
    def try_quality(quality: int) -> Outcome:
        data = file.encode(np.ascontiguousarray(samples[middle]), quality)
        image, _ = decode_picture(data)
        difference = np.asarray(image.convert("L"), np.float32) - old
        kept = (difference * change).sum() / max((change**2).sum(), 1)
        error = (difference - change).std()
        return Outcome(float(kept), float(error))

    def is_enough(quality: int) -> bool:
        outcome = try_quality(quality)
        if not change.any():
            return False
        best = try_quality(qualities[-1])
        min_kept = np.clip(needed, MIN_KEPT_SHARE, MAX_KEPT_SHARE) * best.kept
        return bool(outcome.kept >= min_kept and outcome.error <= MAX_ERROR)

    return qualities[bisect_left(qualities[:-1], True, key=is_enough)]
