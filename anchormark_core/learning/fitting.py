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

RIDGE = 0.1  # of the features' mean variance; see `solve`
REACH = 0.8  # the ridge's width, in the band's margins or in cells
FINEST_REACH = 0.5  # the same for the finest band
MAX_SIDE_CELLS = 160  # cells; more of one picture adds little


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


def make_training_copies(pixels: Tensor, upright: Pose, rng: random.Random) -> Iterable[tuple[Tensor, Pose]]:
    yield pixels, upright
    for low, high in ((0.5, 0.7), (0.8, 1.1)):
        angle = rng.uniform(10, 80)
        factor = rng.uniform(low, high)
        copy = attacks.resize(attacks.rotate(pixels, angle), factor)
        pose = Pose(angle, copy.shape[2] / pixels.shape[2]).moved(upright.shift_x, upright.shift_y)
        quality = rng.uniform(55, 85)
        yield attacks.compress(copy, "JPEG", quality), pose


def cell_of(pixels: Tensor, noise: Tensor) -> int:
    height = pixels.shape[1]
    width = pixels.shape[2]
    cell = width // max(noise.shape[-1], 1)
    if not noise.numel() or not cell or (height // cell, width // cell) != grid_of(noise):
        raise InputError(f"A {width}x{height} picture does not fit its noise. A reader is fitted on unedited ones.")
    return cell


def unfold_features(picture: Picture, pose: Pose, grid: Grid, cell: int, band: Band) -> Tensor:
    """Return what the band's filter sees, as (features, cells)."""
    details = detail(views_of(picture, [pose], grid, cell, band), band)
    return F.unfold(details, band.kernel, stride=band.samples)[0]


def measure(pixels: Tensor, noise: Tensor, seed: int = 0, seed_band: float = DEFAULT.seed_band, edited: bool = True) -> Moments:
    """Return the moments of one picture and of its `edited` copies.

    `noise` holds the cells (channels, rows, columns) from which the picture was sampled. For a still from a video model, the
    latent frames come first.
    """
    cell = cell_of(pixels, noise)
    frame_channels = noise.shape[1] if noise.ndim == 4 else 0
    noise = noise.flatten(0, -3)
    upright = Pose.about_centre(grid_of(noise), cell)
    grid = min(noise.shape[1], MAX_SIDE_CELLS), min(noise.shape[2], MAX_SIDE_CELLS)
    # The coarsest noise carries no mark, so the filter learns to leave it out.
    target = recentre(fine_part(noise.to(pixels.device), seed_band), grid).flatten(1)
    grams: dict[Band, Tensor] = {}
    crosses: dict[Band, Tensor] = {}
    bands = (FINE, COARSE, FINEST) if is_deep(frame_channels or len(noise), cell) else (FINE, COARSE)
    copies = make_training_copies(pixels, upright, random.Random(seed)) if edited else [(pixels, upright)]
    for copy, pose in copies:
        picture = Picture(copy)
        inside = picture.covers([pose], grid, cell).flatten()
        for band in bands:
            features = unfold_features(picture, pose, grid, cell, band) * inside
            grams[band] = grams.get(band, 0) + (features @ features.T).cpu()
            crosses[band] = crosses.get(band, 0) + (features @ target.T).cpu()
    return Moments(cell, grams, crosses, frame_channels)


def solve(examples: Sequence[Moments], band: Band, ridge: float, reach: float) -> Filter:
    """Solve the regression for one band.

    The ridge is so much of the features' mean variance at a cell's centre. It grows outwards like an inverse Gaussian that is
    `reach` times the band's margin or a cell wide, since a few examples cannot settle the outer weights.
    """
    gram = reduce(torch.add, (example.grams[band].double() for example in examples))
    cross = reduce(torch.add, (example.crosses[band].double() for example in examples))
    y, x = offsets((band.kernel, band.kernel))
    squared_distances = (y / band.samples) ** 2 + (x / band.samples) ** 2  # in cells
    width = reach * max(band.margin, 1)
    kernel_penalty = (squared_distances / (2 * width**2)).exp().flatten()
    penalty = kernel_penalty.repeat(len(gram) // band.kernel**2)
    strength = ridge * gram.diagonal().mean() + 1e-9
    weights = torch.linalg.solve(gram + strength * penalty.diag(), cross)
    kernels = weights.T.reshape(cross.shape[1], -1, band.kernel, band.kernel)
    return Filter(band, kernels.float().contiguous())


def fit(name: str, pictures: Sequence[Moments]) -> PixelReader:
    fine = solve(pictures, FINE, RIDGE, REACH)
    coarse = solve(pictures, COARSE, RIDGE, REACH)
    finest = solve(pictures, FINEST, RIDGE, FINEST_REACH) if FINEST in pictures[0].grams else None
    return PixelReader(name, pictures[0].cell, fine, coarse, pictures[0].frame_channels, finest=finest)


def fit_without_each(
    solve: Callable[[list[Moments]], Fitted], pictures: Sequence[Moments], groups: Sequence[str]
) -> list[Fitted]:
    """Return for each picture a reader that was fitted without its group. There must be two groups or more."""
    readers = {}
    for left_out in set(groups):
        others = [picture for picture, group in zip(pictures, groups, strict=True) if group != left_out]
        readers[left_out] = solve(others)
    return [readers[group] for group in groups]


def read_upright(reader: PixelReader, pixels: Tensor, grid: Grid) -> Tensor:
    """Return the noise that a picture shows as it stands, with no search."""
    upright = Pose.about_centre(grid, reader.cell)
    return reader.to(pixels.device).read(Picture(pixels), upright, grid)


def score_picture(reader: PixelReader, pixels: Tensor, noise: Tensor) -> float:
    """Return the whole-frame score that a mark would reach in this picture."""
    noise = noise.flatten(0, -3)
    estimate = read_upright(reader, pixels, grid_of(noise))
    target = fine_part(noise.to(pixels.device), DEFAULT.seed_band)
    return float(score(estimate, target))
