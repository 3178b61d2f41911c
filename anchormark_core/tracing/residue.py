"""What is left of a leak once its master is taken away, weighted for the test.

Nothing here knows a key or a buyer. So the weights are independent of the noise of every buyer whose copy is not in the leak.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid
from ..common.p_values import TINY
from ..imaging.filters import blur
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture, centres
from ..matching.alignment import Aligned, Level
from ..matching.recognition import ALIKE
from .layer import make_shaping, measure_frequencies, shape_noise
from .reference import CELL, Reference, erode

SIDES = (60, 130, 260, 520)  # samples across, at each level of the alignment
BAND_EDGES = (0.06, 0.12, 0.24)  # in cycles a cell
WINDOWS = (8, 6, 4, 3)  # cells, as a standard deviation, over which each band's gain and shift are fitted
NOISE_WINDOWS = (6, 4.5, 3, 3)  # the same, for its noise
SHADING_WINDOW = 12  # cells. What is coarser holds next to nothing of the layer
RESPONSE_WINDOW = 0.02  # cycles a cell, over which the leak's blur is taken to be even
FIT_RIDGE = 1.0  # of a band's mean noise, by which the fit holds still where there is no detail
GAIN_RIDGE = 4.0  # of the same, by which the layer is taken to be lost where the detail is
NOISE_FLOOR = 1.5  # of the same, so that a place which compression has flattened is not taken for a clean one


class Residue(NamedTuple):
    weights: Tensor  # for each cell's noise
    strength: float  # several times the score that a lone buyer can expect


def align_finely(reference: Reference, leak: Picture, pose: Pose) -> Aligned | None:
    """Return the pose to a small part of a pixel, or None if the two are not alike."""
    master = Picture(reference.brightness / 255)
    aligned = None
    last_step = math.inf
    for side in SIDES:
        level = Level(master, leak, pose, side)
        if level.step < last_step:
            last_step = level.step
            aligned, _ = level.climb(pose)
            pose = aligned.pose
            if not aligned.likeness > ALIKE / 2:
                return None
    return aligned


def smooth(maps: Tensor, sigma: float) -> Tensor:
    """Blur (maps, rows, columns). A wide blur is done on fewer samples."""
    factor = max(int(sigma / 1.5), 1)
    small = blur(F.avg_pool2d(maps[None], factor, ceil_mode=True), sigma / factor)
    return small[0] if factor == 1 else F.interpolate(small, maps.shape[1:], mode="bilinear")[0]


def transform_to_cells(pictures: Tensor, mask: Tensor, grid: Grid) -> Tensor:
    """Return the spectra of the pictures' detail within the mask, with all that is finer than the cells left out."""
    *shading, cover = smooth(torch.cat([pictures * mask, mask]), SHADING_WINDOW * CELL)
    spectra = torch.fft.rfft2((pictures - torch.stack(shading) / (cover + 1e-3)) * mask)
    rows, columns = grid
    kept = torch.cat([spectra[:, : rows // 2], spectra[:, -rows // 2 :]], 1)[..., : columns // 2 + 1] / CELL**2
    cycles = torch.fft.fftfreq(rows)[:, None] + torch.fft.rfftfreq(columns)
    return kept * torch.exp(2j * math.pi * cycles * (CELL - 1) / (2 * CELL))  # from a cell's first pixel to its middle


def fit_response(seen: Tensor, master: Tensor, grid: Grid) -> Tensor:
    """Return the gain with which the leak shows each frequency of the master."""
    whitening = measure_frequencies(grid).square()
    products = torch.stack([(seen * master.conj()).real, master.abs().square()]) * whitening
    sigma = RESPONSE_WINDOW * math.sqrt(grid[0] * grid[1])
    shared, power = torch.fft.ifftshift(smooth(torch.fft.fftshift(products, 1), sigma), 1)
    return shared / (power + TINY)


def list_bands(grid: Grid) -> list[Tensor]:
    """Return filters whose squares add up to one."""
    frequencies = measure_frequencies(grid)
    below = [1 / (1 + (frequencies / edge) ** 6) for edge in BAND_EDGES]
    shares = [torch.zeros_like(frequencies), *below, torch.ones_like(frequencies)]
    return [(upper - lower).clamp(min=0).sqrt() for lower, upper in pairwise(shares)]


def weigh_band(seen: Tensor, expected: Tensor, mask: Tensor, window: float, noise_window: float) -> tuple[Tensor, Tensor]:
    """Return a band's remainder times gain over noise, and the square of that gain over that noise."""
    difference = seen - expected
    mean_noise = float((difference.square() * mask).sum() / (mask.sum() + TINY)) + 1e-4
    explained = torch.zeros_like(difference)
    for cause in (expected, *torch.gradient(expected)):  # a change of contrast, and a shift each way
        shared, power = smooth(torch.stack([(difference - explained) * cause, cause.square()]), window)
        explained += cause * shared / (power + FIT_RIDGE * mean_noise)
    remainder = difference - explained
    shared, power = smooth(torch.stack([seen * expected, expected.square()]), window)
    noise = smooth(remainder.square()[None], noise_window)[0]
    typical_noise = float(noise[mask > 0.5].median()) + 1e-4
    gain = (shared / (power + GAIN_RIDGE * typical_noise)).clamp(0, 2) * mask
    trust = gain / (noise + NOISE_FLOOR * typical_noise)
    return remainder * trust, gain * trust


def measure_residue(reference: Reference, leak: Picture, pose: Pose) -> Residue | None:
    """`leak` is brightness, and `pose` leads from the reference's pixels to its own. Return None if it shows too little."""
    grid = reference.grid
    y, x = centres(reference.size, leak.device)
    seen = 255 * leak.sample([pose], y, x, 1, "bicubic")[0]
    is_shown = leak.holds([pose], y, x) & reference.is_opaque
    cell_mask = blur(erode(F.avg_pool2d(is_shown[None].float(), CELL), 5), 1.0)
    if not (cell_mask > 0.5).any():
        return None
    mask = F.interpolate(cell_mask, scale_factor=CELL, mode="bilinear")[0]
    seen_spectrum, master_spectrum = transform_to_cells(torch.cat([seen, reference.brightness]), mask, grid)
    response = fit_response(seen_spectrum, master_spectrum, grid)
    total = torch.zeros_like(seen_spectrum)
    energy = 0.0
    for band, window, noise_window in zip(list_bands(grid), WINDOWS, NOISE_WINDOWS, strict=True):
        seen_band, expected = torch.fft.irfft2(torch.stack([seen_spectrum, master_spectrum * response]) * band, grid)
        weighted, clarity = weigh_band(seen_band, expected, cell_mask[0, 0], window, noise_window)
        share = float(band.square().mean())  # of white noise, which turns a band's variance into a density
        total += torch.fft.rfft2(weighted) * band * response * share
        layer_share = float((band * response * make_shaping(grid)).square().mean())
        energy += float((clarity * reference.amplitude.square()).sum()) * share * layer_share
    weights = shape_noise(torch.fft.irfft2(total, grid) * reference.amplitude)
    return Residue(weights, math.sqrt(energy)) if weights.isfinite().all() and weights.any() else None
