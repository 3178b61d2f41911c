"""The count of hypotheses: every test that a search could have made, whether or not it made it.

A p-value is multiplied by its count (Bonferroni's correction). Each count starts from the detector's share of the
false-positive rate, so that all detectors together stay within that rate.
"""

import math
from dataclasses import dataclass

from ..common.settings import Settings
from ..imaging.frame_alignment import timings
from ..imaging.geometry import Pose
from ..marking import anchor
from ..registration.latent_rotation import around, coarse_angles
from ..registration.pose_lattice import ANGLE_STEP, PERSPECTIVE, SHEAR, STRETCH, PoseLattice
from .known_marks import MARKS_EACH

TESTS = 3  # on each estimate: the payload's, the anchor's and both together
POLARITIES = 2
SIGNS = 2  # of a picture's tones: as they are, and as a negative
NONCES = 1024  # from which Seal chooses a fresh mark's. The best gives even the unsealed picture a score of about 3
SWAY = 3**8  # poses, since the mark in a recorded picture might move each freedom of its alignment by a step


@dataclass(frozen=True)
class Share:
    """One of so many equal `parts` of the false-positive `rate`."""

    rate: float
    parts: float = 1


def share_of_detector(share: Share, detectors: int) -> Share:
    return Share(share.rate, share.parts * detectors)


def share_of_segment(rate: float, number: int) -> Share:
    """Segments 1, 2, 3 and so on get 1/2, 1/6, 1/12, which add up to 1 however long the clip is."""
    return Share(rate, number * (number + 1))


def anchor_tests(settings: Settings) -> int:
    return POLARITIES * len(anchor.evidence_radii(settings))


def lattice_poses(lattice: PoseLattice, pose: Pose) -> int:
    """The poses that this one was chosen from. Those that keep the shape are a set of their own, and a far smaller one."""
    axes = lattice.axes() if pose.keeps_shape else [*lattice.axes(), STRETCH, SHEAR, PERSPECTIVE, PERSPECTIVE]
    angles = round(360 / ANGLE_STEP)
    mirrors = 2 if lattice.mirror else 1
    sets = 2 if lattice.shapes else 1
    return angles * math.prod(len(axis.steps) for axis in axes) * mirrors * sets


def unedited_pixels(share: Share, keys: int, readers: int, searching: bool, poses: int = 1) -> float:
    """The count for a picture as it stands, where its reader has so many `poses`. If a search follows, it gets the other half."""
    halves = 2 if searching else 1
    return share.parts * keys * readers * poses * SIGNS * halves


def searched_pixels(share: Share, keys: int, readers: int, lattice: PoseLattice, pose: Pose, windows: int) -> float:
    """The count for a pose on the lattice, which all depths of the search have in common."""
    return unedited_pixels(share, keys, readers, True) * lattice_poses(lattice, pose) * windows


def known_marks(share: Share, pictures: int, readers: int) -> float:
    """The count for the mark of one of so many recorded pictures, at the pose that the picture gives.

    A record names its key. Poses that are then refined on the mark get the other half.
    """
    halves = 2
    return share.parts * pictures * MARKS_EACH * readers * NONCES * POLARITIES * SWAY * halves


def inversion_angles(settings: Settings) -> int:
    fine = around(0, settings.fine_range, settings.fine_step)
    refined = around(0, settings.refine_range, settings.refine_step)
    return len(coarse_angles(settings)) * len(fine) * len(refined)


def inversion(share: Share, keys: int, readers: int, scales: int, angles: int, follows: bool) -> float:
    """The count for the paper's recovery. If it `follows` another detector, its second opinions get the other half."""
    halves = 2 if follows else 1
    return share.parts * keys * readers * scales * angles * halves


def second_opinion(share: Share, readers: int, first_count: float) -> float:
    """The count for an inversion at the key and pose that another detector chose from `first_count`."""
    halves = 2
    return share.parts * readers * first_count * halves


def clip_noise(share: Share, keys: int, readers: int, lattice: PoseLattice, pose: Pose, starts: int, rate: float) -> float:
    """The count for a video model's noise.

    The copy may have any of so many `starts`, and any pace that is searched, and may be a negative.
    """
    return share.parts * keys * readers * lattice_poses(lattice, pose) * starts * len(timings(rate)) * SIGNS
