"""PNG, still or animated: new pixels among the old file's own chunks."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain, count

import numpy as np

from ..media.file_chunks import PNG_SIGNATURE, png_chunk, png_chunks
from .credentials import has_credentials_link, strip_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, encode_image, read_deep_samples, remark_on_appended

COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
UP_FILTER = 2  # a row is stored as its difference from the one above
# These count bytes from the start of a file, whose first chunk is the header.
DIMENSIONS = slice(16, 24)
DEPTH_OFFSET = 24
DEPTH_AND_COLOUR_TYPE = slice(24, 26)
HEADER_END = 33
PIXEL_CHUNKS = (b"IHDR", b"IDAT", b"IEND", b"fcTL", b"fdAT")
LAYOUT_CHUNKS = (b"PLTE", b"tRNS", b"hIST", b"sBIT", b"bKGD")  # they mean nothing under another colour type
CREDENTIALS = b"caBX"
STALE_CHUNKS = (CREDENTIALS, b"iDOT", b"dSIG")  # signatures of the old pixels, and Apple's offsets into them
COLOUR_CHUNKS = (b"cICP", b"gAMA", b"cHRM", b"sRGB")
UNCOMPARED_CHUNKS = (*PIXEL_CHUNKS, *STALE_CHUNKS, b"PLTE", b"tRNS", b"hIST")  # the pixels and the alpha answer for these


def encode_deep_png(samples: np.ndarray) -> bytes:
    """Encode a 16-bit PNG. Pillow writes 16 bits only in grey."""
    height, width, channels = samples.shape
    rows = samples.astype(">u2").view(np.uint8).reshape(height, -1)
    filters = np.full((height, 1), UP_FILTER, np.uint8)
    filtered = np.hstack([filters, np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1]))])
    head = struct.pack(">IIBBBBB", width, height, 16, COLOUR_TYPES[channels], 0, 0, 0)
    pixels = png_chunk(b"IDAT", zlib.compress(filtered.tobytes()))
    return PNG_SIGNATURE + png_chunk(b"IHDR", head) + pixels + png_chunk(b"IEND", b"")


def split_chunks(data: bytes) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """Return each chunk's type and contents, and whatever follows the last."""
    chunks = []
    file = io.BytesIO(data)
    for kind, chunk in png_chunks(file):
        chunks.append((kind, chunk[8:-4]))
        if kind == b"IEND":
            break
    return chunks, data[file.tell() :]


def read_pixel_chunks(data: bytes) -> Iterator[bytes]:
    chunks, _ = split_chunks(data)
    return (body for kind, body in chunks if kind == b"IDAT")


def is_xmp(kind: bytes, body: bytes) -> bool:
    return kind in (b"iTXt", b"tEXt") and body.startswith(b"XML:com.adobe.xmp\0")


def clean_chunk(kind: bytes, body: bytes) -> bytes:
    return strip_credentials(body) if is_xmp(kind, body) else body


def replace_frames(old: bytes, frames: Iterable[bytes]) -> bytes:
    return b"".join(splice_frames(old, frames))


def splice_frames(old: bytes, frames: Iterable[bytes]) -> Iterator[bytes]:
    """Yield a file in pieces: the old one's chunks in their places, and the pixels of these PNGs, one for each whole frame.

    A wrong checksum is put right, or strict readers would refuse the new file as they do the old.
    """
    chunks, appended = split_chunks(old)
    frames = iter(frames)
    numbers = count()
    first = next(frames)
    frames = chain([first], frames)
    same_layout = first[DEPTH_AND_COLOUR_TYPE] == old[DEPTH_AND_COLOUR_TYPE]
    is_due = True
    yield first[:HEADER_END]
    for kind, body in chunks:
        if kind == b"fcTL":  # the old delay, for a frame that covers the canvas and replaces what is there
            number = next(numbers).to_bytes(4, "big")
            delay = body[20:24]
            yield png_chunk(kind, number + first[DIMENSIONS] + bytes(8) + delay + bytes(2))
            is_due = True
        elif kind in (b"IDAT", b"fdAT") and is_due:
            for pixels in read_pixel_chunks(next(frames)):
                number = next(numbers).to_bytes(4, "big") if kind == b"fdAT" else b""
                yield png_chunk(kind, number + pixels)
            is_due = False
        elif kind not in (*PIXEL_CHUNKS, *STALE_CHUNKS) and (same_layout or kind not in LAYOUT_CHUNKS):
            yield png_chunk(kind, clean_chunk(kind, body))
    yield png_chunk(b"IEND", b"") + appended


class Png(PictureFormat):
    def read_samples(self) -> np.ndarray:
        deep = read_deep_samples(self.data)
        return super().read_samples() if deep is None else deep

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        if samples.dtype == np.uint8:
            return replace_frames(self.data, [encode_image(self.as_image(samples), "PNG")])
        transparent = self.image.info.get("transparency")
        if transparent is not None:  # no pixel may leave that colour, or reach it
            old = self.read_samples()
            is_held = (old == transparent).all(2) | (samples == transparent).all(2)
            samples = np.where(is_held[..., None], old, samples)
            del is_held
        return replace_frames(self.data, [encode_deep_png(samples)])

    def read_facts(self) -> Facts:
        facts = super().read_facts()
        chunks, appended = split_chunks(self.data)
        facts.traits["depth in bits"] = self.data[DEPTH_OFFSET]
        colour_tags = [f"{kind.decode()} {body.hex()}" for kind, body in chunks if kind in COLOUR_CHUNKS]
        facts.vital["colour tags"] = " ".join(colour_tags)
        for kind, body in chunks:
            facts.has_credentials |= kind == CREDENTIALS or (is_xmp(kind, body) and has_credentials_link(body))
            if kind not in UNCOMPARED_CHUNKS:
                facts.add_part(f"chunk '{kind.decode('latin-1')}'", clean_chunk(kind, body))
        if appended:
            facts.add_part("appended data", appended)
        return facts

    def list_remarks(self) -> list[str]:
        _, appended = split_chunks(self.data)
        return remark_on_appended(appended)
