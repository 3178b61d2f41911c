"""What a researcher wants to see of a registration: its curves, and what a wider search would find."""

from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from ..common.cell_grid import grid_of
from ..common.p_values import score
from ..common.progress import Progress
from ..diagnosis.measurements import Curve, angle_profile
from ..imaging.geometry import Pose, Size, wrap
from ..imaging.pose_sampling import Picture
from ..readers.pixel import PixelReader
from ..registration.latent_rotation import find_likely_angles, find_nearest, list_angles_around, list_full_circle
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier


class Angles(NamedTuple):
    profile: Curve  # the anchor's match all round
    coarse: float  # the best angle on the first search's grid
    refinement: Curve  # the decoded payload's score near the angle that was found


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
