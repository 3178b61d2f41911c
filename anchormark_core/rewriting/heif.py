"""HEIC and AVIF, which share a container."""

import importlib
import io
import struct
from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common.errors import InputError
from ..media.boxes import Box, boxes, children, find
from ..media.clips import pyav
from .credentials import BOX_UUID, names_credentials, without_credentials
from .fidelity import Facts, Unfaithful
from .picture_format import PictureFormat, appended_remarks, exif_parts, saved

OWN_BOXES = (b"ftyp", b"meta", b"mdat", b"free", b"skip")
ALPHA = (b"alpha", b"auxid:1")  # how the names of that auxiliary picture end
PROPERTIES = {
    b"clli": "light levels",
    b"mdcv": "mastering display",
    b"amve": "ambient light",
    b"pasp": "pixel shape",
    b"udes": "description",
}
ITEMS = {b"tmap": "gain map", b"uri ": "maker's own metadata"}
UNSPECIFIED = 2
SRGB = (1, 13)


class Coding(NamedTuple):
    depth: int
    sampling: str


class ColourTags(NamedTuple):
    """The code points of ITU-T H.273."""

    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    matrix: int = 6
    full_range: bool = True


class HeifFormat(PictureFormat):
    @cached_property
    def file(self) -> io.BytesIO:
        return io.BytesIO(self.data)

    @cached_property
    def properties(self) -> list[Box]:
        return [each for store in find(self.file, b"meta", b"iprp", b"ipco") for each in children(self.file, store)]

    def bodies(self, kind: bytes) -> list[bytes]:
        return [each.read(self.file) for each in self.properties if each.kind == kind]

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    @cached_property
    def colour(self) -> ColourTags:
        """The first tags, which are the main picture's. If there are none, the coded picture has its own."""
        for body in (each for each in self.bodies(b"colr") if each.startswith(b"nclx")):
            primaries, transfer, matrix, flags = struct.unpack_from(">HHHB", body, 4)
            return ColourTags(primaries, transfer, matrix, bool(flags & 0x80))
        with (
            suppress(InputError, OSError, ValueError, LookupError, StopIteration),
            pyav().open(io.BytesIO(self.data), "r", "mov") as opened,
        ):
            frame = next(opened.decode(video=0))
            return ColourTags(frame.color_primaries, frame.color_trc, frame.colorspace, frame.color_range == 2)
        return ColourTags()

    @cached_property
    def appended(self) -> bytes:
        """Boxes that are no part of the picture, such as a motion photo's video, and whatever follows the last."""
        every = list(boxes(self.file))
        others = [each.read(self.file, whole=True) for each in every if each.kind not in OWN_BOXES and not self.is_manifest(each)]
        return b"".join(others) + self.data[every[-1].end :]

    def is_manifest(self, box: Box) -> bool:
        return box.kind == b"uuid" and box.read(self.file, most=16) == BOX_UUID

    @property
    def xmp(self) -> bytes:
        return self.image.info.get("xmp") or b""

    def facts(self) -> Facts:
        facts = super().facts()
        colour = self.colour
        tags = (srgb if own == UNSPECIFIED else own for own, srgb in zip(colour[:2], SRGB, strict=True))
        facts.vital |= {"primaries and transfer curve": "/".join(map(str, tags)), "depth in bits": self.coding.depth}
        facts.traits |= {"colour sampling": self.coding.sampling, "range": "full" if colour.full_range else "limited"}
        facts.traits["colour matrix"] = {UNSPECIFIED: 6, 5: 6}.get(colour.matrix, colour.matrix)  # all mean BT.601
        facts.parts = exif_parts(self.image)
        for box in self.properties:
            body = box.read(self.file)
            if box.kind in PROPERTIES:
                facts.parts.setdefault(PROPERTIES[box.kind], body)
            elif box.kind == b"auxC" and not body[4:].partition(b"\0")[0].endswith(ALPHA):
                facts.parts["gain map" if b"gainmap" in body else "depth map or mattes"] = True
        for items in find(self.file, b"meta", b"iinf"):
            facts.parts |= {words: True for kind, words in ITEMS.items() if b"\0\0" + kind in items.read(self.file)}
        for name, data in (("XMP", without_credentials(self.xmp)), ("appended data", self.appended)):
            if data:
                facts.add_part(name, data)
        facts.has_credentials = names_credentials(self.xmp) or any(map(self.is_manifest, boxes(self.file)))
        return facts

    def remarks(self) -> list[str]:
        return appended_remarks(self.appended)


