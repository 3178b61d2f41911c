"""Comparing a copy's sound with a recorded clip's, where their frames are in step."""

from collections.abc import Sequence

import numpy as np

from ..common.p_values import TINY
from ..media.sound import RATE, read_print
from .timeline import Stretch

INAUDIBLE = -65.0  # decibels of full scale, in the loudest band
RANGE = 40.0  # decibels below the loudest. Codecs do as they like with what is fainter
WINDOW = 40  # hops that are compared at a time, so that a dubbed sentence shows
SHORTEST = 10  # hops
MOST_LAG = 8  # hops, by which sound and frames may be out of step
OWN_TIMBRE = 0.7  # of each band's mean, that is taken off. What is left tells steady sounds apart
ALIKE = 0.6  # a correlation
SAME_PACE = 0.03


def is_audible(decibels: np.ndarray) -> bool:
    return bool(decibels.size) and bool(decibels.max() > INAUDIBLE)


def normalise(decibels: np.ndarray) -> np.ndarray:
    heard = np.maximum(decibels, decibels.max() - RANGE)
    heard = heard - heard.mean()
    heard = heard - OWN_TIMBRE * heard.mean(0)
    return heard / (np.linalg.norm(heard) + TINY)


def is_in_record(window: np.ndarray, recorded: np.ndarray, start: int) -> bool:
    for first in range(max(start - MOST_LAG, 0), start + MOST_LAG + 1):
        ours = recorded[first : first + len(window)]
        if len(ours) >= SHORTEST and (normalise(ours) * normalise(window[: len(ours)])).sum() > ALIKE:
            return True
    return False


def compare_sound(recorded_print: bytes | None, copys_print: bytes | None, stretches: Sequence[Stretch]) -> tuple[str, ...]:
    """Return the edit that the sound shows, if any. A print is None where the sound is not known."""
    recorded = read_print(recorded_print)
    copy = read_print(copys_print)
    has_sound = recorded is not None and is_audible(recorded)
    if copy is None:
        return ("sound not compared",) if has_sound else ()
    pieces = [copy[round(stretch.start * RATE) : round(stretch.end * RATE)] for stretch in stretches]
    if not any(map(is_audible, pieces or [copy])):
        return ("sound removed",) if has_sound else ()
    if recorded is None or not stretches:
        return ("sound not compared",)
    if not has_sound:
        return ("other sound",)
    edits: tuple[str, ...] = ()
    for stretch, piece in zip(stretches, pieces, strict=True):
        if abs(stretch.pace - 1) > SAME_PACE or len(piece) < SHORTEST:
            edits = ("sound not compared",)
            continue
        start = round(stretch.first * RATE)
        for window in np.array_split(piece, max(len(piece) // WINDOW, 1)):
            if is_audible(window) and not is_in_record(window, recorded, start):
                return ("other sound",)
            start += len(window)
    return edits
