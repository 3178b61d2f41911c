"""Where each format keeps its metadata. A container hands each piece to `Edits`, and leaves the pixels' bytes alone."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from ...common.errors import InputError
from ...media.clips import container_of
from ...media.file_chunks import PNG_SIGNATURE
from .base import Container
from .heif import Heif
from .jpeg import Jpeg
from .matroska import Matroska
from .mp4 import Mp4
from .png import Png
from .tiff import Tiff
from .webp import WebP


@contextmanager
def parsing_errors() -> Iterator[None]:
    """Lay on the file what parsing its damaged tables raises."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, struct.error):
        raise InputError("its metadata are damaged, so they cannot be changed. Save it again in an editor") from None


def open_container(file: BinaryIO) -> Container | None:
    """Return a file's container, or None if its format has no place for metadata."""
    file.seek(0)
    head = file.read(32)
    if kind := container_of(head):
        return Mp4(file) if kind == "mov" else Matroska(file)
    if head.startswith(PNG_SIGNATURE):
        return Png(file)
    if head.startswith(b"\xff\xd8\xff"):
        return Jpeg(file)
    if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
        return WebP(file)
    if head.startswith((b"II", b"MM")):
        return Tiff(file)
    return Heif(file) if head[4:8] == b"ftyp" else None
