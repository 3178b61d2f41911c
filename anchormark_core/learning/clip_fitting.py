"""Fitting a video reader by ridge regression against known noise, on clean and re-encoded copies."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..attacks.clips import cut_excerpt, reencode_clip
from ..common.cell_grid import cap_grid, grid_of, recentre
from ..common.errors import InputError
from ..common.p_values import score
from ..common.settings import DEFAULT
from ..imaging.frame_alignment import Timing
from ..imaging.geometry import Pose
from ..marking.spectrum import fine_part
from ..media.clips import Clip
from ..media.segments import SEGMENT_FRAME_LIMITS, Segment, split_into_segments
from ..readers.clip import ClipReader, look_at_frames, windows_of
from ..readers.frame_map import FrameMap, map_between
from ..readers.pixel import COARSE, FINE, Band, is_deep
from .fitting import Moments, solve

CPU = torch.device("cpu")
RIDGE = 0.2  # of the features' mean variance; see `solve`
REACH = 0.6  # the ridge's width, in the band's margins or in cells
COPIES = ((0.75, 28), (1.0, 23))  # resized by, and H.264's CRF
DEEP = Band(samples=8, margin=0, blur=2.0, window=1.5)  # with a margin, a few clips could not settle its weights
LARGE_CELL = 32  # pixels
MAX_SIDE_CELLS = 112  # cells; more of one clip adds little, and would let it outweigh the others


def choose_bands(channels: int, cell: int) -> tuple[Band, Band]:
    """Return the band for reading and the one for searching. With the usual two, real LTX-Video clips score little over half."""
    reading = DEEP if is_deep(channels, cell) else FINE
    searching = FINE if cell >= LARGE_CELL else COARSE
    return reading, searching


def layout_of(clip: Clip, noise: Tensor) -> tuple[int, FrameMap]:
    """Return the pixels a cell, and the frames for each latent frame. `noise` is (latent frames, channels, rows, columns)."""
    width, height = clip.size
    frame_map = map_between(len(noise), clip.length)
    cell = width // noise.shape[3]
    if not frame_map or not cell or (height // cell, width // cell) != grid_of(noise):
        raise InputError(
            f"{clip.length} frames of {width}x{height} do not fit their noise. A reader is fitted on unedited clips."
        )
    return cell, frame_map


def upright_pose(segment: Segment, noise: Tensor, clip: Clip) -> Pose:
    """Return the pose of an unedited clip, in a segment of the whole frame, at any size."""
    stretch = Pose(0, segment.picture.size[0] / clip.size[0])
    cell = clip.size[0] // noise.shape[3]
    return stretch.after(Pose.about_centre(grid_of(noise), cell))


def measure_clip(
    clip: Clip, noise: Tensor, copies: Sequence[tuple[float, int]] = COPIES, frame_map: FrameMap | None = None
) -> Moments:
    """Return the moments of a clip's first seconds, and of their re-encoded copies.

    An opening alone needs the `frame_map` of the whole clip.
    """
    if frame_map:
        cell = clip.size[0] // noise.shape[3]
    else:
        cell, frame_map = layout_of(clip, noise)
    grid = cap_grid(grid_of(noise), MAX_SIDE_CELLS)
    opening = cut_excerpt(clip, 0, SEGMENT_FRAME_LIMITS[1])
    target = recentre(fine_part(noise, DEFAULT.seed_band), grid).flatten(2)
    grams: dict[Band, Tensor] = {}
    crosses: dict[Band, Tensor] = {}
    edited = [reencode_clip(opening, factor, crf) for factor, crf in copies]
    for copy in (opening, *edited):
        segment = next(split_into_segments(copy, CPU))
        for band in set(choose_bands(noise.shape[1], cell)):
            details = look_at_frames(segment.picture, upright_pose(segment, noise, clip), grid, cell, band)
            details = F.pad(details, (0, 0, 0, 0, 0, frame_map.longest))  # blank frames, for the places before the first
            for time in range(1, frame_map.latent_frames(len(segment))):
                window = details[windows_of(frame_map, range(time, time + 1))]
                features = F.unfold(window[None], band.kernel, stride=band.samples)[0]
                grams[band] = grams.get(band, 0) + (features @ features.T)
                crosses[band] = crosses.get(band, 0) + (features @ target[time].T)
    return Moments(cell, grams, crosses, frame_map=frame_map)


def fit_clips(name: str, clips: Sequence[Moments]) -> ClipReader:
    first = clips[0]
    reading_band, searching_band = choose_bands(first.channels, first.cell)
    fine = solve(clips, reading_band, RIDGE, REACH)
    coarse = solve(clips, searching_band, RIDGE, REACH)
    assert first.frame_map
    return ClipReader(name, first.cell, fine, coarse, first.frame_map)


def score_clip(reader: ClipReader, clip: Clip, noise: Tensor) -> float:
    """Return the score that a mark would reach in the clip's first seconds."""
    segment = next(split_into_segments(clip, CPU))
    grid = cap_grid(grid_of(noise), reader.widest)
    estimate = reader.read(segment.picture, upright_pose(segment, noise, clip), Timing(), grid)
    target = recentre(fine_part(noise, DEFAULT.seed_band), grid).flatten(0, 1)
    return float(score(estimate, target[: len(estimate)]))
