"""The scan for a copy that has kept its centre and lies square, with each side at a scale of its own."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...common.p_values import TINY
from ...common.threads import ThreadPool
from ...imaging.geometry import Pose, Size
from ...imaging.pose_sampling import centres, lookup
from ...readers.pixel import COARSE
from ..candidate import Candidate
from ..picture_detail import Details
from ..resampling import doubled
from ..stage import CELL, Stage
from .base import PARITIES, Scanner, Tile, centred_tiles, flipped, in_variants, placed


class StretchScanner(Scanner):
    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        self.stage = stage
        self.side = side
        self.size = prepared[0].shape[-1]
        self.templates = torch.stack(list(prepared)).flatten(2)
        self.zooms = [Pose(0, math.exp(each)) for each in stage.zooms]

    @staticmethod
    def layout(stage: Stage, size: Size) -> list[Tile]:
        return centred_tiles(stage)

    @staticmethod
    def cost(stage: Stage, side: int) -> float:
        return side**2 * len(stage.zooms) * (2 + len(stage.stretches) * len(stage.flips) / 24)

    @staticmethod
    def prepare(stage: Stage, rendered: Tensor) -> Tensor:
        return in_variants(rendered, [Pose(stretch=each) for each in stage.stretches])

    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        stage = self.stage
        square = doubled(source.square(tile, self.side, alone=True))
        zoomed = lookup(square, self.zooms, *centres((self.size + 2,) * 2, square.device), 0.5, "bilinear")
        squares = flipped(zoomed, stage.flips)
        corners = [(1 - round(x * COARSE.samples), 1 - round(y * COARSE.samples)) for x, y in PARITIES]
        patches = torch.stack([squares[..., y : y + self.size, x : x + self.size] for x, y in corners], 2).flatten(3)
        match = (self.templates @ patches.flatten(0, 2).T).flatten(1)
        scores, places = (each.tolist() for each in (match.abs() / (match.std(1, keepdim=True) + TINY)).max(1))
        return [[Candidate(score, self.pose_at(tile, place))] for score, place in zip(scores, places, strict=True)]

    def pose_at(self, tile: Pose, place: int) -> Pose:
        stage = self.stage
        counts = len(stage.stretches), len(self.zooms), len(stage.flips), len(PARITIES)
        stretch, zoom, flip, parity = np.unravel_index(place, counts)
        x, y = (-each * CELL for each in PARITIES[parity])
        return placed(tile.after(self.zooms[zoom]), stage.flips[flip], x, y, Pose(stretch=stage.stretches[stretch]))
