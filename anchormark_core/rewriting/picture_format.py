"""What each format of picture must be able to do."""

import io
import re
import zlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from ..media.pictures import open_picture
from .credentials import without_credentials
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
        """The one that is painted. A palette has no room for a mark, and paint could hit a colour that means "transparent"."""
        mode = self.image.mode
        transparent = "transparency" in self.image.info or self.image.mode == "PA"
        plain = mode if mode in PLAIN_MODES else "L" if mode == "1" else "RGB"
        return f"{plain}A" if transparent and plain in ("RGB", "L") else plain

    @property
    def qualities(self) -> tuple[int, ...]:
        """The encoder's settings that are worth trying, from the smallest file up. A lossless file has one."""
        return (100,)

    def samples(self) -> np.ndarray:
        """All of its depth, as (height, width, channels)."""
        return np.array(self.image.convert(self.mode)).reshape(self.image.height, self.image.width, -1)

    def as_image(self, samples: np.ndarray) -> Image.Image:
        return Image.frombytes(self.mode, samples.shape[1::-1], samples.tobytes())

    @abstractmethod
    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        """A file like this one, with these samples."""

    def facts(self) -> Facts:
        mode = "grey" if self.image.mode.startswith("I") else MODE_WORDS.get(self.image.mode, self.image.mode)
        return Facts(
            len(self.data), {"colour profile": profile_words(self.image.info.get("icc_profile"))}, {"kind of pixel": mode}
        )

    def remarks(self) -> list[str]:
        """What a user should know that no comparison shows."""
        return []


def profile_words(profile: bytes | None) -> str:
    return f"one with the checksum {zlib.crc32(profile):08x}" if profile else "none"


def appended_remarks(appended: bytes) -> list[str]:
    """What is said of pictures and video that follow a file's own."""
    remarks = []
    if appended.lstrip(b"\0").startswith(b"\xff\xd8\xff"):
        remarks.append("The further pictures inside it, such as a gain or depth map, are kept as they are, and not sealed.")
    if re.search(rb"\0\0\0.ftyp", appended, re.S):
        remarks.append("The video that is appended to it is kept as it is, and is not sealed.")
    return remarks


def saved(image: Image.Image, codec: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, codec, **options)
    return buffer.getvalue()


def layout_of(data: bytes) -> str:
    """Pillow's name for the way in which a PNG's or TIFF's samples are stored."""
    arguments: Any = open_picture(io.BytesIO(data)).tile[0][3]  # type: ignore[attr-defined]
    return arguments if isinstance(arguments, str) else arguments[0]


def bytes_as(data: bytes, layout: str) -> np.ndarray:
    """The samples that Pillow decodes if it is told that they have this layout."""
    image: Any = open_picture(io.BytesIO(data))
    for index, tile in enumerate(image.tile):
        arguments = layout if isinstance(tile[3], str) else (layout, *tile[3][1:])
        image.tile[index] = tile._replace(args=arguments) if hasattr(tile, "_replace") else (*tile[:3], arguments)
    return np.asarray(image).astype(np.uint16)


def deep_samples(data: bytes) -> np.ndarray | None:
    """The samples of a 16-bit PNG or TIFF with more than one channel, or else None."""
    layout = layout_of(data)
    if layout == "LA;16B":
        pairs = bytes_as(data, "RGBA")
        return pairs[..., 0::2] << 8 | pairs[..., 1::2]
    if layout[:-4] not in ("RGB", "RGBA", "CMYK") or layout[-4:] not in OTHER_ORDER:
        return None
    return bytes_as(data, layout) << 8 | bytes_as(data, layout[:-4] + OTHER_ORDER[layout[-4:]])


def exif_parts(image: Image.Image, skipped: frozenset[int] = frozenset()) -> dict[str, object]:
    """Its EXIF entries, but for the orientation, which is compared by the looks, and for pointers into the file."""
    exif = image.getexif()
    pointers = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
    parts: dict[str, object] = {}
    for names, entries in ((ExifTags.TAGS, {**exif, **exif.get_ifd(pointers[0])}), (ExifTags.GPSTAGS, exif.get_ifd(pointers[1]))):
        for tag in entries.keys() - {ExifTags.Base.Orientation, ExifTags.IFD.Interop, *pointers, *skipped}:
            value = entries[tag]
            parts[f"tag {names.get(tag, tag)}"] = repr(without_credentials(value) if isinstance(value, bytes) else value)
    return dict(sorted(parts.items()))
