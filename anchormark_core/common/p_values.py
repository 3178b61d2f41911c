"""Correlation scores, and the natural logs of their p-values. The bounds hold for any picture, over a random key."""

import math

from torch import Tensor

TINY = 1e-12
LEAST_P = 1e-300  # that is shown to people
MIN_PRESENT_SCORE = 3.7  # a known pattern's score that chance reaches once in 10,000


def describe_p(p_value: float) -> str:
    return f"p < {LEAST_P}" if p_value < LEAST_P else f"p = {p_value:.2g}"


def score(observed: Tensor, keyed: Tensor) -> Tensor:
    """Return the correlation of (..., channels, rows, columns) with keyed values, in standard deviations."""
    correlation = (observed * keyed).sum((-3, -2, -1))
    norm = observed.square().sum((-3, -2, -1)).sqrt()
    return correlation / (norm + TINY)


def sign_score(observed: Tensor, keyed: Tensor) -> float:
    """Score only the keyed values' signs. Use it for a known payload: a key's other messages share the magnitudes."""
    products = observed * keyed
    return float(products.sum() / (products.square().sum().sqrt() + TINY))


def log_p_score(z: float, choices: float = 1, bits: int = 0) -> float:
    """Return the log p-value for the best `score` of `choices` times 2^`bits` patterns of independent signs or normals."""
    return -(max(z, 0) ** 2) / 2 + math.log(choices) + bits * math.log(2)


def log_p_energy(energy: float, terms: int) -> float:
    """Return Chernoff's bound for a sum of squared scores over disjoint cells."""
    ratio = max(energy / terms, 1)
    return terms / 2 * (1 - ratio + math.log(ratio))


def log_p_both(first: float, second: float) -> float:
    """Return Fisher's combination of two independent tests."""
    total = min(first, 0) + min(second, 0)
    return total + math.log(1 - total)
