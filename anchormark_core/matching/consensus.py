"""The pose on which most of some matches agree."""

import numpy as np

from ..imaging.geometry import Pose
from ..ledger.index import Matches

MOST_MATCHES = 400  # that are compared with each other
# by which two matches' turns (in radians) and zooms (as logs) may differ, as they do in perspective
ANGLE = 0.5
SIZE = 0.4
SLACK = 0.3  # of the distance between two matches, by which one may lie from where the other puts it
CLOSE = 3.0  # pixels of the view, within which a match fits a pose
FEWEST = {"similar": 3, "affine": 8, "projective": 16}  # matches at distinct places, for each kind of pose


def fitted(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The homography that best takes some points to others, both as complex numbers. Few points give a plainer one."""
    x = ours.real
    y = ours.imag
    u = theirs.real
    v = theirs.imag
    count = len(np.unique(ours))
    one = np.ones_like(x)
    zero = np.zeros_like(x)
    if count < FEWEST["affine"]:
        factor, shift = np.linalg.lstsq(np.column_stack([ours, one]), theirs, rcond=None)[0]
        return np.array([[factor.real, -factor.imag, shift.real], [factor.imag, factor.real, shift.imag], [0, 0, 1]])
    rows = np.hstack([[x, y, one, zero, zero, zero, -u * x, -u * y], [zero, zero, zero, x, y, one, -v * x, -v * y]]).T
    entries = np.linalg.lstsq(rows[:, : 8 if count >= FEWEST["projective"] else 6], np.hstack([u, v]), rcond=None)[0]
    return np.append(np.pad(entries, (0, 8 - len(entries))), 1).reshape(3, 3)


def consensus(matches: Matches) -> tuple[int, Pose] | None:
    """How many places agree, and their pose from the view to the copy.

    One match gives a turn, a zoom and a shift. So each is tried, and the best one's supporters are fitted and narrowed down.
    """
    some = slice(None, None, len(matches.ours) // MOST_MATCHES + 1)
    ours, theirs = (each[some, 0] + 1j * each[some, 1] for each in (matches.ours, matches.theirs))
    change = matches.theirs[some, 2:] - matches.ours[some, 2:]
    factors = np.exp(change[:, 0] + 1j * change[:, 1])
    apart = ours - ours[:, None]
    ratios = np.log(factors / factors[:, None])
    off = np.abs((theirs - theirs[:, None]) / factors[:, None] - apart)
    agree = (off < CLOSE + SLACK * np.abs(apart)) & (np.abs(ratios.real) < SIZE) & (np.abs(ratios.imag) < ANGLE)
    inliers = agree[best := agree.sum(1).argmax()]
    scale = np.abs(factors[best])
    for tolerance in (6 * CLOSE, 3 * CLOSE, 1.5 * CLOSE, CLOSE):
        if len(np.unique(ours[inliers])) < FEWEST["similar"]:
            return None
        homography = fitted(ours[inliers], theirs[inliers])
        u, v, depth = homography @ np.array([ours.real, ours.imag, np.ones(len(ours))])
        inliers = np.abs(u + 1j * v - theirs * depth) < tolerance * scale * depth
    count = len(np.unique(ours[inliers]))
    if count < FEWEST["similar"] or np.linalg.det(homography) < (scale / 3) ** 2:
        return None
    return count, Pose(mirror=matches.mirror).after(Pose.of(homography))
