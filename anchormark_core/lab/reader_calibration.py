"""Fitting a reader for a user's own model, and saying how well it reads."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch import Tensor

from ..common.errors import InputError
from ..readers.clip import AnyReader
from ..readers.clip_fitting import clip_score, fit_clips, measure_clip
from ..readers.fitting import Moments, fit, fit_without_each, measure, reading_score
from ..schemes.anchormark import NEEDED_SCORES

FEWEST_PICTURES = 3
CHANCE = 5.0  # a score that a picture with the wrong noise stays below

Example = Callable[[], tuple[Any, Tensor]]  # loads a picture or clip and its noise, so that only one is in memory at a time


@dataclass(frozen=True)
class Medium:
    noun: str
    measure: Callable[[Any, Tensor, int], Moments]
    fit: Callable[[str, Sequence[Moments]], AnyReader]
    score: Callable[[Any, Any, Tensor], float]


PICTURES = Medium("pictures", measure, fit, reading_score)
CLIPS = Medium("clips", lambda clip, noise, _: measure_clip(clip, noise), fit_clips, clip_score)


@dataclass(frozen=True)
class Calibration:
    reader: AnyReader
    scores: list[float]  # of each picture, by a reader fitted without it
    noun: str

    def describe(self) -> str:
        used = [score for score in self.scores if score > CHANCE]
        needed, median = min(NEEDED_SCORES.values()), statistics.median(used)
        outlook = "it should survive edits" if median >= 2 * needed else "expect edits to break it"
        lines = [
            f"Fitted the reader '{self.reader.name}' on {len(used)} {self.noun}.",
            f"{self.noun.capitalize()} left out of the fit score {median:.0f} (median; lowest {min(used):.0f}).",
            f"A 16-byte message needs {needed:.0f}, so {outlook if median >= needed else f'use larger {self.noun}'}.",
        ]
        if len(used) < len(self.scores):
            lines.append(f"{len(self.scores) - len(used)} more showed no trace of their noise and were not used.")
        return "\n".join(lines)


def calibrate(
    name: str,
    examples: Sequence[Example],
    groups: Sequence[str],
    tick: Callable[[], object] = lambda: None,
    medium: Medium = PICTURES,
) -> Calibration:
    """Fit a reader, and score it on what was left out.

    Pictures of one group share their noise or their source, and are left out together. `tick` is called twice for each.
    """
    if len(examples) < FEWEST_PICTURES:
        raise InputError(f"Calibration needs at least {FEWEST_PICTURES} {medium.noun} with known seeds, and has {len(examples)}.")
    moments, scores = [], []
    for index, example in enumerate(examples):
        moments.append(medium.measure(*example(), index))
        tick()
    for example, reader in zip(examples, fit_without_each(partial(medium.fit, name), moments, groups), strict=True):
        scores.append(medium.score(reader, *example()))
        tick()
    usable = [each for each, score in zip(moments, scores, strict=True) if score > CHANCE]
    if len(usable) < 2:
        raise InputError(
            f"The {medium.noun} show no trace of their seeds' noise, so no reader was made. Use plain {medium.noun} "
            "from a deterministic sampler such as euler or dpmpp_2m, not upscaled or edited."
        )
    return Calibration(medium.fit(name, usable), scores, medium.noun)
