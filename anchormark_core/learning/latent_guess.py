"""Finding a model's latent by trial, since a saved graph does not say how many channels its model has."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from torch import Tensor

from ..attacks.clips import cut_excerpt
from ..common.errors import InputError
from ..common.progress import Progress
from ..media.clips import Clip
from .clip_fitting import layout_of, measure_clip
from .fitting import Moments, cell_of, fit_without_each, measure
from .latents import LATENTS, OTHER_LATENTS, Latent
from .reader_calibration import fit_reader, score_media
from .saved_outputs import Output, choose_varied

TRIED_PICTURES = 5
TRIED_CLIPS = 3
TRIED_SIDE = 768  # pixels of a picture's middle, which are enough to tell
TRIED_FRAMES = 33  # frames of a clip's opening, which are enough to tell


class Part(NamedTuple):
    media: Tensor | Clip
    noise: Tensor
    moments: Moments


def measure_middle(pixels: Tensor, noise: Tensor) -> Part:
    cell = cell_of(pixels, noise)
    for axis in (-2, -1):
        length = min(noise.shape[axis], TRIED_SIDE // cell)
        first = (noise.shape[axis] - length) // 2
        pixels = pixels.narrow(axis, first * cell, length * cell)
        noise = noise.narrow(axis, first, length)
    return Part(pixels, noise, measure(pixels, noise, edited=False))


def measure_opening(clip: Clip, noise: Tensor) -> Part:
    _, frame_map = layout_of(clip, noise)
    noise = noise[: frame_map.latent_frames(TRIED_FRAMES)]
    opening = cut_excerpt(clip, 0, frame_map.frames(len(noise)))
    return Part(opening, noise, measure_clip(opening, noise, (), frame_map))


def score_latent(sample: dict[Output, Tensor | Clip], latent: Latent) -> float:
    """Return the sum of the outputs' scores under this latent, each by a reader that was fitted without it."""
    parts = {}
    for output, media in sample.items():
        with suppress(InputError):  # its size or length rules the latent out
            noise = output.noise(media, latent)
            parts[output] = measure_opening(media, noise) if isinstance(media, Clip) else measure_middle(media, noise)
    groups = [output.group for output in parts]
    if len(set(groups)) < 2:
        return 0.0
    moments = [part.moments for part in parts.values()]
    readers = fit_without_each(partial(fit_reader, "guess"), moments, groups)
    return sum(score_media(reader, part.media, part.noise) for reader, part in zip(readers, parts.values(), strict=True))


def guess_latent(outputs: Sequence[Output], progress: Progress) -> Latent:
    """Return the latent under which a few of the outputs are read best. They are all pictures or all clips."""
    are_clips = outputs[0].is_clip
    sample = {}
    for output in choose_varied(outputs, TRIED_CLIPS if are_clips else TRIED_PICTURES):
        with suppress(InputError):  # fitting will name it
            sample[output] = output.load_media()
    distinct = dict.fromkeys([*LATENTS.values(), *OTHER_LATENTS])
    latents = [latent for latent in distinct if latent.frame_map or not are_clips]
    scores = {}
    for done, latent in enumerate(latents):
        progress(done / len(latents))
        scores[latent] = score_latent(sample, latent)
    return max(scores, key=lambda latent: scores[latent])
