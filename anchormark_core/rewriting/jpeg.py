"""JPEG: new pixels between the old file's own metadata and whatever is appended to it."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageFile, JpegImagePlugin

from ..media.file_chunks import jpeg_segments
from ..media.jpeg_ends import end_of_picture
from .credentials import has_credentials_link, strip_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, brighten_samples, encode_image, remark_on_appended

# Bytes a pixel. Pillow must hold all of an optimised or progressive file in a buffer of 2, which fine grain overflows.
MAX_OPTIMISED_BYTES = 1.8
APP0 = 0xE0
APP2 = 0xE2
APP15 = 0xEF
ADOBE = 0xEE
JUMBF = 0xEB
COMMENT = 0xFE
INDEX = b"MPF\0"  # begins the segment that lists the further pictures in a file
INDEX_ENTRIES = 0xB002  # the tag of that list
SUBSAMPLING = {(1, 1): "4:4:4", (2, 1): "4:2:2", (2, 2): "4:2:0", (1, 2): "4:4:0", (4, 1): "4:1:1"}
# The qualities of a close copy, by which of the tables' steps become 1.
COARSE_BRIGHTNESS_WHOLE = 99
ALL_WHOLE = 100
COARSE_FREQUENCIES = np.hypot(*np.ogrid[:8, :8]) < 4.2  # of a block
SHARPENING_ROUNDS = 4


class IndexEntry(NamedTuple):
    place: int  # of a picture's size and offset, in the file
    layout: str  # of those two, for `struct`
    origin: int  # from which the offset counts


def is_metadata(segment: bytes) -> bool:
    """Return whether the segment is metadata. Adobe's is not, since it describes the pixels."""
    marker = segment[1]
    return (APP0 <= marker <= APP15 and marker != ADOBE) or marker == COMMENT


def read_metadata(data: bytes) -> tuple[list[bytes], bool]:
    """Return the segments that a new file keeps, and whether there were Content Credentials. Those may span several."""
    segments = list(filter(is_metadata, jpeg_segments(data)))
    # A manifest is known by the number of its box.
    manifests = {segment[4:8] for segment in segments if segment[1] == JUMBF and b"c2pa" in segment[:64]}
    kept = [segment for segment in segments if segment[1] != JUMBF or segment[4:8] not in manifests]
    has_credentials = bool(manifests) or any(map(has_credentials_link, kept))
    return [strip_credentials(segment) for segment in kept], has_credentials


def find_index(data: bytes) -> bytes | None:
    for segment in jpeg_segments(data):
        if segment[1] == APP2 and segment[4:8] == INDEX:
            return segment
    return None


