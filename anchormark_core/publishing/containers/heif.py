"""AVIF and HEIC. Their metadata are items, which a table in the `meta` box locates in the file."""

import io
import struct
from dataclasses import dataclass
from functools import cached_property

from ...common.errors import InputError
from ...media.boxes import Box, box_of, boxes, children, find
from ...rewriting.movie_metadata import is_manifest
from ..edits import Edits
from .base import SmallContainer
from .mp4 import close_last_box, erase_box

XMP_TYPE = b"application/rdf+xml"
IN_FILE = 0  # an item's offsets count from the file's start, and otherwise from that of the box `idat`
IN_BOX = 1
MAX_ID = 0xFFFE
UNUSUAL = "its metadata are laid out in a way that cannot be changed. Save it as PNG or JPEG"


@dataclass
class Location:
    method: int
    reference: int  # to another file, or 0
    extents: list[tuple[int, int]]  # offsets and lengths


def read_locations(body: bytes) -> dict[int, Location]:
    """Parse the box `iloc`."""
    stream = io.BytesIO(body[4:])

    def take(size: int) -> int:
        data = stream.read(size)
        if len(data) < size:
            raise InputError(UNUSUAL)
        return int.from_bytes(data, "big")

    version = body[0]
    offset_size, length_size = divmod(take(1), 16)
    base_size, index_size = divmod(take(1), 16)
    id_size = 4 if version > 1 else 2
    locations = {}
    for _ in range(take(id_size)):
        number = take(id_size)
        location = Location(take(2) & 15 if version else IN_FILE, take(2), [])
        base = take(base_size)
        count = take(2)
        if (version and index_size) or not length_size or number > MAX_ID:
            raise InputError(UNUSUAL)
        location.extents = [(base + take(offset_size), take(length_size)) for _ in range(count)]
        locations[number] = location
    return locations


def encode_locations(locations: dict[int, Location]) -> bytes:
    """Return the box `iloc`, with offsets and lengths of four bytes. Only its second version can locate an item in `idat`."""
    version = int(any(location.method for location in locations.values()))
    parts = [struct.pack(">B3xBBH", version, 0x44, 0, len(locations))]
    for number, location in locations.items():
        method = struct.pack(">H", location.method) if version else b""
        parts.append(struct.pack(">H", number) + method + struct.pack(">HH", location.reference, len(location.extents)))
        parts += [struct.pack(">II", *extent) for extent in location.extents]
    return box_of(b"iloc", b"".join(parts))


