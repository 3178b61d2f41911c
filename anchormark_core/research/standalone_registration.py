"""Registration as a stage of its own, with all that a researcher wants to see of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from torch import Tensor

from ..common.cell_grid import grid_of, pack
from ..common.errors import InputError
from ..common.p_values import score
from ..common.progress import Progress
from ..diagnosis.measurements import Curve, angle_profile
from ..imaging.geometry import Pose, Size, wrap
from ..imaging.pose_sampling import Picture
from ..learning.latents import latent_of
from ..readers.pixel import PixelReader
from ..registration.latent_rotation import find_likely_angles, find_nearest, list_angles_around, list_full_circle
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier


class Angles(NamedTuple):
    profile: Curve  # the anchor's match all round
    coarse: float  # the best angle on the first search's grid
    refinement: Curve  # the decoded payload's score near the angle that was found


@dataclass(frozen=True)
class Registered:
    verdict: Verdict
    noise: Tensor  # aligned, as a latent batch of one

    @property
    def angle(self) -> float | None:
        return self.verdict.pose.angle if self.verdict.pose else None

    def describe(self) -> str:
        return f"The picture was {self.verdict.edits}." if self.verdict.pose else "No mark found, so nothing was corrected."


def check_original_size(width: int, height: int) -> Size | None:
    """Return the size that a user gave, or None. Zeros stand for the picture's own."""
    if (width or height) and min(width, height) < SMALLEST_SIDE:
        raise InputError(f"Give both of the original's sides, from {SMALLEST_SIDE} pixels up, not {width}x{height}.")
    return (width, height) if width else None


def register(pixels: Tensor, verifier: Verifier, size: Size | None, inverted: Sequence[int], progress: Progress) -> Registered:
    """Find a picture's pose, and its aligned noise.

    `inverted` is the shape of the latents that an inversion reader makes, and is empty for pixel readers.
    """
    if inverted and verifier.search not in ("none", "rotation"):
        raise InputError(
            "Inversion finds only a rotation. Set 'search' to rotation, or disconnect 'inverted' to search the pixels."
        )
    verdict = verifier.verify(pixels, size, progress)
    reader = verifier.reader_of(verdict)
    channels = latent_of(reader).channels if isinstance(reader, PixelReader) else inverted[1]
    noise = pack(verdict.estimate.cells[None], channels)
    if len(inverted) == 5:
        noise = noise[:, :, None]
    return Registered(verdict, noise)


def measure_angles(pixels: Tensor, verifier: Verifier, verdict: Verdict) -> Angles:
    """Measure the match against the angle.

    With inversion, the refinement's angles are those of the search, which the reader remembers.
    """
    picture = Picture(pixels)
    reader = verifier.reader_of(verdict)
    settings = verifier.settings
    estimate = verdict.estimate
    profile = angle_profile(pixels, reader, verdict, settings)
    pose = estimate.pose
    grid = grid_of(estimate.cells)
    peak = profile.angles[profile.values.index(max(profile.values))]
    coarse = find_nearest(list_full_circle(settings.coarse_step), peak)
    if not verdict.detected:
        return Angles(profile, coarse, Curve([], []))
    if isinstance(reader, PixelReader):
        reader = reader.to(picture.device)
        turns = list_angles_around(0, settings.refine_range, settings.refine_step)
        poses = [replace(pose, angle=pose.angle + turn) for turn in turns]
    elif verifier.search == "none":
        poses = [pose]
    else:
        upright = Pose.about_centre(estimate.grid, reader.cell, 0.0, pose.scale)
        upright_cells = reader.read(picture, upright, grid)
        _, likely = find_likely_angles({upright: upright_cells}, verdict.key, settings)
        poses = [Pose.about_centre(estimate.grid, reader.cell, angle, pose.scale) for angle in likely]
    pattern = verdict.reading.pattern()
    sign = -1 if estimate.negative else 1
    scores: dict[float, float] = {}
    for nearby in poses:
        unwrapped = pose.angle + wrap(nearby.angle - pose.angle)
        cells = reader.read(picture, nearby, grid)
        scores[unwrapped] = sign * float(score(cells, pattern))
    angles = sorted(scores)
    refinement = Curve(angles, [scores[angle] for angle in angles])
    return Angles(profile, coarse, refinement)


def try_wider_search(pixels: Tensor, verifier: Verifier, size: Size | None, progress: Progress) -> list[str]:
    """Say what a search of the pixels for any pose makes of a copy in which a narrower one found nothing."""
    if not verifier.picture_readers or not verifier.settings.anchor_share:
        return []
    verdict = replace(verifier, search="full").verify(pixels, size, progress)
    if not verdict.pose:
        return ["The full search of the pixels finds none either. AnchorMark Diagnose compares the copy with its original."]
    sizes = " and the original's size given" if verifier.scheme.needs_size and not size else ""
    remedy = f"Set 'search' to full, with 'inverted' disconnected{sizes}."
    return [f"The search is too narrow. {remedy} That finds the picture {verdict.edits}."]
