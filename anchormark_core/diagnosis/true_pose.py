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
from ..ledger.small_copies import LARGEST, shrink
from ..matching.alignment import align
from ..matching.consensus import MIN_MATCHES, find_consensus
from ..matching.recognition import ALIKE, FEATURES, find_copy_features

SIDE = 512  # pixels, to which the original is shrunk
MAX_DISTANCE_RATIO = 0.85  # of the distances to a feature's nearest and second nearest match, below which it is kept
# A rough search is for copies that have lost all of their detail.
ROUGH_SAMPLES = 24  # across the copy
ROUGH_STEP = 2  # degrees
MIN_ROUGH_LIKENESS = 0.9  # the correlation of the two pictures' colour layouts


def match_features(ours: Sift, theirs: Sift, mirror: bool) -> Matches:
    distances, nearest = torch.cdist(theirs.descriptors, ours.descriptors).topk(2, largest=False)
    kept = distances[:, 0] < MAX_DISTANCE_RATIO * distances[:, 1]
    our_places = ours.places[nearest[kept, 0]].double().numpy()
    their_places = theirs.places[kept].double().numpy()
    return Matches(0, mirror, our_places, their_places)


def poses_by_features(original: Picture, copy: Picture) -> Iterator[Pose]:
    theirs = find_copy_features(copy)
    for factor in (1.0, 0.4):  # a thumbnail has only the coarse ones
        ours = sift(resize(original.pixels, factor), FEATURES).scale(1 / factor)
        if len(ours.places) <= 1 or not len(theirs.places):
            continue
        for mirror in (False, True):
            matches = match_features(ours, theirs.mirrored() if mirror else theirs, mirror)
            if len(matches.ours) < MIN_MATCHES["similar"]:
                continue
            if agreement := find_consensus(matches):
                _, pose = agreement
                yield pose


def find_rough_pose(original: Picture, copy: Picture) -> tuple[float, Pose]:
    """Find the turn about the centre at which the colours' layout agrees best. Return that correlation and the pose."""
    whole = Pose.resizing(original.size, copy.size)
    poses = [whole]
    for mirror in (False, True):
        for angle in range(-180, 180, ROUGH_STEP):
            turn = Pose(angle, mirror=mirror)
            poses += [whole.after(turn), turn]
    copy_sides = [side / max(whole.scale, 1) for side in copy.size]
    step = min(*original.size, *copy_sides) / math.sqrt(2) / ROUGH_SAMPLES
    rows, columns = centres((ROUGH_SAMPLES, ROUGH_SAMPLES), original.device)
    y = rows * step
    x = columns * step
    ours = original.sample([Pose()], y, x, step)
    theirs = copy.sample(poses, y, x, step)
    ours = ours - ours.mean((2, 3), keepdim=True)
    theirs = theirs - theirs.mean((2, 3), keepdim=True)
    likeness = F.cosine_similarity(ours.flatten(1), theirs.flatten(1))
    # A blur or a flat sky makes neighbouring angles as good as none, so a turn must be clearly better.
    is_turned = 1 - likeness.max() < 0.5 * (1 - likeness[0])
    best = int(likeness.argmax()) if is_turned else 0
    return float(likeness[best]), poses[best]


def find_pose_between(original: torch.Tensor, copy: torch.Tensor) -> Pose | None:
    ours, to_ours = shrink(original, Pose(), SIDE)
    theirs, to_theirs = shrink(copy, Pose(), LARGEST)
    rough_likeness, rough = find_rough_pose(Picture(ours), Picture(theirs))
    first = Picture(luma(ours))
    second = Picture(luma(theirs))
    alignments = []
    for start in (rough, *poses_by_features(first, second)):
        if aligned := align(first, second, start):
            alignments.append(aligned)
    best = max(alignments, key=lambda alignment: alignment.likeness, default=None)
    if best and best.likeness > ALIKE:
        pose = best.pose
    elif rough_likeness > MIN_ROUGH_LIKENESS:
        pose = rough
    else:
        return None
    return to_theirs.inverse().after(pose).after(to_ours)


def find_true_pose(original: torch.Tensor, copy: torch.Tensor) -> Pose | None:
    """Find the pose from the original's pixels to the copy's, or None if the copy shows neither the original nor its negative."""
    return find_pose_between(original, copy) or find_pose_between(original, 1 - copy)
