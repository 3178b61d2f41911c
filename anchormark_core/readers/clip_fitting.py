"""Fitting a video reader by ridge regression against known noise, on clean and re-encoded copies."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import capped, grid_of, offsets, recentre
from ..common.errors import InputError
from ..common.p_values import score
from ..common.settings import DEFAULT
from ..marking.spectrum import fine_part
from ..media.clip_attacks import reencoded
from ..media.clips import Clip
from ..media.frame_alignment import Timing
from ..media.geometry import Pose
from ..media.segments import Segment, segments
from .clip import WIDEST_CLIP, ClipReader, look_at_frames
from .fitting import Moments
from .pixel import COARSE, FINE, Band, Filter

CPU = torch.device("cpu")
RIDGE = 0.2  # of the features' mean variance, at a cell's centre
REACH = 0.6  # cells. The ridge grows like an inverse Gaussian of this width, since a few clips cannot settle the outer weights
COPIES = ((0.75, 28), (1.0, 23))  # resized by, and H.264's CRF
WIDEST = 112  # cells; more of one clip adds little, and would let it outweigh the others


def stride_of(clip: Clip, noise: Tensor) -> int:
    """The frames for each latent frame. `noise` is (latent frames, channels, rows, columns)."""
    stride, cell = (clip.length - 1) // max(len(noise) - 1, 1), clip.size[0] // noise.shape[3]
    if not stride or not cell or stride * (len(noise) - 1) + 1 != clip.length or clip.size[1] // cell != noise.shape[2]:
        width, height = clip.size
        raise InputError(
            f"{clip.length} frames of {width}x{height} do not fit their noise. A reader is fitted on unedited clips."
        )
    return stride


def upright(segment: Segment, noise: Tensor, clip: Clip) -> Pose:
    """The pose of an unedited clip, in a segment of the whole frame, at any size."""
    stretch = Pose(0, segment.picture.size[0] / clip.size[0])
    return stretch.after(Pose.about_centre(grid_of(noise), clip.size[0] // noise.shape[3]))


def measure_clip(clip: Clip, noise: Tensor, copies: Sequence[tuple[float, int]] = COPIES) -> Moments:
    stride, cell, grid = stride_of(clip, noise), clip.size[0] // noise.shape[3], capped(grid_of(noise), WIDEST)
    target = recentre(fine_part(noise, DEFAULT.seed_band), grid).flatten(2)
    grams: dict[Band, Tensor] = {}
    crosses: dict[Band, Tensor] = {}
    for copy in (clip, *(reencoded(clip, *each) for each in copies)):
        segment = next(segments(copy, CPU))
        for band in (FINE, COARSE):
            details = look_at_frames(segment.picture, upright(segment, noise, clip), grid, cell, band)
            for time in range(1, (len(segment) - 1) // stride + 1):
                features = F.unfold(details[None, stride * (time - 1) : stride * time + 1], band.kernel, stride=band.samples)[0]
                grams[band] = grams.get(band, 0) + (features @ features.T).double()
                crosses[band] = crosses.get(band, 0) + (features @ target[time].T).double()
    return Moments(cell, grams, crosses)


def fit_clips(name: str, clips: Sequence[Moments]) -> ClipReader:
    def solve(band: Band) -> Filter:
        gram = torch.stack([each.grams[band] for each in clips]).sum(0)
        cross = torch.stack([each.crosses[band] for each in clips]).sum(0)
        y, x = (each / band.samples for each in offsets((band.kernel, band.kernel)))
        penalty = ((y**2 + x**2) / (2 * (REACH * band.margin) ** 2)).exp().flatten().repeat(len(gram) // band.kernel**2)
        weights = torch.linalg.solve(gram + (RIDGE * gram.diagonal().mean() + 1e-9) * penalty.diag(), cross)
        return Filter(band, weights.T.reshape(cross.shape[1], -1, band.kernel, band.kernel).float().contiguous())

    return ClipReader(name, clips[0].cell, solve(FINE), solve(COARSE))


def clip_score(reader: ClipReader, clip: Clip, noise: Tensor) -> float:
    """The score that a mark would reach in the clip's first seconds."""
    segment, grid = next(segments(clip, CPU)), capped(grid_of(noise), WIDEST_CLIP)
    estimate = reader.read(segment.picture, upright(segment, noise, clip), Timing(), grid)
    return float(score(estimate, recentre(fine_part(noise, DEFAULT.seed_band), grid).flatten(0, 1)[: len(estimate)]))
