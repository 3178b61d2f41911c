"""The paper's registration: turn the reference anchor in the latent domain, coarse to fine."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from torch import Tensor

from ..common.cell_grid import grid_of
from ..common.p_values import TINY
from ..common.settings import Settings
from ..imaging.geometry import Pose, wrap
from ..imaging.turn_profile import TurnProfile
from ..keys.key import Key
from ..marking import anchor
from ..marking.marker import NEWEST
from .foldings import compare_unfolded

EXACT_STEP = 0.02  # degrees between the turns that are tried on a decoded mark
MIN_GAIN = 16.0  # in the square of its score, for which such a turn is believed. Chance gives about 1


class AngleMatch(NamedTuple):
    angle: float
    score: float
    profile: TurnProfile  # that gave it


def list_angles_around(angle: float, reach: float, step: float) -> list[float]:
    """Return a grid of angles, from the middle outwards."""
    count = math.floor(reach / step + 1e-9)
    return [angle + index * step for index in sorted(range(-count, count + 1), key=abs)]


def list_full_circle(step: float) -> list[float]:
    return [index * step - 180 for index in range(math.ceil(360 / step))]


def find_nearest(angles: Iterable[float], wanted: float) -> float:
    return min(angles, key=lambda angle: abs(wrap(angle - wanted)))


def find_peak(profile: TurnProfile, angles: Sequence[float], is_signed: bool = True) -> AngleMatch:
    correlations = profile.correlate(angles)
    best, index = (correlations if is_signed else correlations.abs()).max(0)
    return AngleMatch(angles[int(index)], profile.to_score(float(best)), profile)


def find_best_peak(profiles: Iterable[TurnProfile], step: float, is_signed: bool = True) -> AngleMatch:
    """Return the best match all round, in any of these profiles. A wide disc is tried between the steps too."""
    peaks = [find_peak(profile, list_full_circle(profile.subdivide(step)), is_signed) for profile in profiles]
    return max(peaks, key=lambda peak: peak.score)


def compare_with_anchor(estimate: Tensor, key: Key, settings: Settings) -> list[TurnProfile]:
    """Compare an estimate with the anchor, alone and with any field. The paper's loss is 2 - 2 times such a correlation.

    Both are compared inside a disc about the picture's centre, which on an odd grid is not the anchor's own.
    """
    grid = grid_of(estimate)
    amplitudes, _ = anchor.amplitudes(grid, settings, NEWEST, estimate.device)
    reference = anchor.reference(key, len(estimate), grid, settings, estimate.device) * amplitudes
    profiles = list(compare_unfolded(estimate, reference, anchor.radius(grid, settings)).values())
    if not settings.anchor_size:
        profiles += compare_unfolded(estimate, reference).values()
    return profiles


def find_angle(estimate: Tensor, key: Key, settings: Settings) -> AngleMatch:
    """Return the best angle of the settings' two grids."""
    is_signed = bool(settings.anchor_size)  # our own anchor has either polarity
    coarse = find_best_peak(compare_with_anchor(estimate, key, settings), settings.coarse_step, is_signed)
    middle = find_nearest(list_full_circle(settings.coarse_step), coarse.angle)
    fine_angles = list_angles_around(middle, settings.fine_range, coarse.profile.subdivide(settings.fine_step))
    fine = find_peak(coarse.profile, fine_angles, is_signed)
    return fine._replace(angle=find_nearest(list_angles_around(middle, settings.fine_range, settings.fine_step), fine.angle))


def find_likely_angles(estimates: Mapping[Pose, Tensor], key: Key, settings: Settings) -> tuple[Pose, list[float]]:
    """Return the pose of the upright noise estimate that shows the anchor best, and the angles to try there, best first."""
    matches = {pose: find_angle(cells, key, settings) for pose, cells in estimates.items()}
    start = max(matches, key=lambda pose: matches[pose].score)
    return start, list_angles_around(matches[start].angle, settings.refine_range, settings.refine_step)


def measure_remaining_turn(estimate: Tensor, decoded: Tensor, reach: float) -> float:
    """Return the degrees by which an estimate is still turned against its decoded mark, or 0 if that could be chance.

    Unturned, the mark fits alike in every folding. So the right one is that in which a turn gains the most.
    """
    best_ratio = 1.0
    best_turn = 0.0
    for profile in compare_unfolded(estimate, decoded).values():
        unturned = max(find_peak(profile, [0.0]).score, TINY)
        turned = find_peak(profile, list_angles_around(0, reach, EXACT_STEP))
        if turned.score**2 - unturned**2 > MIN_GAIN and turned.score / unturned > best_ratio:
            best_ratio = turned.score / unturned
            best_turn = turned.angle
    return best_turn
