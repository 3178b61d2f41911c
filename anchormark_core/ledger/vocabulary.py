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
def load_vocabulary() -> dict[str, Tensor]:
    return {name: tensor.float() for name, tensor in load_file(WEIGHTS).items()}


def find_words(descriptors: Tensor, probes: int = 1) -> np.ndarray:
    """Return the nearest words of each descriptor, as (n, probes)."""
    vocabulary = load_vocabulary()
    halves = (descriptors - vocabulary["mean"]) @ vocabulary["components"]
    distances, nearest = torch.cdist(halves, vocabulary["centroids"]).square_().topk(probes, largest=False)
    words = nearest[0, :, :, None] * vocabulary["centroids"].shape[1] + nearest[1, :, None]
    word_distances = distances[0, :, :, None] + distances[1, :, None]
    best = word_distances.flatten(1).topk(probes, largest=False).indices
    return words.flatten(1).gather(1, best).numpy()


def make_signatures(descriptors: Tensor) -> np.ndarray:
    vocabulary = load_vocabulary()
    signs = (descriptors - vocabulary["mean"]) @ vocabulary["signature"] > 0
    return np.packbits(signs.numpy(), 1, "little").view("<i8")[:, 0]


def count_differing_bits(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.unpackbits((first ^ second).view(np.uint8)).reshape(-1, 64).sum(1)
