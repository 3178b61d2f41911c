"""Picture files to tensors, as a browser would show them."""

import importlib
import io
import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import torch
from PIL import ExifTags, Image, ImageCms, UnidentifiedImageError, features
from torch import Tensor

from ..common.errors import InputError
from .codec_errors import read_errors
from .file_chunks import PNG_SIGNATURE, png_chunks, without_bad_chunks
from .formats import FORMATS, HEAD_BYTES, HEIF, JXL, MAX_BYTES, MAX_PIXELS, TGA, jxl_size, remedy, unsupported_samples
from .jpeg_ends import without_trailer
from .truncation_repair import INCOMPLETE, JPEG_END, completed_png, completed_webp, jpeg_note, lacks_end

HAS_AVIF = "avif" in features.get_supported_modules()  # from Pillow 11.3
UPRIGHT = {  # what undoes each EXIF orientation
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
# The usual whites, and how far floating point may pass each: highlights by some stops, and a filter's ringing by a little.
FLOAT_OVERSHOOTS = {1.0: 16.0, 255.0: 1.25, 65535.0: 1.25}


def png_text(path: Path) -> dict[str, str]:
    """A PNG's uncompressed text entries, whatever their checksums say. ComfyUI's animations have them in `comf`."""
    with path.open("rb") as file:
        entries = [
            (kind, *chunk[8:-4].partition(b"\0")) for kind, chunk in png_chunks(file) if kind in (b"tEXt", b"iTXt", b"comf")
        ]
    return {
        name.decode("latin-1"): text.decode("latin-1") if kind != b"iTXt" else text.split(b"\0")[-1].decode(errors="replace")
        for kind, name, _, text in entries
    }


def within_limit(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} is above the limit of {MAX_PIXELS // 10**6} megapixels")


def load_plug_in(head: bytes) -> None:
    try:
        if HEIF.match(head):
            importlib.import_module("pillow_heif").register_heif_opener()
        elif JXL.match(head):
            importlib.import_module("pillow_jxl")
    except ImportError:
        name, extra, package = ("HEIC", "heic", "pillow-heif") if HEIF.match(head) else ("JPEG XL", "jxl", "pillow-jxl-plugin")
        raise InputError(f"{name} files need the '{extra}' extra: pip install {package}. Or convert the file to PNG") from None
    Image.init()
    if head[4:8] == b"ftyp" and b"avif" in head and "AVIF" not in Image.OPEN:
        raise InputError("AVIF files need Pillow 11.3 or later: pip install --upgrade pillow")


def open_picture(file: BinaryIO) -> Image.Image:
    if not (head := file.read(HEAD_BYTES)):
        raise InputError("the file is empty")
    if advice := remedy(head):
        raise InputError(advice)
    load_plug_in(head)
    if JXL.match(head):
        within_limit(*jxl_size(head + file.read()))
    formats = [name for name in FORMATS if name in Image.OPEN and (name != "TGA" or TGA.match(head))]
    try:
        image = Image.open(file, formats=formats)
    except (UnidentifiedImageError, ValueError):
        if cause := unsupported_samples(file):
            raise InputError(cause) from None
        if not head.startswith(PNG_SIGNATURE):
            raise
        image = Image.open(without_bad_chunks(file), formats=formats)
    within_limit(*image.size)
    return image


def read_file(path: Path | str) -> bytes:
    with read_errors(Path(path)):
        if os.path.getsize(path) > MAX_BYTES:
            raise InputError("the file is above the limit of 1 GB")
        return Path(path).read_bytes()


def size_of(path: Path | str, data: bytes) -> tuple[int, int]:
    """A picture's size, from the header alone."""
    with read_errors(Path(path)):
        return jxl_size(data) if JXL.match(data) else open_picture(io.BytesIO(completed_webp(data) or data)).size


def loaded(data: bytes) -> Image.Image:
    image = open_picture(io.BytesIO(data))
    try:
        image.load()
    except (ValueError, SyntaxError):  # from a chunk after the pixels
        if image.format != "PNG":
            raise
        (image := open_picture(without_bad_chunks(io.BytesIO(data)))).load()
    return image


def decoded(data: bytes) -> tuple[Image.Image, str | None]:
    """The first frame as it is stored, and a note if the file has lost its end."""
    if lacks_end(data):
        if open_picture(io.BytesIO(data)).format == "PNG":
            data, note = completed_png(data)
            return loaded(data), note
        if whole := without_trailer(data):
            return loaded(whole + JPEG_END), None
        return (image := loaded(data + JPEG_END)), jpeg_note(data, image)
    try:
        return loaded(data), None
    except InputError:
        raise
    except (OSError, ValueError):
        # Other formats decode from zeros, if they do at all. So many are enough unless most of the file is lost.
        with suppress(Exception):
            return loaded(data + bytes(len(data))), f"{INCOMPLETE}, and perhaps a part of the picture."
        raise


def orientation_of(image: Image.Image) -> int:
    """Return the EXIF orientation of a decoded picture. Pillow would also take that of its XMP, which browsers ignore."""
    bare = Image.new("1", (1, 1))
    bare.info = {name: image.info[name] for name in ("exif", "Raw profile type exif") if name in image.info}
    try:
        # A TIFF's EXIF data are its own tags.
        return int((image if image.format == "TIFF" else bare).getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # damaged EXIF data is no reason to refuse the pixels
        return 1


class Still(NamedTuple):
    pixels: Tensor
    alpha: Tensor | None
    note: str | None  # if the file is incomplete


def read_still(path: Path | str, data: bytes | None = None) -> Still:
    data = read_file(path) if data is None else data
    with read_errors(Path(path)):
        # A raw file opens as a TIFF, and gives only its thumbnail.
        if data.startswith((b"II*", b"MM\0")) and (advice := remedy(b"", Path(path).suffix)):
            raise InputError(advice)
        image, note = decoded(data)
        if (turn := UPRIGHT.get(orientation_of(image))) is not None:
            image = image.transpose(turn)
        return Still(from_pillow(image), alpha_in(image), note)


def load_picture(path: Path | str, data: bytes | None = None) -> Tensor:
    """The first frame, upright, as (3, height, width) in [0, 1]. Given the file's `data`, `path` only names it in errors."""
    return read_still(path, data).pixels


def white_of_grey(samples: np.ndarray) -> float:
    """Return the level that is read as white in a grey picture of more than 8 bits. Its file does not say."""
    peak = float(samples.max())
    overshoots = FLOAT_OVERSHOOTS if samples.dtype.kind == "f" else dict.fromkeys(FLOAT_OVERSHOOTS, 1.0)
    return next((white for white, overshoot in overshoots.items() if peak <= white * overshoot), peak)


def from_pillow(image: Image.Image) -> Tensor:
    """The RGB tensor of an image.

    Transparent areas keep the colour stored under them: if it is the picture's, the mark is still there.
    """
    if image.mode in ("I", "F") or image.mode.startswith("I;16"):
        grey = np.asarray(image)
        return torch.from_numpy(grey.astype(np.float32)).div_(white_of_grey(grey)).clamp_(0, 1).expand(3, -1, -1)
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        with suppress(ImageCms.PyCMSError):
            image = (
                ImageCms.profileToProfile(image, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB") or image
            )
    if image.mode == "P":
        image = image.convert("RGBA")
    colours = image if image.mode in ("RGB", "RGBA") else image.convert("RGB")
    pixels = np.empty((3, image.height, image.width), np.float32)
    for channel, values in enumerate(pixels):  # one at a time, so that a large picture is not held twice
        values[:] = np.asarray(colours.getchannel(channel))
    return torch.from_numpy(pixels).div_(255)


def as_still(picture: object, alpha: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
    """Return the pixels and alpha of what a program gives as a picture: a tensor, a PIL image, or an array of rows."""
    if isinstance(picture, Tensor):
        return picture, alpha
    if isinstance(picture, np.ndarray) and picture.ndim == 3 and picture.shape[2] == 3 and picture.dtype.kind == "f":
        return torch.from_numpy(picture.astype(np.float32)).permute(2, 0, 1), alpha
    if isinstance(picture, np.ndarray) and picture.dtype == np.uint8 and picture.shape[2:] in ((3,), (4,)):
        picture = Image.fromarray(picture)
    if isinstance(picture, Image.Image):
        return from_pillow(picture), alpha_in(picture) if alpha is None else alpha
    given = f"an array of {picture.shape} in {picture.dtype}" if isinstance(picture, np.ndarray) else type(picture).__name__
    raise InputError(
        f"A picture is a tensor (3, height, width), a PIL image, or an array (height, width, 3), and not {given}. "
        "To read a file, use load_picture."
    )


def alpha_in(image: Image.Image) -> Tensor | None:
    """An image's opacity as (height, width), or None if all of it is opaque."""
    if image.mode.startswith("I") and "transparency" in image.info:  # Pillow would cut the levels to 8 bits first
        levels = 255 * (np.asarray(image) != image.info["transparency"]).astype(np.uint8)
    elif image.mode in ("RGBA", "LA"):
        levels = np.array(image.getchannel("A"))
    elif image.mode in ("P", "PA") or "transparency" in image.info:
        levels = np.array(image.convert("RGBA").getchannel("A"))
    else:
        return None
    return None if levels.min() == 255 else torch.from_numpy(levels) / 255


def encode(pixels: Tensor, codec: str, **options: int) -> bytes:
    buffer = io.BytesIO()
    to_pillow(pixels).save(buffer, codec, **options)
    return buffer.getvalue()


def to_pillow(pixels: Tensor) -> Image.Image:
    return Image.fromarray((pixels.float().clamp(0, 1) * 255).round().byte().permute(1, 2, 0).contiguous().cpu().numpy())


def psnr(a: Tensor, b: Tensor, prepare: Callable[[Tensor], Tensor] = lambda rows: rows) -> float:
    """The PSNR in dB, and 100 for equal pictures. `prepare` changes `b` a few rows at a time."""
    strips = (each.split(256, max(each.ndim - 2, 0)) for each in (a, b))
    error = sum(float((ours - prepare(theirs)).square().sum()) for ours, theirs in zip(*strips, strict=True))
    return -10 * math.log10(max(error / a.numel(), 1e-10))
