"""The blind scan: correlate the rendered anchor with the picture's brightness, in every pose of a stage's grid.

The anchor is turned through one quadrant only. The picture's flips and quarter turns, which are exact, give the other
angles and the mirror. Pictures are cut into tiles, so memory does not depend on their size.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import disc
from ..common.p_values import TINY
from ..common.threads import ThreadPool
from ..media.filters import blur
from ..media.geometry import Pose
from ..media.pose_sampling import posed
from ..readers.pixel import COARSE, Filter
from .candidate import Candidate
from .picture_detail import PlainDetails
from .stage import CORE, Stage

PEAKS = 16  # kept from each tile
FAINTEST = 3.5  # a lower peak is one of thousands
BATCH = 2**17  # complex values transformed at once, which is about what stays in a core's cache
DISC_RADIUS, FIELD_WEIGHT = 16, 0.6  # how a piece's match weighs the field against the anchor at its centre


def weights_of(stage: Stage, device: torch.device) -> Tensor:
    """How much each cell of the anchor counts."""
    grid = (2 * stage.extent,) * 2
    return (
        torch.where(disc(grid, DISC_RADIUS, device), 1.0, FIELD_WEIGHT)
        if stage.piece
        else disc(grid, stage.radius, device).float()
    )


def templates_of(stage: Stage, reader: Filter, anchor: Tensor) -> Tensor:
    """The anchor as a reader sees it, in each variant, at unit norm: (variants, side, side)."""
    rendered = F.pad(reader.render(anchor * weights_of(stage, anchor.device)), (-COARSE.margin * COARSE.samples,) * 4)
    # Bilinear sampling is much the quicker, and at twice the rate it blurs little.
    doubled = F.interpolate(rendered[None], scale_factor=2, mode="bicubic")[0]
    templates = posed(doubled, stage.variants, (rendered.shape[2], rendered.shape[1]), 0.5, "bilinear")[:, 0]
    return templates.div_(templates.flatten(1).norm(dim=1).add_(TINY)[:, None, None])


def details_of(source: PlainDetails, stage: Stage, poses: Sequence[Pose], side: int) -> Tensor:
    """Squares of the picture's detail, in each flip: (poses, flips, side, side)."""
    shown = 2 * round(stage.radius) * COARSE.samples if stage.piece else side
    step = stage.cell / COARSE.samples
    details = source.squares(poses, shown, step).mul_(source.picture.covers(poses, (shown, shown), step))
    if stage.piece or (stage.tilt and not stage.centred):
        details = source.whitened(details)
    squares = F.pad(details, ((side - shown) // 2,) * 4) if shown < side else details
    turned = ((squares.rot90(-quarters, (2, 3)), mirrored) for quarters, mirrored in stage.flips)
    return torch.cat([each.flip(3) if mirrored else each for each, mirrored in turned], 1)


def candidate(stage: Stage, tile: Pose, score: float, flip: int, y: float, x: float, variant: int) -> Candidate:
    """The candidate for a peak. `y` and `x` are samples from the middle of the flipped tile."""
    (quarters, mirrored), step, shape = stage.flips[flip], stage.cell / COARSE.samples, stage.variants[variant]
    pose = Pose(90 * quarters, tile.scale, tile.shift_x, tile.shift_y, mirrored).moved(x * step, y * step)
    return Candidate(score, pose.after(shape) if shape.stretch != 1 else pose.moved(0, 0, shape.angle, shape.scale))


class CentreScanner:
    """The scan for copies whose centre is the original's: one matrix product serves all anchors and many scales."""

    tiles_at_once = 8

    def __init__(self, stage: Stage, templates: Sequence[Tensor], side: int, threads: ThreadPool) -> None:
        self.stage, self.side, self.size = stage, side, templates[0].shape[-1]
        self.templates = torch.stack(list(templates)).flatten(2)
        self.footprint = self.templates[:, 0].square().mean(0)

    def scan(self, source: PlainDetails, tiles: Sequence[Pose]) -> list[list[Candidate]]:
        """For each anchor, its best poses. Either sign of it counts."""
        details = details_of(source, self.stage, tiles, self.side)
        patches = details.unfold(2, self.size, 1).unfold(3, self.size, 1)
        shifts = patches.shape[2]
        match = (patches.reshape(-1, self.size**2) @ self.templates.flatten(0, 1).T).abs_()
        match = match.view(len(tiles), -1, *self.templates.shape[:2])
        middle = F.pad(details[:, 0], (-(shifts // 2),) * 4).flatten(1).square()
        spread = (middle @ self.footprint).sqrt_().add_(0.05)[:, None, None, None]
        match = match.div_(spread).view(*details.shape[:2], shifts**2, *self.templates.shape[:2]).movedim(3, 0)
        best, where = match.flatten(3).max(3)
        scores, which = best.flatten(1).topk(min(self.stage.keep, best[0].numel()))
        found = torch.stack([scores, which, where.flatten(1).gather(1, which)], 2).tolist()

        def placed(score: float, square: int, place: int) -> Candidate:
            (tile, flip), (shift, variant) = divmod(square, len(self.stage.flips)), divmod(place, len(self.stage.variants))
            return candidate(
                self.stage, tiles[tile], score, flip, shift // shifts - shifts // 2, shift % shifts - shifts // 2, variant
            )

        return [[placed(score, int(square), int(place)) for score, square, place in peaks] for peaks in found]


class FourierScanner:
    """The scan for an anchor anywhere in a tile, or a piece anywhere in the field."""

    tiles_at_once = 1

    def __init__(self, stage: Stage, templates: Sequence[Tensor], side: int, threads: ThreadPool) -> None:
        self.stage, self.side, self.templates = stage, side, templates
        self.pairs_at_once = max(BATCH // side**2 // len(stage.flips), 1)
        self.spectra = list(threads.map(self.paired_spectra, templates))
        self.footprint = self.spectrum(blur(torch.stack([each[0] for each in templates]).square().mean(0)[None, None], 3.0)[0])
        powers = torch.stack([torch.view_as_real(each[0][0]).square().sum(2).flatten() for each in self.spectra], 1)
        wave = 2 + 2 * torch.cos(2 * math.pi / side * torch.arange(side, device=powers.device))
        gains = [wave.new_ones(1)]
        if stage.between:
            gains.append((wave[:, None] * wave).view(-1, 1))  # of a sum of 2x2
        self.powers = torch.stack([powers / powers.mean(0) * gain for gain in gains])
        # Beyond these places, more than the rim of the anchor would wrap round the tile.
        self.reach = side // 2 - (1 if stage.piece else math.floor(CORE * stage.radius * COARSE.samples))

    def spectrum(self, squares: Tensor) -> Tensor:
        padding = (self.side - squares.shape[-1]) // 2
        return torch.fft.fft2(F.pad(squares, (padding,) * 4), norm="forward").conj_physical_()

    def paired_spectra(self, templates: Tensor) -> list[Tensor]:
        """The templates' spectra.

        Two templates ride in each complex transform, which takes little more than half the time of two real ones.
        """
        even = torch.cat([templates, templates[-1:]]) if len(templates) % 2 else templates
        batches = even.split(2 * self.pairs_at_once * max(BATCH // self.side**2 // self.pairs_at_once, 1))
        spectra = (self.spectrum(torch.complex(each[0::2], -each[1::2])) for each in batches)
        return [pairs for each in spectra for pairs in each.split(self.pairs_at_once)]

    def correlate(self, product: Tensor) -> Tensor:
        """The correlation within reach, and transposed. Rows are dropped between the two passes of the transform."""
        within = slice(self.side // 2 - self.reach, self.side // 2 + self.reach + 1)
        half = torch.fft.ifft(product, norm="forward")[..., within].transpose(-1, -2).contiguous()
        return torch.fft.ifft(half, norm="forward")[..., within]

    def scan(self, source: PlainDetails, tiles: Sequence[Pose]) -> list[list[Candidate]]:
        """For each anchor, its best poses. Either sign of it counts."""
        details = details_of(source, self.stage, tiles, self.side)[0]
        shifted = torch.fft.ifftshift(details, (1, 2))  # so that the tile's middle is the middle of the result
        spectra = torch.fft.fft2(shifted.to(torch.complex64))
        # The correlation's spread follows the detail around each place, and how much of it lies in a reader's band.
        energy = self.correlate(torch.fft.fft2(shifted.square().to(torch.complex64)) * self.footprint).real
        weights = (energy.clamp(min=0) + 0.03 * energy.max() + TINY).rsqrt()
        power = torch.view_as_real(spectra[0]).square().sum(2).flatten()
        in_band = ((power @ self.powers + TINY) / (power.sum() + TINY)).sqrt().T[..., None, None, None]
        wrapped = F.pad(details[None], (self.templates[0].shape[-1] // 2,) * 4, "circular")[0]
        return [
            self.peaks(self.best_matches(spectra, own).mul_(weights).div_(spread), wrapped, templates, tiles[0])
            for own, templates, spread in zip(self.spectra, self.templates, in_band, strict=True)
        ]

    def best_matches(self, spectra: Tensor, templates: list[Tensor]) -> Tensor:
        """The best match of any variant, for each flip and place, and if the stage asks, midway between places too."""
        best = spectra.new_zeros(len(self.powers), len(spectra), *(2 * self.reach + 1,) * 2, 2, dtype=torch.float32)
        flips = max(BATCH // self.side**2, 1)

        def keep(so_far: Tensor, match: Tensor) -> None:
            torch.maximum(so_far, match.abs_().amax(0) if len(match) > 1 else match[0].abs_(), out=so_far)

        for pairs in templates:
            for pictures, so_far in zip(spectra.split(flips), best.split(flips, 1), strict=True):
                match = torch.view_as_real(self.correlate(pairs[:, None] * pictures))
                if self.stage.between:
                    sums = match[:, :, 1:] + match[:, :, :-1]
                    keep(so_far[1, :, :-1, :-1], sums[:, :, :, 1:] + sums[:, :, :, :-1])
                keep(so_far[0], match)
        return torch.maximum(*best.unbind(-1))

    def peaks(self, matches: Tensor, wrapped: Tensor, templates: Tensor, tile: Pose) -> list[Candidate]:
        # The best of each row that leads its neighbours stands in for a search for local maxima.
        best, midway = matches.amax(3).max(0)
        leading = (best * (best == F.max_pool1d(best[None], 3, 1, 1)[0])).flatten()
        scores, rows = leading.topk(min(self.stage.keep, PEAKS, len(leading)))
        halves = midway.flatten()[rows]
        found = torch.stack([scores, rows, matches.flatten(1, 2)[halves, rows].argmax(1), halves], 1).tolist()
        size, width, peaks, patches = templates.shape[-1], best.shape[1], [], []
        for score, row, column, half in found:
            if score > FAINTEST:
                flip, y, x = int(row) // width, int(column) - self.reach, int(row) % width - self.reach
                peaks.append((score, flip, y + half / 2, x + half / 2))
                square = wrapped[flip, self.side // 2 + y :, self.side // 2 + x :][: size + int(half), : size + int(half)]
                patches.append(F.avg_pool2d(square[None], 2, 1)[0] if half else square)
        if not peaks:
            return []
        # Which variant matched is found again here, for the few places that matter.
        variants = (torch.stack(patches).flatten(1) @ templates.flatten(1).T).abs().argmax(1).tolist()
        return [candidate(self.stage, tile, *peak, variant) for peak, variant in zip(peaks, variants, strict=True)]
