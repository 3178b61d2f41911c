"""The blind search: correlate the rendered anchor with the picture, at every angle and place, by FFT.

The anchor is turned through one quadrant only. The picture's eight flips and quarter turns, which are exact, give
the other angles and the mirror. Pictures are cut into tiles, so memory does not depend on their size.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cells import disc
from ..media.geometry import Picture, Pose, turn
from ..readers.pixel import COARSE, Filter, detail

TILE_SIDES = (64, 96, 128, 160, 192, 256, 320)  # in samples; quick lengths for an FFT
PEAKS = 8  # kept from each flip of each tile


@dataclass(frozen=True)
class Candidate:
    score: float
    pose: Pose


class Tile:
    """A square of the picture's detail at one scale, in each of its flips. All readers and keys share it."""

    def __init__(self, picture: Picture, cell: int, upright: Pose, side: int, mirror: bool) -> None:
        self.step, self.side = cell / COARSE.samples, side
        cells = side // COARSE.samples
        self.details = detail(picture.view([upright], (cells, cells), cell, COARSE.samples), COARSE)[0]
        self.details *= picture.covers([upright], (side, side), self.step)[0]
        self.flips = [(quarters, flipped) for flipped in (False, True)[: 1 + mirror] for quarters in range(4)]
        self.poses = [
            Pose(90 * quarters, upright.scale, upright.shift_x, upright.shift_y, flipped) for quarters, flipped in self.flips
        ]
        self.spectra = torch.fft.fft2(self.undone(self.details))

    def undone(self, square: Tensor) -> Tensor:
        turned = ((square.rot90(-quarters, (-2, -1)), flipped) for quarters, flipped in self.flips)
        return torch.stack([each.flip(-1) if flipped else each for each, flipped in turned])


def tiling(lengths: Sequence[float], radius: float) -> tuple[int, Iterator[tuple[float, float]]]:
    """The side and centres, in samples, of the cheapest tiles that hold an anchor whole wherever it lies in an area."""
    overlap = 2 * radius * COARSE.samples

    def counts(side: int) -> list[int]:
        return [max(math.ceil((length - overlap) / (side - overlap)), 1) for length in lengths]

    sides = [side for side in TILE_SIDES if side > overlap + 4 * COARSE.samples] or [64 * math.ceil(overlap / 32)]
    side = min(sides, key=lambda side: math.prod(counts(side)) * side**2)
    across, down = ([(index - (count - 1) / 2) * (side - overlap) for index in range(count)] for count in counts(side))
    return side, ((x, y) for y in down for x in across)


class Scanner:
    """One anchor as one reader sees it, at some angles of a quadrant and some zooms near 1."""

    def __init__(self, coarse: Filter, anchor: Tensor, radius: float, angles: Sequence[float], zooms: Sequence[float]) -> None:
        self.filter, self.radius = coarse.softened(), radius
        self.variants = [(angle, zoom) for zoom in zooms for angle in angles]
        rendered = self.filter.render(anchor)
        templates = torch.cat([turn(rendered, angles, zoom) for zoom in zooms])
        templates = torch.cat([templates, torch.zeros_like(templates[: len(templates) % 2])]).transpose(0, 1)
        # Two templates ride in each complex transform, which takes little more than half the time of two real ones.
        self.templates = torch.complex(templates[:, 0::2], -templates[:, 1::2])
        self.spectra = self.footprint = torch.empty(0, 0, 0, 0)

    def prepare(self, side: int) -> None:
        if self.spectra.shape[2] == side:
            return
        size = self.templates.shape[-1]
        centred = self.templates.new_zeros(*self.templates.shape[:2], side, side)
        wrapped = (torch.arange(size, device=centred.device) - size // 2) % side
        centred[:, :, wrapped[:, None], wrapped] = self.templates
        self.spectra = torch.fft.fft2(centred, norm="forward").conj_physical_()
        cells = side // COARSE.samples
        self.footprint = torch.fft.rfft2(torch.fft.ifftshift(disc((cells, cells), self.radius, centred.device).float()))

    def inverse_spread(self, tile: Tile) -> Tensor:
        """1 / the correlation's standard deviation at each place, from how much the reader finds around it."""
        seen = self.filter.apply(F.pad(tile.details, (COARSE.margin * COARSE.samples,) * 4, "circular"))
        energy = torch.fft.irfft2(torch.fft.rfft2(seen.square().sum(0)) * self.footprint)
        weights = (energy.clamp(min=0) + 0.02 * energy.max() + 1e-6).rsqrt()
        return F.interpolate(weights[None, None], scale_factor=COARSE.samples)[0, 0]

    def scan(self, tile: Tile, reach: int | None = None) -> list[Candidate]:
        """The tile's best places, or the best within `reach` samples of its middle. Either sign of the anchor counts."""
        side = tile.side
        self.prepare(side)
        first, last = (0, side) if reach is None else (side // 2 - reach, side // 2 + reach + 1)
        weights = tile.undone(self.inverse_spread(tile))[:, first:last, first:last]
        found, product = [], torch.empty_like(self.spectra[0])
        for picture, weight in zip(tile.spectra, weights, strict=True):
            torch.mul(self.spectra[0], picture[0], out=product)
            product.addcmul_(self.spectra[1], picture[1]).addcmul_(self.spectra[2], picture[2])
            match = torch.view_as_real(torch.fft.ifft2(product, norm="forward"))[:, first:last, first:last].abs_()
            # The best of each row that leads its neighbours stands in for a search for local maxima.
            best, columns = (torch.maximum(*match.amax(0).unbind(-1)) * weight).max(1)
            leading = best * (best == F.max_pool1d(best[None], 3, 1, 1)[0])
            scores, rows = leading.topk(1 if reach else PEAKS)
            variants = match[:, rows, columns[rows]].transpose(0, 1).flatten(1)[:, : len(self.variants)].argmax(1)
            found.append(torch.stack([scores, rows, columns[rows], variants], 1))
        middle = side / 2 - first
        return [
            Candidate(score, pose.moved((x - middle) * tile.step, (y - middle) * tile.step, *self.variants[int(variant)]))
            for pose, peaks in zip(tile.poses, torch.stack(found).tolist(), strict=True)
            for score, y, x, variant in peaks
        ]
