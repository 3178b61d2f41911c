"""One trial: mark a picture, edit it, and check it."""

import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from torch import Tensor

from ...attacks.edited import Edited
from ...attacks.pictures import attack
from ...common.settings import DEFAULT, Settings
from ...imaging.geometry import wrap
from ...marking.marker import NEWEST
from ...schemes import DEFAULT_SCHEME
from ..known_seed_replay import MESSAGE

Measures = dict[str, Any]
# An attack's name and amount. None is any angle, and a pair is either of two amounts in turn.
Edit = tuple[str, float | tuple[float, float] | None]


@dataclass(frozen=True)
class Trial:
    scheme: str = DEFAULT_SCHEME
    settings: Settings = DEFAULT
    edits: tuple[Edit, ...] = ()
    search: str = "full"
    inversion: bool = False
    message: str = MESSAGE
    wrong_key: bool = False
    sampler: str = "euler"
    version: int = NEWEST


class Source(Protocol):
    """Numbered pictures that can be marked in any way."""

    seed: int

    @property
    def description(self) -> str: ...

    @property
    def available(self) -> int: ...

    def family(self, index: int) -> str: ...

    def picture(self, index: int, trial: Trial | None) -> Tensor:
        """Return the picture, marked as the trial says, or unmarked."""

    def check(self, index: int, trial: Trial, copy: Tensor) -> Measures:
        """Return `detected`, `p_value`, `message`, `bit_accuracy`, `angle` and `seconds` for a copy of that picture."""

    def read_noises(self, index: int, copy: Tensor) -> tuple[Tensor, Tensor]:
        """Return the unmarked picture's initial noise, and the noise read from a copy as it stands."""


def apply_edits(pixels: Tensor, edits: Iterable[Edit], seed: int, index: int) -> Edited:
    """Return the edited copy. A picture meets the same random edit under every scheme."""
    rng = random.Random(f"{seed}/{index}")
    copy = Edited(pixels)
    for name, amount in edits:
        if amount is None:
            chosen = rng.uniform(-180, 180)
        elif isinstance(amount, tuple):
            chosen = amount[index % 2]
        else:
            chosen = amount
        copy = copy.then(partial(attack, name=name, amount=chosen, rng=rng))
    return copy


def run_trial(source: Source, trial: Trial, index: int) -> Measures:
    copy = apply_edits(source.picture(index, trial), trial.edits, source.seed, index)
    result = source.check(index, trial, copy.pixels)
    message = result.pop("message")
    angle = result.pop("angle")
    exact = message == trial.message
    wrong = message not in (None, trial.message)
    return {**result, "exact": exact, "wrong": wrong, "angle_error": abs(wrap(angle - copy.angle))}


@dataclass(frozen=True)
class Condition:
    """One row of a table."""

    labels: dict[str, Any]
    measure: Callable[[int], Measures]
    count: int | None = None  # of pictures, where it is not the experiment's


@dataclass(frozen=True)
class Options:
    out: Path
    count: int | None = None
    keys: int = 100  # random keys a picture, for false positives
    rows: tuple[str, ...] = ()  # only those that have one of these labels
    fid_weights: Path | None = None
    fid_reference: Path | None = None
    clip_model: Path | None = None
    vae: tuple[str, str] | None = None  # a ComfyUI's address, and the name of a VAE in it


@dataclass(frozen=True)
class Experiment:
    title: str
    conditions: Callable[[Any, Options], Iterable[Condition]]
    metrics: tuple[str, ...]
    needs: str = ""  # "replay", "comfyui" or "clips", if only one kind of source will do
    count: int = 500  # pictures, unless the source has fewer or the user says
    by_family: bool = False
    medians: tuple[str, ...] = ("angle_error", "seconds")  # the other measures are averaged
    plot: dict[str, str] = field(default_factory=dict)  # arguments of `figures.draw`


class NotRun(Exception):
    """An experiment or a row that cannot run here, with the reason."""
