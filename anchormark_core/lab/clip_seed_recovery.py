"""Finding the seeds of the clips in a ComfyUI output folder, from the graph saved in each."""

import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from torch import Tensor

from ..common.errors import InputError
from ..media.clip_attacks import excerpt
from ..media.clips import VIDEO_SUFFIXES, Clip, ClipFile, container_of, load_clip
from ..media.codec_errors import read_errors
from ..media.pictures import open_picture
from ..readers.clip_fitting import measure_clip, stride_of
from .known_seed_cases import VideoLatent, clip_noise
from .picture_seed_recovery import UNFOLLOWED, seed_and_batch
from .reader_calibration import CLIPS, calibrate

KNOWN_LATENTS: tuple[VideoLatent, ...] = ((16, 8, 4), (48, 16, 4), (32, 16, 4), (24, 16, 4), (128, 32, 8), (12, 8, 6), (16, 8, 8))


@dataclass(frozen=True)
class OutputClip:
    clip: Clip
    seed: int

    def load(self, latent: VideoLatent) -> tuple[Clip, Tensor]:
        return self.clip, clip_noise(self.seed, latent, *self.clip.size, self.clip.length)


def saved_prompt(file: ClipFile) -> Any:
    """The API graph that made a clip. ComfyUI keeps it in a tag or in EXIF, and Video Helper Suite inside a comment."""
    if container_of(file.head()):
        with file.container() as (opened, _):
            tags = {name.lower(): value for name, value in opened.metadata.items()}
        prompt = tags.get("prompt") or json.loads(tags["comment"])["prompt"]
    else:
        with read_errors(file.path), file.open() as raw:
            texts = [each for each in open_picture(raw).getexif().values() if isinstance(each, str)]
        prompt = [each.partition(":")[2] for each in texts if each.lower().startswith("prompt:")][0]
    return json.loads(prompt) if isinstance(prompt, str) else prompt


def find_output_clips(folder: Path) -> tuple[list[OutputClip], dict[Path, str]]:
    """The clips whose noise can be drawn again, and why each of the others cannot."""
    outputs, skipped = [], {}
    for path in sorted(path for path in folder.rglob("*") if path.suffix.lower() in VIDEO_SUFFIXES | {".webp"}):
        try:
            if clip := load_clip(path):
                seed, batch = seed_and_batch(saved_prompt(ClipFile(path)))
                if batch > 1:
                    raise InputError("it is one of a batch of clips")
                outputs.append(OutputClip(replace(clip, length=sum(1 for _ in clip.frames())), seed))
        except InputError as error:
            skipped[path] = str(error).removeprefix(f"{path}: ").rstrip(".")
        except UNFOLLOWED:
            skipped[path] = "it holds no ComfyUI graph that can be followed"
    return outputs, skipped


def guess_video_latent(outputs: list[OutputClip]) -> VideoLatent:
    """See under which guess the first frames of a few clips are read best."""
    sample, scores, failure = outputs[:3], {}, None

    def opening(output: OutputClip, latent: VideoLatent) -> tuple[Clip, Tensor]:
        clip, noise = output.load(latent)
        stride_of(clip, noise)
        return excerpt(clip, 0, min(3, len(noise) - 1) * latent[2] + 1), noise[:4]

    for latent in KNOWN_LATENTS:
        try:
            examples, quickly = (
                [partial(opening, each, latent) for each in sample],
                lambda clip, noise, _: measure_clip(clip, noise, ()),
            )
            result = calibrate("guess", examples, [str(each.seed) for each in sample], medium=replace(CLIPS, measure=quickly))
            scores[latent] = sum(result.scores)
        except InputError as error:
            failure = failure or error
    if not scores:
        raise failure or InputError("No clip could be used.")
    return max(scores, key=lambda latent: scores[latent])
