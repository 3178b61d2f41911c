"""The parts of PNG and JPEG files, for reading what Pillow refuses and for keeping what it would drop."""

import io
import zlib
from collections.abc import Iterator
from typing import BinaryIO

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
BULKY_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"iCCP")  # Pillow refuses a file in which they unpack to over 1 MB
START_OF_SCAN = 0xDA  # the second byte of that JPEG marker


def png_chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    """Yield each chunk's type, and all of its bytes."""
    remaining = file.seek(0, io.SEEK_END)
    file.seek(len(PNG_SIGNATURE))
    while True:
        head = file.read(8)
        if len(head) != 8:
            return
        length = int.from_bytes(head[:4], "big") + 4  # with the checksum
        yield head[4:], head + file.read(min(length, remaining))


def has_good_checksum(chunk: bytes) -> bool:
    return zlib.crc32(chunk[4:-4]).to_bytes(4, "big") == chunk[-4:]


def strip_bad_chunks(file: BinaryIO) -> BinaryIO:
    """Return a PNG without its text, its colour profile and its damaged optional chunks, none of which stops a browser."""
    kept = io.BytesIO()
    kept.write(PNG_SIGNATURE)
    for kind, chunk in png_chunks(file):
        optional = kind[:1].islower()
        if not optional or (kind not in BULKY_CHUNKS and has_good_checksum(chunk)):
            kept.write(chunk)
    kept.seek(0)
    return kept


def png_chunk(kind: bytes, data: bytes) -> bytes:
    length = len(data).to_bytes(4, "big")
    checksum = zlib.crc32(kind + data).to_bytes(4, "big")
    return length + kind + data + checksum


def jpeg_segments(data: bytes) -> Iterator[bytes]:
    """Yield each segment with its marker. The last one runs from the first scan to the end of the file."""
    start = 2
    while True:
        start = data.find(b"\xff", start)
        if start < 0 or start + 4 > len(data):
            return
        marker = data[start + 1]
        if marker in (0x00, 0xFF):  # padding
            start += 1
            continue
        length = int.from_bytes(data[start + 2 : start + 4], "big")
        end = len(data) if marker == START_OF_SCAN else start + 2 + length
        yield data[start:end]
        start = end
