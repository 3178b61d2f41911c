"""Visual words, under which the ledger files features, and signatures, which tell the features of one word apart.

A word is a pair of centroids, one for each half of a descriptor's main components (Babenko and Lempitsky's inverted multi-index).
A signature holds the signs of 64 further projections (Jégou's Hamming embedding). Ledgers hold both, so neither may change.
"""

from functools import cache
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file
from torch import Tensor

WEIGHTS = Path(__file__).with_name("vocabulary.safetensors")
POINTS_AT_ONCE = 128  # so that their distances stay in a core's cache


@cache
def load_vocabulary() -> dict[str, Tensor]:
    return {name: tensor.float() for name, tensor in load_file(WEIGHTS).items()}


def find_nearest(points: Tensor, centroids: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return each point's squared distances from its nearest centroids, less its own square, and their indices.

    A few passes of NumPy's `argmin` take a third of the time of torch's `topk`.
    """
    squares = centroids.square().sum(1)
    distances = np.empty((len(points), count), np.float32)
    nearest = np.empty((len(points), count), np.int64)
    for start in range(0, len(points), POINTS_AT_ONCE):
        batch = slice(start, start + POINTS_AT_ONCE)
        table = torch.addmm(squares, points[batch], centroids.T, alpha=-2).numpy()
        rows = np.arange(len(table))
        for rank in range(count):
            columns = table.argmin(1)
            nearest[batch, rank] = columns
            distances[batch, rank] = table[rows, columns]
            table[rows, columns] = np.inf
    return torch.from_numpy(distances), torch.from_numpy(nearest)


def find_words(descriptors: Tensor, probes: int = 1) -> np.ndarray:
    """Return the nearest words of each descriptor, as (n, probes)."""
    vocabulary = load_vocabulary()
    halves = (descriptors - vocabulary["mean"]) @ vocabulary["components"]
    first_distances, first_nearest = find_nearest(halves[0], vocabulary["centroids"][0], probes)
    second_distances, second_nearest = find_nearest(halves[1], vocabulary["centroids"][1], probes)
    words = first_nearest[:, :, None] * vocabulary["centroids"].shape[1] + second_nearest[:, None]
    word_distances = first_distances[:, :, None] + second_distances[:, None]
    best = word_distances.flatten(1).topk(probes, largest=False).indices
    return words.flatten(1).gather(1, best).numpy()


def make_signatures(descriptors: Tensor) -> np.ndarray:
    vocabulary = load_vocabulary()
    signs = (descriptors - vocabulary["mean"]) @ vocabulary["signature"] > 0
    return np.packbits(signs.numpy(), 1, "little").view("<i8")[:, 0]


def count_differing_bits(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.unpackbits((first ^ second).view(np.uint8)).reshape(-1, 64).sum(1)
