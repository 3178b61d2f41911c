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
from ..resampling import double_rate
from ..stage import CELL, Stage
from .base import PARITIES, Scanner, Tile, make_centred_tiles, place_anchor, render_variants, undo_flips


class StretchScanner(Scanner):
    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        self.stage = stage
        self.side = side
        self.size = prepared[0].shape[-1]
        self.templates = torch.stack(list(prepared)).flatten(2).float()
        self.zooms = [Pose(0, math.exp(log_zoom)) for log_zoom in stage.zooms]

    @staticmethod
    def layout(stage: Stage, size: Size) -> list[Tile]:
        return make_centred_tiles(stage)

    @staticmethod
    def cost(stage: Stage, side: int) -> float:
        return side**2 * len(stage.zooms) * (2 + len(stage.stretches) * len(stage.flips) / 24)

    @staticmethod
    def prepare(stage: Stage, rendered: Tensor) -> Tensor:
        return render_variants(rendered, [Pose(stretch=stretch) for stretch in stage.stretches])

    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        stage = self.stage
        square = double_rate(source.extract_square(tile, self.side, alone=True))
        rows, columns = centres((self.size + 2, self.size + 2), square.device)
        zoomed = lookup(square, self.zooms, rows, columns, 0.5, "bilinear")
        squares = undo_flips(zoomed, stage.flips)
        corners = [(1 - round(x * COARSE.samples), 1 - round(y * COARSE.samples)) for x, y in PARITIES]
        patches = torch.stack([squares[..., y : y + self.size, x : x + self.size] for x, y in corners], 2).flatten(3)
        match = (self.templates @ patches.flatten(0, 2).T).flatten(1)
        spread = match.std(1, keepdim=True) + TINY
        scores, places = (match.abs() / spread).max(1)
        peaks = zip(scores.tolist(), places.tolist(), strict=True)
        return [[Candidate(score, self.make_pose(tile, place))] for score, place in peaks]

    def make_pose(self, tile: Pose, place: int) -> Pose:
        stage = self.stage
        counts = len(stage.stretches), len(self.zooms), len(stage.flips), len(PARITIES)
        stretch, zoom, flip, parity = np.unravel_index(place, counts)
        x, y = PARITIES[parity]
        shape = Pose(stretch=stage.stretches[stretch])
        return place_anchor(tile.after(self.zooms[zoom]), stage.flips[flip], -x * CELL, -y * CELL, shape)
