"""One trial: mark a picture, edit it, and check it."""

import hashlib
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from torch import Tensor

from ...attacks.edited import Edited
from ...attacks.pictures import attack
from ...common.choices import FALSE_POSITIVE_RATE
from ...common.settings import DEFAULT, Settings
from ...imaging.geometry import Size, wrap
from ...keys.key import Key
from ...marking.marker import NEWEST
from ...schemes import DEFAULT_SCHEME, SCHEMES, as_scheme
from ...schemes.base import find_matching_p
from ..known_seed_replay import MESSAGE
from ..pixel_model import SMALL_MODEL

FEATURE_MODEL = "facebook/dinov2-small"

Measures = dict[str, Any]
# An attack's name and amount. None is any angle, and a pair is either of two amounts in turn.
Edit = tuple[str, float | tuple[float, float] | None]


@dataclass(frozen=True)
class Trial:
    scheme: str = DEFAULT_SCHEME  # its name, or its file
    settings: Settings = DEFAULT
    edits: tuple[Edit, ...] = ()
    search: str = "full"
    inversion: bool = False
    message: str = MESSAGE
    wrong_key: bool = False
    sampler: str = "euler"
    version: int = NEWEST

    @property
    def marking(self) -> "Trial":
        """The trial without what happens to its picture once that is made."""
        return Trial(self.scheme, self.settings, message=self.message, sampler=self.sampler, version=self.version)


class Source(Protocol):
    """Numbered pictures that can be marked in any way."""

    seed: int
    kind: str
    paper_settings: Settings  # as near to the paper's as it can go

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


def derive_key(seed: int, index: int) -> Key:
    return Key(hashlib.sha256(f"{seed}/{index}".encode()).digest())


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
    matched = find_matching_p(result["bit_accuracy"], as_scheme(trial.scheme).payload(trial.message)) <= FALSE_POSITIVE_RATE
    return {**result, "matched": matched, "exact": exact, "wrong": wrong, "angle_error": abs(wrap(angle - copy.angle))}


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
    schemes: tuple[str, ...] = tuple(SCHEMES)  # for the paper's tables
    settings: tuple[tuple[str, Any], ...] = ()  # that differ from the paper's, by their names
    angles: tuple[float, ...] = ()  # in the place of the paper's
    feature_model: str = FEATURE_MODEL
    denoiser: str = SMALL_MODEL
    device: str = "cpu"  # for those two
    dtype: str = "float32"  # of the denoiser
    size: Size | None = None  # to which the remover cuts each picture


@dataclass(frozen=True)
class Experiment:
    title: str
    conditions: Callable[[Any, Options], Iterable[Condition]]
    metrics: tuple[str, ...]
    sources: tuple[str, ...] = ("replay", "comfyui")  # the kinds that will do
    count: int = 500  # pictures, unless the source has fewer or the user says
    by_family: bool = False
    medians: tuple[str, ...] = ("angle_error", "seconds")  # the other measures are averaged
    plot: dict[str, str] = field(default_factory=dict)  # arguments of `figures.draw`


class NotRun(Exception):
    """An experiment or a row that cannot run here, with the reason."""
