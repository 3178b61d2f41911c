"""Learning a reader for a user's model: from its earlier outputs, and from unmarked runs of their graph if those are too few."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from torch import Tensor

from ..attacks.clips import reencoded
from ..common.cell_grid import is_video
from ..common.errors import InputError
from ..common.progress import Progress
from ..media.clips import Clip
from ..media.segments import FRAMES
from ..readers.clip import AnyReader, ClipReader
from .clip_fitting import layout_of
from .fitting import cell_of
from .latents import STILL_LATENT_FRAMES, Latent, frames_first
from .reader_calibration import FEWEST_EXAMPLES, NEEDED, STURDY, Calibration, Example, NoTrace, Skip, calibrate, score_of
from .saved_outputs import find_outputs, media_files, varied

NEWEST_FILES = 1000  # of the output folder, that are looked at
# more add a few percent to the score
ENOUGH_PICTURES = 6
ENOUGH_CLIPS = 4
# at which a run's clip is kept. Frames in floating point would take gigabytes
RATE = 24.0
CRF = 18


class NotNeeded(InputError):
    """A reader that the user has reads this model as well as a new one would."""


def unpacked(media: Tensor | Clip, noise: Tensor) -> tuple[Tensor | Clip, Tensor]:
    return media if isinstance(media, Clip) else media / 255, noise


def newest(folder: Path) -> list[Path]:
    ages = {}
    for path in media_files(folder) if folder.is_dir() else ():
        with suppress(OSError):  # it was deleted meanwhile
            ages[path] = path.stat().st_mtime
    return sorted(sorted(ages, key=lambda path: -ages[path])[:NEWEST_FILES])


@dataclass
class Learner:
    """`latent` is what ComfyUI says of the model, which a run's own sizes overrule. `latent_frames` are the user's.

    `rivals` were learned for the same latent format. They are judged on a run, since they may know the earlier outputs.
    """

    latent: Latent
    latent_frames: int
    rivals: Sequence[AnyReader] = ()
    earlier: list[Example] = field(default_factory=list)
    made: list[Example] = field(default_factory=list)
    runs: int = 0

    @property
    def makes_clips(self) -> bool:
        return self.latent_frames > STILL_LATENT_FRAMES

    @property
    def enough(self) -> int:
        return ENOUGH_CLIPS if self.makes_clips else ENOUGH_PICTURES

    @property
    def noises(self) -> int:
        """How many different ones the examples have."""
        return len({each.group for each in self.earlier + self.made})

    @property
    def runs_left(self) -> int:
        """As far as is known. A weak reader gets more."""
        return max(FEWEST_EXAMPLES - self.noises, 1)

    def add_earlier(self, folder: Path, model: frozenset[str], progress: Progress) -> None:
        outputs, _ = find_outputs(newest(folder), progress)
        own = [each for each in outputs if each.draw.model == model and each.is_clip == self.makes_clips]
        self.earlier = [each.example(self.latent) for each in varied(own[::-1], self.enough)]

    def add_run(self, images: Tensor, noise: Tensor) -> None:
        """`images` are (pictures or frames, 3, height, width), and were decoded from a batch that was sampled from `noise`."""
        if len(images) % len(noise) or not images.sum(dtype=noise.dtype).isfinite():
            raise InputError("The graph's decoded pictures are not whole, or do not match its latents one to one.")
        self.runs += 1
        for index, frames in enumerate(images.tensor_split(len(noise))[: self.enough]):
            cells = frames_first(noise[index, None])
            if is_video(noise) and len(cells) > STILL_LATENT_FRAMES:
                example = partial(unpacked, *self.opening(frames, cells))
            else:
                cell_of(frames[0], cells)
                example = partial(unpacked, (frames[0].float() * 255).round().clamp(0, 255).byte().cpu(), cells)
            self.made.append(Example(name := f"run {self.runs}, output {index + 1}", name, example))

    def opening(self, frames: Tensor, noise: Tensor) -> tuple[Clip, Tensor]:
        """A clip's first seconds and their noise. Guide frames are sampled after the others, and cut off before decoding."""
        if (stated := self.latent.frame_map) and stated.makes(len(frames)):
            noise = noise[: stated.latent_frames(len(frames))]
        _, frame_map = layout_of(Clip.of(frames, RATE), noise)
        cycles = math.ceil(max(len(noise) - frame_map.latent_frames(FRAMES[1]), 0) / len(frame_map.cycle))
        noise = noise[: len(noise) - cycles * len(frame_map.cycle)]  # by whole cycles, so that its length still tells the map
        return reencoded(Clip.of(frames[: frame_map.frames(len(noise))], RATE), crf=CRF), noise.clone()

    def check_rivals(self) -> None:
        for rival in self.rivals:
            media, noise = self.made[0].load()
            if fits(rival, media, noise) and (score := score_of(rival, media, noise)) >= NEEDED:
                raise NotNeeded(
                    f"Your reader '{rival.name}' reads this model, with a score of {score:.0f}, and a new one is not needed. "
                    "The mark was lost in another way, such as a low denoise, a reference picture or an edit before Seal."
                )

    def calibrated(self, name: str, progress: Progress, skip: Skip) -> Calibration | None:
        """The reader, or None if another run is needed."""
        if self.rivals and not self.made:
            return None
        self.check_rivals()
        if self.noises < FEWEST_EXAMPLES:
            return None

        def drop(example: str, cause: str) -> None:
            self.earlier = [each for each in self.earlier if each.name != example]
            skip(example, cause)

        try:
            result = calibrate(name, self.made + self.earlier, progress, drop)
        except InputError:
            if len(self.made) < FEWEST_EXAMPLES:
                return None
            raise NoTrace(why_no_trace(self.made)) from None
        if result.median < STURDY and self.noises < self.enough:
            return None
        if result.median < NEEDED:  # a reader would end Apply's warning
            raise InputError(
                f"This graph's outputs score {result.median:.0f}, and a message needs {NEEDED:.0f}. "
                "Learn the model from larger ones, or put AnchorMark Seal before saving."
            )
        return result


def fits(reader: AnyReader, media: Tensor | Clip, noise: Tensor) -> bool:
    if isinstance(media, Clip):
        return isinstance(reader, ClipReader) and (reader.cell, reader.frame_map) == layout_of(media, noise)
    return not isinstance(reader, ClipReader) and (reader.cell, reader.channels) == (
        cell_of(media, noise),
        len(noise.flatten(0, -3)),
    )


def why_no_trace(examples: Sequence[Example]) -> str:
    first, second = (media.at(0) if isinstance(media, Clip) else media for media, _ in (each.load() for each in examples[:2]))
    if first.shape == second.shape and (first - second).abs().mean() < 1 / 255:
        cause = "The model ignores its noise: different noise gave the same picture."
    else:
        cause = (
            "The outputs differ, but show no trace of the noise that they were sampled from. The model may ignore it or copy "
            "its detail from a picture that it is given, or a later pass without the marked model may replace it."
        )
    return f"{cause} A mark in that noise cannot be read, so put AnchorMark Seal before saving."