class Heif(SmallContainer):
    name = "AVIF or HEIC"

    @property
    def media_type(self) -> str:  # type: ignore[override]
        return "image/avif" if b"avif" in self.data[:32] else "image/heic"

    def find_box(self, kind: bytes) -> Box | None:
        return next(iter(find(self.file, b"meta", kind)), None)

    def read_box(self, kind: bytes) -> bytes:
        box = self.find_box(kind)
        if not box or box.end - box.body < 6:
            raise InputError(UNUSUAL)
        return box.read(self.file)

    @cached_property
    def locations(self) -> dict[int, Location]:
        return read_locations(self.read_box(b"iloc"))

    @cached_property
    def item_types(self) -> dict[int, bytes]:
        """Each item's type, or `XMP_TYPE`."""
        table = self.read_box(b"iinf")
        stream = io.BytesIO(table)
        types = {}
        for entry in boxes(stream, 8 if table[0] else 6):
            body = entry.read(stream)
            if not body.startswith(b"\2"):
                raise InputError(UNUSUAL)
            types[int.from_bytes(body[4:6], "big")] = XMP_TYPE if XMP_TYPE in body else body[8:12]
        return types

    def list_slices(self, number: int) -> list[slice]:
        location = self.locations.get(number)
        store = self.find_box(b"idat")
        if not location or location.reference or location.method not in ((IN_FILE, IN_BOX) if store else (IN_FILE,)):
            raise InputError(UNUSUAL)
        start = store.body if store and location.method == IN_BOX else 0
        if sum(length for _, length in location.extents) > len(self.data):
            raise InputError(UNUSUAL)
        return [slice(start + offset, min(start + offset + length, len(self.data))) for offset, length in location.extents]

    def read_item(self, number: int) -> bytes:
        return b"".join(self.data[place] for place in self.list_slices(number))

    def overwrite_item(self, data: bytearray, number: int, value: bytes) -> None:
        for place in self.list_slices(number):
            length = len(data[place])
            data[place] = value[:length].ljust(length, b"\0")
            value = value[length:]

    @property
    def primary(self) -> int:
        return int.from_bytes(self.read_box(b"pitm")[4:], "big")

    def find_xmp(self) -> int | None:
        """Return the item with the main picture's XMP. A gain map has XMP of its own."""
        references = self.find_box(b"iref")
        described = {}
        for box in children(self.file, references, 4) if references else ():
            body = box.read(self.file)
            if box.kind == b"cdsc":
                described[int.from_bytes(body[:2], "big")] = int.from_bytes(body[4:6], "big")
        packets = [number for number, kind in self.item_types.items() if kind == XMP_TYPE]
        return next((number for number in packets if described.get(number, self.primary) == self.primary), None)

    def read_xmp(self) -> bytes | None:
        number = self.find_xmp()
        return None if number is None else self.read_item(number)

    def has_credentials(self) -> bool:
        return any(is_manifest(self.file, box) for box in boxes(self.file))

    def declare_xmp(self, parts: dict[Box | None, bytes], number: int) -> None:
        """List a new item among the boxes of `meta`, as one that describes the main picture."""
        table = self.read_box(b"iinf")
        count_end = 8 if table[0] else 6
        count = (int.from_bytes(table[4:count_end], "big") + 1).to_bytes(count_end - 4, "big")
        entry = box_of(b"infe", struct.pack(">B3xHH", 2, number, 0) + b"mimeXMP\0" + XMP_TYPE + b"\0")
        parts[self.find_box(b"iinf")] = box_of(b"iinf", table[:4] + count + table[count_end:] + entry)
        box = self.find_box(b"iref")
        references = box.read(self.file) if box else bytes(4)
        if references[0]:
            raise InputError(UNUSUAL)
        parts[box] = box_of(b"iref", references + box_of(b"cdsc", struct.pack(">HHH", number, 1, self.primary)))

    def store_xmp(self, data: bytes, packet: bytes) -> bytes:
        """Return the file with this packet in a box at its end. The `meta` box grows, so all that follows it moves."""
        (meta,) = find(self.file, b"meta")
        if find(self.file, b"moov"):
            raise InputError(UNUSUAL)
        parts: dict[Box | None, bytes] = {box: data[box.start : box.end] for box in children(self.file, meta)}
        number = self.find_xmp()
        if number is None:
            groups = [
                box.read(self.file)[4:8] for store in find(self.file, b"meta", b"grpl") for box in children(self.file, store)
            ]
            number = max([*self.item_types, *(int.from_bytes(group, "big") for group in groups)]) + 1  # they share their ids
            self.declare_xmp(parts, number)
        end = list(boxes(self.file))[-1].end
        locations = self.locations | {number: Location(IN_FILE, 0, [(end + 8, len(packet))])}

        def encode_meta(growth: int) -> bytes:
            moved = {}
            for item, location in locations.items():
                shift = growth if (location.method, location.reference) == (IN_FILE, 0) else 0
                extents = [(offset + shift * (offset >= meta.end), length) for offset, length in location.extents]
                moved[item] = Location(location.method, location.reference, extents)
            parts[self.find_box(b"iloc")] = encode_locations(moved)
            return box_of(b"meta", data[meta.body : meta.body + 4] + b"".join(parts.values()))

        new_meta = encode_meta(len(encode_meta(0)) - (meta.end - meta.start))
        return data[: meta.start] + new_meta + data[meta.end : end] + box_of(b"mdat", packet) + data[end:]

    def rewrite(self, edits: Edits) -> bytes:
        data = bytearray(self.data)
        for number, kind in self.item_types.items():
            if kind == b"Exif":
                self.overwrite_item(data, number, edits.edit_exif(self.read_item(number)))
        old = self.read_xmp()
        packet = edits.edit_xmp(old)
        if packet != old and (xmp := self.find_xmp()) is not None:
            self.overwrite_item(data, xmp, b"")
        copy = io.BytesIO(data)
        close_last_box(copy)
        for box in list(boxes(copy)):
            if is_manifest(copy, box):
                erase_box(copy, box)
        return self.store_xmp(copy.getvalue(), packet) if packet and packet != old else copy.getvalue()
