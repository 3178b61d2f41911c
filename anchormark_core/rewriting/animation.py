"""Writing an animated PNG or WebP again with other frames."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..media.clips import Clip, ClipFile, ImageFrame
from ..media.codec_errors import read_errors, write_errors
from . import png, webp
from .fidelity import Facts, Unfaithful, explain_refusal
from .levels import find_lowest_quality
from .picture import open_format
from .picture_format import PictureFormat, brighten_samples, encode_image
from .video import REMEDY, Steps

NEEDED_SHARE = 0.9  # the share of the paint that must be kept. A repost takes far more than this leaves out


def open_animation(file: ClipFile) -> PictureFormat:
    with read_errors(file.path, "clip"), file.open() as raw:
        return open_format(raw.read())


def read_animation_facts(file: ClipFile) -> Facts:
    return open_animation(file).read_facts()


def rewrite_animation(file: ClipFile, clip: Clip, target: Path, steps: Steps) -> list[str]:
    """Write the new file, and return what a user should know that no comparison shows."""
    old = open_animation(file)
    is_png = isinstance(old, png.Png)
    with write_errors(file.path), explain_refusal(REMEDY):
        if is_png and old.data[png.DEPTH_OFFSET] > 8:
            raise Unfaithful("it has 16 bits a channel, and animations can be read here only with 8")

    def paint_frames() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for frame in clip.frames():
            assert isinstance(frame, ImageFrame)
            change = steps(frame).cpu().numpy()
            samples = np.array(frame.image.convert(old.mode))
            yield brighten_samples(samples.reshape(*change.shape, -1), change), change

    frames = paint_frames()
    first = next(frames)
    with write_errors(file.path):
        quality = find_lowest_quality(old, *first, NEEDED_SHARE)
    coded = []
    for samples, _ in chain([first], frames):
        with write_errors(file.path):
            image = old.as_image(samples)
            coded.append(encode_image(image, "PNG") if is_png else webp.encode_still(image, quality))
    with write_errors(file.path):
        replace_frames = png.replace_frames if is_png else webp.replace_frames
        target.write_bytes(replace_frames(old.data, coded))
    return old.list_remarks()
