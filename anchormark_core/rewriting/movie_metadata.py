"""What a clip file holds beside its streams, and that FFmpeg would rewrite or drop: an MP4's atoms, and appended data."""

from pathlib import Path
from typing import BinaryIO

from ..media.boxes import Box, box_of, boxes, children, find
from .credentials import BOX_UUID, names_credentials, without_credentials
from .fidelity import Facts

ATOMS = (b"udta", b"meta", b"uuid")  # the movie's own metadata, in `moov`
STRUCTURE = (b"ftyp", b"moov", b"mdat", b"free", b"skip", b"wide", b"moof", b"mfra", b"sidx", b"styp", b"ssix", b"prft")
PLACED = (b"meta",)  # they point to places in the file, and cannot be moved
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
VISUAL_ENTRY = 78  # bytes before its boxes
SLACK = 64  # bytes more than the atoms need, that are set aside for them


def atoms_of(file: BinaryIO) -> bytes:
    found = [each.read(file, whole=True) for movie in find(file, b"moov") for each in children(file, movie) if each.kind in ATOMS]
    return b"".join(found)


def is_manifest(file: BinaryIO, box: Box) -> bool:
    return box.kind == b"uuid" and box.read(file, most=16) == BOX_UUID


def end_of_matroska(file: BinaryIO) -> int:
    """Where its header and its segment end. One that was written as a stream does not say."""
    end = file.seek(0, 2)
    place = 0
    for _ in range(2):
        file.seek(place + 4)
        head = file.read(8)
        width = 9 - head[0].bit_length() if head else 9
        length = int.from_bytes(head[:width], "big") & (unknown := 2 ** (7 * width) - 1)
        if width > 8 or length == unknown:
            return end
        place += 4 + width + length
    return min(place, end)


def appended_to(file: BinaryIO, kind: str) -> bytes:
    """Whatever follows the movie, and in an MP4 the boxes that are no part of it."""
    if kind == "matroska":
        file.seek(end_of_matroska(file))
        return file.read()
    every = list(boxes(file))
    others = [
        each.read(file, whole=True) for each in every if each.kind not in STRUCTURE + PLACED and not is_manifest(file, each)
    ]
    file.seek(every[-1].end)
    tail = file.read()
    return b"".join(others) + (b"" if tail[4:8] in STRUCTURE else tail)


def room_for_atoms(old: BinaryIO) -> dict[str, str]:
    """A tag for the muxer, whose place `copy_metadata` takes. So nothing in the file has to move."""
    return {"comment": "." * (len(atoms_of(old)) + SLACK)}


def copy_metadata(old: BinaryIO, target: Path, kind: str) -> None:
    with target.open("rb+") as new:
        if kind == "mov":
            (room,) = find(new, b"moov", b"udta")
            atoms = without_credentials(atoms_of(old))
            new.seek(room.start)
            new.write(atoms + box_of(b"free", bytes(room.end - room.start - len(atoms) - 8)))
        new.seek(0, 2)
        new.write(without_credentials(appended_to(old, kind)))


def add_facts(facts: Facts, file: BinaryIO, kind: str) -> None:
    parts = {"appended data": appended_to(file, kind)}
    if kind == "mov":
        parts |= {"metadata atoms": atoms_of(file), "further items": b"".join(each.read(file) for each in find(file, *PLACED))}
        parts["tracks' own metadata"] = b"".join(
            each.read(file) for name in (b"meta", b"uuid") for each in find(file, b"moov", b"trak", name)
        )
        facts.has_credentials = any(is_manifest(file, each) for each in boxes(file))
        for table in find(file, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd"):
            for box in (box for entry in children(file, table, 8) for box in children(file, entry, VISUAL_ENTRY)):
                if box.kind in ENTRY_BOXES:
                    facts.parts[ENTRY_BOXES[box.kind]] = True
    for name, data in parts.items():
        if data:
            facts.has_credentials |= names_credentials(data)
            facts.add_part(name, without_credentials(data))
