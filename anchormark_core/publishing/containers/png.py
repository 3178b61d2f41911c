"""PNG, still or animated."""

import zlib
from functools import cached_property

from ...media.file_chunks import PNG_SIGNATURE, png_chunk
from ...rewriting.png import CREDENTIALS, STALE_CHUNKS, split_chunks
from ..edits import Edits
from ..workflows import decode_loosely
from ..xmp import MAX_BYTES
from .base import SmallContainer

TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt", b"comf")  # ComfyUI's animations have the last
ANIMATION_CHUNKS = (b"acTL", b"fcTL", b"fdAT")
XMP_NAME = "XML:com.adobe.xmp"
RAW_PROFILE = "Raw profile type "  # ImageMagick's, in hexadecimal after three lines


def inflate(data: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(data, MAX_BYTES + 1)
    except zlib.error:
        return b""


def read_text(kind: bytes, body: bytes) -> tuple[str, bytes]:
    """Return a text chunk's name and its text."""
    name, _, text = body.partition(b"\0")
    if kind == b"zTXt":
        text = inflate(text[1:])
    elif kind == b"iTXt":
        is_packed = text.startswith(b"\1")
        *_, text = text[2:].split(b"\0", 2)
        text = inflate(text) if is_packed else text
    return name.decode("latin-1"), text


def make_xmp_chunk(packet: bytes) -> bytes:
    return png_chunk(b"iTXt", XMP_NAME.encode() + bytes(5) + packet)


def edit_profile(kind: str, profile: bytes, edits: Edits) -> bytes:
    if kind in ("exif", "APP1"):
        return edits.edit_exif(profile)
    if kind == "xmp":
        return edits.edit_xmp(profile, takes_labels=False) or profile
    if kind in ("iptc", "8bim"):
        return edits.edit_iptc(profile)
    return b"" if edits.drops(RAW_PROFILE + kind, decode_loosely(profile)) else profile


def edit_raw_profile(name: str, text: bytes, edits: Edits) -> bytes | None:
    """Return the chunk anew, if its profile has changed."""
    try:
        _, kind, _, digits = text.split(b"\n", 3)
        profile = bytes.fromhex(digits.decode())
    except ValueError:
        return None
    edited = edit_profile(name.removeprefix(RAW_PROFILE), profile, edits)
    if edited == profile:
        return None
    new_text = b"\n%s\n%8d\n%s\n" % (kind, len(edited), edited.hex("\n", -36).encode())
    return edited and png_chunk(b"zTXt", name.encode("latin-1") + bytes(2) + zlib.compress(new_text))


def is_private(kind: bytes) -> bool:
    """Tell whether a chunk is some program's own, and may be left out. Those of an animation are named as if they were."""
    return kind[:2].islower() and kind not in ANIMATION_CHUNKS


def edit_chunk(kind: bytes, body: bytes, edits: Edits) -> bytes:
    if kind in STALE_CHUNKS:
        return b""
    if kind == b"eXIf":
        return png_chunk(kind, edits.edit_exif(body))
    if kind not in TEXT_CHUNKS:
        is_dropped = is_private(kind) and edits.drops(f"chunk {kind.decode('latin-1')}", decode_loosely(body[:MAX_BYTES]))
        return b"" if is_dropped else png_chunk(kind, body)
    name, text = read_text(kind, body)
    if name == XMP_NAME:
        return make_xmp_chunk(edits.edit_xmp(text, takes_labels=False) or text)
    if name.startswith(RAW_PROFILE):
        edited = edit_raw_profile(name, text, edits)
        return png_chunk(kind, body) if edited is None else edited
    return b"" if edits.drops(name, decode_loosely(text)) else png_chunk(kind, body)


class Png(SmallContainer):
    name = "PNG"
    media_type = "image/png"

    @cached_property
    def parts(self) -> tuple[list[tuple[bytes, bytes]], bytes]:
        return split_chunks(self.data)

    def find_xmp(self) -> tuple[bytes, bytes] | None:
        chunks, _ = self.parts
        return next(
            (chunk for chunk in chunks if chunk[0] in TEXT_CHUNKS and chunk[1].startswith(f"{XMP_NAME}\0".encode())), None
        )

    def read_xmp(self) -> bytes | None:
        chunk = self.find_xmp()
        return read_text(*chunk)[1] if chunk else None

    def has_credentials(self) -> bool:
        chunks, _ = self.parts
        return any(kind == CREDENTIALS for kind, _ in chunks)

    def rewrite(self, edits: Edits) -> bytes:
        """The XMP goes straight after the header, since some readers stop at the pixels."""
        chunks, appended = self.parts
        old_xmp = self.find_xmp()
        header, *others = [edit_chunk(*chunk, edits) for chunk in chunks if chunk is not old_xmp]
        packet = edits.edit_xmp(self.read_xmp())
        return b"".join(
            [PNG_SIGNATURE, header, make_xmp_chunk(packet) if packet else b"", *others, edits.edit_appended(appended)]
        )
