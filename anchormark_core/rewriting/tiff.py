"""TIFF, with its tags and up to 16 bits."""

import io
import zlib
from typing import Any

import numpy as np
from PIL import ExifTags, TiffImagePlugin
from PIL.TiffImagePlugin import BITSPERSAMPLE, PLANAR_CONFIGURATION, SAMPLESPERPIXEL, XMP

from .credentials import names_credentials, without_credentials
from .fidelity import Facts
from .picture_format import PictureFormat, deep_samples, exif_parts, saved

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


def one_strip(samples: np.ndarray, mode: str, tags: Any, compressed: bool) -> bytes:
    """Encode a TIFF. Pillow writes no 16-bit colour, and the EXIF and GPS directories only without compression."""
    height, width, channels = samples.shape
    stored = np.diff(samples, axis=1, prepend=np.zeros_like(samples[:, :1])) if compressed else samples
    strip = stored.astype(samples.dtype.newbyteorder("<")).tobytes()
    strip = zlib.compress(strip) if compressed else strip
    tags.update({256: width, 257: height, 258: (8 * samples.itemsize,) * channels, 259: DEFLATE if compressed else RAW})
    tags.update(
        {262: PHOTOMETRIC[mode], 273: 0, 277: channels, 278: height, 279: len(strip)}
    )  # Pillow adds the directory's end to 273
    tags.update({317: DIFFERENCES} if compressed else {})
    tags.update({338: UNASSOCIATED_ALPHA} if mode.endswith("A") else {})
    tags.save(file := io.BytesIO())
    return file.getvalue() + strip


class Tiff(PictureFormat):
    def samples(self) -> np.ndarray:
        deep = deep_samples(self.data) if self.image.tag_v2.get(PLANAR_CONFIGURATION, 1) == 1 else None
        return super().samples() if deep is None else deep

    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        old = self.image.tag_v2
        tags = TiffImagePlugin.ImageFileDirectory_v2()
        for tag in old.keys() - LAYOUT - {CREDENTIALS, SUB_PICTURES, *DIRECTORIES}:
            tags.tagtype[tag], value = old.tagtype[tag], old[tag]
            tags[tag] = without_credentials(value) if tag == XMP and isinstance(value, bytes) else value
        for tag in DIRECTORIES:
            if entries := self.image.getexif().get_ifd(tag):
                tags.tagtype[tag] = TiffImagePlugin.TiffTags.LONG
                tags[tag] = {name: value for name, value in entries.items() if name != ExifTags.IFD.Interop}
        compressed = self.image.info.get("compression") != "raw"
        has_directories = any(tag in tags for tag in DIRECTORIES)
        if self.mode in PHOTOMETRIC and (samples.itemsize > 1 or has_directories):
            return one_strip(samples, self.mode, tags, compressed)
        return saved(
            self.as_image(samples), "TIFF", tiffinfo=tags, compression="tiff_lzw" if compressed and not has_directories else "raw"
        )

    def facts(self) -> Facts:
        facts = super().facts()
        tags = self.image.tag_v2
        facts.vital["colour model"] = "Lab" if self.image.mode == "LAB" else "RGB, grey or CMYK"
        facts.traits |= {
            "depth in bits": int(np.max(tags.get(BITSPERSAMPLE, 1))),
            "count of channels": tags.get(SAMPLESPERPIXEL, 1),
        }
        facts.parts = exif_parts(self.image, LAYOUT | {CREDENTIALS, PROFILE})
        facts.has_credentials = CREDENTIALS in tags or (isinstance(xmp := tags.get(XMP), bytes) and names_credentials(xmp))
        return facts

    def remarks(self) -> list[str]:
        layers = "Its Photoshop layers are kept, and are not sealed. Saving it from Photoshop again would lose the mark."
        return [layers] if LAYERS in self.image.tag_v2 else []
