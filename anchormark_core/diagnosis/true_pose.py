"""The pose of a copy against its original, from the two pictures alone."""

import math
from collections.abc import Iterator

import torch
from torch.nn import functional as F

from ..imaging.filters import luma, resize
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture, centres
from ..ledger.index import Matches
from ..ledger.sift import Sift, sift
from ..ledger.small_copies import LARGEST, shrunk
from ..matching.alignment import align
from ..matching.consensus import FEWEST, consensus
from ..matching.recognition import ALIKE, FEATURES, features_in

SIDE = 512  # pixels, to which the original is shrunk
RATIO = 0.85  # of the distances to a feature's nearest and second nearest match, below which it is kept
# across the copy, and degrees: for copies that have lost all of their detail
ROUGH_SAMPLES = 24
ROUGH_STEP = 2
ROUGHLY_ALIKE = 0.9  # the correlation of their colours' layout


def matched(ours: Sift, theirs: Sift, mirror: bool) -> Matches:
    distances, nearest = torch.cdist(theirs.descriptors, ours.descriptors).topk(2, largest=False)
    kept = distances[:, 0] < RATIO * distances[:, 1]
    return Matches(0, mirror, ours.places[nearest[kept, 0]].double().numpy(), theirs.places[kept].double().numpy())


def poses_by_features(original: Picture, copy: Picture) -> Iterator[Pose]:
    theirs = features_in(copy)
    for factor in (1.0, 0.4):  # a thumbnail has only the coarse ones
        ours = sift(resize(original.pixels, factor), FEATURES).scaled(1 / factor)
        for mirror in (False, True) if len(ours.places) > 1 and len(theirs.places) else ():
            matches = matched(ours, theirs.mirrored() if mirror else theirs, mirror)
            if len(matches.ours) >= FEWEST["similar"] and (found := consensus(matches)):
                yield found[1]


def rough_pose(original: Picture, copy: Picture) -> tuple[float, Pose]:
    """The turn about the centre at which the colours' layout agrees best, with that correlation."""
    whole = Pose.resizing(original.size, copy.size)
    turns = [Pose(angle, mirror=mirror) for mirror in (False, True) for angle in range(-180, 180, ROUGH_STEP)]
    poses = [whole, *(each for turn in turns for each in (whole.after(turn), turn))]
    step = min(*original.size, *(side / max(whole.scale, 1) for side in copy.size)) / math.sqrt(2) / ROUGH_SAMPLES
    y, x = (each * step for each in centres((ROUGH_SAMPLES, ROUGH_SAMPLES), original.device))
    ours, theirs = (
        each - each.mean((2, 3), keepdim=True) for each in (original.sample([Pose()], y, x, step), copy.sample(poses, y, x, step))
    )
    likeness = F.cosine_similarity(ours.flatten(1), theirs.flatten(1))
    # A blur or a flat sky makes neighbouring angles as good as none, so a turn must be clearly better.
    best = int(likeness.argmax()) if 1 - likeness.max() < 0.5 * (1 - likeness[0]) else 0
    return float(likeness[best]), poses[best]


def pose_between(original: torch.Tensor, copy: torch.Tensor) -> Pose | None:
    ours, to_ours = shrunk(original, Pose(), SIDE)
    theirs, to_theirs = shrunk(copy, Pose(), LARGEST)
    likeness, rough = rough_pose(Picture(ours), Picture(theirs))
    first = Picture(luma(ours))
    second = Picture(luma(theirs))
    aligned = [each for start in (rough, *poses_by_features(first, second)) if (each := align(first, second, start))]
    best = max(aligned, key=lambda each: each.likeness, default=None)
    pose = best.pose if best and best.likeness > ALIKE else rough if likeness > ROUGHLY_ALIKE else None
    return pose and to_theirs.inverse().after(pose).after(to_ours)


def true_pose(original: torch.Tensor, copy: torch.Tensor) -> Pose | None:
    """From the original's pixels to the copy's. None if the copy shows neither the original nor its negative."""
    return pose_between(original, copy) or pose_between(original, 1 - copy)
