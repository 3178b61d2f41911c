"""Finding a model's latent by trial, since a saved graph does not say how many channels its model has."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from torch import Tensor

from ..attacks.clips import excerpt
from ..common.errors import InputError
from ..common.progress import Progress
from ..media.clips import Clip
from .clip_fitting import layout_of, measure_clip
from .fitting import Moments, cell_of, fit_without_each, measure
from .latents import LATENTS, OTHER_LATENTS, Latent
from .reader_calibration import fitted, score_of
from .saved_outputs import Output, varied

# that are tried
PICTURES = 5
CLIPS = 3
# pixels of a picture's middle, and frames of a clip's opening, that are enough to tell
SIDE = 768
FRAMES = 33

Part = tuple[Tensor | Clip, Tensor, Moments]


def middle_of(pixels: Tensor, noise: Tensor) -> Part:
    cell = cell_of(pixels, noise)
    for axis in (-2, -1):
        length = min(noise.shape[axis], SIDE // cell)
        first = (noise.shape[axis] - length) // 2
        pixels = pixels.narrow(axis, first * cell, length * cell)
        noise = noise.narrow(axis, first, length)
    return pixels, noise, measure(pixels, noise, edited=False)


def opening_of(clip: Clip, noise: Tensor) -> Part:
    _, frame_map = layout_of(clip, noise)
    noise = noise[: frame_map.latent_frames(FRAMES)]
    opening = excerpt(clip, 0, frame_map.frames(len(noise)))
    return opening, noise, measure_clip(opening, noise, (), frame_map)


def total_score(sample: dict[Output, Tensor | Clip], latent: Latent) -> float:
    """The sum of the outputs' scores under this latent, each by a reader that was fitted without it."""
    parts = {}
    for output, media in sample.items():
        with suppress(InputError):  # its size or length rules the latent out
            noise = output.noise(media, latent)
            parts[output] = opening_of(media, noise) if isinstance(media, Clip) else middle_of(media, noise)
    groups = [each.group for each in parts]
    if len(set(groups)) < 2:
        return 0.0
    readers = fit_without_each(partial(fitted, "guess"), [moments for *_, moments in parts.values()], groups)
    return sum(score_of(reader, media, noise) for reader, (media, noise, _) in zip(readers, parts.values(), strict=True))


def guess_latent(outputs: Sequence[Output], progress: Progress) -> Latent:
    """The latent under which a few of the outputs are read best. They are all pictures or all clips."""
    are_clips = outputs[0].is_clip
    sample = {}
    for output in varied(outputs, CLIPS if are_clips else PICTURES):
        with suppress(InputError):  # fitting will name it
            sample[output] = output.media()
    latents = [each for each in dict.fromkeys([*LATENTS.values(), *OTHER_LATENTS]) if each.frame_map or not are_clips]
    scores = {}
    for done, latent in enumerate(latents):
        progress(done / len(latents))
        scores[latent] = total_score(sample, latent)
    return max(scores, key=lambda latent: scores[latent])
