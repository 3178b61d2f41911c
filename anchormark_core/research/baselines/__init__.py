"""The systems that the paper compares with, each with its own test."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor


@dataclass(frozen=True)
class Finding:
    p_value: float
    bit_accuracy: float | None = None
    distance: float | None = None  # of a spectrum from its rings


class Baseline(Protocol):
    @property
    def name(self) -> str: ...

    def check(self, copy: Tensor) -> Finding: ...
