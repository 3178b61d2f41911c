"""HEIC and AVIF, which share a container."""

import copy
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
from .credentials import BOX_UUID, has_credentials_link, strip_credentials
from .fidelity import Facts, Unfaithful
from .picture_format import PictureFormat, brighten_samples, encode_image, read_exif_parts, remark_on_appended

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
SRGB_PRIMARIES = 1
SRGB_TRANSFER = 13
BT601 = 6
BT601_SYNONYMS = (UNSPECIFIED, 5)  # other codes of that matrix
# The flags of an `av1C` box.
HIGH_DEPTH = 0x40
TWELVE_BITS = 0x20
MONOCHROME = 0x10
SUBSAMPLED_ACROSS = 0x08
SUBSAMPLED_DOWN = 0x04


class Coding(NamedTuple):
    depth: int
    sampling: str


class ColourTags(NamedTuple):
    """The code points of ITU-T H.273."""

    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    matrix: int = BT601
    full_range: bool = True


class HeifFormat(PictureFormat):
    @cached_property
    def file(self) -> io.BytesIO:
        return io.BytesIO(self.data)

    @cached_property
    def properties(self) -> list[Box]:
        properties: list[Box] = []
        for store in find(self.file, b"meta", b"iprp", b"ipco"):
            properties.extend(children(self.file, store))
        return properties

    def read_bodies(self, kind: bytes) -> list[bytes]:
        return [box.read(self.file) for box in self.properties if box.kind == kind]

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    def brighten_closely(self, steps: np.ndarray, quality: int) -> bytes:
        """Subsampling the colours again would change far more than the steps do."""
        samples = brighten_samples(self.close_samples.copy(), steps)
        if self.coding.sampling == "4:0:0":
            return self.encode(samples, quality)
        in_full_colour = copy.copy(self)
        vars(in_full_colour)["coding"] = self.coding._replace(sampling="4:4:4")
        return in_full_colour.encode(samples, quality)

    @cached_property
    def colour(self) -> ColourTags:
        """The first tags, which are the main picture's. If there are none, the coded picture has its own."""
        for body in self.read_bodies(b"colr"):
            if body.startswith(b"nclx"):
                primaries, transfer, matrix, flags = struct.unpack_from(">HHHB", body, 4)
                return ColourTags(primaries, transfer, matrix, full_range=bool(flags & 0x80))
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
        top_boxes = list(boxes(self.file))
        others = []
        for box in top_boxes:
            if box.kind not in OWN_BOXES and not self.is_manifest(box):
                others.append(box.read(self.file, whole=True))
        return b"".join(others) + self.data[top_boxes[-1].end :]

    def is_manifest(self, box: Box) -> bool:
        return box.kind == b"uuid" and box.read(self.file, most=16) == BOX_UUID

    @property
    def xmp(self) -> bytes:
        return self.image.info.get("xmp") or b""

    def read_facts(self) -> Facts:
        facts = super().read_facts()
        colour = self.colour
        primaries = SRGB_PRIMARIES if colour.primaries == UNSPECIFIED else colour.primaries
        transfer = SRGB_TRANSFER if colour.transfer == UNSPECIFIED else colour.transfer
        facts.vital["primaries and transfer curve"] = f"{primaries}/{transfer}"
        facts.vital["depth in bits"] = self.coding.depth
        facts.traits["colour sampling"] = self.coding.sampling
        facts.traits["range"] = "full" if colour.full_range else "limited"
        facts.traits["colour matrix"] = BT601 if colour.matrix in BT601_SYNONYMS else colour.matrix
        facts.parts = read_exif_parts(self.image)
        for box in self.properties:
            body = box.read(self.file)
            if box.kind in PROPERTIES:
                facts.parts.setdefault(PROPERTIES[box.kind], body)
            elif box.kind == b"auxC":
                auxiliary_name, _, _ = body[4:].partition(b"\0")
                if not auxiliary_name.endswith(ALPHA):
                    words = "gain map" if b"gainmap" in body else "depth map or mattes"
                    facts.parts[words] = True
        for items in find(self.file, b"meta", b"iinf"):
            body = items.read(self.file)
            facts.parts |= {words: True for kind, words in ITEMS.items() if b"\0\0" + kind in body}
        for name, data in (("XMP", strip_credentials(self.xmp)), ("appended data", self.appended)):
            if data:
                facts.add_part(name, data)
        facts.has_credentials = has_credentials_link(self.xmp) or any(map(self.is_manifest, boxes(self.file)))
        return facts

    def list_remarks(self) -> list[str]:
        return remark_on_appended(self.appended)


