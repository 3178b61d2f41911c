"""Adding whole grey levels to samples of any depth, and choosing the least quality that keeps them."""

from bisect import bisect_left
from functools import cache

import numpy as np

from ..media.pictures import decoded, white_of_grey
from .picture_format import PictureFormat

TRIED_SIDE = 768  # pixels of a picture's middle, on which the qualities are tried
ALIGNED = 64  # pixels: a multiple of every codec's blocks
KEPT = (0.72, 0.88)  # the least and the most that is asked for, of the change that the best quality keeps
MOST_ERROR = 2.0  # grey levels, as an RMS, that compression may add beside it


def brightened(samples: np.ndarray, steps: np.ndarray, is_ink: bool = False) -> np.ndarray:
    """(height, width, channels), changed in place. Values beyond black and white are left whole."""
    is_deep_grey = samples.dtype != np.uint8 and samples.shape[2] == 1
    white = white_of_grey(samples) if is_deep_grey else float(np.iinfo(samples.dtype).max)
    change = np.float32(white / 255 * (-1 if is_ink else 1)) * steps
    for channel in (samples[..., index] for index in range(3 if samples.shape[2] >= 3 else 1)):
        np.copyto(channel, (channel + change).clip(0, white), "unsafe", where=(channel >= 0) & (channel <= white))
    return samples


def least_quality(file: PictureFormat, samples: np.ndarray, steps: np.ndarray, needed: float = 1.0) -> int:
    """The lowest of the format's qualities that keeps the `needed` share of these samples' `steps`, and adds little else."""
    qualities = file.qualities
    if len(qualities) == 1:
        return qualities[0]
    top, left = (max(side - TRIED_SIDE, 0) // 2 // ALIGNED * ALIGNED for side in steps.shape)
    middle = slice(top, top + TRIED_SIDE), slice(left, left + TRIED_SIDE)
    old = np.asarray(file.image.convert("L"), np.float32)[middle]
    change = steps[middle].astype(np.float32)

    @cache
    def outcome(quality: int) -> tuple[float, float]:
        """The share of the change that is kept, and the error."""
        new = np.asarray(decoded(file.encode(np.ascontiguousarray(samples[middle]), quality))[0].convert("L"), np.float32)
        return float(((new - old) * change).sum() / max((change**2).sum(), 1)), float((new - old - change).std())

    def suffices(quality: int) -> bool:
        kept, error = outcome(quality)
        return bool(change.any() and kept >= np.clip(needed, *KEPT) * outcome(qualities[-1])[0] and error <= MOST_ERROR)

    return qualities[bisect_left(qualities[:-1], True, key=suffices)]
