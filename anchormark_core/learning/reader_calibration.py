"""Fitting a reader for a user's own model, and saying how well it reads.

A reader half remembers the noise that it was fitted on. So it is fitted on plain noise only, or it would depend on a key and
vouch for marks that are not there. And it is judged only on examples whose noise was left out of the fit.
"""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from torch import Tensor

from ..common.errors import InputError
from ..common.progress import Progress, part
from ..media.clips import Clip
from ..readers.clip import AnyReader, ClipReader
from ..schemes.anchormark import NEEDED_SCORES
from .clip_fitting import clip_score, fit_clips, measure_clip
from .fitting import Moments, fit, fit_without_each, measure, reading_score

FEWEST_EXAMPLES = 3
CHANCE = 5.0  # a score that a picture with the wrong noise stays below
NEEDED = min(NEEDED_SCORES.values())
STURDY = 2 * NEEDED  # everyday edits leave about half of a score
MEASURING = 0.8  # of the work
NO_TRACE = "it shows no trace of its seed's noise, so it was edited or is another model's"

Skip = Callable[[str, str], None]  # is told an example's name, and why it is not used


class NoTrace(InputError):
    """The examples do not show their noise, so no mark in it could be read."""


@dataclass(frozen=True)
class Example:
    """A picture or clip whose noise is known. It is loaded when it is needed, so that only one is in memory."""

    name: str
    group: str  # examples of one group share their noise or their source, and are left out together
    load: Callable[[], tuple[Tensor | Clip, Tensor]] = field(repr=False)


@dataclass(frozen=True)
class Calibration:
    reader: AnyReader
    scores: list[float]  # of each example, by a reader fitted without it

    @property
    def used(self) -> list[float]:
        return [score for score in self.scores if score > CHANCE]

    @property
    def median(self) -> float:
        return statistics.median(self.used)

    def describe(self) -> str:
        noun, larger = ("clips", "larger or longer") if isinstance(self.reader, ClipReader) else ("pictures", "larger")
        outlook = "it should survive edits" if self.median >= STURDY else "expect edits to break it"
        if self.median < NEEDED:
            outlook = f"make {larger} {noun}, or rely on Seal"
        lines = [
            f"Fitted the reader '{self.reader.name}' on {len(self.used)} {noun}.",
            f"{noun.capitalize()} left out of the fit score {self.median:.0f} (median; lowest {min(self.used):.0f}).",
            f"A 16-byte message needs {NEEDED:.0f}, so {outlook}.",
        ]
        if len(self.used) < len(self.scores):
            lines.append(f"{len(self.scores) - len(self.used)} more showed no trace of their noise and were not used.")
        return "\n".join(lines)


def cause_of(error: InputError, name: str) -> str:
    """An error about a file, without the file's name."""
    return str(error).removeprefix(name).removeprefix(":").strip(" .")


def moments_of(example: Example, seed: int) -> Moments:
    media, noise = example.load()
    return measure_clip(media, noise) if isinstance(media, Clip) else measure(media, noise, seed)


def fitted(name: str, moments: Sequence[Moments]) -> AnyReader:
    return fit_clips(name, moments) if moments[0].frame_map else fit(name, moments)


def score_of(reader: AnyReader, media: Tensor | Clip, noise: Tensor) -> float:
    """The score that a mark would reach."""
    if isinstance(reader, ClipReader):
        assert isinstance(media, Clip)
        return clip_score(reader, media, noise)
    assert isinstance(media, Tensor)
    return reading_score(reader, media, noise)


def check_enough(groups: Sequence[str]) -> None:
    if len(groups) < FEWEST_EXAMPLES:
        raise InputError(f"A reader needs at least {FEWEST_EXAMPLES} pictures or clips with known seeds, and has {len(groups)}.")
    if len(set(groups)) == 1:
        raise InputError("All of these have the same seed, so a reader could not be tested on other noise. Vary the seed.")


def measured(examples: Sequence[Example], progress: Progress, skip: Skip) -> dict[Example, Moments]:
    """The moments of the examples that can be loaded, and that have the commonest layout."""
    moments = {}
    for index, example in enumerate(examples):
        progress(index / len(examples))
        try:
            moments[example] = moments_of(example, index)
        except InputError as error:
            skip(example.name, cause_of(error, example.name))
    layouts = [each.layout for each in moments.values()]
    for example in [example for example, own in moments.items() if own.layout != statistics.mode(layouts)]:
        skip(example.name, "its size does not fit its noise as the others' do")
        del moments[example]
    return moments


def calibrate(name: str, examples: Sequence[Example], progress: Progress, skip: Skip) -> Calibration:
    """Fit a reader, and score it on what was left out."""
    check_enough([each.group for each in examples])
    moments = measured(examples, part(progress, 0, MEASURING), skip)
    check_enough(groups := [each.group for each in moments])
    scores: dict[Example, float] = {}
    for example, reader in zip(moments, fit_without_each(partial(fitted, name), list(moments.values()), groups), strict=True):
        progress(MEASURING + (1 - MEASURING) * len(scores) / len(moments))
        scores[example] = score_of(reader, *example.load())
        if scores[example] <= CHANCE:
            skip(example.name, NO_TRACE)
    usable = [example for example, score in scores.items() if score > CHANCE]
    if len({each.group for each in usable}) < 2:
        raise NoTrace(
            "These show no trace of their seeds' noise, so no reader was made. Use plain outputs of one model, "
            "from a deterministic sampler such as euler or dpmpp_2m, not upscaled or edited."
        )
    return Calibration(fitted(name, [moments[each] for each in usable]), list(scores.values()))
