"""A clip's sound print: its loudness in a few bands, twenty times a second. No word can be made out from it."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

SAMPLE_RATE = 8000  # in hertz. The worst codecs keep what lies below half of this
HOP = 400  # samples
RATE = SAMPLE_RATE / HOP
BAND_EDGES = (60, 150, 280, 460, 720, 1100, 1650, 2450, 3600)  # in hertz
BANDS = len(BAND_EDGES) - 1
QUIETEST = -100.0  # decibels of full scale, which is level 0
LEVELS_PER_DECIBEL = 2
TAG = b"sound 1\n"  # and then a byte for each band of each hop. With none, the clip is known to have no sound
SILENT = TAG


def measure_levels(samples: np.ndarray) -> bytes:
    """Return the levels of each window of two hops."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, 2 * HOP)[::HOP]
    powers = np.abs(np.fft.rfft(windows * np.hanning(2 * HOP)) / (HOP / 2)) ** 2
    bins = [edge * 2 * HOP // SAMPLE_RATE for edge in BAND_EDGES]
    bands = np.stack([powers[:, low:high].sum(1) for low, high in pairwise(bins)], 1)
    levels = (10 * np.log10(bands + 10 ** (QUIETEST / 10)) - QUIETEST) * LEVELS_PER_DECIBEL
    return levels.clip(0, 255).round().astype(np.uint8).tobytes()


def make_print(pieces: Iterable[np.ndarray]) -> bytes:
    """Return the print of mono samples at `SAMPLE_RATE`, which come in pieces of any length."""
    parts = [TAG]
    waiting = np.zeros(HOP // 2)
    for piece in pieces:
        waiting = np.concatenate([waiting, np.nan_to_num(piece, posinf=0, neginf=0)])
        if len(waiting) >= 2 * HOP:
            parts.append(measure_levels(waiting))
            waiting = waiting[len(parts[-1]) // BANDS * HOP :]
    return b"".join(parts)


def read_print(data: bytes | None) -> np.ndarray | None:
    """Return the decibels as (hops, bands), or None if this is no print."""
    if not isinstance(data, bytes) or not data.startswith(TAG) or (len(data) - len(TAG)) % BANDS:
        return None
    return np.frombuffer(data, np.uint8, offset=len(TAG)).reshape(-1, BANDS) / LEVELS_PER_DECIBEL + QUIETEST
