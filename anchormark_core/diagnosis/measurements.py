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
from ..imaging.pose_sampling import Picture, warp_to_copy
from ..imaging.turn_profile import TurnProfile
from ..marking import anchor
from ..readers import Reader
from ..readers.pixel import PixelReader
from ..registration import latent_rotation
from ..registration.foldings import Folding, compare_unfolded
from ..registration.refine import Matcher
from ..verification.detection import Estimate
from ..verification.verdict import Verdict


class Curve(NamedTuple):
    angles: list[float]
    values: list[float]


def compare_noises(recovered: Tensor, true: Tensor) -> tuple[Folding, TurnProfile]:
    """Return the folding in which recovered noise is likest to the true noise at some angle, and their profile in it."""
    profiles = compare_unfolded(recovered, true)
    best = latent_rotation.find_best_peak(profiles.values(), 1.0).profile
    return next(folding for folding in profiles if profiles[folding] is best), best


def angle_profile(pixels: Tensor, reader: Reader, verdict: Verdict, settings: Settings) -> Curve:
    """Measure the anchor's match at every degree from -180 to 180, with the rest of the pose as it was found."""
    picture = Picture(pixels)
    pose = verdict.estimate.pose
    grid = verdict.estimate.grid
    angles = [(pose.angle % 1) + degree for degree in range(-180, 180)]
    if isinstance(reader, PixelReader):
        wanted_radius = min(anchor.radius(grid, settings), 18)
        radius = min(anchor.search_radii(settings), key=lambda searched: abs(searched - wanted_radius))
        pattern = anchor.keyed_disc(verdict.key, reader.channels, radius, picture.device)
        matcher = Matcher(picture, reader.cell, reader.to(picture.device).coarse, pattern)
        matches = matcher.score_poses([replace(pose, angle=angle) for angle in angles])
        norm = float(pattern.norm())
        return Curve(angles, [match / norm for match in matches])
    upright = Pose.about_centre(grid, reader.cell, 0, pose.scale)
    estimate = reader.read(picture, upright, grid)
    correlations = latent_rotation.find_angle(estimate, verdict.key, settings).profile.correlate(angles)
    return Curve(angles, (correlations if settings.anchor_size else correlations.abs()).tolist())


def mark_score(verdict: Verdict) -> float:
    """Return the whole-frame score of the decoded mark, or 0 where the payload is no better than chance."""
    if verdict.reading.log_p < 0:
        return float(score(verdict.estimate.cells, verdict.reading.pattern()))
    return 0.0


def whole_mark(verdict: Verdict, settings: Settings) -> Tensor:
    """Return the payload, if it was decoded, with the anchor mixed in at the size, version and sign that fit best."""
    cells = verdict.estimate.cells
    grid = grid_of(verdict.estimate.cells)
    payload = torch.zeros_like(cells) if verdict.payload is None else verdict.reading.pattern()
    keyed = verdict.key.normals(anchor.LABEL, len(cells), grid, cells.device)
    marks = []
    for radius in anchor.search_radii(settings):
        inside = disc(grid, radius, cells.device)
        for version in anchor.FIELD:
            shares = anchor.disc_shares(inside, settings, version)
            marks += [anchor.blend(payload, sign * keyed, shares) for sign in (1, -1)]
    return max(marks, key=lambda mark: float(score(cells, mark)))


def strength_map(pixels: Tensor, verdict: Verdict, cell: int, settings: Settings) -> Tensor:
    return local_match(pixels, verdict.estimate, whole_mark(verdict, settings), cell)


def local_match(pixels: Tensor, estimate: Estimate, pattern: Tensor, cell: int) -> Tensor:
    """Return the local correlation between an estimate and a mark, at each pixel of the copy."""
    cells = estimate.cells
    pose = estimate.pose
    products = torch.stack([cells * pattern, cells.square(), pattern.square()]).sum(1)
    sums = blur(products[None], 2.5)
    agreement = sums[:, :1]
    estimate_energy = sums[:, 1:2]
    mark_energy = sums[:, 2:]
    # The floor keeps the few values left in a flat area from passing for a strong mark.
    floor = 0.1 * sums[:, 1].mean()
    local = agreement / ((estimate_energy + floor) * mark_energy + TINY).sqrt()
    even_grid = (2 * (local.shape[2] // 2), 2 * (local.shape[3] // 2))
    padded = F.pad(recentre(local[0], even_grid), (1,) * 4)
    size = (pixels.shape[2], pixels.shape[1])
    return warp_to_copy(padded, pose, cell, size)[0]
