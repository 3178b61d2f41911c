"""The scan for an anchor anywhere in a copy, or for a piece anywhere in the anchor's field.

The anchor is turned through one quadrant only. The picture's flips and quarter turns, which are exact, give the other
angles and the mirror. Pictures are cut into tiles, so memory does not depend on their size.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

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
from .base import Scanner, Tile, pad_squares, place_anchor, render_variants, undo_flips

TILE_SIDES = (64, 96, 128, 160, 192, 256, 320)  # in samples; quick lengths for an FFT
CORE_SHARE = 0.8  # of the anchor's radius; what lies further out may wrap round a tile, at little loss
MAX_TILE_PEAKS = 16  # kept from each tile
BATCH_VALUES = 2**17  # complex values transformed at once, which is about what stays in a core's cache


class Peak(NamedTuple):
    score: float
    flip: int  # an index into the stage's flips
    y: int  # samples from the middle of the flipped tile
    x: int


def choose_tiling(lengths: Sequence[float], radius: float) -> tuple[int, Iterator[tuple[float, float]]]:
    """Return the side and centres, in samples, of the cheapest tiles that hold an anchor's core wherever it lies in an area."""
    overlap = 2 * math.floor(CORE_SHARE * radius * COARSE.samples)

    def count_tiles(side: int) -> list[int]:
        return [max(math.ceil((length - overlap) / (side - overlap)), 1) for length in lengths]

    def space_centres(count: int, side: int) -> list[float]:
        return [(index - (count - 1) / 2) * (side - overlap) for index in range(count)]

    min_side = 2 * (1.1 * radius + 2) * COARSE.samples
    sides = [side for side in TILE_SIDES if side >= min_side]
    if not sides:
        sides = [64 * math.ceil(overlap / 32)]
    side = min(sides, key=lambda side: math.prod(count_tiles(side)) * side * (2 * side - overlap))
    columns, rows = count_tiles(side)
    across = space_centres(columns, side)
    down = space_centres(rows, side)
    return side, ((x, y) for y, x in product(down, across))


def list_variants(stage: Stage) -> list[Pose]:
    """Return the anchor's shapes, in pairs. Their shifts are in samples.

    The second of a pair lies half a step further in each direction, and half a sample too. A mark is then never as far from
    the nearest pose as it can be on a square grid of the same count.
    """
    angles = stage.angles
    zooms = stage.zooms
    angle_offset = stage.max_tilt_degrees / len(angles)
    scale_offset = math.exp(stage.max_log_zoom / len(zooms))
    variants = []
    for stretch, log_zoom, angle in product(stage.stretches, zooms, angles):
        first = Pose(angle, math.exp(log_zoom), stretch=stretch)
        second = replace(first, angle=first.angle + angle_offset, scale=first.scale * scale_offset, shift_x=0.5, shift_y=0.5)
        variants += [first, second]
    return variants


def sample_power(batches: Sequence[Tensor]) -> Tensor:
    """Return the power at each frequency, summed over at most four of the spectra."""
    spectra = list(chain.from_iterable(batches))
    sampled = torch.stack(spectra[:: math.ceil(len(spectra) / 4)])
    return (sampled.real.square() + sampled.imag.square()).sum(0).flatten()


