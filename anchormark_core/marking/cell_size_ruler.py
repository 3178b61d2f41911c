"""The ruler: a faint pattern by which a painted mark says how much its cells were enlarged to suit a large picture.

Without it, a verifier would call such a picture resized though nobody had touched it.
"""

import math

import torch
from torch import Tensor

from ..common.cell_grid import Grid, cap_grid, grid_of, recentre
from ..common.p_values import score
from ..keys.key import Key

LONGEST_SIDE = 1448  # pixels, up to which a painted mark has the reader's own cells
CLIP_CELLS = 1.95  # a clip counts as so much larger than a picture, since codecs take more of the finest detail
LEVELS = range(1, 9)  # half octaves of enlargement
CHANNELS = 4
AMPLITUDE = 0.4  # against the payload's
MIN_RULER_SCORE = 4.5  # a score that a mark without a ruler reaches 3 times in 100,000


def level_for(longest_side: int) -> int:
    half_octaves = math.ceil(2 * math.log2(longest_side / LONGEST_SIDE))
    return min(max(half_octaves, 0), LEVELS[-1])


def enlargement(level: int) -> float:
    return 2 ** (level / 2)


def pattern(key: Key, nonce: bytes, level: int, grid: Grid, device: torch.device) -> Tensor:
    """Return the ruler's cells for one level. It follows the nonce, so that pictures do not share it."""
    return key.normals(f"v2/ruler/{nonce.hex()}/{level}", CHANNELS, grid, device)


def read_level(key: Key, nonce: bytes, estimate: Tensor) -> int:
    grid = cap_grid(grid_of(estimate), LONGEST_SIDE // 8)
    seen = recentre(estimate[:CHANNELS], grid)
    scores: dict[int, float] = {}
    for level in LEVELS:
        ruler = pattern(key, nonce, level, grid, seen.device)[: len(seen)]
        scores[level] = float(score(seen, ruler))
    clear_levels = [level for level in LEVELS if scores[level] > MIN_RULER_SCORE]
    return max(clear_levels, key=lambda level: scores[level], default=0)
