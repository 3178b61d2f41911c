"""MP4 and MOV. They may be large, and their tables point into them, so they are changed in place and nothing moves."""

import io
from collections.abc import Iterator
from typing import BinaryIO

from ...common.errors import InputError
from ...media.boxes import Box, box_of, boxes, children, find
from ...rewriting.movie_metadata import is_manifest
from ..edits import Edits
from ..workflows import decode_loosely
from ..xmp import MAX_BYTES
from .base import Container

XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
QUICKTIME_XMP = b"XMP_"
TAG_NAMES = {b"\xa9cmt": "comment", b"desc": "description", b"\xa9des": "description", b"\xa9ART": "artist", b"cprt": "copyright"}
PICTURE_TAGS = (b"covr", b"free", b"skip")


def erase_box(file: BinaryIO, box: Box) -> None:
    """Make a box free room, with nothing left in it."""
    file.seek(box.start + 4)
    file.write(b"free")
    file.seek(box.body)
    file.write(bytes(box.end - box.body))


def close_last_box(file: BinaryIO) -> None:
    """State the length of a last box that only says "to the end", so that another can follow it."""
    last = list(boxes(file))[-1]
    file.seek(last.start)
    if file.read(4) == bytes(4):
        file.seek(last.start)
        file.write((last.end - last.start).to_bytes(4, "big"))


def read_tag(file: BinaryIO, tag: Box, keys: list[bytes]) -> tuple[str, str]:
    """Return the name and the text of an entry in the list `ilst`."""
    number = int.from_bytes(tag.kind, "big")
    name = decode_loosely(keys[number - 1][8:]) if 0 < number <= len(keys) else TAG_NAMES.get(tag.kind, "tag")
    texts = []
    for part in children(file, tag):
        if part.kind == b"name":
            name = decode_loosely(part.read(file)[4:])
        elif part.kind == b"data" and tag.kind not in PICTURE_TAGS:
            texts.append(decode_loosely(part.read(file)[8:]))
    return name, "\n".join(texts)


def edit_tags(meta: bytes, edits: Edits) -> bytes:
    """Return a `meta` box of the same length. Its tags may be named by their numbers in a list of keys."""
    file = io.BytesIO(meta)
    (top,) = boxes(file)
    parts = {box: box.read(file, whole=True) for box in children(file, top)}
    tags_box = next((box for box in parts if box.kind == b"ilst"), None)
    keys_box = next((box for box in parts if box.kind == b"keys"), None)
    keys = [key.read(file, whole=True) for key in children(file, keys_box, 8)] if keys_box else []
    tags = list(children(file, tags_box)) if tags_box else []
    kept = [tag for tag in tags if not edits.drops(*read_tag(file, tag, keys))]
    if not tags_box or kept == tags:
        return meta
    kept_keys = []
    entries = []
    for tag in kept:
        kind = tag.kind
        if 0 < int.from_bytes(kind, "big") <= len(keys):
            kept_keys.append(keys[int.from_bytes(kind, "big") - 1])
            kind = len(kept_keys).to_bytes(4, "big")
        entries.append(box_of(kind, tag.read(file)))
    parts[tags_box] = box_of(b"ilst", b"".join(entries))
    if keys_box:
        parts[keys_box] = box_of(b"keys", bytes(4) + len(kept_keys).to_bytes(4, "big") + b"".join(kept_keys))
    shorter = meta[: next(iter(parts)).start] + b"".join(parts.values())
    return shorter + box_of(b"free", bytes(len(meta) - len(shorter) - 8))


class Mp4(Container):
    name = "MP4"

    @property
    def media_type(self) -> str:  # type: ignore[override]
        self.file.seek(8)
        return "video/quicktime" if self.file.read(4) == b"qt  " else "video/mp4"

    def list_holders(self) -> Iterator[Box]:
        """Yield the boxes that may hold metadata, of the movie and of its tracks."""
        for owner in (*find(self.file, b"moov"), *find(self.file, b"moov", b"trak")):
            yield from find(self.file, b"meta", within=owner)
            for user_data in find(self.file, b"udta", within=owner):
                yield from children(self.file, user_data)

    def list_xmp_boxes(self) -> list[Box]:
        candidates = [*boxes(self.file), *find(self.file, b"moov", b"uuid"), *self.list_holders()]
        return [
            box
            for box in candidates
            if box.kind == QUICKTIME_XMP or (box.kind == b"uuid" and box.read(self.file, most=16) == XMP_UUID)
        ]

    def read_xmp(self) -> bytes | None:
        return next((box.read(self.file, most=MAX_BYTES).removeprefix(XMP_UUID) for box in self.list_xmp_boxes()), None)

    def has_credentials(self) -> bool:
        return any(is_manifest(self.file, box) for box in boxes(self.file))

    def remove_workflow(self, edits: Edits) -> None:
        for box in list(self.list_holders()):
            if box.kind == b"meta":
                edited = edit_tags(box.read(self.file, whole=True), edits)
                self.file.seek(box.start)
                self.file.write(edited)
            elif box.kind.startswith(b"\xa9"):
                text = decode_loosely(box.read(self.file)[4:])  # QuickTime's, after its length and its language
                if edits.drops(TAG_NAMES.get(box.kind, "tag"), text):
                    erase_box(self.file, box)

    def store_xmp(self, packet: bytes) -> None:
        end = list(boxes(self.file))[-1].end
        self.file.seek(end)
        appended = self.file.read()
        if appended[4:8] == b"mdat":
            raise InputError("the clip is incomplete, so no label can follow it")
        for box in self.list_xmp_boxes():
            erase_box(self.file, box)
        close_last_box(self.file)
        self.file.seek(end)
        self.file.write(box_of(b"uuid", XMP_UUID + packet) + appended)

    def edit(self, edits: Edits) -> None:
        if edits.choices.without_workflow:
            self.remove_workflow(edits)
        old = self.read_xmp()
        packet = edits.edit_xmp(old)
        if not edits.has_changes:
            return
        if packet and packet != old:
            self.store_xmp(packet)
        for box in list(boxes(self.file)):
            if is_manifest(self.file, box):
                erase_box(self.file, box)
