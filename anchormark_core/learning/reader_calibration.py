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
from .clip_fitting import fit_clips, measure_clip, score_clip
from .fitting import Moments, fit, fit_without_each, measure, score_picture

MIN_READER_EXAMPLES = 3
CHANCE_SCORE = 5.0  # a score that a picture with the wrong noise stays below
NEEDED_SCORE = min(NEEDED_SCORES.values())
ROBUST_SCORE = 2 * NEEDED_SCORE  # everyday edits leave about half of a score
MEASURING_SHARE = 0.8  # the share of the work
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
        return [score for score in self.scores if score > CHANCE_SCORE]

    @property
    def median(self) -> float:
        return statistics.median(self.used)

    def describe(self) -> str:
        reads_clips = isinstance(self.reader, ClipReader)
        noun = "clips" if reads_clips else "pictures"
        larger = "larger or longer" if reads_clips else "larger"
        outlook = "it should survive edits" if self.median >= ROBUST_SCORE else "expect edits to break it"
        if self.median < NEEDED_SCORE:
            outlook = f"make {larger} {noun}, or rely on Seal"
        lines = [
            f"Fitted the reader '{self.reader.name}' on {len(self.used)} {noun}.",
            f"{noun.capitalize()} left out of the fit score {self.median:.0f} (median; lowest {min(self.used):.0f}).",
            f"A 16-byte message needs {NEEDED_SCORE:.0f}, so {outlook}.",
        ]
        if len(self.used) < len(self.scores):
            lines.append(f"{len(self.scores) - len(self.used)} more showed no trace of their noise and were not used.")
        return "\n".join(lines)


def cause_of(error: InputError, name: str) -> str:
    """Return the text of an error about a file, without the file's name."""
    return str(error).removeprefix(name).removeprefix(":").strip(" .")


def measure_example(example: Example, seed: int) -> Moments:
    media, noise = example.load()
    return measure_clip(media, noise) if isinstance(media, Clip) else measure(media, noise, seed)


def fit_reader(name: str, moments: Sequence[Moments]) -> AnyReader:
    return fit_clips(name, moments) if moments[0].frame_map else fit(name, moments)


def score_media(reader: AnyReader, media: Tensor | Clip, noise: Tensor) -> float:
    """Return the score that a mark would reach."""
    if isinstance(reader, ClipReader):
        assert isinstance(media, Clip)
        return score_clip(reader, media, noise)
    assert isinstance(media, Tensor)
    return score_picture(reader, media, noise)


def check_enough(groups: Sequence[str]) -> None:
    if len(groups) < MIN_READER_EXAMPLES:
        raise InputError(
            f"A reader needs at least {MIN_READER_EXAMPLES} pictures or clips with known seeds, and has {len(groups)}."
        )
    if len(set(groups)) == 1:
        raise InputError("All of these have the same seed, so a reader could not be tested on other noise. Vary the seed.")


def measure_examples(examples: Sequence[Example], progress: Progress, skip: Skip) -> dict[Example, Moments]:
    """Return the moments of the examples that can be loaded, and that have the commonest layout."""
    moments = {}
    for index, example in enumerate(examples):
        progress(index / len(examples))
        try:
            moments[example] = measure_example(example, index)
        except InputError as error:
            skip(example.name, cause_of(error, example.name))
    layouts = [example_moments.layout for example_moments in moments.values()]
    for example in list(moments):
        if moments[example].layout != statistics.mode(layouts):
            skip(example.name, "its size does not fit its noise as the others' do")
            del moments[example]
    return moments


def calibrate(name: str, examples: Sequence[Example], progress: Progress, skip: Skip) -> Calibration:
    """Fit a reader, and score it on what was left out."""
    check_enough([example.group for example in examples])
    moments = measure_examples(examples, part(progress, 0, MEASURING_SHARE), skip)
    groups = [example.group for example in moments]
    check_enough(groups)
    readers = fit_without_each(partial(fit_reader, name), list(moments.values()), groups)
    scores: dict[Example, float] = {}
    for example, reader in zip(moments, readers, strict=True):
        progress(MEASURING_SHARE + (1 - MEASURING_SHARE) * len(scores) / len(moments))
        scores[example] = score_media(reader, *example.load())
        if scores[example] <= CHANCE_SCORE:
            skip(example.name, NO_TRACE)
    usable = [example for example, score in scores.items() if score > CHANCE_SCORE]
    if len({example.group for example in usable}) < 2:
        raise NoTrace(
            "These show no trace of their seeds' noise, so no reader was made. Use plain outputs of one model, "
            "from a deterministic sampler such as euler or dpmpp_2m, not upscaled or edited."
        )
    final_reader = fit_reader(name, [moments[example] for example in usable])
    return Calibration(final_reader, list(scores.values()))