class Avif(HeifFormat):
    @property
    def qualities(self) -> tuple[int, ...]:
        return (100,) if self.colour.matrix == 0 else (70, 75, 80, 85, 90, 95)  # only lossless files are stored as RGB

    @cached_property
    def coding(self) -> Coding:
        flags = min((each[2] for each in self.bodies(b"av1C")), key=lambda flags: flags & 0x10)  # an alpha's is monochrome
        sampling = "4:0:0" if flags & 0x10 else {0: "4:4:4", 0x08: "4:2:2"}.get(flags & 0x0C, "4:2:0")
        return Coding(12 if flags & 0x20 else 10 if flags & 0x40 else 8, sampling)

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        if self.coding.depth > 8:
            raise Unfaithful(f"it has {self.coding.depth} bits a channel, and AVIF can be written here only with 8")
        colour = self.colour
        info = self.image.info
        options: dict[str, Any] = {"subsampling": self.coding.sampling, "range": "full" if colour.full_range else "limited"}
        options |= {"exif": info.get("exif", b""), "xmp": without_credentials(self.xmp), "icc_profile": info.get("icc_profile")}
        if colour[:2] not in (SRGB, ColourTags()[:2]):
            options["advanced"] = {
                "color:color-primaries": str(colour.primaries),
                "color:transfer-characteristics": str(colour.transfer),
            }
        return relabelled(saved(self.as_image(samples), "AVIF", quality=quality, **options), colour) + self.appended


def relabelled(data: bytes, colour: ColourTags) -> bytes:
    """An AVIF with these primaries and transfer curve. Pillow calls every picture sRGB, and converts nothing."""
    file = io.BytesIO(data)
    result = bytearray(data)
    for box in find(file, b"meta", b"iprp", b"ipco", b"colr"):
        if box.read(file, most=4) == b"nclx":
            struct.pack_into(">HH", result, box.body + 4, colour.primaries, colour.transfer)
    return bytes(result)


class Heic(HeifFormat):
    qualities = (50, 55, 60, 65, 70, 80)

    @cached_property
    def coding(self) -> Coding:
        chroma = str(self.image.info.get("chroma", 400))
        return Coding(self.image.info["bit_depth"], ":".join(chroma))

    def opened(self) -> Any:
        return importlib.import_module("pillow_heif").open_heif(self.data, convert_hdr_to_8bit=False)

    def samples(self) -> np.ndarray:
        heif = self.opened()
        return np.array(heif).reshape(heif.size[1], heif.size[0], -1)

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        library = importlib.import_module("pillow_heif")
        old = self.opened()
        colour = self.colour
        new = library.from_bytes(old.mode, samples.shape[1::-1], samples.tobytes())
        new.info.update(old.info, xmp=without_credentials(self.xmp) or None)
        library.set_orientation(new.info)  # the pixels are upright already
        tags = {"color_primaries": colour.primaries, "transfer_characteristics": colour.transfer}
        tags |= {"matrix_coefficients": colour.matrix, "full_range_flag": int(colour.full_range)}
        sampling = {} if self.coding.sampling == "4:0:0" else {"subsampling": self.coding.sampling}
        new.save(file := io.BytesIO(), quality=quality, bit_depth=self.coding.depth, **tags, **sampling)
        return file.getvalue() + self.appended
