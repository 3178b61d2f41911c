"""Fitting a pixel reader by ridge regression against known noise, on clean and edited copies."""

import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn import functional as F

from ..attacks import pictures as attacks
from ..common.cell_grid import Grid, grid_of, offsets, recentre
from ..common.errors import InputError
from ..common.p_values import score
from ..common.settings import DEFAULT
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..marking.spectrum import fine_part
from ..readers.frame_map import FrameMap
from ..readers.pixel import COARSE, FINE, FINEST, Band, Filter, PixelReader, detail, is_deep, views_of

Fitted = TypeVar("Fitted")

# see `solve`
RIDGE = 0.1
REACH = 0.8
FINEST_REACH = 0.5
LARGEST_SIDE = 160  # cells; more of one picture adds little


@dataclass(frozen=True)
class Moments:
    """All that the regression needs of one picture, for each band: features by features, and features by noise."""

    cell: int
    grams: dict[Band, Tensor]
    crosses: dict[Band, Tensor]
    frame_channels: int = 0  # for a still from a video model
    frame_map: FrameMap | None = None  # for a clip

    @property
    def channels(self) -> int:
        return next(iter(self.crosses.values())).shape[1]

    @property
    def layout(self) -> tuple[object, ...]:
        """The same for all that one reader can be fitted on."""
        return self.cell, self.frame_channels, self.frame_map, self.channels


def training_copies(pixels: Tensor, upright: Pose, rng: random.Random) -> Iterable[tuple[Tensor, Pose]]:
    yield pixels, upright
    for low, high in ((0.5, 0.7), (0.8, 1.1)):
        angle = rng.uniform(10, 80)
        factor = rng.uniform(low, high)
        copy = attacks.resize(attacks.rotate(pixels, angle), factor)
        pose = Pose(angle, copy.shape[2] / pixels.shape[2]).moved(upright.shift_x, upright.shift_y)
        yield attacks.compress(copy, "JPEG", rng.uniform(55, 85)), pose


def cell_of(pixels: Tensor, noise: Tensor) -> int:
    cell = pixels.shape[2] // max(noise.shape[-1], 1)
    if not noise.numel() or not cell or (pixels.shape[1] // cell, pixels.shape[2] // cell) != grid_of(noise):
        raise InputError(
            f"A {pixels.shape[2]}x{pixels.shape[1]} picture does not fit its noise. A reader is fitted on unedited ones."
        )
    return cell


def measure(pixels: Tensor, noise: Tensor, seed: int = 0, seed_band: float = DEFAULT.seed_band, edited: bool = True) -> Moments:
    """The moments of one picture and of its `edited` copies.

    `noise` holds the cells (channels, rows, columns) from which the picture was sampled. For a still from a video model, the
    latent frames come first.
    """
    cell = cell_of(pixels, noise)
    frame_channels = noise.shape[1] if noise.ndim == 4 else 0
    noise = noise.flatten(0, -3)
    upright = Pose.about_centre(grid_of(noise), cell)
    grid = min(noise.shape[1], LARGEST_SIDE), min(noise.shape[2], LARGEST_SIDE)
    # The coarsest noise carries no mark, so the filter learns to leave it out.
    target = recentre(fine_part(noise.to(pixels.device), seed_band), grid).flatten(1)
    grams: dict[Band, Tensor] = {}
    crosses: dict[Band, Tensor] = {}
    for copy, pose in training_copies(pixels, upright, random.Random(seed)) if edited else [(pixels, upright)]:
        picture = Picture(copy)
        inside = picture.covers([pose], grid, cell).flatten()
        for band in (FINE, COARSE, FINEST) if is_deep(frame_channels or len(noise), cell) else (FINE, COARSE):
            features = (
                F.unfold(detail(views_of(picture, [pose], grid, cell, band), band), band.kernel, stride=band.samples)[0] * inside
            )
            grams[band] = grams.get(band, 0) + (features @ features.T).cpu()
            crosses[band] = crosses.get(band, 0) + (features @ target.T).cpu()
    return Moments(cell, grams, crosses, frame_channels)


def solve(examples: Sequence[Moments], band: Band, ridge: float, reach: float) -> Filter:
    """The regression for one band.

    The ridge is so much of the features' mean variance at a cell's centre. It grows outwards like an inverse Gaussian that is
    `reach` times the band's margin or a cell wide, since a few examples cannot settle the outer weights.
    """
    gram = reduce(torch.add, (each.grams[band].double() for each in examples))
    cross = reduce(torch.add, (each.crosses[band].double() for each in examples))
    y, x = (each / band.samples for each in offsets((band.kernel, band.kernel)))
    penalty = ((y**2 + x**2) / (2 * (reach * max(band.margin, 1)) ** 2)).exp().flatten().repeat(len(gram) // band.kernel**2)
    weights = torch.linalg.solve(gram + (ridge * gram.diagonal().mean() + 1e-9) * penalty.diag(), cross)
    return Filter(band, weights.T.reshape(cross.shape[1], -1, band.kernel, band.kernel).float().contiguous())


def fit(name: str, pictures: Sequence[Moments]) -> PixelReader:
    fine, coarse = (solve(pictures, band, RIDGE, REACH) for band in (FINE, COARSE))
    finest = solve(pictures, FINEST, RIDGE, FINEST_REACH) if FINEST in pictures[0].grams else None
    return PixelReader(name, pictures[0].cell, fine, coarse, pictures[0].frame_channels, finest=finest)


def fit_without_each(
    solve: Callable[[list[Moments]], Fitted], pictures: Sequence[Moments], groups: Sequence[str]
) -> list[Fitted]:
    """For each picture, a reader fitted without its group. There must be two groups or more."""
    readers = {
        left_out: solve([each for each, group in zip(pictures, groups, strict=True) if group != left_out])
        for left_out in set(groups)
    }
    return [readers[group] for group in groups]


def read_upright(reader: PixelReader, pixels: Tensor, grid: Grid) -> Tensor:
    """The noise that a picture shows as it stands, with no search."""
    return reader.to(pixels.device).read(Picture(pixels), Pose.about_centre(grid, reader.cell), grid)


def reading_score(reader: PixelReader, pixels: Tensor, noise: Tensor) -> float:
    """The whole-frame score that a mark would reach in this picture."""
    noise = noise.flatten(0, -3)
    estimate = read_upright(reader, pixels, grid_of(noise))
    return float(score(estimate, fine_part(noise.to(pixels.device), DEFAULT.seed_band)))