class Avif(HeifFormat):
    @property
    def qualities(self) -> tuple[int, ...]:
        return (100,) if self.colour.matrix == 0 else (70, 75, 80, 85, 90, 95)  # only lossless files are stored as RGB

    @cached_property
    def coding(self) -> Coding:
        flags_of_pictures = [body[2] for body in self.read_bodies(b"av1C")]
        flags = min(flags_of_pictures, key=lambda flags: flags & MONOCHROME)  # an alpha's is monochrome
        if flags & MONOCHROME:
            sampling = "4:0:0"
        else:
            subsampled = flags & (SUBSAMPLED_ACROSS | SUBSAMPLED_DOWN)
            sampling = {0: "4:4:4", SUBSAMPLED_ACROSS: "4:2:2"}.get(subsampled, "4:2:0")
        if flags & TWELVE_BITS:
            return Coding(12, sampling)
        return Coding(10 if flags & HIGH_DEPTH else 8, sampling)

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        if self.coding.depth > 8:
            raise Unfaithful(f"it has {self.coding.depth} bits a channel, and AVIF can be written here only with 8")
        colour = self.colour
        info = self.image.info
        options: dict[str, Any] = {
            "subsampling": self.coding.sampling,
            "range": "full" if colour.full_range else "limited",
            "exif": info.get("exif", b""),
            "xmp": strip_credentials(self.xmp),
            "icc_profile": info.get("icc_profile"),
        }
        if (colour.primaries, colour.transfer) not in ((SRGB_PRIMARIES, SRGB_TRANSFER), (UNSPECIFIED, UNSPECIFIED)):
            options["advanced"] = {
                "color:color-primaries": str(colour.primaries),
                "color:transfer-characteristics": str(colour.transfer),
            }
        data = encode_image(self.as_image(samples), "AVIF", quality=quality, **options)
        return relabel_colours(data, colour) + self.appended


def relabel_colours(data: bytes, colour: ColourTags) -> bytes:
    """Return an AVIF with these primaries and transfer curve. Pillow calls every picture sRGB, and converts nothing."""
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

    def open_heif(self) -> Any:
        return importlib.import_module("pillow_heif").open_heif(self.data, convert_hdr_to_8bit=False)

    def read_samples(self) -> np.ndarray:
        heif = self.open_heif()
        width, height = heif.size
        return np.array(heif).reshape(height, width, -1)

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        library = importlib.import_module("pillow_heif")
        old = self.open_heif()
        colour = self.colour
        new = library.from_bytes(old.mode, samples.shape[1::-1], samples.tobytes())
        new.info.update(old.info, xmp=strip_credentials(self.xmp) or None)
        library.set_orientation(new.info)  # the pixels are upright already
        tags = {
            "color_primaries": colour.primaries,
            "transfer_characteristics": colour.transfer,
            "matrix_coefficients": colour.matrix,
            "full_range_flag": int(colour.full_range),
        }
        sampling = {} if self.coding.sampling == "4:0:0" else {"subsampling": self.coding.sampling}
        file = io.BytesIO()
        new.save(file, quality=quality, bit_depth=self.coding.depth, **tags, **sampling)
        return file.getvalue() + self.appended
