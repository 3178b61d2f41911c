"""Measurements for looking at: the match against the angle, where the mark is strong, and what breaks it."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import disc, grid_of, recentre
from ..common.errors import InputError
from ..common.p_values import TINY, score
from ..common.progress import Progress
from ..common.settings import Settings
from ..marking import anchor
from ..media.attacks import attack
from ..media.filters import blur
from ..media.geometry import Pose
from ..media.pose_sampling import Picture, carried
from ..readers import Reader
from ..readers.pixel import PixelReader
from ..registration import latent_rotation
from ..registration.refine import Matcher
from ..verification.detection import UNMARKED
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier


def angle_profile(pixels: Tensor, reader: Reader, verdict: Verdict, settings: Settings) -> tuple[list[float], list[float]]:
    """Every degree from -180 to 180, and the anchor's match there, with the rest of the pose as it was found."""
    picture, pose, grid = Picture(pixels), verdict.estimate.pose, verdict.estimate.grid
    angles = [(pose.angle % 1) + degree for degree in range(-180, 180)]
    if isinstance(reader, PixelReader):
        radius = min(anchor.search_radii(settings), key=lambda each: abs(each - min(anchor.radius(grid, settings), 18)))
        pattern = anchor.keyed_disc(verdict.key, reader.channels, radius, picture.device)
        matcher = Matcher(picture, reader.cell, reader.to(picture.device).coarse, pattern)
        return angles, [each / float(pattern.norm()) for each in matcher.scores([replace(pose, angle=a) for a in angles])]
    estimate = reader.read(picture, Pose.about_centre(grid, reader.cell, 0, pose.scale), grid)
    return angles, latent_rotation.match(estimate, verdict.key, settings, angles).tolist()


def mark_score(verdict: Verdict) -> float:
    """The whole-frame score of the decoded mark, or 0 where the payload is no better than chance."""
    return float(score(verdict.estimate.cells, verdict.reading.pattern())) if verdict.reading.log_p < 0 else 0.0


def whole_mark(verdict: Verdict, settings: Settings) -> Tensor:
    """The decoded payload with the anchor mixed in, at the size, version and sign that fit best."""
    cells, payload, grid = verdict.estimate.cells, verdict.reading.pattern(), grid_of(verdict.estimate.cells)
    keyed = verdict.key.normals(anchor.LABEL, len(cells), grid, cells.device)
    discs = [disc(grid, radius, cells.device) for radius in anchor.search_radii(settings)]
    shares = [anchor.disc_shares(inside, settings, version) for inside in discs for version in anchor.FIELD]
    marks = [anchor.blend(payload, sign * keyed, share) for share in shares for sign in (1, -1)]
    return max(marks, key=lambda mark: float(score(cells, mark)))


def strength_map(pixels: Tensor, verdict: Verdict, cell: int, settings: Settings) -> Tensor:
    """The local correlation between the estimate and the decoded mark, at each pixel of the copy."""
    cells, pattern, pose = verdict.estimate.cells, whole_mark(verdict, settings), verdict.estimate.pose
    sums = blur(torch.stack([cells * pattern, cells.square(), pattern.square()]).sum(1)[None], 2.5)
    # The floor keeps the few values left in a flat area from passing for a strong mark.
    local = sums[:, :1] / ((sums[:, 1:2] + 0.1 * sums[:, 1].mean()) * sums[:, 2:] + TINY).sqrt()
    even = recentre(local[0], (2 * (local.shape[2] // 2), 2 * (local.shape[3] // 2)))
    return carried(F.pad(even, (1,) * 4), pose, cell, (pixels.shape[2], pixels.shape[1]))[0]


@dataclass(frozen=True)
class SweepPoint:
    amount: float
    outcome: str
    score: float


def sweep(pixels: Tensor, verifier: Verifier, edit: str, amounts: Sequence[float], progress: Progress) -> list[SweepPoint]:
    size = (pixels.shape[2], pixels.shape[1]) if verifier.scheme.needs_size else None
    unedited = verifier.verify(pixels, size, lambda _: progress(0))
    if not unedited.detected:
        raise InputError("This picture shows no mark of this key before any edit, so there is nothing to sweep.")
    # The family is known now, which makes each failed search several times shorter.
    verifier, points = replace(verifier, readers=[verifier.reader_of(unedited)]), []
    for amount in amounts:
        copy = attack(pixels, edit, amount, random.Random(0)).pixels
        if min(copy.shape[1:]) < SMALLEST_SIDE:
            points.append(SweepPoint(amount, UNMARKED, 0.0))
            continue
        verdict = verifier.verify(copy, size, lambda done: progress((len(points) + done) / len(amounts)))
        points.append(SweepPoint(amount, verdict.outcome, mark_score(verdict)))
    return points
