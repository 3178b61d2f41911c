"""The boxes of MP4, MOV, HEIC and AVIF files."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple


class Box(NamedTuple):
    kind: bytes
    start: int
    body: int  # where its contents start
    end: int

    def read(self, file: BinaryIO, whole: bool = False, most: int | None = None) -> bytes:
        """Its contents, or the `whole` box."""
        first = file.seek(self.start if whole else self.body)
        return file.read(self.end - first if most is None else min(most, self.end - first))


def boxes(file: BinaryIO, start: int = 0, end: int | None = None) -> Iterator[Box]:
    """The boxes in a stretch of a file, as far as they are whole."""
    end = file.seek(0, 2) if end is None else end
    while start + 8 <= end:
        file.seek(start)
        head = file.read(16)
        length = int.from_bytes(head[:4], "big") or end - start
        body = start + 8
        if length == 1:
            length = int.from_bytes(head[8:], "big")
            body = start + 16
        if not body <= start + length <= end:
            return
        yield Box(head[4:8], start, body, start := start + length)


def children(file: BinaryIO, box: Box, skip: int = 0) -> Iterator[Box]:
    """The boxes inside one, after `skip` bytes of its own. `meta` starts with a version, except in QuickTime."""
    if box.kind == b"meta" and box.read(file, most=8)[4:] != b"hdlr":
        skip = 4
    return boxes(file, box.body + skip, box.end)


def find(file: BinaryIO, *path: bytes, within: Box | None = None) -> list[Box]:
    """Every box at this path."""
    found = [each for each in (children(file, within) if within else boxes(file)) if each.kind == path[0]]
    return [inner for each in found for inner in find(file, *path[1:], within=each)] if path[1:] else found


def box_of(kind: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4, "big") + kind + body
