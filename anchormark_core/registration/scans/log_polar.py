"""The scan for a copy that has kept its centre, at any angle and scale.

On rings about that centre, a turn is a shift along the rings, and a zoom is a shift across them. So the picture is resampled once
for all anchors, and the scan can afford the anchor's whole disc and its field.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ...common.p_values import TINY
from ...common.threads import ThreadPool
from ...imaging.geometry import Pose, Size
from ...imaging.pose_sampling import lookup
from ...marking import anchor
from ...readers.pixel import COARSE, FINE
from ..candidate import Candidate
from ..picture_detail import Details
from ..resampling import doubled
from ..stage import CELL, Stage, spaced
from ..window import Window
from .base import PARITIES, Scanner, Tile, centred_tiles

WIDEST_SPACING = 0.55  # cells between rings. A stage with a finer slip gets that
INNERMOST = 1.5  # cells
DISC_SHARE = 0.18  # of a copy's side: a little under the anchor's, since more copies are padded than cropped about the centre
LARGEST_CORE = 32  # cells
WIDEST_CORE = 0.9  # of the stage's radius, beyond which too little is left for a ring
# The core's weight and the ring's: the disc alone, as in version 1; with its field; and the field of a disc that is covered.
WEIGHTS = ((1.0, 0.0), (1.0, math.sqrt(max(anchor.FIELD.values()))), (0.0, 1.0))
WIDER_PRICE = 0.6  # by which a match with the field must lead, since a true one is stronger and refining it is dearer


class Rings:
    """A stage's grid. Ring `n` has the radius `stage.radius * exp(n * step)`, and the templates use only some of them."""

    def __init__(self, radius: float, step: float, zoom: float) -> None:
        self.zooms = np.array(spaced(zoom, step))
        self.step = float(self.zooms[1] - self.zooms[0]) if len(self.zooms) > 1 else step / 2
        self.angles = 32 * math.ceil(2 * math.pi / step / 32)
        self.used = np.unique(
            np.log(np.arange(radius, INNERMOST, -min(step * radius, WIDEST_SPACING)) / radius) // self.step
        ).astype(int)
        self.zoomed = self.used[:, None] + np.round(self.zooms / self.step).astype(int)
        self.seen, places = np.unique(self.zoomed, return_inverse=True)
        self.places = places.flatten()
        self.radii, self.seen_radii = (radius * np.exp(each * self.step) for each in (self.used, self.seen))

    def harmonics(self, square: Tensor, samples: int, radii: np.ndarray, centres: Sequence[Pose]) -> Tensor:
        """The spectrum along each ring about each centre: (harmonics, centres, rings, colours)."""
        angles = torch.arange(self.angles, device=square.device) * (2 * math.pi / self.angles)
        lengths = square.new_tensor(radii)[:, None]
        values = lookup(square, centres, -lengths * angles.sin(), lengths * angles.cos(), 1 / samples, "bilinear")
        return torch.fft.rfft(values).permute(3, 0, 2, 1)


rings_of = lru_cache(32)(Rings)


def samples_of(stage: Stage) -> int:
    """A cell's samples in the squares that rings are taken from: twice those of the band that is scanned."""
    return 2 * (FINE if stage.colour else COARSE).samples


