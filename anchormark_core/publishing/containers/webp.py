"""WebP, still or animated."""

import io

from PIL import Image

from ...rewriting.webp import CREDENTIALS, HAS_ALPHA, HEAD, XMP, join_chunks, split_chunks
from ..edits import Edits
from .base import SmallContainer

EXIF = b"EXIF"
HAS_XMP = 0x04


class WebP(SmallContainer):
    name = "WebP"
    media_type = "image/webp"

    def read_xmp(self) -> bytes | None:
        chunks, _ = split_chunks(self.data)
        return next((body for kind, body in chunks if kind == XMP), None)

    def has_credentials(self) -> bool:
        chunks, _ = split_chunks(self.data)
        return any(kind == CREDENTIALS for kind, _ in chunks)

    def make_head(self) -> bytes:
        """Return the header that a simple WebP lacks, and needs before it can hold metadata."""
        image = Image.open(io.BytesIO(self.data), formats=["WEBP"])
        flags = HAS_ALPHA if image.mode == "RGBA" else 0
        return bytes([flags, 0, 0, 0]) + b"".join((side - 1).to_bytes(3, "little") for side in image.size)

    def rewrite(self, edits: Edits) -> bytes:
        old, appended = split_chunks(self.data)
        chunks = [(kind, edits.edit_exif(body) if kind == EXIF else body) for kind, body in old if kind not in (XMP, CREDENTIALS)]
        if packet := edits.edit_xmp(self.read_xmp()):
            head = chunks.pop(0)[1] if chunks[0][0] == HEAD else self.make_head()
            chunks = [(HEAD, bytes([head[0] | HAS_XMP]) + head[1:]), *chunks, (XMP, packet)]
        return join_chunks([(b"RIFF", b"WEBP" + join_chunks(chunks))]) + edits.edit_appended(appended)
