"""95% confidence intervals. They need SciPy, which ComfyUI has."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def share_interval(hits: Sequence[float]) -> Interval:
    """Return the share of hits with its Wilson interval."""
    from scipy import stats

    test = stats.binomtest(int(sum(hits)), len(hits))
    low, high = test.proportion_ci(method="wilson")
    return Interval(sum(hits) / len(hits), float(low), float(high))


def bootstrap_interval(values: Sequence[float], middle: Any = np.mean) -> Interval:
    """Return the values' `middle` with its interval from a percentile bootstrap."""
    from scipy import stats

    if len(set(values)) == 1:
        return Interval(values[0], values[0], values[0])
    bootstrap = stats.bootstrap((values,), middle, n_resamples=2000, method="percentile", random_state=0)
    low, high = bootstrap.confidence_interval
    return Interval(float(middle(values)), float(low), float(high))
