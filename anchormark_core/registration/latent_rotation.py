"""The paper's registration: turn the reference anchor in the latent domain, coarse to fine."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..common.cell_grid import grid_of
from ..common.p_values import TINY
from ..common.settings import Settings
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import turn
from ..keys.key import Key
from ..marking import anchor

ANGLES_AT_ONCE = 72


class AngleMatch(NamedTuple):
    angle: float
    correlation: float


def list_angles_around(angle: float, reach: float, step: float) -> list[float]:
    """Return a grid of angles, from the middle outwards."""
    count = math.floor(reach / step + 1e-9)
    return [angle + index * step for index in sorted(range(-count, count + 1), key=abs)]


def list_coarse_angles(settings: Settings) -> list[float]:
    return [index * settings.coarse_step - 180 for index in range(math.ceil(360 / settings.coarse_step))]


def normalise_rows(values: Tensor) -> Tensor:
    std, mean = torch.std_mean(values, -1, keepdim=True, correction=0)
    return (values - mean) / (std + TINY)


def match(estimate: Tensor, key: Key, settings: Settings, angles: Sequence[float]) -> Tensor:
    """Return the correlation with the anchor at each angle. The paper's loss is 2 - 2 times this.

    Both are compared inside a disc about the picture's centre, which on an odd grid is not the anchor's own.
    """
    grid = grid_of(estimate)
    radius = min(anchor.radius(grid, settings), min(grid) / 2)
    top = max(grid[0] // 2 - math.ceil(radius) - 2, 0)
    left = max(grid[1] // 2 - math.ceil(radius) - 2, 0)
    window = ..., slice(top, grid[0] - top), slice(left, grid[1] - left)
    patch = anchor.reference(key, len(estimate), grid, settings, estimate.device)
    reference = (patch * anchor.support(grid, settings, estimate.device))[window]
    rows, columns = grid_of(reference)
    y = torch.arange(rows, device=estimate.device) - (rows - 1) / 2
    x = torch.arange(columns, device=estimate.device) - (columns - 1) / 2
    inside = y[:, None] ** 2 + x**2 <= radius**2
    seen = normalise_rows(estimate[window][:, inside])
    correlations = []
    for start in range(0, len(angles), ANGLES_AT_ONCE):
        batch = angles[start : start + ANGLES_AT_ONCE]
        correlations.append((normalise_rows(turn(reference, batch)[:, :, inside]) * seen).mean((1, 2)))
    result = torch.cat(correlations)
    return result if settings.anchor_size else result.abs()


def find_angle(estimate: Tensor, key: Key, settings: Settings) -> AngleMatch:
    """Return the best angle, and its match."""
    coarse = list_coarse_angles(settings)
    best_coarse = coarse[int(match(estimate, key, settings, coarse).argmax())]
    fine = list_angles_around(best_coarse, settings.fine_range, settings.fine_step)
    best, index = match(estimate, key, settings, fine).max(0)
    return AngleMatch(fine[int(index)], float(best))


def find_likely_angles(estimates: Mapping[Pose, Tensor], key: Key, settings: Settings) -> tuple[Pose, list[float]]:
    """Return the pose of the upright noise estimate that shows the anchor best, and the angles to try there, best first."""
    matches = {pose: find_angle(cells, key, settings) for pose, cells in estimates.items()}
    start = max(matches, key=lambda pose: matches[pose].correlation)
    return start, list_angles_around(matches[start].angle, settings.refine_range, settings.refine_step)
