"""WebP, still or animated: new pixels among the old file's own chunks."""

import io
from collections.abc import Iterable, Iterator

import numpy as np
from PIL import Image

from .credentials import has_credentials_link, strip_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, encode_image, remark_on_appended

HEAD = b"VP8X"
FRAME = b"ANMF"
CREDENTIALS = b"C2PA"
XMP = b"XMP "
ALPHA = b"ALPH"
LOSSY_PIXELS = b"VP8 "
LOSSLESS_PIXELS = b"VP8L"
PIXEL_CHUNKS = (ALPHA, LOSSY_PIXELS, LOSSLESS_PIXELS)
HAS_ALPHA = 0x10
NO_BLENDING = b"\x02"
LOSSLESS = 100

Chunk = tuple[bytes, bytes]


def read_chunks(data: bytes) -> Iterator[Chunk]:
    start = 0
    while start + 8 <= len(data):
        length = int.from_bytes(data[start + 4 : start + 8], "little")
        yield data[start : start + 4], data[start + 8 : start + 8 + length]
        start += 8 + length + length % 2


def split_chunks(data: bytes) -> tuple[list[Chunk], bytes]:
    """Return each chunk's type and contents, and whatever follows the last."""
    end = 8 + int.from_bytes(data[4:8], "little")
    return list(read_chunks(data[12:end])), data[end:]


def read_pixel_chunks(data: bytes) -> list[Chunk]:
    chunks, _ = split_chunks(data)
    return [(kind, body) for kind, body in chunks if kind in PIXEL_CHUNKS]


def join_chunks(chunks: Iterable[Chunk]) -> bytes:
    return b"".join(kind + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2) for kind, body in chunks)


def clean_chunk(kind: bytes, body: bytes) -> bytes:
    return strip_credentials(body) if kind == XMP else body


def encode_still(image: Image.Image, quality: int) -> bytes:
    options = {"lossless": True, "quality": 50, "method": 3} if quality == LOSSLESS else {"quality": quality}
    return encode_image(image, "WEBP", exact=True, **options)


def replace_frames(old: bytes, frames: Iterable[bytes]) -> bytes:
    """Return the old file with the pixels of these stills. Each frame keeps its duration, and now replaces the whole canvas."""
    chunks, appended = split_chunks(old)
    frames = iter(frames)
    new = list[Chunk]()
    flags = 0
    for kind, body in chunks:
        if kind in (FRAME, LOSSY_PIXELS, LOSSLESS_PIXELS):
            frame = next(frames)
            image = Image.open(io.BytesIO(frame), formats=["WEBP"])
            size = b"".join((side - 1).to_bytes(3, "little") for side in image.size)
            pixels = read_pixel_chunks(frame)
            if image.mode == "RGBA":
                flags |= HAS_ALPHA
            if kind == FRAME:
                duration = body[12:15]
                new.append((FRAME, bytes(6) + size + duration + NO_BLENDING + join_chunks(pixels)))
            else:
                new += pixels
        elif kind not in (CREDENTIALS, ALPHA):
            new.append((kind, clean_chunk(kind, body)))
    first_kind, first_body = new[0]
    if first_kind == HEAD:
        flags |= first_body[0]
        new[0] = HEAD, bytes([flags]) + first_body[1:4] + size
    return join_chunks([(b"RIFF", b"WEBP" + join_chunks(new))]) + appended


class WebP(PictureFormat):
    @property
    def is_lossless(self) -> bool:
        chunks, _ = split_chunks(self.data)
        kinds = set()
        for kind, body in chunks:
            kinds.add(kind)
            if kind == FRAME:
                kinds.update(inner_kind for inner_kind, _ in read_chunks(body[16:]))
        return LOSSY_PIXELS not in kinds

    @property
    def qualities(self) -> tuple[int, ...]:
        return (LOSSLESS,) if self.is_lossless else (85, 88, 91, 93, 95, 97)

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        """Return a file with these samples. For an animation, it holds only that one frame."""
        frame = encode_still(self.as_image(samples), quality)
        if getattr(self.image, "n_frames", 1) > 1:
            return frame
        return replace_frames(self.data, [frame])

    def read_facts(self) -> Facts:
        facts = super().read_facts()
        chunks, appended = split_chunks(self.data)
        facts.traits = {"compression": "lossless" if self.is_lossless else "lossy"}  # WebP stores no alpha that is all opaque
        for kind, body in chunks:
            facts.has_credentials |= kind == CREDENTIALS or (kind == XMP and has_credentials_link(body))
            if kind not in (HEAD, FRAME, CREDENTIALS, *PIXEL_CHUNKS):
                name = kind.decode("latin-1").strip()
                facts.add_part(f"chunk '{name}'", clean_chunk(kind, body))
        if appended:
            facts.add_part("appended data", appended)
        return facts

    def list_remarks(self) -> list[str]:
        _, appended = split_chunks(self.data)
        return remark_on_appended(appended)
