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
from ..keys.key import Key
from ..keys.video import PERIOD, VideoKey
from ..marking import anchor
from ..media.frame_alignment import Timing
from ..media.geometry import Pose
from ..media.pose_sampling import Picture
from ..readers.clip import ClipReader, GroupFilter, look_at_frames
from ..readers.pixel import COARSE
from .candidate import Candidate

DISC_RADIUS, FIELD_WEIGHT = 17, 0.5
CENTRE = (48, 48)  # cells that are matched in a copy whose centre is the original's
WHOLE, EARLY = (112, 192), 32  # those that are matched in a side crop, and its latent frames


def weighted_anchor(key: Key, reader: ClipReader, groups: range, grid: Grid) -> Tensor:
    device = reader.fine.weights.device
    keyed = VideoKey(key, reader.channels, groups[0]).normals(anchor.LABEL, len(groups) * reader.channels, grid, device)
    return keyed.mul_(torch.where(disc(grid, DISC_RADIUS, device), 1.0, FIELD_WEIGHT))


def templates(key: Key, reader: ClipReader, groups: int, grid: Grid) -> Tensor:
    """The anchor in each of an original's first frames, as a circle: (frames, rows, columns)."""
    band, margin = GroupFilter(COARSE, reader.coarse.softened().weights), COARSE.margin * COARSE.samples
    frames = torch.zeros(groups * reader.stride, grid[0] * COARSE.samples, grid[1] * COARSE.samples, device=band.weights.device)
    for first in range(0, groups, 16):
        some = band.render(weighted_anchor(key, reader, range(first, min(first + 16, groups)), grid))
        places = (torch.arange(len(some), device=frames.device) + reader.stride * (first - 1)) % len(frames)
        frames.index_add_(0, places, some[:, margin:-margin, margin:-margin])
    return frames


def details(picture: Picture, pose: Pose, grid: Grid, cell: int) -> Tensor:
    inner = grid[0] - 2 * COARSE.margin, grid[1] - 2 * COARSE.margin
    shown = picture.covers([pose], (grid[0] * COARSE.samples, grid[1] * COARSE.samples), cell / COARSE.samples)[0]
    return look_at_frames(picture, pose, inner, cell, COARSE).mul_(shown)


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
        self.cell, self.templates = reader.cell, templates(key, reader, PERIOD, CENTRE).flatten(1)

    def peaks(self, picture: Picture, pose: Pose, timings: Sequence[Timing]) -> list[Candidate]:
        """The best for the pose, and for its mirror image."""
        seen, found = details(picture, pose, CENTRE, self.cell), []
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
        frames = templates(key, reader, EARLY, WHOLE[::-1] if upright else WHOLE)
        self.cell, self.upright = reader.cell, upright
        self.spectra = torch.fft.rfft(frames.transpose(1, 2) if upright else frames).permute(2, 1, 0).contiguous()

    def peaks(self, picture: Picture, pose: Pose, timings: Sequence[Timing]) -> list[Candidate]:
        across, along = (2 * math.ceil(side / pose.scale / self.cell / 2) for side in picture.size[:: 1 if self.upright else -1])
        grid, length, found = (min(across, WHOLE[0]), min(along, WHOLE[1])), WHOLE[1] * COARSE.samples, []
        seen = details(picture, pose, grid[::-1] if self.upright else grid, self.cell)
        rows = self.spectra[:, WHOLE[0] - grid[0] : WHOLE[0] + grid[0]]
        for flipped, turned in ((seen, pose), (seen.flip(2), pose.after(Pose(mirror=True)))):
            padded = F.pad(flipped.transpose(1, 2) if self.upright else flipped, (WHOLE[1] - grid[1],) * 2)
            table = (torch.fft.rfft(padded).conj_physical_().permute(2, 0, 1) @ rows).permute(1, 2, 0).contiguous()
            matches = ((strongest(torch.fft.irfft(line_sums(table, each), 2 * length)), each) for each in timings)
            (score, place), timing = max(matches, key=lambda each: each[0])
            start, shift = divmod(place, 2 * length)
            slide = -((shift + length) % (2 * length) - length) * self.cell / COARSE.samples / 2
            moved = turned.moved(0, slide) if self.upright else turned.moved(slide, 0)
            found.append(Candidate(score, moved, Timing(start + timing.start, timing.pace)))
        return found
