"""A picture's SIFT features, by kornia's own library, which gives the same values as OpenCV and has no wheels that clash."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..common.errors import MissingExtra

SIGMA = 1.2  # less blur than Lowe's 1.6 gives the features of a larger picture, at half the cost
CONTRAST = 0.008  # a fifth of the usual, for haze and soft light. The strongest of each place are kept anyway
MOST_FOUND = 4000
SQUARES = 8  # along each side, among which the features are shared out


class Sift(NamedTuple):
    places: Tensor  # (n, 4): x and y from the picture's centre, the log of the size, and radians clockwise
    descriptors: Tensor  # (n, 128): RootSIFT

    def scale(self, factor: float) -> "Sift":
        """Return the features of the picture at another size."""
        x, y, size, angle = self.places.T
        return Sift(torch.stack([x * factor, y * factor, size + math.log(factor), angle], 1), self.descriptors)

    def mirrored(self) -> "Sift":
        """Return the features of the picture mirrored left to right."""
        x, y, size, angle = self.places.T
        bins = self.descriptors.view(-1, 4, 4, 8).flip(1, 3).roll(1, 3)
        return Sift(torch.stack([-x, y, size, torch.pi - angle], 1), bins.flatten(1))


def spread_out(places: np.ndarray, strengths: np.ndarray, shape: tuple[int, ...], count: int) -> np.ndarray:
    """Return the strongest features of each square and octave in turn, so that text or foliage cannot take them all."""
    octaves = (places[:, 2] / np.log(2)).astype(int)
    squares = (places[:, :2] / shape[1::-1] * SQUARES + SQUARES / 2).astype(int)
    _, inverse = np.unique(np.column_stack([squares, octaves]), axis=0, return_inverse=True)
    groups = inverse.flatten()
    order = np.lexsort((-strengths, groups))
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return order[np.lexsort((-strengths[order], ranks))][:count]


def sift(brightness: Tensor, count: int) -> Sift:
    """Return at most `count` features of (1, height, width) in [0, 1], on the CPU."""
    try:
        from kornia_rs.imgproc import Sift as Detector
    except ImportError:
        raise MissingExtra("Recognising a picture needs kornia-rs 0.2 or later: pip install --upgrade kornia-rs") from None
    levels = np.ascontiguousarray(255 * brightness[0, :, :, None].float().cpu().numpy())
    detector = Detector(MOST_FOUND, contrast_threshold=CONTRAST, sigma=SIGMA, upsample=False)
    points, descriptors = detector.detect_and_compute(levels)
    if not points:
        return Sift(torch.zeros(0, 4, device="cpu"), torch.zeros(0, 128, device="cpu"))
    rows = [(point.x, point.y, point.size, point.angle, point.response) for point in points]
    x, y, size, angle, strengths = np.array(rows).T
    height, width, _ = levels.shape
    places = np.column_stack([x + (1 - width) / 2, y + (1 - height) / 2, np.log(size), np.radians(angle)])
    kept = spread_out(places, strengths, levels.shape, count)
    roots = np.sqrt(descriptors[kept] / np.maximum(descriptors[kept].sum(1, keepdims=True), 1))
    return Sift(torch.from_numpy(places[kept]).float(), torch.from_numpy(roots))
