"""What a clip file holds beside its streams, and that FFmpeg would rewrite or drop: an MP4's atoms, and appended data."""

from pathlib import Path
from typing import BinaryIO

from ..media.boxes import Box, box_of, boxes, children, find
from .credentials import BOX_UUID, has_credentials_link, strip_credentials
from .fidelity import Facts

ATOMS = (b"udta", b"meta", b"uuid")  # the movie's own metadata, in `moov`
STRUCTURE = (b"ftyp", b"moov", b"mdat", b"free", b"skip", b"wide", b"moof", b"mfra", b"sidx", b"styp", b"ssix", b"prft")
IMMOVABLE = (b"meta",)  # they point to places in the file, and cannot be moved
# What a sample entry's boxes are for. Those that are not here are the codec's own, or are compared through FFmpeg.
ENTRY_BOXES = {
    b"dvcC": "Dolby Vision data",
    b"dvvC": "Dolby Vision data",
    b"amve": "ambient light",
    b"sv3d": "360° projection",
    b"st3d": "stereo layout",
    b"vexu": "spatial video data",
    b"lhvC": "second view",
    b"clap": "clean aperture",
    b"gama": "gamma",
}
VISUAL_ENTRY = 78  # bytes of a video's sample entry before its boxes
SLACK = 64  # bytes more than the atoms need, that are set aside for them


def read_atoms(file: BinaryIO) -> bytes:
    atoms = []
    for movie in find(file, b"moov"):
        for box in children(file, movie):
            if box.kind in ATOMS:
                atoms.append(box.read(file, whole=True))
    return b"".join(atoms)


def read_bodies(file: BinaryIO, *path: bytes) -> bytes:
    return b"".join(box.read(file) for box in find(file, *path))


def is_manifest(file: BinaryIO, box: Box) -> bool:
    return box.kind == b"uuid" and box.read(file, most=16) == BOX_UUID


def find_end_of_matroska(file: BinaryIO) -> int:
    """Return where its header and its segment end. A file that was written as a stream does not say."""
    end = file.seek(0, 2)
    place = 0
    for _ in range(2):
        file.seek(place + 4)
        head = file.read(8)
        width = 9 - head[0].bit_length() if head else 9
        unknown = 2 ** (7 * width) - 1  # every bit of the length is set
        length = int.from_bytes(head[:width], "big") & unknown
        if width > 8 or length == unknown:
            return end
        place += 4 + width + length
    return min(place, end)


def read_appended(file: BinaryIO, kind: str) -> bytes:
    """Return whatever follows the movie, and in an MP4 the boxes that are no part of it."""
    if kind == "matroska":
        file.seek(find_end_of_matroska(file))
        return file.read()
    top_boxes = list(boxes(file))
    others = []
    for box in top_boxes:
        if box.kind not in STRUCTURE + IMMOVABLE and not is_manifest(file, box):
            others.append(box.read(file, whole=True))
    file.seek(top_boxes[-1].end)
    tail = file.read()
    if tail[4:8] not in STRUCTURE:
        others.append(tail)
    return b"".join(others)


def reserve_room_for_atoms(old: BinaryIO) -> dict[str, str]:
    """Return a tag for the muxer, whose place `copy_metadata` takes. So nothing in the file has to move."""
    return {"comment": "." * (len(read_atoms(old)) + SLACK)}


def copy_metadata(old: BinaryIO, target: Path, kind: str) -> None:
    with target.open("rb+") as new:
        if kind == "mov":
            (room,) = find(new, b"moov", b"udta")
            atoms = strip_credentials(read_atoms(old))
            spare = room.end - room.start - len(atoms)
            new.seek(room.start)
            new.write(atoms + box_of(b"free", bytes(spare - 8)))
        new.seek(0, 2)
        new.write(strip_credentials(read_appended(old, kind)))


def add_entry_facts(facts: Facts, file: BinaryIO) -> None:
    for table in find(file, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd"):
        for entry in children(file, table, 8):
            for box in children(file, entry, VISUAL_ENTRY):
                if box.kind in ENTRY_BOXES:
                    facts.parts[ENTRY_BOXES[box.kind]] = True


def add_facts(facts: Facts, file: BinaryIO, kind: str) -> None:
    parts = {"appended data": read_appended(file, kind)}
    if kind == "mov":
        parts["metadata atoms"] = read_atoms(file)
        parts["further items"] = read_bodies(file, *IMMOVABLE)
        parts["tracks' own metadata"] = b"".join(read_bodies(file, b"moov", b"trak", name) for name in (b"meta", b"uuid"))
        facts.has_credentials = any(is_manifest(file, box) for box in boxes(file))
        add_entry_facts(facts, file)
    for name, data in parts.items():
        if data:
            facts.has_credentials |= has_credentials_link(data)
            facts.add_part(name, strip_credentials(data))
