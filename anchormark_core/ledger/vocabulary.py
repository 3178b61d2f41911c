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


@cache
def vocabulary() -> dict[str, Tensor]:
    return {name: each.float() for name, each in load_file(WEIGHTS).items()}


def words_of(descriptors: Tensor, probes: int = 1) -> np.ndarray:
    """The nearest words of each descriptor, as (n, probes)."""
    weights = vocabulary()
    halves = (descriptors - weights["mean"]) @ weights["components"]
    distances, nearest = torch.cdist(halves, weights["centroids"]).square_().topk(probes, largest=False)
    words = nearest[0, :, :, None] * weights["centroids"].shape[1] + nearest[1, :, None]
    best = (distances[0, :, :, None] + distances[1, :, None]).flatten(1).topk(probes, largest=False).indices
    return words.flatten(1).gather(1, best).numpy()


def signatures_of(descriptors: Tensor) -> np.ndarray:
    signs = (descriptors - vocabulary()["mean"]) @ vocabulary()["signature"] > 0
    return np.packbits(signs.numpy(), 1, "little").view("<i8")[:, 0]


def hamming(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.unpackbits((first ^ second).view(np.uint8)).reshape(-1, 64).sum(1)
