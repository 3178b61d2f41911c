"""WebP, still or animated: new pixels among the old file's own chunks."""

import io
from collections.abc import Iterable, Iterator

import numpy as np
from PIL import Image

from .credentials import names_credentials, without_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, appended_remarks, saved

HEAD = b"VP8X"
FRAME = b"ANMF"
CREDENTIALS = b"C2PA"
XMP = b"XMP "
PIXEL_CHUNKS = (b"ALPH", b"VP8 ", b"VP8L")
HAS_ALPHA = 0x10
NO_BLENDING = b"\x02"
LOSSLESS = 100

Chunk = tuple[bytes, bytes]


def chunks_in(data: bytes) -> Iterator[Chunk]:
    start = 0
    while start + 8 <= len(data):
        length = int.from_bytes(data[start + 4 : start + 8], "little")
        yield data[start : start + 4], data[start + 8 : start + 8 + length]
        start += 8 + length + length % 2


def parts_of(data: bytes) -> tuple[list[Chunk], bytes]:
    """Each chunk's type and contents, and whatever follows the last."""
    end = 8 + int.from_bytes(data[4:8], "little")
    return list(chunks_in(data[12:end])), data[end:]


def joined(chunks: Iterable[Chunk]) -> bytes:
    return b"".join(kind + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2) for kind, body in chunks)


def still(image: Image.Image, quality: int) -> bytes:
    options = {"lossless": True, "quality": 50, "method": 3} if quality == LOSSLESS else {"quality": quality}
    return saved(image, "WEBP", exact=True, **options)


def with_frames(old: bytes, frames: Iterable[bytes]) -> bytes:
    """The old file with the pixels of these stills. Each frame keeps its duration, and now replaces the whole canvas."""
    chunks, appended = parts_of(old)
    frames = iter(frames)
    new = list[Chunk]()
    flags = 0
    for kind, body in chunks:
        if kind in (FRAME, *PIXEL_CHUNKS[1:]):
            image = Image.open(io.BytesIO(frame := next(frames)), formats=["WEBP"])
            size = b"".join((side - 1).to_bytes(3, "little") for side in image.size)
            pixels = [each for each in parts_of(frame)[0] if each[0] in PIXEL_CHUNKS]
            flags |= HAS_ALPHA if image.mode == "RGBA" else 0
            new += [(FRAME, bytes(6) + size + body[12:15] + NO_BLENDING + joined(pixels))] if kind == FRAME else pixels
        elif kind not in (CREDENTIALS, PIXEL_CHUNKS[0]):
            new.append((kind, without_credentials(body) if kind == XMP else body))
    if new[0][0] == HEAD:
        new[0] = HEAD, bytes([new[0][1][0] | flags]) + new[0][1][1:4] + size
    return joined([(b"RIFF", b"WEBP" + joined(new))]) + appended


class WebP(PictureFormat):
    @property
    def is_lossless(self) -> bool:
        chunks = parts_of(self.data)[0]
        return all(
            kind != b"VP8 "
            for kind, _ in (*chunks, *(each for own, body in chunks if own == FRAME for each in chunks_in(body[16:])))
        )

    @property
    def qualities(self) -> tuple[int, ...]:
        return (LOSSLESS,) if self.is_lossless else (85, 88, 91, 93, 95, 97)

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        """Of an animation, only that one frame."""
        frame = still(self.as_image(samples), quality)
        return frame if getattr(self.image, "n_frames", 1) > 1 else with_frames(self.data, [frame])

    def facts(self) -> Facts:
        facts = super().facts()
        chunks, appended = parts_of(self.data)
        facts.traits = {"compression": "lossless" if self.is_lossless else "lossy"}  # WebP stores no alpha that is all opaque
        for kind, body in chunks:
            facts.has_credentials |= kind == CREDENTIALS or (kind == XMP and names_credentials(body))
            if kind not in (HEAD, FRAME, CREDENTIALS, *PIXEL_CHUNKS):
                facts.add_part(f"chunk '{kind.decode('latin-1').strip()}'", without_credentials(body) if kind == XMP else body)
        if appended:
            facts.add_part("appended data", appended)
        return facts

    def remarks(self) -> list[str]:
        return appended_remarks(parts_of(self.data)[1])
