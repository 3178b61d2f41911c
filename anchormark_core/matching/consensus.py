"""The pose on which most of some matches agree."""

import numpy as np

from ..imaging.geometry import Pose
from ..ledger.index import Matches

MAX_MATCHES = 400  # that are compared with each other
MAX_TURN_DIFFERENCE = 0.5  # radians by which two matches' turns may differ, as they do in perspective
MAX_ZOOM_DIFFERENCE = 0.4  # by which the logs of two matches' zooms may differ, as they do in perspective
SLACK = 0.3  # of the distance between two matches, by which one may lie from where the other puts it
TOLERANCE_PIXELS = 3.0  # pixels of the view, within which a match fits a pose
MIN_MATCHES = {"similar": 3, "affine": 8, "projective": 16}  # matches at distinct places, for each kind of pose


def fit_homography(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Return the homography that best takes some points to others, both as complex numbers. Few points give a plainer one."""
    x = ours.real
    y = ours.imag
    u = theirs.real
    v = theirs.imag
    count = len(np.unique(ours))
    one = np.ones_like(x)
    zero = np.zeros_like(x)
    if count < MIN_MATCHES["affine"]:
        factor, shift = np.linalg.lstsq(np.column_stack([ours, one]), theirs, rcond=None)[0]
        return np.array([[factor.real, -factor.imag, shift.real], [factor.imag, factor.real, shift.imag], [0, 0, 1]])
    u_equations = [x, y, one, zero, zero, zero, -u * x, -u * y]
    v_equations = [zero, zero, zero, x, y, one, -v * x, -v * y]
    rows = np.hstack([u_equations, v_equations]).T
    unknowns = 8 if count >= MIN_MATCHES["projective"] else 6
    entries = np.linalg.lstsq(rows[:, :unknowns], np.hstack([u, v]), rcond=None)[0]
    return np.append(np.pad(entries, (0, 8 - len(entries))), 1).reshape(3, 3)


def find_consensus(matches: Matches) -> tuple[int, Pose] | None:
    """Return how many places agree, and their pose from the view to the copy.

    One match gives a turn, a zoom and a shift. So each is tried, and the best one's supporters are fitted and narrowed down.
    """
    stride = len(matches.ours) // MAX_MATCHES + 1
    our_features = matches.ours[::stride]
    their_features = matches.theirs[::stride]
    ours = our_features[:, 0] + 1j * our_features[:, 1]
    theirs = their_features[:, 0] + 1j * their_features[:, 1]
    change = their_features[:, 2:] - our_features[:, 2:]
    factors = np.exp(change[:, 0] + 1j * change[:, 1])
    apart = ours - ours[:, None]
    ratios = np.log(factors / factors[:, None])
    off = np.abs((theirs - theirs[:, None]) / factors[:, None] - apart)
    same_place = off < TOLERANCE_PIXELS + SLACK * np.abs(apart)
    same_zoom = np.abs(ratios.real) < MAX_ZOOM_DIFFERENCE
    same_turn = np.abs(ratios.imag) < MAX_TURN_DIFFERENCE
    agree = same_place & same_zoom & same_turn
    best = agree.sum(1).argmax()
    inliers = agree[best]
    scale = np.abs(factors[best])
    for tolerance in (6 * TOLERANCE_PIXELS, 3 * TOLERANCE_PIXELS, 1.5 * TOLERANCE_PIXELS, TOLERANCE_PIXELS):
        if len(np.unique(ours[inliers])) < MIN_MATCHES["similar"]:
            return None
        homography = fit_homography(ours[inliers], theirs[inliers])
        u, v, depth = homography @ np.array([ours.real, ours.imag, np.ones(len(ours))])
        inliers = np.abs(u + 1j * v - theirs * depth) < tolerance * scale * depth
    count = len(np.unique(ours[inliers]))
    if count < MIN_MATCHES["similar"] or np.linalg.det(homography) < (scale / 3) ** 2:
        return None
    return count, Pose(mirror=matches.mirror).after(Pose.of(homography))
