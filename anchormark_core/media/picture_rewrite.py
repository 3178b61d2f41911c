"""Changing a picture file's brightness by whole grey levels, and nothing else about it."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import ExifTags, Image
from torch import Tensor

from ..common.errors import InputError
from .codec_errors import read_errors, write_errors
from .picture_encoders import ENCODERS, deep_png, with_chunks_of
from .pictures import decoded, open_picture, read_picture

# By EXIF orientation: the axes of the stored picture to flip, after which those from 5 on are transposed.
FLIPS = {2: (1,), 3: (0, 1), 4: (0,), 6: (0,), 7: (0, 1), 8: (1,)}
# Pillow keeps the high bytes of a 16-bit colour PNG. Told that the order is the other one, it keeps the low bytes.
LOW_BYTES = {"RGB;16B": "RGB;16L", "RGBA;16B": "RGBA;16L"}


def raw_bytes(data: bytes, layout: str) -> np.ndarray:
    image: Any = open_picture(io.BytesIO(data))
    image.tile = [tile._replace(args=layout) if hasattr(tile, "_replace") else (*tile[:3], layout) for tile in image.tile]
    return np.asarray(image).astype(np.uint16)


def deep_samples(data: bytes) -> np.ndarray | None:
    """The samples of a 16-bit PNG with more than one channel, or else None."""
    layout = open_picture(io.BytesIO(data)).tile[0][3]  # type: ignore[attr-defined]
    if layout == "LA;16B":
        pairs = raw_bytes(data, "RGBA")
        return pairs[..., 0::2] << 8 | pairs[..., 1::2]
    return raw_bytes(data, layout) << 8 | raw_bytes(data, LOW_BYTES[layout]) if layout in LOW_BYTES else None


class PictureRewriter:
    """Writes a picture file again with other brightness.

    `pixels` and `alpha` are the file's, upright. `encode` takes those pixels with a change, and returns the new file.
    """

    def __init__(self, path: Path, data: bytes) -> None:
        self.path, self.data, self.notes = path, data, list[str]()
        self.pixels, self.damage = read_picture(path, data)
        with read_errors(path):
            self.source = image = decoded(data)[0]
            self.orientation = 1
            with suppress(Exception):  # as `load_picture` does
                self.orientation = int(image.getexif().get(ExifTags.Base.Orientation, 1))
            transparent = "transparency" in image.info or image.mode in ("RGBA", "LA", "PA")
            self.alpha = self.upright(np.asarray(image.convert("RGBA").getchannel("A"))) / 255 if transparent else None
            self.frames = getattr(image, "n_frames", 1)
        if image.mode not in ("RGB", "RGBA", "L", "LA", "CMYK", "F") and not image.mode.startswith("I"):
            self.notes.append("It is saved in full colour, since a palette has no room for a mark.")
            image = image.convert("RGBA" if transparent else "RGB")
        elif "transparency" in image.info and image.mode in ("RGB", "L"):
            image = image.convert(f"{image.mode}A")  # or a pixel could be painted into the colour that means "transparent"
        self.image = image

    def upright(self, stored: np.ndarray) -> Tensor:
        flipped = np.flip(stored, FLIPS.get(self.orientation, ()))
        return torch.from_numpy((flipped.T if 5 <= self.orientation <= 8 else flipped).copy())

    def as_stored(self, upright: np.ndarray) -> np.ndarray:
        return np.flip(upright.T if 5 <= self.orientation <= 8 else upright, FLIPS.get(self.orientation, ()))

    def refuse_losses(self) -> None:
        """Raise if a new file could not stand in for this one, and note the small things that it would lack."""
        source: Any = self.source
        if self.frames > 1 and source.format != "MPO":
            raise InputError(f"It holds {self.frames} frames or pages, and only single pictures can be sealed.")
        if source.format not in ENCODERS:
            cause = "has too few colours to hold a mark" if source.format == "GIF" else "cannot be written again without loss"
            raise InputError(f"A {source.format} file {cause}. Save it as PNG first.")
        if source.format == "MPO":
            self.notes.append("The further pictures inside it, such as a depth or gain map, are left out.")
        bits = np.max(source.tag_v2.get(258, 8)) if source.format == "TIFF" else source.info.get("bit_depth", 8)
        if bits > 8 and source.mode in ("RGB", "RGBA", "CMYK", "LA"):
            self.notes.append(f"It had {bits} bits a channel, and is saved with 8. A 16-bit PNG would keep its depth.")

    def encode(self, pixels: Tensor) -> bytes:
        steps = torch.zeros(pixels.shape[1:], dtype=torch.int16)
        for rows in (slice(top, top + 256) for top in range(0, len(steps), 256)):
            for new, old in zip(pixels[:, rows], self.pixels[:, rows], strict=True):
                # A channel that was clipped shows less of the change than the others.
                step = (new.cpu() - old).mul_(255).round_().short()
                steps[rows] = torch.where(step.abs() > steps[rows].abs(), step, steps[rows])
        change = self.as_stored(steps.numpy())[..., None]
        with write_errors(self.path):
            if self.source.format == "PNG" and (deep := deep_samples(self.data)) is not None:
                return with_chunks_of(deep_png(self.changed(deep, change)), self.data)
            samples = self.changed(np.array(self.image).reshape(*change.shape[:2], -1), change)
            image = Image.frombytes(self.image.mode, self.image.size, samples.tobytes())
            return ENCODERS[self.source.format or ""](image, self.source, self.data)

    def changed(self, samples: np.ndarray, change: np.ndarray) -> np.ndarray:
        white = (
            255
            if samples.dtype == np.uint8
            else next((level for level in (1, 255, 65535) if samples.max() <= level), samples.max())
        )
        white = 65535 if samples.shape[2] > 1 and samples.dtype != np.uint8 else white
        step = np.float32(white / 255 * (-1 if self.image.mode == "CMYK" else 1))
        for channel in range(3 if samples.shape[2] >= 3 else 1):
            samples[..., channel] = (samples[..., channel] + step * change[..., 0]).clip(0, white)
        return samples
