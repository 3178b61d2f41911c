"""Encoding changed pixels as a file like the one that they came from: format, quality, colour profile and metadata."""

import io
import struct
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin, TiffImagePlugin

from .file_chunks import PNG_SIGNATURE, jpeg_segments, png_chunk, png_chunks

LOSSY_QUALITY = 95
PNG_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
PIXEL_CHUNKS = (b"IHDR", b"IDAT", b"IEND")
LAYOUT_CHUNKS = (b"PLTE", b"tRNS", b"hIST", b"sBIT", b"bKGD")  # they mean nothing under another colour type
# Width, height, sample layout, compression, strips, tiles, palette and pointers into the old file.
TIFF_LAYOUT = frozenset([256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, *range(320, 326), 330, 338, 339, 347])
TIFF_LAYOUT |= {*range(512, 533), 34665, 34853, 34675}


def saved(image: Image.Image, codec: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, codec, **options)
    return buffer.getvalue()


def deep_png(samples: np.ndarray) -> bytes:
    """Encode a 16-bit PNG. Pillow writes 16 bits only in grey."""
    height, width, channels = samples.shape
    rows = samples.astype(">u2").view(np.uint8).reshape(height, -1)
    filtered = np.hstack([np.full((height, 1), 2, np.uint8), np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1]))])
    head = struct.pack(">IIBBBBB", width, height, 16, PNG_COLOUR_TYPES[channels], 0, 0, 0)
    return (
        PNG_SIGNATURE + png_chunk(b"IHDR", head) + png_chunk(b"IDAT", zlib.compress(filtered.tobytes())) + png_chunk(b"IEND", b"")
    )


def with_chunks_of(new: bytes, old: bytes) -> bytes:
    """The old PNG's own chunks, byte for byte and in their places, around the new one's pixels."""
    head, *pixels, end = (chunk for kind, chunk in png_chunks(io.BytesIO(new)) if kind in PIXEL_CHUNKS)
    same_layout, parts = new[24:26] == old[24:26], [PNG_SIGNATURE, head]
    for kind, chunk in png_chunks(io.BytesIO(old)):
        if kind == b"IEND":
            break
        if kind == b"IDAT":
            parts, pixels = parts + pixels, []
        elif kind != b"IHDR" and (same_layout or kind not in LAYOUT_CHUNKS):
            # A wrong checksum is put right, or strict readers would refuse the new file as they do the old.
            parts.append(png_chunk(kind, chunk[8:-4]))
    return b"".join([*parts, end])


def png(image: Image.Image, source: Image.Image, data: bytes) -> bytes:
    return with_chunks_of(saved(image, "PNG"), data)


def jpeg(image: Image.Image, source: Any, data: bytes) -> bytes:
    """Encode a JPEG like the source.

    The old steps would swallow a faint change. Finer ones that divide them add next to no loss of their own.
    """
    finest = Image.open(io.BytesIO(saved(Image.new("RGB", (8, 8)), "JPEG", quality=LOSSY_QUALITY))).quantization  # type: ignore[attr-defined]

    def finer(step: int, most: int) -> int:
        divisor = max(each for each in range(1, most + 1) if step % each == 0)
        return divisor if 2 * divisor >= min(step, most) else most

    tables = [
        [finer(*pair) for pair in zip(table, finest[min(index, 1)], strict=True)] for index, table in source.quantization.items()
    ]
    options = {"subsampling": JpegImagePlugin.get_sampling(source), "progressive": "progressive" in source.info}
    new = saved(image, "JPEG", qtables=tables, optimize=True, **options)

    def is_metadata(segment: bytes) -> bool:
        """Whether a segment is kept.

        Adobe's segment describes the pixels, and an index of further pictures points past the end of the first.
        """
        return (0xE0 <= segment[1] <= 0xEF and segment[1] != 0xEE and segment[4:8] != b"MPF\0") or segment[1] == 0xFE

    return new[:2] + b"".join([*filter(is_metadata, jpeg_segments(data)), *(s for s in jpeg_segments(new) if not is_metadata(s))])


def metadata(source: Image.Image) -> dict[str, Any]:
    return {name: source.info[name] for name in ("icc_profile", "exif", "xmp", "dpi", "comment") if source.info.get(name)}


def webp(image: Image.Image, source: Image.Image, data: bytes) -> bytes:
    start = 12
    while start < len(data) and data[start : start + 4] not in (b"VP8 ", b"VP8L"):
        start += 8 + (int.from_bytes(data[start + 4 : start + 8], "little") + 1) // 2 * 2
    lossless = data[start : start + 4] == b"VP8L"
    return saved(image, "WEBP", lossless=lossless, exact=True, quality=80 if lossless else LOSSY_QUALITY, **metadata(source))


def tiff(image: Image.Image, source: Any, data: bytes) -> bytes:
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    for tag in source.tag_v2.keys() - TIFF_LAYOUT:
        tags.tagtype[tag], tags[tag] = source.tag_v2.tagtype[tag], source.tag_v2[tag]
    # Only Pillow's own writer, which does not compress, can write the EXIF and GPS directories.
    directories = {tag: found for tag in (34665, 34853) if (found := source.getexif().get_ifd(tag))}
    compression = "raw" if directories or source.info.get("compression") == "raw" else "tiff_lzw"
    return saved(
        image,
        "TIFF",
        tiffinfo={**tags, **directories} if directories else tags,
        compression=compression,
        icc_profile=source.info.get("icc_profile"),
    )


def plain(image: Image.Image, source: Image.Image, data: bytes) -> bytes:
    return saved(image, source.format or "", quality=LOSSY_QUALITY, **metadata(source))


ENCODERS: dict[str, Callable[[Image.Image, Any, bytes], bytes]] = {
    "PNG": png,
    "JPEG": jpeg,
    "MPO": jpeg,
    "WEBP": webp,
    "TIFF": tiff,
    "AVIF": plain,
    "HEIF": plain,
    "BMP": plain,
}
