"""Learning a reader for a user's model: from its earlier outputs, and from unmarked runs of their graph if those are too few."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from torch import Tensor

from ..attacks.clips import reencode_clip
from ..common.cell_grid import is_video
from ..common.errors import InputError
from ..common.progress import Progress
from ..media.clips import Clip
from ..media.segments import SEGMENT_FRAME_LIMITS
from ..readers.clip import AnyReader, ClipReader
from .clip_fitting import layout_of
from .fitting import cell_of
from .latents import STILL_LATENT_FRAMES, Latent, put_frames_first
from .reader_calibration import (
    MIN_READER_EXAMPLES,
    NEEDED_SCORE,
    ROBUST_SCORE,
    Calibration,
    Example,
    NoTrace,
    Skip,
    calibrate,
    score_media,
)
from .saved_outputs import choose_varied, find_outputs, list_media_files

NEWEST_FILES = 1000  # of the output folder, that are looked at
ENOUGH_PICTURES = 6  # more add a few percent to the score
ENOUGH_CLIPS = 4  # more add as little
# A run's clip is kept encoded, since frames in floating point would take gigabytes.
RATE = 24.0  # frames a second
CRF = 18  # of H.264


class NotNeeded(InputError):
    """A reader that the user has reads this model as well as a new one would."""


def unpack_example(media: Tensor | Clip, noise: Tensor) -> tuple[Tensor | Clip, Tensor]:
    if isinstance(media, Clip):
        return media, noise
    return media / 255, noise


def find_newest(folder: Path) -> list[Path]:
    if not folder.is_dir():
        return []
    modified = {}
    for path in list_media_files(folder):
        with suppress(OSError):  # it was deleted meanwhile
            modified[path] = path.stat().st_mtime
    newest_first = sorted(modified, key=lambda path: -modified[path])
    return sorted(newest_first[:NEWEST_FILES])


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
        """How many different noises the examples have."""
        return len({example.group for example in self.earlier + self.made})

    @property
    def runs_left(self) -> int:
        """The runs that are still needed, as far as is known. A weak reader gets more."""
        return max(MIN_READER_EXAMPLES - self.noises, 1)

    def add_earlier(self, folder: Path, model: frozenset[str], progress: Progress) -> None:
        outputs, _ = find_outputs(find_newest(folder), progress)
        matching = [output for output in outputs if output.draw.model == model and output.is_clip == self.makes_clips]
        chosen = choose_varied(matching[::-1], self.enough)
        self.earlier = [output.example(self.latent) for output in chosen]

    def add_run(self, images: Tensor, noise: Tensor) -> None:
        """Keep a run's outputs as examples.

        `images` are (pictures or frames, 3, height, width), and were decoded from a batch that was sampled from `noise`.
        """
        if len(images) % len(noise) or not images.sum(dtype=noise.dtype).isfinite():
            raise InputError("The graph's decoded pictures are not whole, or do not match its latents one to one.")
        self.runs += 1
        for index, frames in enumerate(images.tensor_split(len(noise))[: self.enough]):
            cells = put_frames_first(noise[index, None])
            if is_video(noise) and len(cells) > STILL_LATENT_FRAMES:
                load = partial(unpack_example, *self.encode_opening(frames, cells))
            else:
                cell_of(frames[0], cells)
                levels = (frames[0].float() * 255).round().clamp(0, 255).byte().cpu()
                load = partial(unpack_example, levels, cells)
            name = f"run {self.runs}, output {index + 1}"
            self.made.append(Example(name, group=name, load=load))

    def encode_opening(self, frames: Tensor, noise: Tensor) -> tuple[Clip, Tensor]:
        """Return a clip's first seconds and their noise.

        Guide frames are sampled after the others, and cut off before decoding.
        """
        stated = self.latent.frame_map
        if stated and stated.is_possible_length(len(frames)):
            noise = noise[: stated.latent_frames(len(frames))]
        _, frame_map = layout_of(Clip.of(frames, RATE), noise)
        surplus = max(len(noise) - frame_map.latent_frames(SEGMENT_FRAME_LIMITS[1]), 0)
        cycles = math.ceil(surplus / len(frame_map.cycle))
        noise = noise[: len(noise) - cycles * len(frame_map.cycle)]  # by whole cycles, so that its length still tells the map
        opening = Clip.of(frames[: frame_map.frames(len(noise))], RATE)
        return reencode_clip(opening, crf=CRF), noise.clone()

    def check_rivals(self) -> None:
        for rival in self.rivals:
            media, noise = self.made[0].load()
            if not has_same_layout(rival, media, noise):
                continue
            score = score_media(rival, media, noise)
            if score >= NEEDED_SCORE:
                raise NotNeeded(
                    f"Your reader '{rival.name}' reads this model, with a score of {score:.0f}, and a new one is not needed. "
                    "The mark was lost in another way, such as a low denoise, a reference picture or an edit before Seal."
                )

    def try_calibrating(self, name: str, progress: Progress, skip: Skip) -> Calibration | None:
        """Return the reader, or None if another run is needed."""
        if self.rivals and not self.made:
            return None
        self.check_rivals()
        if self.noises < MIN_READER_EXAMPLES:
            return None

        def drop(example_name: str, cause: str) -> None:
            self.earlier = [example for example in self.earlier if example.name != example_name]
            skip(example_name, cause)

        try:
            result = calibrate(name, self.made + self.earlier, progress, drop)
        except InputError:
            if len(self.made) < MIN_READER_EXAMPLES:
                return None
            raise NoTrace(explain_no_trace(self.made)) from None
        if result.median < ROBUST_SCORE and self.noises < self.enough:
            return None
        if result.median < NEEDED_SCORE:  # a reader would end Apply's warning
            raise InputError(
                f"This graph's outputs score {result.median:.0f}, and a message needs {NEEDED_SCORE:.0f}. "
                "Learn the model from larger ones, or put AnchorMark Seal before saving."
            )
        return result


def has_same_layout(reader: AnyReader, media: Tensor | Clip, noise: Tensor) -> bool:
    if isinstance(media, Clip):
        return isinstance(reader, ClipReader) and (reader.cell, reader.frame_map) == layout_of(media, noise)
    if isinstance(reader, ClipReader):
        return False
    cell = cell_of(media, noise)
    channels = len(noise.flatten(0, -3))
    return (reader.cell, reader.channels) == (cell, channels)


def load_first_picture(example: Example) -> Tensor:
    media, _ = example.load()
    return media.at(0) if isinstance(media, Clip) else media


def explain_no_trace(examples: Sequence[Example]) -> str:
    first = load_first_picture(examples[0])
    second = load_first_picture(examples[1])
    if first.shape == second.shape and (first - second).abs().mean() < 1 / 255:
        cause = "The model ignores its noise: different noise gave the same picture."
    else:
        cause = (
            "The outputs differ, but show no trace of the noise that they were sampled from. The model may ignore it or copy "
            "its detail from a picture that it is given, or a later pass without the marked model may replace it."
        )
    return f"{cause} A mark in that noise cannot be read, so put AnchorMark Seal before saving."
