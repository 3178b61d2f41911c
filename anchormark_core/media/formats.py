"""Telling what kind of file something is, and what to do about those that we cannot read."""

import re
from typing import BinaryIO, NamedTuple

from PIL import TiffImagePlugin

from ..common.text import format_count

MAX_PIXELS = 100_000_000
MAX_BYTES = 2**30
# Named, because Pillow would also hand some files to outside programs.
FORMATS = (
    *("PNG", "JPEG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "HEIF", "JXL"),
    *("JPEG2000", "PSD", "PPM", "QOI", "DDS", "SGI", "PCX", "TGA"),
)
HEAD_BYTES = 32
TIFF_FLOATS = 3  # a sample format
HEIF = re.compile(rb"....ftyp(heic|heix|hevc|heim|heis|mif1|msf1)(?!.*avif)", re.S)
JXL = re.compile(rb"\xff\x0a|\0\0\0\x0cJXL ")
JXL_SIDE_BITS = (9, 13, 18, 30)  # the lengths that a side's field in the header may have
JXL_ASPECT_RATIOS = (1, 6 / 5, 4 / 3, 3 / 2, 16 / 9, 5 / 4, 2)  # by their codes, from 1. With 0, the header states the width
TGA = re.compile(rb".[\x00\x01][\x01-\x03\x09-\x0b].{13}[\x08\x0f\x10\x18\x20]", re.S)  # it has no signature
PICTURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*|RIFF....WEBP|....ftypavi[fs]|BM....\0{4}"
    rb"|\0\0\0\x0cjP  |\xff\x4f\xff\x51|8BPS|qoif|DDS ",
    re.S,
)
VIDEO_SUFFIXES = frozenset([".mp4", ".m4v", ".mov", ".webm", ".mkv"])
PICTURE_SUFFIXES = (
    "png apng jpg jpeg jpe jfif webp avif tif tiff bmp gif heic heif jxl "
    "jp2 j2k j2c jpf jpx psd ppm pgm pbm pnm qoi dds sgi pcx tga"
)

EXPORT = "Export it as PNG, and check that"


class Unreadable(NamedTuple):
    """A kind of file that no decoder of ours takes."""

    kind: str
    advice: str
    suffixes: str  # with spaces between them
    signature: bytes | None = None  # a pattern for how it opens


UNREADABLE = [
    Unreadable("a PDF document", "Save the pictures in it, or a screenshot of each, and check those", "pdf", rb"%PDF-"),
    Unreadable("a document", "Save the pictures in it, and check those", "doc docx ppt pptx xlsx odt odp odg rtf epub pages cbz"),
    Unreadable("a vector drawing", EXPORT, "svg svgz eps ps ai wmf emf", rb"%!PS"),
    Unreadable("a painting program's own file", EXPORT, "xcf kra ora clip procreate afphoto psb", rb"gimp xcf"),
    Unreadable("a camera's raw file", EXPORT, "dng cr2 cr3 nef arw raf orf rw2"),
    Unreadable(
        kind="a picture in a format that cannot be read",
        advice=EXPORT,
        suffixes="exr hdr ico icns jxr wdp bpg",
        signature=rb"\x76\x2f\x31\x01|#\?RADIANCE",
    ),
    Unreadable(
        kind="a clip in a container that cannot be read",
        advice="Convert it to MP4",
        suffixes="avi wmv flv mpg mpeg m2ts mts ogv",
        signature=rb"RIFF....AVI |FLV\x01",
    ),
]
UNREADABLE_SUFFIXES = " ".join(unreadable.suffixes for unreadable in UNREADABLE)
SUFFIXES = VIDEO_SUFFIXES | {f".{suffix}" for suffix in PICTURE_SUFFIXES.split() + UNREADABLE_SUFFIXES.split()}


def is_picture(head: bytes) -> bool:
    return any(pattern.match(head) for pattern in (PICTURE, HEIF, JXL))


def suggest_remedy(head: bytes, suffix: str = "") -> str | None:
    """Say what to do about a picture or document that no decoder of ours takes."""
    extension = suffix.lower()[1:]
    for kind, advice, suffixes, signature in UNREADABLE:
        if extension in suffixes.split() or (signature and re.match(signature, head, re.S)):
            return f"it is {kind}. {advice}"
    return None


def describe_unsupported_samples(file: BinaryIO) -> str | None:
    """Say what it is about a sound PSD or TIFF that Pillow cannot read. It would only call the file unknown."""
    file.seek(0)
    head = file.read(HEAD_BYTES)
    if head.startswith(b"8BPS\0\1"):
        depth = int.from_bytes(head[22:24], "big")
        if depth in (16, 32):
            return f"it is a {depth}-bit PSD, and only 8 bits can be read. Export it as PNG, which may keep 16"
    if not head.startswith((b"II*\0", b"MM\0*")) or len(head) < HEAD_BYTES:
        return None
    tags = TiffImagePlugin.ImageFileDirectory_v2(head[:8])
    file.seek(tags.next)
    tags.load(file)
    has_pixels = TiffImagePlugin.STRIPOFFSETS in tags or TiffImagePlugin.TILEOFFSETS in tags
    if TiffImagePlugin.BITSPERSAMPLE not in tags or not has_pixels:
        return None
    numbers = "floating point" if TIFF_FLOATS in tags.get(TiffImagePlugin.SAMPLEFORMAT, ()) else "whole numbers"
    channels = format_count(tags.get(TiffImagePlugin.SAMPLESPERPIXEL, 1), "channel")
    layout = f"{channels} of {tags[TiffImagePlugin.BITSPERSAMPLE][0]}-bit {numbers}"
    return f"it is a TIFF of a kind that cannot be read ({layout}). Export it as PNG or TIFF in RGB, with 8 or 16 bits"


def jxl_size(data: bytes) -> tuple[int, int]:
    """Return the size, from the header, since the plug-in decodes the whole picture as it opens it."""
    start = 0
    while not data.startswith(b"\xff\x0a", start) and start < len(data):
        length = int.from_bytes(data[start : start + 4], "big")
        kind = data[start + 4 : start + 8]
        head = 8
        if length == 1:
            head = 16
            length = int.from_bytes(data[start + 8 : start + 16], "big")
        if kind == b"jxlc":
            start += head
        elif kind == b"jxlp":
            start += head + 4
        else:
            start += max(length, head)
    bits = int.from_bytes(data[start + 2 : start + 14], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 2**count)
        return value

    def take_side() -> int:
        if is_small:
            return 8 * (take(5) + 1)
        side_bits = JXL_SIDE_BITS[take(2)]
        return take(side_bits) + 1

    is_small = take(1)
    height = take_side()
    ratio_code = take(3)
    width = int(height * JXL_ASPECT_RATIOS[ratio_code - 1]) if ratio_code else take_side()
    return width, height
