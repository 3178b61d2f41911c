"""The scan for an anchor anywhere in a copy, or for a piece anywhere in the anchor's field.

The anchor is turned through one quadrant only. The picture's flips and quarter turns, which are exact, give the other
angles and the mirror. Pictures are cut into tiles, so memory does not depend on their size.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ...common.p_values import TINY
from ...common.threads import ThreadPool
from ...imaging.filters import blur
from ...imaging.geometry import Pose, Size
from ...readers.pixel import COARSE
from ..candidate import Candidate
from ..picture_detail import Details
from ..stage import CELL, FIELD_RADIUS, Scan, Stage
from .base import Scanner, Tile, flipped, in_variants, padded, placed

TILE_SIDES = (64, 96, 128, 160, 192, 256, 320)  # in samples; quick lengths for an FFT
CORE = 0.8  # of the anchor's radius; what lies further out may wrap round a tile, at little loss
PEAKS = 16  # kept from each tile
BATCH = 2**17  # complex values transformed at once, which is about what stays in a core's cache


def tiling(lengths: Sequence[float], radius: float) -> tuple[int, Iterator[tuple[float, float]]]:
    """The side and centres, in samples, of the cheapest tiles that hold an anchor's core wherever it lies in an area."""
    overlap = 2 * math.floor(CORE * radius * COARSE.samples)

    def counts(side: int) -> list[int]:
        return [max(math.ceil((length - overlap) / (side - overlap)), 1) for length in lengths]

    sides = [side for side in TILE_SIDES if side >= 2 * (1.1 * radius + 2) * COARSE.samples] or [64 * math.ceil(overlap / 32)]
    side = min(sides, key=lambda side: math.prod(counts(side)) * side * (2 * side - overlap))
    across, down = ([(index - (count - 1) / 2) * (side - overlap) for index in range(count)] for count in counts(side))
    return side, ((x, y) for y in down for x in across)


def variants_of(stage: Stage) -> list[Pose]:
    """The anchor's shapes, in pairs. Their shifts are in samples.

    The second of a pair lies half a step further in each direction, and half a sample too. A mark is then never as far from
    the nearest pose as it can be on a square grid of the same count.
    """
    angles = stage.angles
    zooms = stage.zooms
    turn = stage.tilt / len(angles)
    zoom = math.exp(stage.zoom / len(zooms))
    firsts = (Pose(angle, math.exp(each), stretch=stretch) for stretch in stage.stretches for each in zooms for angle in angles)
    return [
        pose
        for first in firsts
        for pose in (first, replace(first, angle=first.angle + turn, scale=first.scale * zoom, shift_x=0.5, shift_y=0.5))
    ]