class FourierScanner(Scanner):
    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        self.stage = stage
        self.side = side
        self.templates = [templates.float() for templates in prepared]
        self.variants = list_variants(stage)
        self.spectra = list(threads.map(self.transform_in_pairs, self.templates))
        mean_energy = torch.stack([templates[0] for templates in self.templates]).square().mean(0)
        self.footprint = self.transform(blur(mean_energy[None, None], 3.0)[0])
        powers = torch.stack([sample_power(spectra) for spectra in self.spectra], 1)
        self.powers = powers / powers.mean(0)
        # Beyond these places, more than the rim of the anchor would wrap round the tile.
        margin = 1 if stage.scan == Scan.PIECE else math.floor(CORE_SHARE * stage.radius_cells * COARSE.samples)
        self.reach = side // 2 - margin

    @staticmethod
    def layout(stage: Stage, size: Size) -> list[Tile]:
        if stage.scan == Scan.PIECE:
            return [Tile(2 * COARSE.samples * FIELD_RADIUS, Pose(0, scale)) for scale in stage.scales]
        tiles = []
        for scale in stage.scales:
            step = scale * CELL / COARSE.samples
            widest = 2 * (CORE_SHARE * stage.radius_cells + stage.max_shift_cells) * COARSE.samples
            overhang = 2 * CORE_SHARE * stage.radius_cells * COARSE.samples if stage.allows_overhang else 0
            lengths = [min(pixels / step + overhang, widest) for pixels in size]
            side, centres = choose_tiling(lengths, stage.radius_cells)
            tiles += [Tile(side, stage.outline.after(Pose(0, scale, x * step, y * step))) for x, y in centres]
        return tiles

    @staticmethod
    def cost(stage: Stage, side: int) -> float:
        variants = 2 * len(stage.stretches) * len(stage.zooms) * len(stage.angles)
        return side**2 * (variants * len(stage.flips) + 8)

    @staticmethod
    def prepare(stage: Stage, rendered: Tensor) -> Tensor:
        return render_variants(rendered, list_variants(stage))

    def transform(self, squares: Tensor) -> Tensor:
        """Return the conjugate spectra of the squares' conjugates, padded to the tile. Rows of padding need no transform."""
        margin = (self.side - squares.shape[-1]) // 2
        columns = torch.fft.ifft(F.pad(squares.mT, (margin, margin)))
        return torch.fft.ifft(F.pad(columns.mT, (margin, margin)))

    def transform_in_pairs(self, templates: Tensor) -> list[Tensor]:
        """Put two templates in each complex transform, which takes little more than half the time of two real ones."""
        batches = templates.split(2 * max(BATCH_VALUES // self.side**2, 1))
        return [self.transform(torch.complex(batch[0::2], batch[1::2])) for batch in batches]

    def correlate(self, cross_spectrum: Tensor) -> Tensor:
        """Return the correlation within reach, and transposed. Rows are dropped between the two passes of the transform."""
        within = slice(self.side // 2 - self.reach, self.side // 2 + self.reach + 1)
        half = torch.fft.ifft(cross_spectrum, norm="forward")[..., within].transpose(-1, -2).contiguous()
        return torch.fft.ifft(half, norm="forward")[..., within]

    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        stage = self.stage
        shown = 2 * round(stage.radius_cells) * COARSE.samples if stage.scan == Scan.PIECE else self.side
        # A tile in an outline is warped by itself, and the middle of a copy needs no more than itself.
        square = source.extract_square(tile, shown, alone=stage.outlined or (stage.scan == Scan.PIECE))
        square = pad_squares(square, self.side)
        details = undo_flips(square[None], stage.flips)[0]
        shifted = torch.fft.ifftshift(square, (1, 2))  # so that the tile's middle is the middle of the result
        spectra = torch.fft.fft2(undo_flips(shifted.to(torch.complex64)[None], stage.flips)[0])
        # The correlation's spread follows the detail around each place, and how much of it lies in a reader's band.
        energy = self.correlate(torch.fft.fft2(shifted.square().to(torch.complex64)) * self.footprint).real.mT
        weights = (energy.clamp(min=0) + 0.03 * energy.max() + TINY).rsqrt()
        weights = undo_flips(weights[None], stage.flips)[0].mT.contiguous()
        power = (spectra[0].real.square() + spectra[0].imag.square()).flatten()
        in_band = ((power @ self.powers + TINY) / (power.sum() + TINY)).sqrt()
        margin = self.templates[0].shape[-1] // 2
        wrapped = F.pad(details[None], (margin,) * 4, "circular")[0]
        peaks = []
        for anchor_spectra, templates, spread in zip(self.spectra, self.templates, in_band, strict=True):
            matches = self.match_variants(spectra, anchor_spectra).mul_(weights)
            peaks.append(self.find_peaks(matches, spread, wrapped, templates, tile))
        return peaks

    def match_variants(self, spectra: Tensor, batches: Sequence[Tensor]) -> Tensor:
        """Return the best match of any variant, for each flip and place."""
        width = 2 * self.reach + 1
        best = spectra.new_empty(len(spectra), width, width, dtype=torch.float32)
        for picture, best_of_flip in zip(spectra, best, strict=True):
            so_far = None
            for pairs in batches:
                match = torch.view_as_real(self.correlate(pairs * picture)).abs_()
                match = match.amax(0) if len(match) > 1 else match[0]
                so_far = match if so_far is None else torch.maximum(so_far, match, out=so_far)
            assert so_far is not None
            torch.maximum(so_far[..., 0], so_far[..., 1], out=best_of_flip)
        return best

    def find_peaks(self, matches: Tensor, spread: Tensor, wrapped: Tensor, templates: Tensor, tile: Pose) -> list[Candidate]:
        # The best of each row that leads its neighbours stands in for a search for local maxima.
        best = matches.amax(2).div_(spread)
        is_leading = best == F.max_pool1d(best[None], 3, 1, 1)[0]
        leading = (best * is_leading).flatten()
        scores, rows = leading.topk(min(self.stage.peaks_kept, MAX_TILE_PEAKS, len(leading)))
        columns = matches.flatten(0, 1)[rows].argmax(1)
        size = templates.shape[-1]
        width = best.shape[1]
        peaks = []
        patches = []
        for score, row, column in torch.stack([scores, rows, columns], 1).tolist():
            if score > self.stage.min_score:
                flip = int(row) // width
                y = int(column) - self.reach
                x = int(row) % width - self.reach
                peaks.append(Peak(score, flip, y, x))
                patches.append(wrapped[flip, self.side // 2 + y :, self.side // 2 + x :][:size, :size])
        if not peaks:
            return []
        # Which variant matched is found again here, for the few places that matter.
        variant_matches = torch.stack(patches).flatten(1) @ templates.flatten(1).T
        variants = variant_matches.abs().argmax(1).tolist()
        return [self.make_candidate(tile, peak, self.variants[variant]) for peak, variant in zip(peaks, variants, strict=True)]

    def make_candidate(self, tile: Pose, peak: Peak, variant: Pose) -> Candidate:
        step = CELL / COARSE.samples
        shape = replace(variant, shift_x=0.0, shift_y=0.0)
        x_pixels = (peak.x + variant.shift_x) * step
        y_pixels = (peak.y + variant.shift_y) * step
        return Candidate(peak.score, place_anchor(tile, self.stage.flips[peak.flip], x_pixels, y_pixels, shape))
