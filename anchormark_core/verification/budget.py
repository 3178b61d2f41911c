"""The budget of false positives: how one file's rate is shared among all the tests that could be made of it.

    the file
      each of its parts that is searched by itself, equally
      each segment of a clip: 1/2, 1/6, 1/12 and so on
        80%  the blind search
               each key, and each detector that applies, equally
                 each reader, pose and sign of the tones
        15%  the marks in ledgers and originals
               each mark, equally
                 each reader, pose, sign, and variant that Seal could have chosen
         4%  the seconds that carry a message, once it is read
               half for the runs of frames, and half for the searches after cuts
       1%  further parts of the file, once one is known: 1/2, 1/6, 1/12 and so on, each shared out like a file

A p-value is multiplied by its count of hypotheses, which is one over its share (Bonferroni's correction). A test has its share
whether or not it is made, and whatever else is. So a deeper search, or a later pass with the ledger, spends nothing twice.
"""

import math
from dataclasses import dataclass

from ..common.settings import Settings
from ..imaging.frame_alignment import list_timings
from ..imaging.geometry import Pose
from ..marking import anchor
from ..readers.pixel import PixelReader
from ..registration.latent_rotation import list_angles_around, list_full_circle
from ..registration.pose_lattice import ANGLE_STEP, PERSPECTIVE, SHEAR, STRETCH, PoseLattice
from .known_marks import KnownMark

# These four add up to 1, and docs/security.md states them.
FOR_SEARCH = 0.8
FOR_LEDGER = 0.15
FOR_SECONDS = 0.04
FOR_FURTHER_PARTS = 0.01
# Of a pixel detector's share. A picture as it stands has so few poses that a little is enough.
FOR_UNEDITED = 0.1
FOR_LATTICE = 0.9

TESTS = 3  # on each estimate: the payload's, the anchor's and both together
POLARITIES = 2
SIGNS = 2  # of a picture's tones: as they are, and as a negative
MIRRORS = 2
HALVES = 2
NONCES = 1024  # from which Seal chooses a fresh mark's. The best gives even the unsealed picture a score of about 3
POSE_ALLOWANCE = 3**8  # poses, since a mark in a work's small copy might move each freedom of its alignment by a step
CUTS = 3  # unexplained runs of a segment that are searched again


@dataclass(frozen=True)
class Share:
    """One of so many equal `parts` of the false-positive `rate`."""

    rate: float
    parts: float = 1

    def split(self, ways: float) -> "Share":
        return Share(self.rate, self.parts * ways)

    def take(self, fraction: float) -> "Share":
        return Share(self.rate, self.parts / fraction)


def share_with_segment(file: Share, number: int) -> Share:
    """Return the share of segment 1, 2, 3 and so on. They add up to the file's however long the clip is."""
    return file.split(number * (number + 1))


def count_for_further_part(number: int) -> int:
    """Return one over the share of further part 1, 2, 3 and so on."""
    return round(number * (number + 1) / FOR_FURTHER_PARTS)


def share_with_detector(whole: Share, keys: int, detectors: int) -> Share:
    """Return one blind detector's share for one key."""
    return whole.take(FOR_SEARCH).split(keys * detectors)


def share_with_ledger(whole: Share) -> Share:
    return whole.take(FOR_LEDGER)


def share_with_cut(segment: Share) -> Share:
    """Return the share of one search for a message that was read, after a cut."""
    return segment.take(FOR_SECONDS).split(HALVES * CUTS)


def count_runs(segment: Share, frames: int) -> float:
    """Return the count for one run of a segment's frames. Seal may have chosen its variant on like frames that it left out."""
    runs = frames * (frames + 1) / 2
    return segment.take(FOR_SECONDS).parts * HALVES * runs * NONCES * POLARITIES


def count_anchor_tests(settings: Settings) -> int:
    return POLARITIES * len(anchor.evidence_radii(settings))


def count_lattice_poses(lattice: PoseLattice, pose: Pose) -> int:
    """Count the poses that this one was chosen from. Those that keep the shape are a set of their own, and a far smaller one."""
    axes = list(lattice.axes())
    if not pose.keeps_shape:
        axes += [STRETCH, SHEAR, PERSPECTIVE, PERSPECTIVE]
    angles = round(360 / ANGLE_STEP)
    mirrors = MIRRORS if lattice.mirror else 1
    sets = 2 if lattice.shapes else 1
    return angles * math.prod(len(axis.steps) for axis in axes) * mirrors * sets


def count_frame_choices(reader: PixelReader) -> int:
    """A video model's still is decoded from both latent frames, and from the first alone."""
    return 2 if reader.frame_channels else 1


def count_unedited(share: Share, readers: int, poses: int = 1) -> float:
    """Return the count for a picture as it stands, where its reader has so many `poses`."""
    return share.take(FOR_UNEDITED).parts * readers * poses * SIGNS


def count_searched(share: Share, readers: int, lattice: PoseLattice, pose: Pose, windows: int) -> float:
    """Return the count for a pose on the lattice, which all depths of the search have in common."""
    return share.take(FOR_LATTICE).parts * readers * count_lattice_poses(lattice, pose) * windows * SIGNS


def count_known(share: Share, marks: int, mark: KnownMark, readers: int, signs: int) -> float:
    """Return the count for one of so many recorded marks, at a pose that its work's picture gives.

    A mark names its key. Poses that are then refined on the mark get the other half.
    """
    poses = mark.poses_offered * MIRRORS * (POSE_ALLOWANCE if mark.is_in_copies else 1)
    return share.parts * marks * HALVES * poses * readers * signs * NONCES * POLARITIES


def count_inversion_angles(settings: Settings) -> int:
    fine = list_angles_around(0, settings.fine_range, settings.fine_step)
    refined = list_angles_around(0, settings.refine_range, settings.refine_step)
    return len(list_full_circle(settings.coarse_step)) * len(fine) * len(refined)


def count_inversions(share: Share, readers: int, scales: int, angles: int, follows: bool) -> float:
    """Return the count for the paper's recovery. If it `follows` another detector, its second opinions get the other half."""
    return share.parts * readers * scales * angles * (HALVES if follows else 1)


def count_second_opinions(share: Share, readers: int, first_count: float) -> float:
    """Return the count for an inversion at the pose that another detector chose from `first_count`."""
    return share.parts * readers * first_count * HALVES


def count_clip_noise(share: Share, readers: int, lattice: PoseLattice, pose: Pose, starts: int, frame_rate: float) -> float:
    """Return the count for a video model's noise. The copy may have any of so many `starts`, and any pace that is searched."""
    paces = len(list_timings(frame_rate))
    return share.parts * readers * count_lattice_poses(lattice, pose) * starts * paces * SIGNS
