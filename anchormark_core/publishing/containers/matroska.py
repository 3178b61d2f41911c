"""WebM and MKV. They have no place for XMP. A tag that goes becomes a void of its own length, so nothing moves."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

from ..edits import Edits
from ..workflows import decode_loosely
from .base import Container

SEGMENT = 0x18538067
CLUSTER = 0x1F43B675
INFO = 0x1549A966
TITLE = 0x7BA9
TAGS = 0x1254C367
TAG = 0x7373
SIMPLE_TAG = 0x67C8
TAG_NAME = 0x45A3
TAG_VALUES = (0x4487, 0x4485)  # as text, and as bytes
ATTACHMENTS = 0x1941A469
ATTACHED_FILE = 0x61A7
FILE_DATA = 0x465C
CHECKSUM = 0xBF
VOID = b"\xec"


class Element(NamedTuple):
    kind: int
    start: int
    body: int
    end: int


def make_void(length: int) -> bytes:
    width = min(length - 1, 8)  # of its length
    return (VOID + (1 << 7 * width | length - 1 - width).to_bytes(width, "big")).ljust(length, b"\0")


class Matroska(Container):
    name = "WebM or MKV"
    media_type = None

    def read_xmp(self) -> bytes | None:
        return None

    def has_credentials(self) -> bool:
        return False

    def list_elements(self, start: int, end: int) -> Iterator[Element]:
        """Yield the elements in a stretch. A cluster of unknown length is entered, which leads to what follows it."""
        while start < end:
            self.file.seek(start)
            head = self.file.read(12).ljust(12, b"\0")
            id_width = 9 - head[0].bit_length()
            width = 9 - head[min(id_width, 4)].bit_length()
            if id_width > 4 or width > 8:
                return
            kind = int.from_bytes(head[:id_width], "big")
            unknown = 2 ** (7 * width) - 1
            length = int.from_bytes(head[id_width : id_width + width], "big") & unknown
            body = start + id_width + width
            element = Element(kind, start, body, end if length == unknown else min(body + length, end))
            yield element
            start = body if length == unknown and kind == CLUSTER else element.end

    def find(self, parent: Element, *kinds: int) -> list[Element]:
        return [child for child in self.list_elements(parent.body, parent.end) if child.kind in kinds]

    def read(self, element: Element) -> bytes:
        self.file.seek(element.body)
        return self.file.read(max(element.end - element.body, 0))

    def read_text(self, parent: Element, *kinds: int) -> str:
        return "\n".join(decode_loosely(self.read(child)) for child in self.find(parent, *kinds))

    def list_unwanted(self, top: Element, edits: Edits) -> Iterator[Element]:
        yield from (title for title in self.find(top, TITLE) if edits.drops("title", decode_loosely(self.read(title))))
        yield from (file for file in self.find(top, ATTACHED_FILE) if edits.drops("attachment", self.read_text(file, FILE_DATA)))
        for tag in self.find(top, TAG):
            entries = self.find(tag, SIMPLE_TAG)
            unwanted = [
                entry for entry in entries if edits.drops(self.read_text(entry, TAG_NAME), self.read_text(entry, *TAG_VALUES))
            ]
            yield from [tag] if entries and unwanted == entries else unwanted

    def edit(self, edits: Edits) -> None:
        if not edits.choices.without_workflow:
            return
        length = self.file.seek(0, 2)
        for segment in self.find(Element(0, 0, 0, length), SEGMENT):
            for top in self.find(segment, INFO, TAGS, ATTACHMENTS):
                unwanted = list(self.list_unwanted(top, edits))
                for element in unwanted:
                    self.file.seek(element.start)
                    self.file.write(make_void(element.end - element.start))
                for checksum in self.find(top, CHECKSUM) if unwanted else ():
                    value = zlib.crc32(self.read(top._replace(body=checksum.end)))
                    self.file.seek(checksum.body)
                    self.file.write(value.to_bytes(4, "little"))
