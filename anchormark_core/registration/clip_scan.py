"""The blind scan of a clip: how well each of its frames matches the anchor of each frame that an original can have.

A timing is then a line through that table, so every start and pace costs only a sum.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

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

DISC_RADIUS = 17  # cells
FIELD_WEIGHT = 0.5
MAX_CENTRE_CELLS = 48  # that are matched across a copy whose centre is the original's
MAX_CENTRE_PIXELS = 768  # that are matched across such a copy
MAX_WHOLE_CELLS = (112, 192)  # that are matched down and across a side crop
MAX_WHOLE_PIXELS = (1088, 1920)  # that are matched down and across a side crop
SIDE_CROP_GROUPS = 32  # latent frames that are matched in a side crop
GROUPS_AT_ONCE = 16  # latent frames that are rendered


class LineMatch(NamedTuple):
    score: float
    place: int  # in the flattened sums
    timing: Timing


def choose_centre_grid(reader: ClipReader) -> Grid:
    side = min(MAX_CENTRE_CELLS, MAX_CENTRE_PIXELS // reader.cell // 2 * 2)
    return side, side


def choose_whole_grid(reader: ClipReader) -> Grid:
    rows = min(MAX_WHOLE_CELLS[0], MAX_WHOLE_PIXELS[0] // reader.cell // 2 * 2)
    columns = min(MAX_WHOLE_CELLS[1], MAX_WHOLE_PIXELS[1] // reader.cell // 2 * 2)
    return rows, columns


def make_weighted_anchor(key: Key, reader: ClipReader, groups: range, grid: Grid) -> Tensor:
    device = reader.fine.weights.device
    video_key = VideoKey(key, reader.channels, groups[0])
    keyed = video_key.normals(anchor.LABEL, len(groups) * reader.channels, grid, device)
    return keyed.mul_(torch.where(disc(grid, DISC_RADIUS, device), 1.0, FIELD_WEIGHT))


def render_templates(key: Key, reader: ClipReader, groups: int, grid: Grid) -> Tensor:
    """Return the anchor in each of an original's first frames, as a circle: (frames, rows, columns)."""
    coarse = reader.coarse.soften()
    samples = reader.coarse.band.samples
    frames = coarse.weights.new_zeros(reader.period(groups), grid[0] * samples, grid[1] * samples)
    margin = coarse.band.margin * samples
    for first in range(0, groups, GROUPS_AT_ONCE):
        batch = range(groups)[first : first + GROUPS_AT_ONCE]
        windows = coarse.render(make_weighted_anchor(key, reader, batch, grid).unflatten(0, (len(batch), -1))).flatten(0, 1)
        places = torch.tensor(windows_of(reader.frame_map, batch), device=frames.device) % len(frames)
        frames.index_add_(0, places, windows[:, margin:-margin, margin:-margin])
    return frames


def extract_details(picture: Picture, pose: Pose, grid: Grid, reader: ClipReader) -> Tensor:
    band = reader.coarse.band
    cell = reader.cell
    inner = grid[0] - 2 * band.margin, grid[1] - 2 * band.margin
    shown = picture.covers([pose], (grid[0] * band.samples, grid[1] * band.samples), cell / band.samples)[0]
    return look_at_frames(picture, pose, inner, cell, band).mul_(shown)


def sum_lines(table: Tensor, timing: Timing) -> Tensor:
    """Sum a table (the copy's frames, the original's, ...) along the line from each start: (starts, ...)."""
    copy_frames, original_frames = timing.pairs(len(table))
    rows = torch.tensor(copy_frames, device=table.device)[:, None]
    columns = torch.tensor(original_frames, device=table.device)[:, None]
    starts = torch.arange(table.shape[1], device=table.device)
    return table[rows, (columns + starts) % table.shape[1]].sum(0)


def find_strongest(sums: Tensor, timing: Timing) -> LineMatch:
    """Return the best of a timing's sums. Nearly all sums are chance, so they give their own scale."""
    best, place = sums.flatten().abs().max(0)
    spread = sums.square().mean().sqrt() + TINY
    return LineMatch(float(best / spread), int(place), timing)


class CentreScan:
    def __init__(self, key: Key, reader: ClipReader) -> None:
        self.reader = reader
        self.grid = choose_centre_grid(reader)
        self.templates = render_templates(key, reader, PERIOD, self.grid).flatten(1)

    def find_peaks(self, picture: Picture, pose: Pose, timings: Sequence[Timing]) -> list[Candidate]:
        """Return the best peak for the pose, and the best for its mirror image."""
        seen = extract_details(picture, pose, self.grid, self.reader)
        peaks = []
        for flipped, turned in ((seen, pose), (seen.flip(2), pose.after(Pose(mirror=True)))):
            table = flipped.flatten(1) @ self.templates.T
            matches = [find_strongest(sum_lines(table, timing), timing) for timing in timings]
            best = max(matches, key=lambda match: (match.score, match.place))
            peaks.append(Candidate(best.score, turned, Timing(best.place + best.timing.start, best.timing.pace)))
        return peaks


class SideScan:
    """The scan for a copy with the original's whole height and any part of its width, or if `upright` the reverse."""

    def __init__(self, key: Key, reader: ClipReader, upright: bool) -> None:
        self.reader = reader
        self.upright = upright
        self.whole = choose_whole_grid(reader)
        frames = render_templates(key, reader, SIDE_CROP_GROUPS, self.whole[::-1] if upright else self.whole)
        if upright:
            frames = frames.transpose(1, 2)
        self.spectra = torch.fft.rfft(frames).permute(2, 1, 0).contiguous()

    def find_peaks(self, picture: Picture, pose: Pose, timings: Sequence[Timing]) -> list[Candidate]:
        cell = self.reader.cell
        samples = self.reader.coarse.band.samples
        whole_side, cropped_side = picture.size if self.upright else picture.size[::-1]
        across = 2 * math.ceil(whole_side / pose.scale / cell / 2)
        along = 2 * math.ceil(cropped_side / pose.scale / cell / 2)
        grid = (min(across, self.whole[0]), min(along, self.whole[1]))
        length = self.whole[1] * samples
        margin = (self.whole[1] - grid[1]) * samples // 2
        peaks = []
        seen = extract_details(picture, pose, grid[::-1] if self.upright else grid, self.reader)
        rows = self.spectra.narrow(1, (self.whole[0] - grid[0]) * samples // 2, grid[0] * samples)
        for flipped, turned in ((seen, pose), (seen.flip(2), pose.after(Pose(mirror=True)))):
            padded = F.pad(flipped.transpose(1, 2) if self.upright else flipped, (margin, margin))
            table = torch.fft.rfft(padded).conj_physical_().permute(2, 0, 1) @ rows
            table = table.permute(1, 2, 0).contiguous()
            matches = [find_strongest(torch.fft.irfft(sum_lines(table, timing), 2 * length), timing) for timing in timings]
            best = max(matches, key=lambda match: (match.score, match.place))
            start, shift = divmod(best.place, 2 * length)
            signed_shift = (shift + length) % (2 * length) - length
            slide = -signed_shift * cell / samples / 2
            moved = turned.moved(0, slide) if self.upright else turned.moved(slide, 0)
            peaks.append(Candidate(best.score, moved, Timing(start + best.timing.start, best.timing.pace)))
        return peaks
