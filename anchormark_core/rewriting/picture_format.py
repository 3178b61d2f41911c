"""What each format of picture must be able to do."""

import io
import re
import zlib
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from ..media.pictures import open_picture, white_of_grey
from .credentials import strip_credentials
from .fidelity import Facts

PLAIN_MODES = ("RGB", "RGBA", "L", "LA", "CMYK", "F", "I", "I;16", "I;16B", "I;16L")
MODE_WORDS = {"1": "black and white", "P": "a palette", "PA": "a palette", "L": "grey", "LA": "grey with alpha"}
# Pillow keeps the high bytes of 16-bit colour. Told that their order is the other one, it keeps the low bytes.
OTHER_ORDER = {";16B": ";16L", ";16L": ";16B", ";16N": ";16B" if np.little_endian else ";16L"}


class PictureFormat(ABC):
    """One file. `image` is its first frame as Pillow has decoded it."""

    def __init__(self, data: bytes, image: Any) -> None:
        self.data = data
        self.image = image

    @property
    def mode(self) -> str:
        """The mode in which it is painted.

        A palette has no room for a mark, and paint could hit a colour that means "transparent".
        """
        mode = self.image.mode
        is_transparent = "transparency" in self.image.info or mode == "PA"
        if mode not in PLAIN_MODES:
            mode = "L" if mode == "1" else "RGB"
        if is_transparent and mode in ("RGB", "L"):
            return f"{mode}A"
        return mode

    @property
    def qualities(self) -> tuple[int, ...]:
        """The encoder's settings that are worth trying, from the smallest file up. A lossless file has one."""
        return (100,)

    def read_samples(self) -> np.ndarray:
        """Return the samples in all of their depth, as (height, width, channels)."""
        return np.array(self.image.convert(self.mode)).reshape(self.image.height, self.image.width, -1)

    def as_image(self, samples: np.ndarray) -> Image.Image:
        return Image.frombytes(self.mode, samples.shape[1::-1], samples.tobytes())

    @abstractmethod
    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        """Return a file like this one, with these samples."""

    @property
    def close_qualities(self) -> tuple[int, ...]:
        """The settings with which `brighten_closely` may add next to no loss, from the smallest file up."""
        return (100,)

    @cached_property
    def close_samples(self) -> np.ndarray:
        return self.read_samples()

    def brighten_closely(self, steps: np.ndarray, quality: int) -> bytes:
        """Return the file with these steps of brightness, and as little other change as its format allows."""
        return self.encode(brighten_samples(self.close_samples.copy(), steps, is_ink=self.mode == "CMYK"), quality)

    def read_facts(self) -> Facts:
        mode = "grey" if self.image.mode.startswith("I") else MODE_WORDS.get(self.image.mode, self.image.mode)
        profile = describe_profile(self.image.info.get("icc_profile"))
        return Facts(len(self.data), vital={"colour profile": profile}, traits={"kind of pixel": mode})

    def list_remarks(self) -> list[str]:
        """Return what a user should know that no comparison shows."""
        return []


def brighten_samples(samples: np.ndarray, steps: np.ndarray, is_ink: bool = False) -> np.ndarray:
    """Change samples of (height, width, channels) in place. Values beyond black and white are left whole."""
    is_deep_grey = samples.dtype != np.uint8 and samples.shape[2] == 1
    white = white_of_grey(samples) if is_deep_grey else float(np.iinfo(samples.dtype).max)
    sign = -1 if is_ink else 1
    change = np.float32(white / 255 * sign) * steps
    painted_channels = 3 if samples.shape[2] >= 3 else 1
    for index in range(painted_channels):
        channel = samples[..., index]
        np.copyto(channel, (channel + change).clip(0, white), "unsafe", where=(channel >= 0) & (channel <= white))
    return samples


def describe_profile(profile: bytes | None) -> str:
    return f"one with the checksum {zlib.crc32(profile):08x}" if profile else "none"


def remark_on_appended(appended: bytes) -> list[str]:
    """Return what is said of pictures and video that follow a file's own."""
    remarks = []
    if appended.lstrip(b"\0").startswith(b"\xff\xd8\xff"):
        remarks.append("The further pictures inside it, such as a gain or depth map, are kept as they are, and not sealed.")
    if re.search(rb"\0\0\0.ftyp", appended, re.S):
        remarks.append("The video that is appended to it is kept as it is, and is not sealed.")
    return remarks


def encode_image(image: Image.Image, codec: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, codec, **options)
    return buffer.getvalue()


def read_layout(data: bytes) -> str:
    """Return Pillow's name for the way in which a PNG's or TIFF's samples are stored."""
    arguments: Any = open_picture(io.BytesIO(data)).tile[0][3]  # type: ignore[attr-defined]
    return arguments if isinstance(arguments, str) else arguments[0]


def decode_as(data: bytes, layout: str) -> np.ndarray:
    """Return the samples that Pillow decodes if it is told that they have this layout."""
    image: Any = open_picture(io.BytesIO(data))
    for index, tile in enumerate(image.tile):
        old_arguments = tile[3]
        arguments = layout if isinstance(old_arguments, str) else (layout, *old_arguments[1:])
        if hasattr(tile, "_replace"):
            image.tile[index] = tile._replace(args=arguments)
        else:
            image.tile[index] = (*tile[:3], arguments)
    return np.asarray(image).astype(np.uint16)


def read_deep_samples(data: bytes) -> np.ndarray | None:
    """Return the samples of a 16-bit PNG or TIFF with more than one channel, or else None."""
    layout = read_layout(data)
    if layout == "LA;16B":
        pairs = decode_as(data, "RGBA")
        return pairs[..., 0::2] << 8 | pairs[..., 1::2]
    channels = layout[:-4]
    byte_order = layout[-4:]
    if channels not in ("RGB", "RGBA", "CMYK") or byte_order not in OTHER_ORDER:
        return None
    return decode_as(data, layout) << 8 | decode_as(data, channels + OTHER_ORDER[byte_order])


def read_exif_parts(image: Image.Image, skipped: frozenset[int] = frozenset()) -> dict[str, object]:
    """Return its EXIF entries, but for the orientation, which is compared by the looks, and for pointers into the file."""
    exif = image.getexif()
    main_entries = {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}
    gps_entries = exif.get_ifd(ExifTags.IFD.GPSInfo)
    ignored = {ExifTags.Base.Orientation, ExifTags.IFD.Interop, ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo, *skipped}
    parts: dict[str, object] = {}
    for names, entries in ((ExifTags.TAGS, main_entries), (ExifTags.GPSTAGS, gps_entries)):
        for tag in entries.keys() - ignored:
            value = entries[tag]
            if isinstance(value, bytes):
                value = strip_credentials(value)
            parts[f"tag {names.get(tag, tag)}"] = repr(value)
    return dict(sorted(parts.items()))
