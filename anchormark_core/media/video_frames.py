"""A video's decoded frames, as a player shows them."""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..imaging.geometry import Size

# Numbers of H.273.
BT_709 = 1
UNSPECIFIED = 2
BT_2020 = 9
PLAIN_MATRICES = (0, 1, 2, 4, 5, 6, 7, 9)  # those that FFmpeg's scaler takes
WIDE_MATRICES = (10, 14)  # BT.2020 with constant luminance, and ICtCp
TAGS = ("colorspace", "color_trc", "color_primaries")


def side_data(frame: Any, kind: str) -> bytes:
    """Return the side data that FFmpeg calls `kind`. It is empty if there is none."""
    try:
        return bytes(frame.side_data[kind])
    except (KeyError, ValueError):  # or this PyAV does not know the kind
        return b""


def set_tags(frame: Any, values: tuple[int, ...]) -> None:
    for name, value in zip(TAGS, values, strict=True):
        setattr(frame, name, value)


def nearest_plain_matrix(matrix: int) -> int:
    if matrix in PLAIN_MATRICES:
        return matrix
    return BT_2020 if matrix in WIDE_MATRICES else BT_709


def reformat_frame(frame: Any, pixel_format: str, size: Size | None = None) -> Any:
    """Return the frame in another pixel format or size.

    FFmpeg's scaler refuses rare colour tags, even where it has nothing to do with them. So it is shown the nearest usual ones.
    The first plane is the brightness under each of them, and that is where the mark is.
    """
    width, height = size or (frame.width, frame.height)
    if (pixel_format, width, height) == (frame.format.name, frame.width, frame.height):
        return frame
    tags = tuple(int(getattr(frame, name)) for name in TAGS)
    matrix, transfer, primaries = tags
    plain_matrix = nearest_plain_matrix(matrix)
    set_tags(frame, (plain_matrix, UNSPECIFIED, UNSPECIFIED))
    try:
        new = frame.reformat(width, height, pixel_format, interpolation="AREA" if size else None)
    finally:
        set_tags(frame, tags)
    new_matrix = matrix if new.colorspace == plain_matrix else new.colorspace
    set_tags(new, (new_matrix, transfer, primaries))
    return new


class Orientation(NamedTuple):
    """What a display matrix does. Phones store a portrait clip on its side, and editors mirror one by its matrix alone."""

    is_transposed: bool = False
    flipped_axes: tuple[int, ...] = ()  # after that

    @classmethod
    def of(cls, frame: Any) -> "Orientation":
        matrix = side_data(frame, "DISPLAYMATRIX")
        if not matrix:
            return QUARTER_TURNS[round(frame.rotation / 90) % 4]  # PyAV 17 gives no side data if it does not know all of it
        x_to_x, x_to_y, _, y_to_x, y_to_y = struct.unpack_from("5i", matrix)
        is_transposed = abs(x_to_y) > abs(x_to_x)
        factors = (x_to_y, y_to_x) if is_transposed else (y_to_y, x_to_x)
        flipped_axes = tuple(axis for axis, factor in enumerate(factors) if factor < 0)
        return cls(is_transposed, flipped_axes)

    def size(self, size: Size) -> Size:
        return size[::-1] if self.is_transposed else size

    def as_shown(self, stored: Tensor) -> Tensor:
        """Turn (height, width, ...) as a player does."""
        unflipped = stored.transpose(0, 1) if self.is_transposed else stored
        return unflipped.flip(self.flipped_axes)

    def as_stored(self, shown: Tensor) -> Tensor:
        unflipped = shown.flip(self.flipped_axes)
        return unflipped.transpose(0, 1) if self.is_transposed else unflipped


QUARTER_TURNS = (Orientation(), Orientation(True, (0,)), Orientation(False, (0, 1)), Orientation(True, (1,)))


@dataclass(frozen=True)
class VideoFrame:
    time: float
    frame: Any
    orientation: Orientation  # the clip's. In PyAV 17, a frame whose side data was read is not freed at once

    @property
    def duration(self) -> float:
        return float((self.frame.duration or 0) * (self.frame.time_base or 0))

    def levels(self, pixel_format: str, size: Size | None = None) -> Tensor:
        stored_size = self.orientation.size(size) if size else None
        stored = reformat_frame(self.frame, pixel_format, stored_size)
        return self.orientation.as_shown(torch.from_numpy(stored.to_ndarray()))

    def pixels(self) -> Tensor:
        return self.levels("rgb24").permute(2, 0, 1) / 255

    def alpha(self) -> Tensor | None:
        pixel_format = self.frame.format
        if not pixel_format.has_palette and not any(component.is_alpha for component in pixel_format.components):
            return None
        levels = self.levels("rgba")[..., 3]
        return None if levels.min() == 255 else levels / 255

    def brightness(self, size: Size) -> Tensor:
        return self.levels("gray", size)
