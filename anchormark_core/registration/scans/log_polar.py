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
from ..resampling import double_rate
from ..stage import CELL, Stage, space_evenly
from ..window import Window
from .base import PARITIES, Scanner, Tile, make_centred_tiles

MAX_RING_SPACING = 0.55  # cells between rings. A stage with a smaller `max_error_cells` gets that
MIN_RING_RADIUS = 1.5  # cells
DISC_SHARE = 0.18  # of a copy's side: a little under the anchor's, since more copies are padded than cropped about the centre
MAX_CORE_CELLS = 32  # cells
MAX_CORE_SHARE = 0.9  # of the stage's radius, beyond which too little is left for a ring
# The core's weight and the ring's: the disc alone, as in version 1; with its field; and the field of a disc that is covered.
WEIGHTS = ((1.0, 0.0), (1.0, math.sqrt(max(anchor.FIELD.values()))), (0.0, 1.0))
FIELD_PENALTY = 0.6  # by which a match with the field must lead, since a true one is stronger and refining it is dearer


class Rings:
    """A stage's grid. Ring `n` has the radius `stage.radius * exp(n * step)`, and the templates use only some of them."""

    def __init__(self, radius: float, step: float, zoom: float) -> None:
        self.zooms = np.array(space_evenly(zoom, step))
        self.step = float(self.zooms[1] - self.zooms[0]) if len(self.zooms) > 1 else step / 2
        self.angles = 32 * math.ceil(2 * math.pi / step / 32)
        spacing = min(step * radius, MAX_RING_SPACING)
        wanted_radii = np.arange(radius, MIN_RING_RADIUS, -spacing)
        self.used = np.unique(np.log(wanted_radii / radius) // self.step).astype(int)
        self.zoomed = self.used[:, None] + np.round(self.zooms / self.step).astype(int)
        self.seen, places = np.unique(self.zoomed, return_inverse=True)
        self.places = places.flatten()
        self.radii = radius * np.exp(self.used * self.step)
        self.seen_radii = radius * np.exp(self.seen * self.step)

    def transform(self, square: Tensor, samples: int, radii: np.ndarray, centres: Sequence[Pose]) -> Tensor:
        """Return the spectrum along each ring about each centre: (harmonics, centres, rings, colours)."""
        angles = torch.arange(self.angles, device=square.device) * (2 * math.pi / self.angles)
        lengths = square.new_tensor(radii)[:, None]
        values = lookup(square, centres, -lengths * angles.sin(), lengths * angles.cos(), 1 / samples, "bilinear")
        return torch.fft.rfft(values).permute(3, 0, 2, 1)


get_rings = lru_cache(32)(Rings)


def count_cell_samples(stage: Stage) -> int:
    """Return a cell's samples in the squares that rings are taken from: twice those of the band that is scanned."""
    band = FINE if stage.in_colour else COARSE
    return 2 * band.samples


class LogPolarScanner(Scanner):
    weighs_anchor = False

    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        self.stage = stage
        self.side = side
        self.anchors = len(prepared)
        self.rings = get_rings(stage.radius_cells, stage.step, stage.max_log_zoom)
        self.templates = torch.cat(list(prepared), 1)
        self.mirrors = sorted({mirrored for _, mirrored in stage.flips})

    @staticmethod
    def layout(stage: Stage, size: Size) -> list[Tile]:
        return make_centred_tiles(stage)

    @staticmethod
    def cost(stage: Stage, side: int) -> float:
        return 10 * side**2

    @staticmethod
    def prepare(stage: Stage, rendered: Tensor) -> Tensor:
        rings = get_rings(stage.radius_cells, stage.step, stage.max_log_zoom)
        square = double_rate(rendered) if stage.in_colour else rendered
        centres = [Pose(0, 1, x, y) for x, y in PARITIES]
        harmonics = rings.transform(square, count_cell_samples(stage), rings.radii, centres)
        ring_areas = rendered.new_tensor(rings.radii * np.gradient(rings.radii))
        return (harmonics.conj() * ring_areas[:, None]).contiguous()

    def estimate_core(self, tile: Pose, size: Size) -> float:
        """Return the radius of the anchor's disc, if the copy shows about all of the original."""
        if not self.stage.has_field:
            return self.stage.radius_cells
        across = math.sqrt(math.prod(size)) / tile.scale / CELL
        share = anchor.RADIUS_PER_SIDE if self.stage.in_colour else DISC_SHARE  # a weak anchor needs all of its disc
        return min(round(share * across), MAX_CORE_CELLS)

    def sample_rings(self, source: Details, tile: Pose) -> Tensor:
        """Return what lies under the templates' rings: (harmonics, rings, colours, mirrors x zooms).

        A mirror reverses the angles.
        """
        rings = self.rings
        side = self.side
        if self.stage.in_colour:
            square = double_rate(source.extract_fine_square(tile, side))
        else:
            square = double_rate(source.extract_square(tile, side, alone=True))
        every = rings.transform(square, count_cell_samples(self.stage), rings.seen_radii, [Pose()])[:, 0].contiguous()
        places = torch.from_numpy(rings.places).to(every.device)
        zoomed = every.index_select(1, places).unflatten(1, rings.zoomed.shape)
        return torch.cat([zoomed.conj() if mirrored else zoomed for mirrored in self.mirrors], 2).transpose(2, 3)

    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        stage = self.stage
        seen = self.sample_rings(source, tile)
        core = self.estimate_core(tile, source.picture.size)
        inner = int(np.searchsorted(self.rings.radii, core))
        parts = [self.correlate(seen, slice(inner))]
        if core < MAX_CORE_SHARE * stage.radius_cells:
            ring = self.correlate(seen, slice(inner, None))
            parts += [parts[0].add(ring, alpha=WEIGHTS[1][1]), ring]
        # Nearly all matches are chance, so their spread is the unit. One parity's are enough for it.
        spreads = torch.stack([part[:, : part.shape[1] // len(PARITIES)].flatten(1).std(1) for part in parts], 1)
        best = torch.stack([part.abs_().amax(2) for part in parts], 1).div_(spreads[..., None] + TINY)
        best[:, 1:] -= FIELD_PENALTY

        def make_candidate(index: int, score: float, place: int) -> Candidate:
            part, row = divmod(place, best.shape[2])
            core_weight, ring_weight = WEIGHTS[part]
            pose = self.make_pose(row, int(parts[part][index, row].argmax()))
            window = Window(stage.radius_cells, core, ring_weight, core_weight) if part else Window(core)
            return Candidate(score, tile.after(pose), window=window)

        top = best.flatten(1).topk(math.ceil(stage.peaks_kept / 2))
        scores = top.values.tolist()
        places = top.indices.tolist()
        peaks = []
        for index in range(self.anchors):
            anchor_peaks = zip(scores[index], places[index], strict=True)
            peaks.append([make_candidate(index, score, place) for score, place in anchor_peaks])
        return peaks

    def correlate(self, seen: Tensor, rings: slice) -> Tensor:
        """Return the match over some rings: (anchors, parities x mirrors x zooms, angles)."""
        spectra = self.templates[:, :, rings].flatten(2) @ seen[:, rings].flatten(1, 2)
        spectra = spectra.flatten(1).T.contiguous()
        return torch.fft.irfft(spectra).view(self.anchors, -1, self.rings.angles)

    def make_pose(self, row: int, column: int) -> Pose:
        parity, mirror, zoom = np.unravel_index(row, (len(PARITIES), len(self.mirrors), len(self.rings.zooms)))
        x, y = PARITIES[parity]
        mirrored = self.mirrors[mirror]
        angle = 360 * column / self.rings.angles
        pose = Pose(180 - angle if mirrored else angle, math.exp(self.rings.zooms[zoom]), mirror=mirrored)
        return pose.moved(-x * CELL, -y * CELL)