def read_index(data: bytes | bytearray) -> Iterator[IndexEntry]:
    """Yield an entry for each picture in the file's index."""
    segment = find_index(bytes(data))
    if segment is None:
        return
    origin = data.find(segment) + 8
    order = "<" if segment[8:10] == b"II" else ">"
    table = segment[8:]
    with suppress(struct.error):  # a damaged index stays as it is
        (directory,) = struct.unpack_from(f"{order}I", table, 4)
        (tag_count,) = struct.unpack_from(f"{order}H", table, directory)
        for number in range(tag_count):
            tag, _, length, place = struct.unpack_from(f"{order}HHII", table, directory + 2 + 12 * number)
            if tag == INDEX_ENTRIES and place + length <= len(table):
                for picture in range(length // 16):
                    yield IndexEntry(origin + place + 16 * picture + 4, f"{order}II", origin)


def move_index(new: bytes, old: bytes, appended: int) -> bytes:
    """Return the new file, with its index pointing at the pictures among its `appended` bytes again."""
    moved = bytearray(new)
    for entry, old_entry in zip(read_index(new), read_index(old), strict=True):
        size, offset = struct.unpack_from(entry.layout, new, entry.place)
        if offset:
            shift = (len(new) - entry.origin) - (len(old) - old_entry.origin)
            offset = max(offset + shift, 0)
        else:  # the file's own picture
            size = len(new) - appended
        struct.pack_into(entry.layout, moved, entry.place, size, offset)
    return bytes(moved)


def refine_step(step: int, max_step: int) -> int:
    """Return a step of at most `max_step`. One that divides the old step adds next to no loss of its own."""
    divisor = max(candidate for candidate in range(1, max_step + 1) if step % candidate == 0)
    return divisor if 2 * divisor >= min(step, max_step) else max_step


def decode_ycbcr(data: bytes) -> np.ndarray:
    """Return a JPEG's own samples, which a conversion to RGB would round and clip."""
    image = Image.open(io.BytesIO(data), formats=["JPEG"])
    image.draft("YCbCr", None)
    return np.array(image)


class Jpeg(PictureFormat):
    qualities = (80, 85, 90, 93, 95)

    @property
    def is_rgb(self) -> bool:
        return self.image.mode == "RGB" and self.image.info.get("adobe_transform") == 0

    @cached_property
    def appended(self) -> bytes:
        return self.data[end_of_picture(self.data) :]

    @property
    def sampling(self) -> str:
        _, first_across, first_down, _ = self.image.layer[0]
        _, third_across, third_down, _ = self.image.layer[2]
        factors = first_across // max(third_across, 1), first_down // max(third_down, 1)
        return "RGB" if self.is_rgb else SUBSAMPLING.get(factors, str(factors))

    @property
    def subsampling(self) -> int:
        """Pillow knows three kinds. For another, none at all loses nothing."""
        return max(JpegImagePlugin.get_sampling(self.image), 0)

    def refine_tables(self, quality: int) -> list[list[int]]:
        """Return the old tables, made as fine as those of this quality. The old steps would swallow a faint change."""
        blank = encode_image(Image.new("RGB", (8, 8)), "JPEG", quality=quality)
        usual: Any = Image.open(io.BytesIO(blank))
        tables = []
        for index, table in self.image.quantization.items():
            usual_table = usual.quantization[min(index, 1)]
            tables.append([refine_step(step, max_step) for step, max_step in zip(table, usual_table, strict=True)])
        return tables

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        return self.encode_with(self.as_image(samples), self.refine_tables(quality), self.subsampling)

    def encode_with(self, image: Image.Image, tables: list[list[int]], subsampling: int) -> bytes:
        options = {"subsampling": subsampling, "keep_rgb": self.is_rgb}
        new = encode_image(image, "JPEG", qtables=tables, **options)
        if len(new) < max(MAX_OPTIMISED_BYTES * image.width * image.height, ImageFile.MAXBLOCK / 2):
            new = encode_image(
                image, "JPEG", qtables=tables, optimize=True, progressive="progressive" in self.image.info, **options
            )
        pixels = [segment for segment in jpeg_segments(new) if not is_metadata(segment)]
        metadata, _ = read_metadata(self.data)
        whole = b"".join([new[:2], *metadata, *pixels, self.appended])
        return move_index(whole, self.data, len(self.appended))

    @property
    def is_ycbcr(self) -> bool:
        return self.image.mode == "RGB" and not self.is_rgb

    @property
    def close_qualities(self) -> tuple[int, ...]:
        return COARSE_BRIGHTNESS_WHOLE, ALL_WHOLE

    @cached_property
    def close_samples(self) -> np.ndarray:
        return decode_ycbcr(self.data) if self.is_ycbcr else self.read_samples()

    @cached_property
    def sharpened_samples(self) -> np.ndarray:
        """Samples whose colours come back as they are, though subsampling blurs them. They then round to the old values."""
        samples = self.close_samples.copy()
        for _ in range(SHARPENING_ROUNDS if self.is_ycbcr and self.subsampling else 0):
            image = Image.frombytes("YCbCr", self.image.size, samples.tobytes())
            again = decode_ycbcr(encode_image(image, "JPEG", quality=100, subsampling=self.subsampling))
            samples[..., 1:] = (samples.astype(np.int16) + self.close_samples - again)[..., 1:].clip(0, 255)
        return samples

    def brighten_closely(self, steps: np.ndarray, quality: int) -> bytes:
        """The old steps of the tables would swallow a faint change. They stay where it has no part, so nothing moves there."""
        is_whole = quality == ALL_WHOLE
        tables = [np.reshape(table, (8, 8)).copy() for table in self.image.quantization.values()]
        for table in tables[:1] if self.is_ycbcr and not is_whole else tables:
            table[COARSE_FREQUENCIES | is_whole] = 1
        samples = (self.close_samples if is_whole else self.sharpened_samples).copy()
        brighten_samples(samples[..., :1] if self.is_ycbcr else samples, steps, is_ink=self.mode == "CMYK")
        image = Image.frombytes("YCbCr", self.image.size, samples.tobytes()) if self.is_ycbcr else self.as_image(samples)
        return self.encode_with(image, [table.flatten().tolist() for table in tables], 0 if is_whole else self.subsampling)

    def read_facts(self) -> Facts:
        facts = super().read_facts()
        segments, has_credentials = read_metadata(self.data)
        facts.has_credentials = has_credentials
        facts.traits["order of scans"] = "progressive" if "progressive" in self.image.info else "baseline"
        if self.image.mode != "L":
            facts.traits["colour sampling"] = self.sampling
        for segment in segments:
            if segment[4:8] != INDEX:
                marker = segment[1]
                name = "comment" if marker == COMMENT else f"segment APP{marker - APP0}"
                facts.add_part(name, segment)
        for entry in read_index(self.data):
            size, offset = struct.unpack_from(entry.layout, self.data, entry.place)
            start = entry.origin + offset
            picture = self.data[start : start + size] if offset else b""
            facts.add_part("index of further pictures", picture)
        if self.appended:
            facts.add_part("appended data", self.appended)
        return facts

    def list_remarks(self) -> list[str]:
        return remark_on_appended(self.appended)
