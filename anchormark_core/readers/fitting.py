"""Fitting a pixel reader by ridge regression against known noise, on clean and edited copies."""

import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid, grid_of, recentre
from ..common.errors import InputError
from ..common.p_values import score
from ..common.settings import DEFAULT
from ..marking.spectrum import fine_part
from ..media import attacks
from ..media.geometry import Pose
from ..media.pose_sampling import Picture
from .pixel import COARSE, FINE, Band, Filter, PixelReader, detail, views_of

Fitted = TypeVar("Fitted")

RIDGE = 0.1  # of the features' mean variance
LARGEST_SIDE = 160  # cells; more of one picture adds little


@dataclass(frozen=True)
class Moments:
    """All that the regression needs of one picture, for each band: features by features, and features by noise."""

    cell: int
    grams: dict[Band, Tensor]
    crosses: dict[Band, Tensor]


def training_copies(pixels: Tensor, upright: Pose, rng: random.Random) -> Iterable[tuple[Tensor, Pose]]:
    yield pixels, upright
    for low, high in ((0.5, 0.7), (0.8, 1.1)):
        angle, factor = rng.uniform(10, 80), rng.uniform(low, high)
        copy = attacks.resize(attacks.rotate(pixels, angle), factor)
        pose = Pose(angle, copy.shape[2] / pixels.shape[2]).moved(upright.shift_x, upright.shift_y)
        yield attacks.compress(copy, "JPEG", rng.uniform(55, 85)), pose


def measure(pixels: Tensor, noise: Tensor, seed: int = 0, seed_band: float = DEFAULT.seed_band) -> Moments:
    """The moments of one picture and its edited copies.

    `noise` holds the cells (channels, rows, columns) from which the picture was sampled.
    """
    cell = pixels.shape[2] // noise.shape[2]
    if not cell or any(side // cell != cells for side, cells in zip(pixels.shape[1:], noise.shape[1:], strict=True)):
        raise InputError(
            f"A {pixels.shape[2]}x{pixels.shape[1]} picture does not fit its noise. A reader is fitted on unedited ones."
        )
    upright = Pose.about_centre(grid_of(noise), cell)
    grid = min(noise.shape[1], LARGEST_SIDE), min(noise.shape[2], LARGEST_SIDE)
    # The coarsest noise carries no mark, so the filter learns to leave it out.
    target = recentre(fine_part(noise.to(pixels.device), seed_band), grid).flatten(1)
    grams: dict[Band, Tensor] = {}
    crosses: dict[Band, Tensor] = {}
    for copy, pose in training_copies(pixels, upright, random.Random(seed)):
        picture = Picture(copy)
        inside = picture.covers([pose], grid, cell).flatten()
        for band in (FINE, COARSE):
            features = (
                F.unfold(detail(views_of(picture, [pose], grid, cell, band), band), band.kernel, stride=band.samples)[0] * inside
            )
            grams[band] = grams.get(band, 0) + (features @ features.T).cpu().double()
            crosses[band] = crosses.get(band, 0) + (features @ target.T).cpu().double()
    return Moments(cell, grams, crosses)


def fit(name: str, pictures: Sequence[Moments]) -> PixelReader:
    def solve(band: Band) -> Filter:
        gram = torch.stack([each.grams[band] for each in pictures]).sum(0)
        cross = torch.stack([each.crosses[band] for each in pictures]).sum(0)
        weights = torch.linalg.solve(gram + (RIDGE * gram.diagonal().mean() + 1e-9) * torch.eye(len(gram)), cross)
        return Filter(band, weights.T.reshape(-1, 3, band.kernel, band.kernel).float().contiguous())

    return PixelReader(name, pictures[0].cell, solve(FINE), solve(COARSE))


def fit_without_each(
    solve: Callable[[list[Moments]], Fitted], pictures: Sequence[Moments], groups: Sequence[str]
) -> list[Fitted]:
    """For each picture, a reader fitted without its group, or without the picture alone if there is just one group."""
    if len(set(groups)) == 1:
        groups = [str(index) for index in range(len(pictures))]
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
    estimate = read_upright(reader, pixels, grid_of(noise))
    return float(score(estimate, fine_part(noise.to(pixels.device), DEFAULT.seed_band)))
