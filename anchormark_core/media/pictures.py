"""Picture files to tensors, as a browser would show them."""

import io
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError
from torch import Tensor

from ..common.errors import InputError
from .chunks import PNG_SIGNATURE, png_chunks, without_bad_chunks

MAX_PIXELS, MAX_BYTES = 100_000_000, 2**30
# Named, because Pillow would also hand some files to outside programs.
FORMATS = ("PNG", "JPEG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "HEIF")
HEIF_BRANDS = (b"ftypheic", b"ftypheix", b"ftyphevc", b"ftypheim", b"ftypheis", b"ftypmif1", b"ftypmsf1")


def png_text(path: Path) -> dict[str, str]:
    """A PNG's uncompressed text entries, whatever their checksums say."""
    with path.open("rb") as file:
        entries = [(kind, *chunk[8:-4].partition(b"\0")) for kind, chunk in png_chunks(file) if kind in (b"tEXt", b"iTXt")]
    return {
        name.decode("latin-1"): text.decode("latin-1") if kind == b"tEXt" else text.split(b"\0")[-1].decode(errors="replace")
        for kind, name, _, text in entries
    }


def open_picture(file: BinaryIO) -> Image.Image:
    head = file.read(32)
    if not head:
        raise InputError("the file is empty")
    if head[4:12] in HEIF_BRANDS and b"avif" not in head:
        try:
            from pillow_heif import register_heif_opener
        except ImportError:
            raise InputError("HEIC files need the 'heic' extra: pip install pillow-heif") from None
        register_heif_opener()
    Image.init()
    if head[4:8] == b"ftyp" and b"avif" in head and "AVIF" not in Image.OPEN:
        raise InputError("AVIF files need Pillow 11.3 or later: pip install --upgrade pillow")
    formats = [name for name in FORMATS if name in Image.OPEN]
    try:
        return Image.open(file, formats=formats)
    except (UnidentifiedImageError, ValueError):
        if not head.startswith(PNG_SIGNATURE):
            raise
        return Image.open(without_bad_chunks(file), formats=formats)


@contextmanager
def explained(path: Path, kind: str = "picture") -> Iterator[None]:
    """Whatever a decoder raises, as an InputError that names the file and the cause."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    except Image.DecompressionBombError:
        raise InputError(f"{path}: the picture is above the limit of {MAX_PIXELS // 10**6} megapixels.") from None
    except UnidentifiedImageError:
        raise InputError(f"{path}: not a picture in a known format ({', '.join(FORMATS)}), or its header is damaged.") from None
    except Exception as error:  # decoders raise nearly every kind on broken data
        detail = getattr(error, "strerror", None)
        of_system = detail and type(error).__module__ == "builtins"
        cause = detail if of_system else f"the {kind} is truncated or damaged ({detail or error})"
        raise InputError(f"{path}: {cause}.") from None


def read_file(path: Path | str) -> bytes:
    with explained(Path(path)):
        if os.path.getsize(path) > MAX_BYTES:
            raise InputError("the file is above the limit of 1 GB")
        return Path(path).read_bytes()


def size_of(path: Path | str, data: bytes) -> tuple[int, int]:
    """From the header alone."""
    with explained(Path(path)):
        return open_picture(io.BytesIO(data)).size


def decoded(file: BinaryIO) -> Image.Image:
    """The first frame, as it is stored."""
    image = open_picture(file)
    if image.width * image.height > MAX_PIXELS:
        raise InputError(f"{image.width}x{image.height} is above the limit of {MAX_PIXELS // 10**6} megapixels")
    image.load()
    return image


def load_picture(path: Path | str, data: bytes | None = None) -> Tensor:
    """The first frame, upright, as (3, height, width) in [0, 1]. Given the file's `data`, `path` only names it in errors."""
    path = Path(path)
    with explained(path), path.open("rb") if data is None else io.BytesIO(data) as file:
        image = decoded(file)
        with suppress(Exception):  # damaged EXIF data is no reason to refuse the pixels
            ImageOps.exif_transpose(image, in_place=True)
        return from_pillow(image)


def from_pillow(image: Image.Image) -> Tensor:
    """Transparent areas keep the colour stored under them: if it is the picture's, the mark is still there."""
    if image.mode in ("I", "F") or image.mode.startswith("I;16"):
        grey = torch.from_numpy(np.asarray(image).astype(np.float32))
        white = next((level for level in (1, 255, 65535) if grey.max() <= level), grey.max())
        return (grey / white).expand(3, -1, -1)
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        with suppress(ImageCms.PyCMSError):
            image = (
                ImageCms.profileToProfile(image, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB") or image
            )
    if image.mode == "P":
        image = image.convert("RGBA")
    bands = (image if image.mode == "RGB" else image.convert("RGB")).split()
    return torch.from_numpy(np.stack([np.asarray(band) for band in bands])).float().div_(255)


def encode(pixels: Tensor, codec: str, **options: int) -> bytes:
    buffer = io.BytesIO()
    to_pillow(pixels).save(buffer, codec, **options)
    return buffer.getvalue()


def to_pillow(pixels: Tensor) -> Image.Image:
    return Image.fromarray((pixels.float().clamp(0, 1) * 255).round().byte().permute(1, 2, 0).contiguous().cpu().numpy())


def psnr(a: Tensor, b: Tensor) -> float:
    """In dB, and 100 for equal pictures."""
    strips = (each.split(256, max(each.ndim - 2, 0)) for each in (a, b))
    error = sum(float((ours - theirs).square().sum()) for ours, theirs in zip(*strips, strict=True))
    return -10 * math.log10(max(error / a.numel(), 1e-10))
