"""The method's settings, and the presets that choose them all at once."""

import math
from dataclasses import dataclass, replace
from typing import Any

from .errors import InputError

LIMITS = {
    "anchor_size": (0, 256),
    "anchor_share": (0, 1),
    "strength": (0, 1),
    "seed_band": (0, 0.5),
    "inversion_steps": (1, 1000),
    "coarse_step": (0.05, 90),
    "fine_step": (0.01, 90),
    "fine_range": (0, 90),
    "refine_step": (0.01, 90),
    "refine_range": (0, 90),
    "fold": (1, 32),
}


@dataclass(frozen=True)
class Settings:
    """The method's settings. The defaults are the artist's. Lengths are in cells, and angles in degrees."""

    anchor_size: int = 0  # the side of a square anchor; 0 is a disc that grows with the picture
    anchor_share: float = 0.5  # of the variance inside the anchor; at 1 the payload keeps out, at 0 there is no anchor
    strength: float = 0.0  # lambda, the weight of the phase template
    frequencies: tuple[int, ...] = (1, 3)
    phases: tuple[float, ...] = (0.0, 0.7)  # radians
    seed_band: float = 0.125  # cycles a cell: noise coarser than this is left to the seed
    inversion_steps: int = 10
    coarse_step: float = 5.0
    fine_step: float = 1.0
    fine_range: float = 3.0
    refine_step: float = 0.5
    refine_range: float = 2.0
    fold: int = 1  # the template's positions along a cell's side. A pixel-space model's cell has 8 pixels

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            if not low <= value <= high:
                raise InputError(f"{name} must lie between {low} and {high}, not at {value}.")
        if self.anchor_size % 2 or self.anchor_size * self.fold == 2:
            raise InputError(f"anchor_size must be 0 or an even number from 4 up, not {self.anchor_size}.")
        if not self.frequencies or len(self.frequencies) != len(self.phases):
            raise InputError(f"Each frequency needs a phase, but there are {len(self.frequencies)} and {len(self.phases)}.")
        if min(self.frequencies) < 1 or not all(map(math.isfinite, self.phases)):
            raise InputError(f"Frequencies start at 1 and phases are finite, unlike {self.frequencies} and {self.phases}.")


DEFAULT = Settings()
PAPER = Settings(anchor_size=16, anchor_share=1.0, strength=0.2, seed_band=0.0)
PAPER_IN_PIXELS = replace(PAPER, anchor_size=2, fold=8)  # the same 16x16 positions, for a model without an autoencoder
PRESETS = {"default": DEFAULT, "paper": PAPER, "paper, pixel space": PAPER_IN_PIXELS}


def parse_setting(name: str, text: str) -> Any:
    """Return a setting's value from what was typed. A list has commas between its numbers."""
    if name not in Settings.__dataclass_fields__:
        raise InputError(f"There is no setting {name!r}. Choose from: {', '.join(Settings.__dataclass_fields__)}.")
    usual = getattr(DEFAULT, name)
    is_list = isinstance(usual, tuple)
    kind = type(usual[0] if is_list else usual)
    try:
        return tuple(map(kind, text.replace(",", " ").split())) if is_list else kind(text)
    except ValueError:
        noun = "whole number" if kind is int else "number"
        wanted = f"a list of {noun}s with commas between" if is_list else f"a {noun}"
        raise InputError(f"{text!r} is not {wanted}, as {name} must be.") from None
