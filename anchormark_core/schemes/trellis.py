"""A tail-biting convolutional code in which every cell is one coded bit, with a generator of its own.

Step t's window holds the frame's bits t, t - 1, ..., t - 12 (around the end), the newest lowest. A cell belongs to
one step, and is the parity of the window's two end bits and of those middle bits that its `taps` select. The rate
thus follows the picture's size, and any part of the picture is a weaker code for the same frame.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import torch
from torch import Tensor

from .base import Bits

MEMORY = 12
STATES = 2**MEMORY
TAP_VALUES = STATES // 2
RUN_IN = 48  # steps decoded twice at each end, so that the circle needs no known start


@cache
def parity_signs(device: torch.device) -> Tensor:
    return torch.tensor([1.0 - 2 * (value.bit_count() & 1) for value in range(STATES * 2)], device=device)


def windows(frame: Bits) -> np.ndarray:
    shifted_bits = [np.roll(frame, age, -1).astype(np.int64) << age for age in range(MEMORY + 1)]
    return np.sum(shifted_bits, axis=0)


def encode(frame: Bits, step: Tensor, taps: Tensor) -> Tensor:
    """Return +1 or -1 for each cell."""
    window = torch.from_numpy(windows(frame)).to(step.device)[step]
    generator = STATES + 1 + 2 * taps  # the two end bits, and the taps between them
    return parity_signs(step.device)[window & generator]


@cache
def hadamard(size: int, device: torch.device) -> Tensor:
    index = torch.arange(size, device=device)
    return parity_signs(device)[index[:, None] & index]


def matches(soft: Tensor, step: Tensor, taps: Tensor, length: int) -> np.ndarray:
    """Return how well each step's soft values match each value of the window's middle, by a Walsh-Hadamard transform."""
    slots = (step * TAP_VALUES + taps).flatten()
    sums = soft.new_zeros(length * TAP_VALUES).index_add_(0, slots, soft.flatten())
    rows = 32
    columns = TAP_VALUES // rows
    along_rows = sums.view(length, rows, columns) @ hadamard(columns, soft.device)
    match = hadamard(rows, soft.device) @ along_rows
    return match.view(length, TAP_VALUES).cpu().numpy()


def correlations(match: np.ndarray, frames: Bits) -> np.ndarray:
    """Return the correlation of the soft values with the codeword of each frame (..., bits)."""
    window = windows(frames)
    end_parity = (window ^ (window >> MEMORY)) & 1
    end_signs = 1 - 2 * end_parity
    middle = (window >> 1) & (TAP_VALUES - 1)
    steps = np.arange(len(match))
    return (match[steps, middle] * end_signs).sum(-1)


class Decoder:
    """Viterbi's algorithm on soft values. Its few hundred small steps are sequential, so they run on the CPU."""

    def __init__(self, soft: Tensor, step: Tensor, taps: Tensor, length: int) -> None:
        self.match = matches(soft, step, taps, length)
        self.length = length
        # The best path's total into each state, before each step.
        self.totals = np.empty((length + 2 * RUN_IN + 1, STATES), np.float32)
        self.totals[0] = 0
        # by the state's oldest bit
        zeros = self.totals[:, :TAP_VALUES]
        ones = self.totals[:, TAP_VALUES:]
        # by its newest
        evens = self.totals[1:, 0::2]
        odds = self.totals[1:, 1::2]
        for time, (zero, one, even, odd) in enumerate(zip(zeros, ones, evens, odds, strict=False)):
            gain = self.match[(time - RUN_IN) % length]
            even[:] = np.maximum(zero + gain, one - gain)
            odd[:] = np.maximum(zero - gain, one + gain)
        self.path = [int(self.totals[-1].argmax())]
        for time in range(len(self.totals) - 2, 0, -1):
            self.path.append(self.previous(time, self.path[-1]))
        self.path.reverse()
        self.frame: Bits = (np.array(self.path[RUN_IN : RUN_IN + length]) & 1).astype(np.uint8)

    def lead(self, time: int, state: int) -> float:
        """Return by how much the path into this state whose oldest bit was 0 beat the other."""
        middle = state >> 1
        gain = self.match.item((time - RUN_IN) % self.length, middle) * (-2 if state & 1 else 2)
        return self.totals.item(time, middle) - self.totals.item(time, middle + TAP_VALUES) + gain

    def previous(self, time: int, state: int) -> int:
        oldest_bit = TAP_VALUES if self.lead(time, state) < 0 else 0
        return (state >> 1) | oldest_bit

    def correlation(self) -> float:
        """Return the correlation of the soft values with the best frame's codeword."""
        return float(correlations(self.match, self.frame))

    def frames(self, count: int) -> Iterator[Bits]:
        """Yield the best frame, then its nearest rivals: the paths that leave it once and lost by least."""
        yield self.frame
        first = RUN_IN + RUN_IN // 2
        times = range(first, first + self.length)
        closest_first = sorted(times, key=lambda time: abs(self.lead(time, self.path[time])))
        for time in closest_first[: count - 1]:
            rival = self.frame.copy()
            state = self.path[time - 1] ^ TAP_VALUES
            for earlier in range(time - 1, max(time - self.length, 0), -1):
                if state == self.path[earlier]:
                    break
                rival[(earlier - RUN_IN) % self.length] = state & 1
                state = self.previous(earlier, state)
            yield rival
