"""TIFF, with its tags and up to 16 bits."""

import io
import zlib
from typing import Any

import numpy as np
from PIL import ExifTags, TiffImagePlugin
from PIL.TiffImagePlugin import (
    BITSPERSAMPLE,
    COMPRESSION,
    EXTRASAMPLES,
    IMAGELENGTH,
    IMAGEWIDTH,
    PHOTOMETRIC_INTERPRETATION,
    PLANAR_CONFIGURATION,
    PREDICTOR,
    ROWSPERSTRIP,
    SAMPLESPERPIXEL,
    STRIPBYTECOUNTS,
    STRIPOFFSETS,
    XMP,
)

from .credentials import has_credentials_link, strip_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, encode_image, read_deep_samples, read_exif_parts

CREDENTIALS = 52545
LAYERS = 37724
SUB_PICTURES = 330
PROFILE = 34675
DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
# Width, height, sample layout, compression, strips, tiles and palette.
LAYOUT = frozenset(
    [256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, *range(320, 326), 338, 339, 347, *range(512, 533)]
)
PHOTOMETRIC = {"L": 1, "LA": 1, "RGB": 2, "RGBA": 2, "CMYK": 5}
RAW = 1
DEFLATE = 8
DIFFERENCES = 2
UNASSOCIATED_ALPHA = 2


def encode_one_strip(samples: np.ndarray, mode: str, tags: Any, compressed: bool) -> bytes:
    """Encode a TIFF. Pillow writes no 16-bit colour, and the EXIF and GPS directories only without compression."""
    height, width, channels = samples.shape
    stored = np.diff(samples, axis=1, prepend=np.zeros_like(samples[:, :1])) if compressed else samples
    strip = stored.astype(samples.dtype.newbyteorder("<")).tobytes()
    if compressed:
        strip = zlib.compress(strip)
    tags[IMAGEWIDTH] = width
    tags[IMAGELENGTH] = height
    tags[BITSPERSAMPLE] = (8 * samples.itemsize,) * channels
    tags[COMPRESSION] = DEFLATE if compressed else RAW
    tags[PHOTOMETRIC_INTERPRETATION] = PHOTOMETRIC[mode]
    tags[STRIPOFFSETS] = 0  # Pillow adds the directory's end to it
    tags[SAMPLESPERPIXEL] = channels
    tags[ROWSPERSTRIP] = height
    tags[STRIPBYTECOUNTS] = len(strip)
    if compressed:
        tags[PREDICTOR] = DIFFERENCES
    if mode.endswith("A"):
        tags[EXTRASAMPLES] = UNASSOCIATED_ALPHA
    file = io.BytesIO()
    tags.save(file)
    return file.getvalue() + strip


class Tiff(PictureFormat):
    def read_samples(self) -> np.ndarray:
        is_interleaved = self.image.tag_v2.get(PLANAR_CONFIGURATION, 1) == 1
        deep = read_deep_samples(self.data) if is_interleaved else None
        return super().read_samples() if deep is None else deep

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        old = self.image.tag_v2
        tags = TiffImagePlugin.ImageFileDirectory_v2()
        for tag in old.keys() - LAYOUT - {CREDENTIALS, SUB_PICTURES, *DIRECTORIES}:
            tags.tagtype[tag] = old.tagtype[tag]
            value = old[tag]
            tags[tag] = strip_credentials(value) if tag == XMP and isinstance(value, bytes) else value
        for tag in DIRECTORIES:
            if entries := self.image.getexif().get_ifd(tag):
                tags.tagtype[tag] = TiffImagePlugin.TiffTags.LONG
                tags[tag] = {name: value for name, value in entries.items() if name != ExifTags.IFD.Interop}
        compressed = self.image.info.get("compression") != "raw"
        has_directories = any(tag in tags for tag in DIRECTORIES)
        if self.mode in PHOTOMETRIC and (samples.itemsize > 1 or has_directories):
            return encode_one_strip(samples, self.mode, tags, compressed)
        compression = "tiff_lzw" if compressed and not has_directories else "raw"
        return encode_image(self.as_image(samples), "TIFF", tiffinfo=tags, compression=compression)

    def read_facts(self) -> Facts:
        facts = super().read_facts()
        tags = self.image.tag_v2
        facts.vital["colour model"] = "Lab" if self.image.mode == "LAB" else "RGB, grey or CMYK"
        facts.traits |= {
            "depth in bits": int(np.max(tags.get(BITSPERSAMPLE, 1))),
            "count of channels": tags.get(SAMPLESPERPIXEL, 1),
        }
        facts.parts = read_exif_parts(self.image, LAYOUT | {CREDENTIALS, PROFILE})
        xmp = tags.get(XMP)
        facts.has_credentials = CREDENTIALS in tags or (isinstance(xmp, bytes) and has_credentials_link(xmp))
        return facts

    def list_remarks(self) -> list[str]:
        layers = "Its Photoshop layers are kept, and are not sealed. Saving it from Photoshop again would lose the mark."
        return [layers] if LAYERS in self.image.tag_v2 else []