class FourierScanner(Scanner):
    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        self.stage = stage
        self.side = side
        self.templates = prepared
        self.variants = variants_of(stage)
        self.spectra = list(threads.map(self.paired_spectra, prepared))
        self.footprint = self.spectrum(blur(torch.stack([each[0] for each in prepared]).square().mean(0)[None, None], 3.0)[0])
        some = (each[:: math.ceil(len(each) / 4)] for each in self.spectra)
        powers = torch.stack([(each.real.square() + each.imag.square()).sum(0).flatten() for each in some], 1)
        self.powers = powers / powers.mean(0)
        # Beyond these places, more than the rim of the anchor would wrap round the tile.
        self.reach = side // 2 - (1 if stage.scan == Scan.PIECE else math.floor(CORE * stage.radius * COARSE.samples))

    @staticmethod
    def layout(stage: Stage, size: Size) -> list[Tile]:
        if stage.scan == Scan.PIECE:
            return [Tile(2 * COARSE.samples * FIELD_RADIUS, Pose(0, scale)) for scale in stage.scales]
        tiles = []
        for scale in stage.scales:
            step = scale * CELL / COARSE.samples
            widest = 2 * (CORE * stage.radius + stage.reach) * COARSE.samples
            overhang = 2 * CORE * stage.radius * COARSE.samples if stage.overhang else 0
            side, centres = tiling([min(each / step + overhang, widest) for each in size], stage.radius)
            tiles += [Tile(side, stage.outline.after(Pose(0, scale, x * step, y * step))) for x, y in centres]
        return tiles

    @staticmethod
    def cost(stage: Stage, side: int) -> float:
        variants = 2 * len(stage.stretches) * len(stage.zooms) * len(stage.angles)
        return side**2 * (variants * len(stage.flips) + 8)

    @staticmethod
    def prepare(stage: Stage, rendered: Tensor) -> Tensor:
        return in_variants(rendered, variants_of(stage))

    def spectrum(self, squares: Tensor) -> Tensor:
        return torch.fft.fft2(padded(squares, self.side), norm="forward").conj_physical_()

    def paired_spectra(self, templates: Tensor) -> Tensor:
        """Two templates ride in each complex transform, which takes little more than half the time of two real ones."""
        batches = templates.split(2 * max(BATCH // self.side**2, 1))
        return torch.cat([self.spectrum(torch.complex(each[0::2], -each[1::2])) for each in batches])

    def correlate(self, product: Tensor) -> Tensor:
        """The correlation within reach, and transposed. Rows are dropped between the two passes of the transform."""
        within = slice(self.side // 2 - self.reach, self.side // 2 + self.reach + 1)
        half = torch.fft.ifft(product, norm="forward")[..., within].transpose(-1, -2).contiguous()
        return torch.fft.ifft(half, norm="forward")[..., within]

    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        stage = self.stage
        shown = 2 * round(stage.radius) * COARSE.samples if stage.scan == Scan.PIECE else self.side
        # A tile in an outline is warped by itself, and the middle of a copy needs no more than itself.
        square = source.square(tile, shown, alone=stage.outlined or (stage.scan == Scan.PIECE))
        square = padded(square, self.side)
        details = flipped(square[None], stage.flips)[0]
        shifted = torch.fft.ifftshift(square, (1, 2))  # so that the tile's middle is the middle of the result
        spectra = torch.fft.fft2(flipped(shifted.to(torch.complex64)[None], stage.flips)[0])
        # The correlation's spread follows the detail around each place, and how much of it lies in a reader's band.
        energy = self.correlate(torch.fft.fft2(shifted.square().to(torch.complex64)) * self.footprint).real.mT
        weights = flipped((energy.clamp(min=0) + 0.03 * energy.max() + TINY).rsqrt()[None], stage.flips)[0].mT.contiguous()
        power = (spectra[0].real.square() + spectra[0].imag.square()).flatten()
        in_band = ((power @ self.powers + TINY) / (power.sum() + TINY)).sqrt()
        wrapped = F.pad(details[None], (self.templates[0].shape[-1] // 2,) * 4, "circular")[0]
        return [
            self.peaks(self.best_matches(spectra, own).mul_(weights), spread, wrapped, templates, tile)
            for own, templates, spread in zip(self.spectra, self.templates, in_band, strict=True)
        ]

    def best_matches(self, spectra: Tensor, templates: Tensor) -> Tensor:
        """The best match of any variant, for each flip and place."""
        best = spectra.new_zeros(len(spectra), *(2 * self.reach + 1,) * 2, 2, dtype=torch.float32)
        planes = max(BATCH // self.side**2, 1)
        for pairs in templates.split(planes):
            for picture, so_far in zip(spectra, best, strict=True):
                match = torch.view_as_real(self.correlate(pairs * picture)).abs_()
                torch.maximum(so_far, match.amax(0) if len(match) > 1 else match[0], out=so_far)
        return torch.maximum(*best.unbind(-1))

    def peaks(self, matches: Tensor, spread: Tensor, wrapped: Tensor, templates: Tensor, tile: Pose) -> list[Candidate]:
        # The best of each row that leads its neighbours stands in for a search for local maxima.
        best = matches.amax(2).div_(spread)
        leading = (best * (best == F.max_pool1d(best[None], 3, 1, 1)[0])).flatten()
        scores, rows = leading.topk(min(self.stage.keep, PEAKS, len(leading)))
        found = torch.stack([scores, rows, matches.flatten(0, 1)[rows].argmax(1)], 1).tolist()
        size = templates.shape[-1]
        width = best.shape[1]
        peaks = []
        patches = []
        for score, row, column in found:
            if score > self.stage.faintest:
                flip = int(row) // width
                y = int(column) - self.reach
                x = int(row) % width - self.reach
                peaks.append((score, flip, y, x))
                patches.append(wrapped[flip, self.side // 2 + y :, self.side // 2 + x :][:size, :size])
        if not peaks:
            return []
        # Which variant matched is found again here, for the few places that matter.
        variants = (torch.stack(patches).flatten(1) @ templates.flatten(1).T).abs().argmax(1).tolist()
        return [self.candidate(tile, *peak, self.variants[variant]) for peak, variant in zip(peaks, variants, strict=True)]

    def candidate(self, tile: Pose, score: float, flip: int, y: int, x: int, variant: Pose) -> Candidate:
        step = CELL / COARSE.samples
        shape = replace(variant, shift_x=0.0, shift_y=0.0)
        x_pixels = (x + variant.shift_x) * step
        y_pixels = (y + variant.shift_y) * step
        return Candidate(score, placed(tile, self.stage.flips[flip], x_pixels, y_pixels, shape))
