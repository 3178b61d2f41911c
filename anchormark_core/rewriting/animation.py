"""Writing an animated PNG or WebP again with other frames."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..media.clips import Clip, ClipFile, ImageFrame
from ..media.codec_errors import read_errors, write_errors
from . import png, webp
from .fidelity import Facts, Unfaithful, refusal
from .levels import brightened, least_quality
from .picture import format_of
from .picture_format import PictureFormat, saved
from .video import REMEDY, Steps

NEEDED = 0.9  # of the paint. A repost takes far more than this leaves out


def opened(file: ClipFile) -> PictureFormat:
    with read_errors(file.path, "clip"), file.open() as raw:
        return format_of(raw.read())


def animation_facts(file: ClipFile) -> Facts:
    return opened(file).facts()


def rewrite_animation(file: ClipFile, clip: Clip, target: Path, steps: Steps) -> list[str]:
    """Returns what a user should know that no comparison shows."""
    old = opened(file)
    with write_errors(file.path), refusal(REMEDY):
        if isinstance(old, png.Png) and old.data[24] > 8:
            raise Unfaithful("it has 16 bits a channel, and animations can be read here only with 8")

    def painted() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for frame in clip.frames():
            assert isinstance(frame, ImageFrame)
            change = steps(frame).cpu().numpy()
            samples = np.array(frame.image.convert(old.mode))
            yield brightened(samples.reshape(*change.shape, -1), change), change

    frames = painted()
    first = next(frames)
    with write_errors(file.path):
        quality = least_quality(old, *first, NEEDED)
    coded = []
    for samples, _ in chain([first], frames):
        with write_errors(file.path):
            image = old.as_image(samples)
            coded.append(saved(image, "PNG") if isinstance(old, png.Png) else webp.still(image, quality))
    with write_errors(file.path):
        target.write_bytes((png if isinstance(old, png.Png) else webp).with_frames(old.data, coded))
    return old.remarks()
