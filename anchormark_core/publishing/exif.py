"""TIFF's directories of tags, which EXIF data are too. They are changed in place, since makers' notes point into them."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..common.errors import InputError

ENTRY_BYTES = 12
TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 129: 1}
BYTES = 1
TEXT_TYPES = (BYTES, 2, 7, 129)  # also ASCII, undefined and UTF-8
SUB_DIRECTORY = 34665
MAX_DIRECTORIES = 16
DAMAGED = "its EXIF data or TIFF tags are damaged, or of a kind that cannot be changed. Save it again as PNG or JPEG"


class Entry(NamedTuple):
    tag: int
    kind: int
    value: slice  # of the data
    raw: bytes


class Directories:
    def __init__(self, data: bytes) -> None:
        if data[:4] not in (b"II*\0", b"MM\0*"):
            raise InputError(DAMAGED)
        self.data = bytearray(data)
        self.order = "<" if data.startswith(b"II") else ">"

    def unpack(self, layout: str, place: int) -> tuple[int, ...]:
        try:
            return struct.unpack_from(self.order + layout, self.data, place)
        except struct.error:
            raise InputError(DAMAGED) from None

    @property
    def first(self) -> int:
        return self.unpack("I", 4)[0]

    def find_end(self, directory: int) -> int:
        """Return the place of a directory's pointer to the next."""
        return directory + 2 + ENTRY_BYTES * self.unpack("H", directory)[0]

    def list_entries(self, directory: int) -> list[Entry]:
        entries = []
        for place in range(directory + 2, self.find_end(directory), ENTRY_BYTES):
            tag, kind, count, offset = self.unpack("HHII", place)
            length = count * TYPE_BYTES.get(kind, 0)
            start = offset if length > 4 else place + 8
            end = min(start + length, len(self.data))
            entries.append(Entry(tag, kind, slice(min(start, end), end), bytes(self.data[place : place + ENTRY_BYTES])))
        return entries

    def list_directories(self) -> Iterator[int]:
        waiting = [self.first]
        seen = set[int]()
        while waiting and len(seen) < MAX_DIRECTORIES:
            directory = waiting.pop()
            if directory < 8 or directory in seen or directory + 2 > len(self.data):
                continue
            seen.add(directory)
            waiting += [
                self.unpack("I", entry.value.start)[0] for entry in self.list_entries(directory) if entry.tag == SUB_DIRECTORY
            ]
            if self.find_end(directory) + 4 <= len(self.data):
                waiting += self.unpack("I", self.find_end(directory))
            yield directory

    def read(self, tag: int) -> bytes | None:
        return next((bytes(self.data[entry.value]) for entry in self.list_entries(self.first) if entry.tag == tag), None)

    def encode_directory(self, directory: int, entries: list[bytes]) -> bytes:
        end = self.find_end(directory)
        return struct.pack(f"{self.order}H", len(entries)) + b"".join(entries) + bytes(self.data[end : end + 4])

    def remove(self, is_unwanted: Callable[[Entry, bytes], bool]) -> None:
        """Remove some entries, and overwrite their values."""
        for directory in list(self.list_directories()):
            entries = self.list_entries(directory)
            unwanted = [entry for entry in entries if is_unwanted(entry, bytes(self.data[entry.value]))]
            shorter = self.encode_directory(directory, [entry.raw for entry in entries if entry not in unwanted])
            for entry in unwanted:
                self.data[entry.value] = bytes(entry.value.stop - entry.value.start)
            length = len(shorter) + ENTRY_BYTES * len(unwanted)
            self.data[directory : directory + length] = shorter.ljust(length, b"\0")

    def append(self, tag: int, value: bytes) -> None:
        """Give the first directory an entry of more than four bytes. That directory moves to the end, and all else stays."""
        self.remove(lambda entry, _: entry.tag == tag)
        self.data += bytes(len(self.data) % 2)
        added = struct.pack(f"{self.order}HHII", tag, BYTES, len(value), len(self.data))
        by_tag = [*((entry.tag, entry.raw) for entry in self.list_entries(self.first)), (tag, added)]
        directory = self.encode_directory(self.first, [raw for _, raw in sorted(by_tag)])
        self.data += value + bytes(len(value) % 2)
        struct.pack_into(f"{self.order}I", self.data, 4, len(self.data))
        self.data += directory
