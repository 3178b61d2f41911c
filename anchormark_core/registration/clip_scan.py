"""The blind scan of a clip: how well each of its frames matches the anchor of each frame that an original can have.

A timing is then a line through that table, so every start and pace costs only a sum.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid, disc
from ..common.p_values import TINY
from ..imaging.frame_alignment import Timing
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..keys.video import PERIOD, VideoKey
from ..marking import anchor
from ..readers.clip import ClipReader, look_at_frames, windows_of
from .candidate import Candidate

DISC_RADIUS = 17
FIELD_WEIGHT = 0.5
# the most that are matched across a copy whose centre is the original's
CENTRE_CELLS = 48
CENTRE_PIXELS = 768
# the most that are matched in a side crop
WHOLE_CELLS = (112, 192)
WHOLE_PIXELS = (1088, 1920)
EARLY = 32  # latent frames that are matched there
AT_ONCE = 16  # latent frames that are rendered


def centre_of(reader: ClipReader) -> Grid:
    return (min(CENTRE_CELLS, CENTRE_PIXELS // reader.cell // 2 * 2),) * 2


def whole_of(reader: ClipReader) -> Grid:
    rows, columns = (min(cells, side // reader.cell // 2 * 2) for cells, side in zip(WHOLE_CELLS, WHOLE_PIXELS, strict=True))
    return rows, columns


def weighted_anchor(key: Key, reader: ClipReader, groups: range, grid: Grid) -> Tensor:
    device = reader.fine.weights.device
    keyed = VideoKey(key, reader.channels, groups[0]).normals(anchor.LABEL, len(groups) * reader.channels, grid, device)
    return keyed.mul_(torch.where(disc(grid, DISC_RADIUS, device), 1.0, FIELD_WEIGHT))


def templates(key: Key, reader: ClipReader, groups: int, grid: Grid) -> Tensor:
    """The anchor in each of an original's first frames, as a circle: (frames, rows, columns)."""
    coarse = reader.coarse.softened()
    samples = reader.coarse.band.samples
    frames = coarse.weights.new_zeros(reader.period(groups), grid[0] * samples, grid[1] * samples)
    margin = coarse.band.margin * samples
    for some in (range(groups)[first : first + AT_ONCE] for first in range(0, groups, AT_ONCE)):
        windows = coarse.render(weighted_anchor(key, reader, some, grid).unflatten(0, (len(some), -1))).flatten(0, 1)
        places = torch.tensor(windows_of(reader.frame_map, some), device=frames.device) % len(frames)
        frames.index_add_(0, places, windows[:, margin:-margin, margin:-margin])
    return frames


def details(picture: Picture, pose: Pose, grid: Grid, reader: ClipReader) -> Tensor:
    band = reader.coarse.band
    cell = reader.cell
    inner = grid[0] - 2 * band.margin, grid[1] - 2 * band.margin
    shown = picture.covers([pose], (grid[0] * band.samples, grid[1] * band.samples), cell / band.samples)[0]
    return look_at_frames(picture, pose, inner, cell, band).mul_(shown)


def line_sums(table: Tensor, timing: Timing) -> Tensor:
    """The sums of (the copy's frames, the original's, ...), along the line from each start: (starts, ...)."""
    ours, theirs = (torch.tensor(each, device=table.device)[:, None] for each in timing.pairs(len(table)))
    return table[ours, (theirs + torch.arange(table.shape[1], device=table.device)) % table.shape[1]].sum(0)


def strongest(sums: Tensor) -> tuple[float, int]:
    """The best sum's score and its place. Nearly all sums are chance, so they give their own scale."""
    best, place = sums.flatten().abs().max(0)
    return float(best / (sums.square().mean().sqrt() + TINY)), int(place)


class CentreScan:
    def __init__(self, key: Key, reader: ClipReader) -> None:
        self.reader = reader
        self.grid = centre_of(reader)
        self.templates = templates(key, reader, PERIOD, self.grid).flatten(1)

    def peaks(self, picture: Picture, pose: Pose, timings: Sequence[Timing]) -> list[Candidate]:
        """The best for the pose, and for its mirror image."""
        seen = details(picture, pose, self.grid, self.reader)
        found = []
        for flipped, turned in ((seen, pose), (seen.flip(2), pose.after(Pose(mirror=True)))):
            table = flipped.flatten(1) @ self.templates.T
            (score, start), timing = max(
                ((strongest(line_sums(table, each)), each) for each in timings), key=lambda each: each[0]
            )
            found.append(Candidate(score, turned, Timing(start + timing.start, timing.pace)))
        return found


class SideScan:
    """The scan for a copy with the original's whole height and any part of its width, or if `upright` the reverse."""

    def __init__(self, key: Key, reader: ClipReader, upright: bool) -> None:
        self.reader = reader
        self.upright = upright
        self.whole = whole_of(reader)
        frames = templates(key, reader, EARLY, self.whole[::-1] if upright else self.whole)
        self.spectra = torch.fft.rfft(frames.transpose(1, 2) if upright else frames).permute(2, 1, 0).contiguous()

    def peaks(self, picture: Picture, pose: Pose, timings: Sequence[Timing]) -> list[Candidate]:
        cell = self.reader.cell
        samples = self.reader.coarse.band.samples
        across, along = (2 * math.ceil(side / pose.scale / cell / 2) for side in picture.size[:: 1 if self.upright else -1])
        grid = (min(across, self.whole[0]), min(along, self.whole[1]))
        length = self.whole[1] * samples
        found = []
        seen = details(picture, pose, grid[::-1] if self.upright else grid, self.reader)
        rows = self.spectra.narrow(1, (self.whole[0] - grid[0]) * samples // 2, grid[0] * samples)
        for flipped, turned in ((seen, pose), (seen.flip(2), pose.after(Pose(mirror=True)))):
            padded = F.pad(flipped.transpose(1, 2) if self.upright else flipped, ((self.whole[1] - grid[1]) * samples // 2,) * 2)
            table = (torch.fft.rfft(padded).conj_physical_().permute(2, 0, 1) @ rows).permute(1, 2, 0).contiguous()
            matches = ((strongest(torch.fft.irfft(line_sums(table, each), 2 * length)), each) for each in timings)
            (score, place), timing = max(matches, key=lambda each: each[0])
            start, shift = divmod(place, 2 * length)
            slide = -((shift + length) % (2 * length) - length) * cell / samples / 2
            moved = turned.moved(0, slide) if self.upright else turned.moved(slide, 0)
            found.append(Candidate(score, moved, Timing(start + timing.start, timing.pace)))
        return found
