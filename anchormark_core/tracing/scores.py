"""Each buyer's score against a residue, in the whole picture and in its best rectangle.

For fixed weights, a sum over independent uniform bytes exceeds z of its standard deviations with a chance below exp(-z²/2).
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..common.p_values import TINY
from ..common.progress import Progress, ignore_progress
from ..keys.key import Key
from .layer import BYTE_MEAN, BYTE_VARIANCE, draw_code, split_blocks
from .reference import BLOCKS

SPANS = list(combinations(range(BLOCKS + 1), 2))
RECTANGLES = len(SPANS) ** 2
BETWEEN_REPORTS = 256  # buyers


class Scores(NamedTuple):
    whole: np.ndarray  # for each buyer
    best_part: np.ndarray  # the same, in the best of `RECTANGLES`


@cache
def list_rectangles() -> np.ndarray:
    """Return which blocks each rectangle has, as (blocks, rectangles)."""
    rectangles = np.zeros((BLOCKS, BLOCKS, RECTANGLES))
    for number, (rows, columns) in enumerate(product(SPANS, SPANS)):
        rectangles[slice(*rows), slice(*columns), number] = 1
    return rectangles.reshape(BLOCKS**2, -1)


def score_buyers(key: Key, picture: str, buyers: Sequence[str], weights: Tensor, progress: Progress = ignore_progress) -> Scores:
    rows, columns = weights.shape
    blocks = split_blocks(weights / weights.square().mean().sqrt()).contiguous().numpy()
    variances = BYTE_VARIANCE * np.square(blocks, dtype=np.float64).sum(1)
    deviations = np.sqrt(variances @ list_rectangles()) + TINY
    means = BYTE_MEAN * blocks.sum(1, np.float64)
    whole = np.zeros(len(buyers))
    best_part = np.zeros(len(buyers))
    values = np.empty_like(blocks)
    for start in range(0, len(buyers), BETWEEN_REPORTS):
        progress(start / len(buyers))
        sums = []
        for buyer in buyers[start : start + BETWEEN_REPORTS]:
            np.copyto(values, draw_code(key, picture, buyer, (rows, columns)))
            sums.append(np.matmul(values[:, None], blocks[:, :, None])[:, 0, 0] - means)
        whole[start : start + len(sums)] = np.sum(sums, 1) / np.sqrt(variances.sum())
        best_part[start : start + len(sums)] = (sums @ list_rectangles() / deviations).max(1)
    return Scores(whole, best_part)
