"""Measurements for looking at: matches against the angle, and where the mark is strong."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import disc, grid_of, recentre
from ..common.p_values import TINY, score
from ..common.settings import Settings
from ..imaging.filters import blur
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture, carried, turn
from ..marking import anchor
from ..readers import Reader
from ..readers.pixel import PixelReader
from ..registration import latent_rotation
from ..registration.refine import Matcher
from ..verification.detection import Estimate
from ..verification.verdict import Verdict

# of the noise that is compared, since it is turned 360 times
SYNCHRONY_SIDE = 64
SYNCHRONY_CHANNELS = 16


class Curve(NamedTuple):
    angles: list[float]
    values: list[float]


def synchrony(recovered: Tensor, true: Tensor) -> Curve:
    """The correlation of recovered noise with the true noise, turned by each degree, in a disc about the centre."""
    side = min(*grid_of(true), SYNCHRONY_SIDE) // 2 * 2
    recovered, true = (recentre(each[:SYNCHRONY_CHANNELS].float(), (side, side)) for each in (recovered, true))
    inside = disc((side, side), side / 2 - 1, true.device)
    angles = [float(each) for each in range(-180, 180)]
    seen, turned = (latent_rotation.normalised(each[..., inside]) for each in (recovered, turn(true, angles)))
    return Curve(angles, (seen * turned).mean((1, 2)).tolist())


def angle_profile(pixels: Tensor, reader: Reader, verdict: Verdict, settings: Settings) -> Curve:
    """Every degree from -180 to 180, and the anchor's match there, with the rest of the pose as it was found."""
    picture = Picture(pixels)
    pose = verdict.estimate.pose
    grid = verdict.estimate.grid
    angles = [(pose.angle % 1) + degree for degree in range(-180, 180)]
    if isinstance(reader, PixelReader):
        radius = min(anchor.search_radii(settings), key=lambda each: abs(each - min(anchor.radius(grid, settings), 18)))
        pattern = anchor.keyed_disc(verdict.key, reader.channels, radius, picture.device)
        matcher = Matcher(picture, reader.cell, reader.to(picture.device).coarse, pattern)
        return Curve(angles, [each / float(pattern.norm()) for each in matcher.scores([replace(pose, angle=a) for a in angles])])
    estimate = reader.read(picture, Pose.about_centre(grid, reader.cell, 0, pose.scale), grid)
    return Curve(angles, latent_rotation.match(estimate, verdict.key, settings, angles).tolist())


def mark_score(verdict: Verdict) -> float:
    """The whole-frame score of the decoded mark, or 0 where the payload is no better than chance."""
    return float(score(verdict.estimate.cells, verdict.reading.pattern())) if verdict.reading.log_p < 0 else 0.0


def whole_mark(verdict: Verdict, settings: Settings) -> Tensor:
    """The payload, if it was decoded, with the anchor mixed in at the size, version and sign that fit best."""
    cells = verdict.estimate.cells
    grid = grid_of(verdict.estimate.cells)
    payload = torch.zeros_like(cells) if verdict.payload is None else verdict.reading.pattern()
    keyed = verdict.key.normals(anchor.LABEL, len(cells), grid, cells.device)
    discs = [disc(grid, radius, cells.device) for radius in anchor.search_radii(settings)]
    shares = [anchor.disc_shares(inside, settings, version) for inside in discs for version in anchor.FIELD]
    marks = [anchor.blend(payload, sign * keyed, share) for share in shares for sign in (1, -1)]
    return max(marks, key=lambda mark: float(score(cells, mark)))


def strength_map(pixels: Tensor, verdict: Verdict, cell: int, settings: Settings) -> Tensor:
    return local_match(pixels, verdict.estimate, whole_mark(verdict, settings), cell)


def local_match(pixels: Tensor, estimate: Estimate, pattern: Tensor, cell: int) -> Tensor:
    """The local correlation between an estimate and a mark, at each pixel of the copy."""
    cells = estimate.cells
    pose = estimate.pose
    sums = blur(torch.stack([cells * pattern, cells.square(), pattern.square()]).sum(1)[None], 2.5)
    # The floor keeps the few values left in a flat area from passing for a strong mark.
    local = sums[:, :1] / ((sums[:, 1:2] + 0.1 * sums[:, 1].mean()) * sums[:, 2:] + TINY).sqrt()
    even = recentre(local[0], (2 * (local.shape[2] // 2), 2 * (local.shape[3] // 2)))
    return carried(F.pad(even, (1,) * 4), pose, cell, (pixels.shape[2], pixels.shape[1]))[0]
