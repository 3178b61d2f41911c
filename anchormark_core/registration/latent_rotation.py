"""The paper's registration: turn the reference anchor in the latent domain, coarse to fine."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from ..common.cell_grid import grid_of
from ..common.p_values import TINY
from ..common.settings import Settings
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import turn
from ..keys.key import Key
from ..marking import anchor


def around(angle: float, reach: float, step: float) -> list[float]:
    """A grid of angles, from the middle outwards."""
    count = math.floor(reach / step + 1e-9)
    return [angle + index * step for index in sorted(range(-count, count + 1), key=abs)]


def coarse_angles(settings: Settings) -> list[float]:
    return [index * settings.coarse_step - 180 for index in range(math.ceil(360 / settings.coarse_step))]


def normalised(values: Tensor) -> Tensor:
    std, mean = torch.std_mean(values, -1, keepdim=True, correction=0)
    return (values - mean) / (std + TINY)


def match(estimate: Tensor, key: Key, settings: Settings, angles: Sequence[float]) -> Tensor:
    """The correlation with the anchor at each angle. The paper's loss is 2 - 2 times this.

    Both are compared inside a disc about the picture's centre, which on an odd grid is not the anchor's own.
    """
    grid = grid_of(estimate)
    radius = min(anchor.radius(grid, settings), min(grid) / 2)
    top, left = (max(side // 2 - math.ceil(radius) - 2, 0) for side in grid)
    window = ..., slice(top, grid[0] - top), slice(left, grid[1] - left)
    patch = anchor.reference(key, len(estimate), grid, settings, estimate.device)
    reference = (patch * anchor.support(grid, settings, estimate.device))[window]
    y, x = (torch.arange(side, device=estimate.device) - (side - 1) / 2 for side in grid_of(reference))
    inside = y[:, None] ** 2 + x**2 <= radius**2
    seen = normalised(estimate[window][:, inside])
    batches = (angles[start : start + 72] for start in range(0, len(angles), 72))
    result = torch.cat([(normalised(turn(reference, batch)[:, :, inside]) * seen).mean((1, 2)) for batch in batches])
    return result if settings.anchor_size else result.abs()


def find_angle(estimate: Tensor, key: Key, settings: Settings) -> tuple[float, float]:
    """The best angle, and its match."""
    coarse = coarse_angles(settings)
    fine = around(coarse[int(match(estimate, key, settings, coarse).argmax())], settings.fine_range, settings.fine_step)
    best, index = match(estimate, key, settings, fine).max(0)
    return fine[int(index)], float(best)


def likely_angles(estimates: Mapping[Pose, Tensor], key: Key, settings: Settings) -> tuple[Pose, list[float]]:
    """Of some upright estimates of the noise, the one that shows the anchor best, and the angles to try there, best first."""
    found = {pose: find_angle(cells, key, settings) for pose, cells in estimates.items()}
    start = max(found, key=lambda pose: found[pose][1])
    return start, around(found[start][0], settings.refine_range, settings.refine_step)
