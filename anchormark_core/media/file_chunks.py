"""The parts of PNG and JPEG files, for reading what Pillow refuses and for keeping what it would drop."""

import io
import zlib
from collections.abc import Iterator
from typing import BinaryIO

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
BULKY_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"iCCP")  # Pillow refuses a file in which they unpack to over 1 MB


def png_chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    """Each chunk's type, and all of its bytes."""
    remaining = file.seek(0, io.SEEK_END)
    file.seek(len(PNG_SIGNATURE))
    while len(head := file.read(8)) == 8:
        yield head[4:], head + file.read(min(int.from_bytes(head[:4], "big") + 4, remaining))


def without_bad_chunks(file: BinaryIO) -> BinaryIO:
    """A PNG without its text, its colour profile and its damaged optional chunks, none of which stops a browser."""
    kept = io.BytesIO()
    kept.write(PNG_SIGNATURE)
    for kind, chunk in png_chunks(file):
        optional = kind[:1].islower()
        if not optional or (kind not in BULKY_CHUNKS and zlib.crc32(chunk[4:-4]).to_bytes(4, "big") == chunk[-4:]):
            kept.write(chunk)
    kept.seek(0)
    return kept


def png_chunk(kind: bytes, data: bytes) -> bytes:
    return len(data).to_bytes(4, "big") + kind + data + zlib.crc32(kind + data).to_bytes(4, "big")


def jpeg_segments(data: bytes) -> Iterator[bytes]:
    """Each segment with its marker. The last one runs from the first scan to the end of the file."""
    start = 2
    while (start := data.find(b"\xff", start)) >= 0 and start + 4 <= len(data):
        if data[start + 1] in (0x00, 0xFF):  # padding
            start += 1
            continue
        end = len(data) if data[start + 1] == 0xDA else start + 2 + int.from_bytes(data[start + 2 : start + 4], "big")
        yield data[start:end]
        start = end
