"""Writing a picture file again with other brightness."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..common.errors import InputError
from ..media.codec_errors import read_errors, write_errors
from ..media.pictures import Still, decode_picture, orientation_of, read_still
from .bmp import Bmp
from .fidelity import compare_facts, compare_looks, describe_alpha_shift, explain_refusal
from .heif import Avif, Heic
from .jpeg import Jpeg
from .levels import find_lowest_quality
from .picture_format import PictureFormat, brighten_samples
from .png import Png
from .tiff import Tiff
from .webp import WebP

FORMATS: dict[str, type[PictureFormat]] = {
    "PNG": Png,
    "JPEG": Jpeg,
    "MPO": Jpeg,
    "WEBP": WebP,
    "TIFF": Tiff,
    "AVIF": Avif,
    "HEIF": Heic,
    "BMP": Bmp,
}
REMEDY = "Save it as PNG, which is sealed with its 16 bits, its alpha and its colour tags"
# By EXIF orientation: the axes of the stored picture to flip, after which those from 5 on are transposed.
FLIPS = {2: (1,), 3: (0, 1), 4: (0,), 6: (0,), 7: (0, 1), 8: (1,)}
STRIP_ROWS = 256  # rows of pixels that are worked on at once


def open_format(data: bytes) -> PictureFormat:
    image, _ = decode_picture(data)
    if image.format not in FORMATS:
        cause = "has too few colours to hold a mark" if image.format == "GIF" else "can be checked, but not written again"
        raise InputError(f"a {image.format} file {cause}. Save it as PNG first")
    return FORMATS[image.format](data, image)


class PictureRewriter:
    """`pixels` and `alpha` are the file's, upright. `write_with_steps` takes those pixels with a change."""

    def __init__(self, path: Path, data: bytes) -> None:
        self.path = path
        self.data = data
        self.pixels, self.alpha, self.damage = read_still(path, data)

    @property
    def is_lossy(self) -> bool:
        with suppress(InputError), read_errors(self.path):  # `write_with_steps` says why it cannot be written
            return len(open_format(self.data).qualities) > 1
        return False

    def measure_steps_to(self, pixels: Tensor) -> np.ndarray:
        steps = torch.zeros(pixels.shape[1:], dtype=torch.int16)
        for top in range(0, len(steps), STRIP_ROWS):
            rows = slice(top, top + STRIP_ROWS)
            for new, old in zip(pixels[:, rows], self.pixels[:, rows], strict=True):
                # A channel that was clipped shows less of the change than the others.
                step = (new.cpu() - old).mul_(255).round_().short()
                steps[rows] = torch.where(step.abs() > steps[rows].abs(), step, steps[rows])
        return steps.numpy()

    def write_with_steps(self, steps: np.ndarray, needed: float = 1.0) -> tuple[bytes, Still, list[str]]:
        """Return the file with these upright steps, what it shows, and notes on how else it differs.

        A lossy file is made as small as keeps the `needed` share of the steps.
        """
        with read_errors(self.path):
            old = open_format(self.data)
            frames = getattr(old.image, "n_frames", 1)
            if frames > 1 and not isinstance(old, Jpeg):
                raise InputError(
                    f"it holds {frames} frames or pages, and only single pictures can be sealed. Save each by itself"
                )
        with write_errors(self.path), explain_refusal(REMEDY):
            steps = as_stored(steps, old)
            samples = brighten_samples(old.read_samples(), steps, is_ink=old.mode == "CMYK")
            quality = find_lowest_quality(old, samples, steps, needed)
            data = old.encode(samples, quality)
            del samples  # a large picture must not be held twice
            notes = old.list_remarks() + compare_facts(old.read_facts(), open_format(data).read_facts())
            del old
            shown = read_still("its new copy", data)
            alpha_shift = compare_looks((self.pixels, self.alpha), (shown.pixels, shown.alpha))
            return data, shown, notes + describe_alpha_shift(alpha_shift)


def as_stored(upright: np.ndarray, file: PictureFormat) -> np.ndarray:
    orientation = orientation_of(file.image)
    unflipped = upright.T if 5 <= orientation <= 8 else upright
    return np.flip(unflipped, FLIPS.get(orientation, ()))
