"""The boxes of MP4, MOV, HEIC and AVIF files."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple


class Box(NamedTuple):
    kind: bytes
    start: int
    body: int  # where its contents start
    end: int

    def read(self, file: BinaryIO, whole: bool = False, most: int | None = None) -> bytes:
        """Return its contents, or the `whole` box."""
        first = file.seek(self.start if whole else self.body)
        length = self.end - first
        return file.read(length if most is None else min(most, length))


def boxes(file: BinaryIO, start: int = 0, end: int | None = None) -> Iterator[Box]:
    """Yield the boxes in a stretch of a file, as far as they are whole."""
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
        yield Box(head[4:8], start, body, start + length)
        start += length


def children(file: BinaryIO, box: Box, skip: int = 0) -> Iterator[Box]:
    """Yield the boxes inside one, after `skip` bytes of its own. `meta` starts with a version, except in QuickTime."""
    if box.kind == b"meta" and box.read(file, most=8)[4:] != b"hdlr":
        skip = 4
    return boxes(file, box.body + skip, box.end)


def find(file: BinaryIO, *path: bytes, within: Box | None = None) -> list[Box]:
    """Return every box at this path."""
    candidates = children(file, within) if within else boxes(file)
    matches = [box for box in candidates if box.kind == path[0]]
    if len(path) == 1:
        return matches
    descendants = list[Box]()
    for box in matches:
        descendants += find(file, *path[1:], within=box)
    return descendants


def box_of(kind: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4, "big") + kind + body
