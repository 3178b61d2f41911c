"""PNG, still or animated: new pixels among the old file's own chunks."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain, count

import numpy as np

from ..media.file_chunks import PNG_SIGNATURE, png_chunk, png_chunks
from .credentials import names_credentials, without_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, appended_remarks, deep_samples, saved

COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
PIXEL_CHUNKS = (b"IHDR", b"IDAT", b"IEND", b"fcTL", b"fdAT")
LAYOUT_CHUNKS = (b"PLTE", b"tRNS", b"hIST", b"sBIT", b"bKGD")  # they mean nothing under another colour type
CREDENTIALS = b"caBX"
OF_OLD_BYTES = (CREDENTIALS, b"iDOT", b"dSIG")  # signatures of the old pixels, and Apple's offsets into them
COLOUR_CHUNKS = (b"cICP", b"gAMA", b"cHRM", b"sRGB")
KEPT_ASIDE = (*PIXEL_CHUNKS, *OF_OLD_BYTES, b"PLTE", b"tRNS", b"hIST")  # the pixels and the alpha answer for these


def deep_png(samples: np.ndarray) -> bytes:
    """Encode a 16-bit PNG. Pillow writes 16 bits only in grey."""
    height, width, channels = samples.shape
    rows = samples.astype(">u2").view(np.uint8).reshape(height, -1)
    filtered = np.hstack([np.full((height, 1), 2, np.uint8), np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1]))])
    head = struct.pack(">IIBBBBB", width, height, 16, COLOUR_TYPES[channels], 0, 0, 0)
    return (
        PNG_SIGNATURE + png_chunk(b"IHDR", head) + png_chunk(b"IDAT", zlib.compress(filtered.tobytes())) + png_chunk(b"IEND", b"")
    )


def parts_of(data: bytes) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """Each chunk's type and contents, and whatever follows the last."""
    chunks = []
    file = io.BytesIO(data)
    for kind, chunk in png_chunks(file):
        chunks.append((kind, chunk[8:-4]))
        if kind == b"IEND":
            break
    return chunks, data[file.tell() :]


def is_xmp(kind: bytes, body: bytes) -> bool:
    return kind in (b"iTXt", b"tEXt") and body.startswith(b"XML:com.adobe.xmp\0")


def cleaned(kind: bytes, body: bytes) -> bytes:
    return without_credentials(body) if is_xmp(kind, body) else body


def with_frames(old: bytes, frames: Iterable[bytes]) -> bytes:
    return b"".join(pieces_of(old, frames))


def pieces_of(old: bytes, frames: Iterable[bytes]) -> Iterator[bytes]:
    """The pieces of a file with the old one's chunks in their places, and the pixels of these PNGs, one for each whole frame.

    A wrong checksum is put right, or strict readers would refuse the new file as they do the old.
    """
    chunks, appended = parts_of(old)
    frames = iter(frames)
    numbers = count()
    first = next(frames)
    frames = chain([first], frames)
    same_layout = first[24:26] == old[24:26]
    is_due = True
    yield first[:33]
    for kind, body in chunks:
        if kind == b"fcTL":  # the old delay, for a frame that covers the canvas and replaces what is there
            yield png_chunk(kind, next(numbers).to_bytes(4, "big") + first[16:24] + bytes(8) + body[20:24] + bytes(2))
            is_due = True
        elif kind in (b"IDAT", b"fdAT") and is_due:
            for pixels in (each for own, each in parts_of(next(frames))[0] if own == b"IDAT"):
                yield png_chunk(kind, pixels if kind == b"IDAT" else next(numbers).to_bytes(4, "big") + pixels)
            is_due = False
        elif kind not in (*PIXEL_CHUNKS, *OF_OLD_BYTES) and (same_layout or kind not in LAYOUT_CHUNKS):
            yield png_chunk(kind, cleaned(kind, body))
    yield png_chunk(b"IEND", b"") + appended


class Png(PictureFormat):
    def samples(self) -> np.ndarray:
        deep = deep_samples(self.data)
        return super().samples() if deep is None else deep

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        if samples.dtype == np.uint8:
            return with_frames(self.data, [saved(self.as_image(samples), "PNG")])
        if (transparent := self.image.info.get("transparency")) is not None:  # no pixel may leave that colour, or reach it
            old = self.samples()
            samples = np.where(((old == transparent).all(2) | (samples == transparent).all(2))[..., None], old, samples)
        return with_frames(self.data, [deep_png(samples)])

    def facts(self) -> Facts:
        facts = super().facts()
        chunks, appended = parts_of(self.data)
        facts.traits["depth in bits"] = self.data[24]
        facts.vital["colour tags"] = " ".join(f"{kind.decode()} {body.hex()}" for kind, body in chunks if kind in COLOUR_CHUNKS)
        for kind, body in chunks:
            facts.has_credentials |= kind == CREDENTIALS or (is_xmp(kind, body) and names_credentials(body))
            if kind not in KEPT_ASIDE:
                facts.add_part(f"chunk '{kind.decode('latin-1')}'", cleaned(kind, body))
        if appended:
            facts.add_part("appended data", appended)
        return facts

    def remarks(self) -> list[str]:
        return appended_remarks(parts_of(self.data)[1])
