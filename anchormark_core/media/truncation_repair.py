"""Completing a picture file that has lost its end, as an interrupted download has, so that the rest can be decoded."""

import io
import re
import struct
import zlib

import numpy as np
from PIL import Image

from ..common.errors import InputError
from .file_chunks import PNG_SIGNATURE, START_OF_SCAN, jpeg_segments, png_chunk, png_chunks

JPEG_START = b"\xff\xd8\xff"
JPEG_END = b"\xff\xd9"
CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by a PNG's colour type
MIN_SHARE_LEFT = 0.5  # the share of its pixels that a file must still have
INCOMPLETE = "The file is incomplete: its end is missing"


def is_cut_short(data: bytes) -> bool:
    if data.startswith(PNG_SIGNATURE):
        return all(kind != b"IEND" or len(chunk) < 12 for kind, chunk in png_chunks(io.BytesIO(data)))
    if data.startswith(JPEG_START):
        return not any(segment[1] == START_OF_SCAN and JPEG_END in segment for segment in jpeg_segments(data))
    return False


def describe_loss(share: float) -> str:
    if share < MIN_SHARE_LEFT:
        raise InputError(f"the picture is truncated: only {share:.0%} of it is left. Download it again")
    if share < 1:
        lost = max(1 - share, 0.01)
        return f"{INCOMPLETE}, and with it {lost:.0%} of the picture."
    return f"{INCOMPLETE}."


def complete_png(data: bytes) -> tuple[bytes, str]:
    """Return the whole file, in which the missing rows are black, and a note on how much was missing."""
    width, height, depth, colour = struct.unpack(">IIBB", data[16:26])
    row_bytes = 1 + (width * depth * CHANNELS[colour] + 7) // 8
    length = height * row_bytes
    before = [PNG_SIGNATURE]
    stream = list[bytes]()
    for kind, chunk in png_chunks(io.BytesIO(data)):
        if kind == b"IDAT":
            chunk_length = int.from_bytes(chunk[:4], "big")
            stream.append(chunk[8 : 8 + chunk_length])
        elif not stream:
            before.append(chunk)
    room = length + 4 * height  # an interlaced picture has more rows
    rows = zlib.decompressobj().decompress(b"".join(stream), room)
    note = describe_loss(len(rows) / length)
    pixel_chunk = png_chunk(b"IDAT", zlib.compress(rows.ljust(room, b"\0"), 1))
    end_chunk = png_chunk(b"IEND", b"")
    return b"".join([*before, pixel_chunk, end_chunk]), note


def describe_jpeg_loss(data: bytes, image: Image.Image) -> str:
    """Return a note on how much of a JPEG is missing.

    `image` was decoded from `data` and an end marker. The decoder leaves grey what it had no data for.
    """
    if "progressive" in image.info:
        # The first scans hold only the blocks' means. Detail comes in those that start at a later coefficient.
        detailed = re.findall(rb"\xff\xda\x00\x08\x01..[^\0]", data, re.S)
        if len(detailed) < 2:
            raise InputError("the picture is truncated: only a blurred version of it is left. Download it again")
        return f"{INCOMPLETE}, and perhaps some detail."
    rows = np.asarray(image.convert("L") if image.mode != "CMYK" else image.getchannel(0))
    present = np.flatnonzero((rows.min(1) < 127) | (rows.max(1) > 129))
    rows_left = present.max(initial=-1) + 1
    return describe_loss(rows_left / len(rows))


def complete_webp(data: bytes) -> bytes | None:
    """Return a short WebP padded to its length, or None.

    One that is cut short does not open at all, until it has the length that it states.
    """
    missing = int.from_bytes(data[4:8], "little") + 8 - len(data)
    if data[8:12] == b"WEBP" and 0 < missing <= len(data):
        return data + bytes(missing)
    return None