class LogPolarScanner(Scanner):
    weighs_anchor = False

    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        self.stage = stage
        self.side = side
        self.anchors = len(prepared)
        self.rings = rings_of(stage.radius, stage.step, stage.zoom)
        self.templates = torch.cat(list(prepared), 1)
        self.mirrors = sorted({mirrored for _, mirrored in stage.flips})

    @staticmethod
    def layout(stage: Stage, size: Size) -> list[Tile]:
        return centred_tiles(stage)

    @staticmethod
    def cost(stage: Stage, side: int) -> float:
        return 10 * side**2

    @staticmethod
    def prepare(stage: Stage, rendered: Tensor) -> Tensor:
        rings = rings_of(stage.radius, stage.step, stage.zoom)
        harmonics = rings.harmonics(
            doubled(rendered) if stage.colour else rendered,
            samples_of(stage),
            rings.radii,
            [Pose(0, 1, x, y) for x, y in PARITIES],
        )
        return (harmonics.conj() * rendered.new_tensor(rings.radii * np.gradient(rings.radii))[:, None]).contiguous()

    def core_of(self, tile: Pose, size: Size) -> float:
        """The radius of the anchor's disc, if the copy shows about all of the original."""
        across = math.sqrt(math.prod(size)) / tile.scale / CELL
        share = anchor.RADIUS_PER_SIDE if self.stage.colour else DISC_SHARE  # a weak anchor needs all of its disc
        return min(round(share * across), LARGEST_CORE) if self.stage.has_field else self.stage.radius

    def seen(self, source: Details, tile: Pose) -> Tensor:
        """What lies under the templates' rings: (harmonics, rings, colours, mirrors x zooms). A mirror reverses the angles."""
        rings = self.rings
        side = self.side
        square = doubled(source.fine_square(tile, side) if self.stage.colour else source.square(tile, side, alone=True))
        every = rings.harmonics(square, samples_of(self.stage), rings.seen_radii, [Pose()])[:, 0].contiguous()
        zoomed = every.index_select(1, torch.from_numpy(rings.places).to(every.device)).unflatten(1, rings.zoomed.shape)
        return torch.cat([zoomed.conj() if mirrored else zoomed for mirrored in self.mirrors], 2).transpose(2, 3)

    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        stage = self.stage
        seen = self.seen(source, tile)
        core = self.core_of(tile, source.picture.size)
        inner = int(np.searchsorted(self.rings.radii, core))
        parts = [self.correlation(seen, slice(inner))]
        if core < WIDEST_CORE * stage.radius:
            ring = self.correlation(seen, slice(inner, None))
            parts += [parts[0].add(ring, alpha=WEIGHTS[1][1]), ring]
        # Nearly all matches are chance, so their spread is the unit. One parity's are enough for it.
        spreads = torch.stack([each[:, : each.shape[1] // len(PARITIES)].flatten(1).std(1) for each in parts], 1)
        best = torch.stack([each.abs_().amax(2) for each in parts], 1).div_(spreads[..., None] + TINY)
        best[:, 1:] -= WIDER_PRICE

        def candidate(index: int, score: float, place: int) -> Candidate:
            part, row = divmod(place, best.shape[2])
            core_weight, ring_weight = WEIGHTS[part]
            pose = self.pose_at(row, int(parts[part][index, row].argmax()))
            window = Window(stage.radius, core, ring_weight, core_weight) if part else Window(core)
            return Candidate(score, tile.after(pose), window=window)

        scores, places = (each.tolist() for each in best.flatten(1).topk(math.ceil(stage.keep / 2)))
        return [
            [candidate(index, *peak) for peak in zip(scores[index], places[index], strict=True)] for index in range(self.anchors)
        ]

    def correlation(self, seen: Tensor, rings: slice) -> Tensor:
        """The match over some rings: (anchors, parities x mirrors x zooms, angles)."""
        spectra = (self.templates[:, :, rings].flatten(2) @ seen[:, rings].flatten(1, 2)).flatten(1).T.contiguous()
        return torch.fft.irfft(spectra).view(self.anchors, -1, self.rings.angles)

    def pose_at(self, row: int, column: int) -> Pose:
        parity, mirror, zoom = np.unravel_index(row, (len(PARITIES), len(self.mirrors), len(self.rings.zooms)))
        x, y = PARITIES[parity]
        mirrored = self.mirrors[mirror]
        angle = 360 * column / self.rings.angles
        pose = Pose(180 - angle if mirrored else angle, math.exp(self.rings.zooms[zoom]), mirror=mirrored)
        return pose.moved(-x * CELL, -y * CELL)
