"""A ShapeMark-style scheme: 256 bits in the order of the noise's quantile ranges. No value is changed, only moved.

It is a reconstruction from a summary of ShapeMark (arXiv 2603.09454), and is not compatible with it. The key
scatters the cells over 64 groups of 4 blocks. Each group holds 4 bits, as the order in which its blocks take the
four quartiles.
"""

import numpy as np
import torch
from torch import Tensor

from ..common.cell_grid import Grid, grid_of
from ..common.p_values import TINY, log_p_score
from ..keys.key import Key
from ..keys.keyed_noise import WORD_VALUES, words_for
from .base import Reading, Scheme, raw_payload, to_bits, to_bytes

LABEL = "shapemark"
GROUPS = 64
# 16 of the 24 orders, numbered so that the likeliest confusions cost one bit.
ORDERS = "0231 1023 0321 2103 2130 2031 1320 1302 0132 3012 0213 3102 3120 3021 2310 3201"
CODEBOOK = torch.tensor([list(map(int, order)) for order in ORDERS.split()])
# The quartiles' means, at unit variance. They are sums of two independent signs, so the tail bound holds.
LEVELS = torch.tensor([-1.37, -0.35, 0.35, 1.37])
QUARTILE_EDGES = torch.tensor([-0.67449, 0.0, 0.67449])


def blocks(key: Key, like: Tensor) -> Tensor:
    return key.words(LABEL, len(like), grid_of(like), like.device) >> 8


def orders(payload: bytes) -> Tensor:
    """Return the quartile of each block: (GROUPS, 4)."""
    symbols = to_bits(payload).reshape(GROUPS, 4) @ np.array([8, 4, 2, 1])
    return CODEBOOK[torch.from_numpy(symbols)]


class ShapeMarkStyle(Scheme):
    name = "shapemark"

    def payload(self, message: str) -> bytes:
        return raw_payload(message)

    def needed_score(self, message: str) -> float:
        return 40.0

    def embed(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> Tensor:
        quartile_of_block = orders(self.payload(message)).flatten().to(noise.device)
        quartile = quartile_of_block[blocks(key, noise).flatten()]
        within = key.words(f"{LABEL}/{nonce.hex()}", len(noise), grid_of(noise), noise.device).flatten()
        values = noise.flatten().sort().values
        places = (quartile * WORD_VALUES + within).argsort(stable=True)
        return torch.empty_like(values).index_copy_(0, places, values).view(noise.shape)

    def bit_places(self, key: Key, like: Tensor, message: str) -> Tensor:
        return blocks(key, like) // 4 * 4

    def solve_key(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> dict[str, Tensor | bytes]:
        group = blocks(key, noise) >> 2
        block_of_quartile = orders(self.payload(message)).argsort(1)
        quartile = torch.bucketize(noise, QUARTILE_EDGES)
        block = block_of_quartile[group, quartile]
        return {LABEL: (4 * group + block) << 8, f"{LABEL}/{nonce.hex()}": words_for(noise)}

    def decode(self, key: Key, estimate: Tensor, grid: Grid) -> Reading:
        block = blocks(key, estimate)
        sums = estimate.new_zeros(4 * GROUPS).index_add_(0, block.flatten(), estimate.flatten())
        scores = sums / (estimate.norm() + TINY)
        fits, symbols = (scores.view(GROUPS, 4).cpu() @ LEVELS[CODEBOOK].T).max(1)
        bits = (symbols[:, None] >> torch.tensor([3, 2, 1, 0])) & 1
        payload = to_bytes(bits.byte().numpy())
        levels = LEVELS[CODEBOOK[symbols]].flatten().to(estimate.device)
        log_p = log_p_score(float(fits.sum()), bits=4 * GROUPS)
        return Reading(log_p, payload, lambda: levels[block])
