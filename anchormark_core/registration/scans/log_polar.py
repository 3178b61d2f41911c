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
from ...marking import anchor
from ...media.geometry import Pose, Size
from ...media.pose_sampling import lookup
from ...readers.pixel import FINE
from ..candidate import Candidate
from ..picture_detail import Details
from ..resampling import doubled
from ..stage import Stage, spaced
from ..window import Window
from .base import PARITIES, Scanner, Tile, centred_tiles

RING_SPACING = 0.55  # cells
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
        self.used = np.unique(np.log(np.arange(radius, INNERMOST, -RING_SPACING) / radius) // self.step).astype(int)
        self.zoomed = self.used[:, None] + np.round(self.zooms / self.step).astype(int)
        self.seen, places = np.unique(self.zoomed, return_inverse=True)
        self.places = places.flatten()
        self.radii, self.seen_radii = (radius * np.exp(each * self.step) for each in (self.used, self.seen))

    def harmonics(self, square: Tensor, radii: np.ndarray, centres: Sequence[Pose]) -> Tensor:
        """The spectrum along each ring about each centre: (harmonics, centres, rings)."""
        angles = torch.arange(self.angles, device=square.device) * (2 * math.pi / self.angles)
        lengths = square.new_tensor(radii)[:, None]
        values = lookup(square, centres, -lengths * angles.sin(), lengths * angles.cos(), 1 / FINE.samples, "bilinear")
        return torch.fft.rfft(values[:, 0]).permute(2, 0, 1)


rings_of = lru_cache(32)(Rings)


class LogPolarScanner(Scanner):
    weighs_anchor = False

    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        self.stage, self.side, self.anchors = stage, side, len(prepared)
        self.rings, self.templates = rings_of(stage.radius, stage.step, stage.zoom), torch.cat(list(prepared), 1)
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
        harmonics = rings.harmonics(rendered, rings.radii, [Pose(0, 1, x, y) for x, y in PARITIES])
        return (harmonics.conj() * rendered.new_tensor(rings.radii * np.gradient(rings.radii))).contiguous()

    def core_of(self, tile: Pose, size: Size) -> float:
        """The radius of the anchor's disc, if the copy shows about all of the original."""
        across = math.sqrt(math.prod(size)) / tile.scale / self.stage.cell
        return min(round(DISC_SHARE * across), LARGEST_CORE) if self.stage.has_field else self.stage.radius

    def seen(self, source: Details, tile: Pose) -> Tensor:
        """What lies under the templates' rings: (harmonics, rings, mirrors x zooms). A mirror reverses the angles."""
        rings, square = self.rings, doubled(source.square(tile, self.side, alone=True))
        every = rings.harmonics(square, rings.seen_radii, [Pose()])[:, 0].contiguous()
        zoomed = every.index_select(1, torch.from_numpy(rings.places).to(every.device)).unflatten(1, rings.zoomed.shape)
        return torch.cat([zoomed.conj() if mirrored else zoomed for mirrored in self.mirrors], 2)

    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        stage, seen, core = self.stage, self.seen(source, tile), self.core_of(tile, source.picture.size)
        inner = int(np.searchsorted(self.rings.radii, core))
        parts = [self.correlation(seen, slice(inner))]
        if core < WIDEST_CORE * stage.radius:
            ring = self.correlation(seen, slice(inner, None))
            parts += [parts[0].add(ring, alpha=WEIGHTS[1][1]), ring]
        # Nearly all matches are chance, so their spread is the unit. One parity's are enough for it.
        spreads = torch.stack([each[:, : each.shape[1] // len(PARITIES)].flatten(1).std(1) for each in parts], 1)
        best = torch.stack([each.abs_().amax(2) for each in parts], 1).div_(spreads[..., None] + TINY)
        best[:, 1:] -= WIDER_PRICE
        peaks = []
        for index, (score, place) in enumerate(zip(*(each.tolist() for each in best.flatten(1).max(1)), strict=True)):
            part, row = divmod(place, best.shape[2])
            (core_weight, ring_weight), pose = WEIGHTS[part], self.pose_at(row, int(parts[part][index, row].argmax()))
            window = Window(stage.radius, core, ring_weight, core_weight) if part else Window(core)
            peaks.append([Candidate(score, tile.after(pose), window=window)])
        return peaks

    def correlation(self, seen: Tensor, rings: slice) -> Tensor:
        """The match over some rings: (anchors, parities x mirrors x zooms, angles)."""
        spectra = (self.templates[..., rings] @ seen[:, rings]).flatten(1).T.contiguous()
        return torch.fft.irfft(spectra).view(self.anchors, -1, self.rings.angles)

    def pose_at(self, row: int, column: int) -> Pose:
        parity, mirror, zoom = np.unravel_index(row, (len(PARITIES), len(self.mirrors), len(self.rings.zooms)))
        (x, y), mirrored, angle = PARITIES[parity], self.mirrors[mirror], 360 * column / self.rings.angles
        pose = Pose(180 - angle if mirrored else angle, math.exp(self.rings.zooms[zoom]), mirror=mirrored)
        return pose.moved(-x * self.stage.cell, -y * self.stage.cell)
