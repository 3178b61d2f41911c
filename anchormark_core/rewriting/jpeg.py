"""JPEG: new pixels between the old file's own metadata and whatever is appended to it."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from PIL import Image, ImageFile, JpegImagePlugin

from ..media.file_chunks import jpeg_segments
from ..media.jpeg_ends import end_of_picture
from .credentials import names_credentials, without_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, appended_remarks, saved

# Bytes a pixel. Pillow must hold all of an optimised or progressive file in a buffer of 2, which fine grain overflows.
MOST_OPTIMISED = 1.8
ADOBE = 0xEE
JUMBF = 0xEB
COMMENT = 0xFE
# of the further pictures in a file
INDEX = b"MPF\0"
INDEX_ENTRIES = 0xB002
SUBSAMPLING = {(1, 1): "4:4:4", (2, 1): "4:2:2", (2, 2): "4:2:0", (1, 2): "4:4:0", (4, 1): "4:1:1"}


def is_metadata(segment: bytes) -> bool:
    """Adobe's segment is not, since it describes the pixels."""
    return (0xE0 <= segment[1] <= 0xEF and segment[1] != ADOBE) or segment[1] == COMMENT


def metadata_of(data: bytes) -> tuple[list[bytes], bool]:
    """The segments that a new file keeps, and whether there were Content Credentials. Those may span several."""
    segments = list(filter(is_metadata, jpeg_segments(data)))
    manifests = {each[4:8] for each in segments if each[1] == JUMBF and b"c2pa" in each[:64]}  # by the number of their box
    kept = [each for each in segments if each[1] != JUMBF or each[4:8] not in manifests]
    return list(map(without_credentials, kept)), bool(manifests) or any(map(names_credentials, kept))


def index_entries(data: bytes | bytearray) -> Iterator[tuple[int, str, int]]:
    """For each picture in the file's index: where its size and offset are, their format, and what the offset counts from."""
    segment = next((each for each in jpeg_segments(bytes(data)) if each[1] == 0xE2 and each[4:8] == INDEX), None)
    if segment is None:
        return
    start = data.find(segment) + 8
    order = "<" if segment[8:10] == b"II" else ">"
    table = segment[8:]
    with suppress(struct.error):  # a damaged index stays as it is
        (directory,) = struct.unpack_from(f"{order}I", table, 4)
        for number in range(struct.unpack_from(f"{order}H", table, directory)[0]):
            tag, _, length, place = struct.unpack_from(f"{order}HHII", table, directory + 2 + 12 * number)
            if tag == INDEX_ENTRIES and place + length <= len(table):
                yield from ((start + place + 16 * each + 4, f"{order}II", start) for each in range(length // 16))


def with_index_moved(new: bytes, old: bytes, appended: int) -> bytes:
    """The new file, with its index pointing at the pictures among its `appended` bytes again."""
    moved = bytearray(new)
    for (place, layout, start), (_, _, old_start) in zip(index_entries(new), index_entries(old), strict=True):
        size, offset = struct.unpack_from(layout, new, place)
        shift = (len(new) - start) - (len(old) - old_start)
        struct.pack_into(layout, moved, place, *((size, max(offset + shift, 0)) if offset else (len(new) - appended, 0)))
    return bytes(moved)


def finer(step: int, most: int) -> int:
    """A step of at most `most`. One that divides the old step adds next to no loss of its own."""
    divisor = max(each for each in range(1, most + 1) if step % each == 0)
    return divisor if 2 * divisor >= min(step, most) else most


class Jpeg(PictureFormat):
    qualities = (80, 85, 90, 93, 95)

    @property
    def is_rgb(self) -> bool:
        return self.image.mode == "RGB" and self.image.info.get("adobe_transform") == 0

    @cached_property
    def appended(self) -> bytes:
        return self.data[end_of_picture(self.data) :]

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        """With the old tables, made as fine as those of this quality. The old steps would swallow a faint change."""
        usual: Any = Image.open(io.BytesIO(saved(Image.new("RGB", (8, 8)), "JPEG", quality=quality)))
        tables = [
            [finer(*pair) for pair in zip(table, usual.quantization[min(index, 1)], strict=True)]
            for index, table in self.image.quantization.items()
        ]
        # Pillow knows three kinds of subsampling. For another, none at all loses nothing.
        options = {"subsampling": max(JpegImagePlugin.get_sampling(self.image), 0), "keep_rgb": self.is_rgb}
        image = self.as_image(samples)
        new = saved(image, "JPEG", qtables=tables, **options)
        if len(new) < max(MOST_OPTIMISED * image.width * image.height, ImageFile.MAXBLOCK / 2):
            new = saved(image, "JPEG", qtables=tables, optimize=True, progressive="progressive" in self.image.info, **options)
        pixels = [segment for segment in jpeg_segments(new) if not is_metadata(segment)]
        whole = b"".join([new[:2], *metadata_of(self.data)[0], *pixels, self.appended])
        return with_index_moved(whole, self.data, len(self.appended))

    def facts(self) -> Facts:
        facts = super().facts()
        segments, has_credentials = metadata_of(self.data)
        facts.has_credentials = has_credentials
        facts.traits["order of scans"] = "progressive" if "progressive" in self.image.info else "baseline"
        if self.image.mode != "L":
            factors = tuple(
                first // max(last, 1) for first, last in zip(self.image.layer[0][1:3], self.image.layer[2][1:3], strict=True)
            )
            facts.traits["colour sampling"] = "RGB" if self.is_rgb else SUBSAMPLING.get((factors[0], factors[1]), str(factors))
        for each in (each for each in segments if each[4:8] != INDEX):
            facts.add_part("comment" if each[1] == COMMENT else f"segment APP{each[1] - 0xE0}", each)
        for place, layout, start in index_entries(self.data):
            size, offset = struct.unpack_from(layout, self.data, place)
            facts.add_part("index of further pictures", self.data[start + offset : start + offset + size] if offset else b"")
        if self.appended:
            facts.add_part("appended data", self.appended)
        return facts

    def remarks(self) -> list[str]:
        return appended_remarks(self.appended)
