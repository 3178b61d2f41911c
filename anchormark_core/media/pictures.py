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
from .file_chunks import PNG_SIGNATURE, png_chunks, strip_bad_chunks
from .formats import (
    FORMATS,
    HEAD_BYTES,
    HEIF,
    JXL,
    MAX_BYTES,
    MAX_PIXELS,
    TGA,
    describe_unsupported_samples,
    jxl_size,
    suggest_remedy,
)
from .jpeg_ends import strip_trailer
from .truncation_repair import INCOMPLETE, JPEG_END, complete_png, complete_webp, describe_jpeg_loss, is_cut_short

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
STRIP_ROWS = 256  # rows that `psnr` compares at a time


def decode_png_text(kind: bytes, contents: bytes) -> str:
    if kind == b"iTXt":
        return contents.split(b"\0")[-1].decode(errors="replace")
    return contents.decode("latin-1")


def read_png_text(path: Path) -> dict[str, str]:
    """Return a PNG's uncompressed text entries, whatever their checksums say. ComfyUI's animations have them in `comf`."""
    entries = dict[str, str]()
    with path.open("rb") as file:
        for kind, chunk in png_chunks(file):
            if kind not in (b"tEXt", b"iTXt", b"comf"):
                continue
            name, _, contents = chunk[8:-4].partition(b"\0")
            entries[name.decode("latin-1")] = decode_png_text(kind, contents)
    return entries


def check_pixel_limit(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} is above the limit of {MAX_PIXELS // 10**6} megapixels")


def load_plug_in(head: bytes) -> None:
    try:
        if HEIF.match(head):
            importlib.import_module("pillow_heif").register_heif_opener()
        elif JXL.match(head):
            importlib.import_module("pillow_jxl")
    except ImportError:
        if HEIF.match(head):
            missing = "HEIC files need the 'heic' extra: pip install pillow-heif"
        else:
            missing = "JPEG XL files need the 'jxl' extra: pip install pillow-jxl-plugin"
        raise InputError(f"{missing}. Or convert the file to PNG") from None
    Image.init()
    if head[4:8] == b"ftyp" and b"avif" in head and "AVIF" not in Image.OPEN:
        raise InputError("AVIF files need Pillow 11.3 or later: pip install --upgrade pillow")


def open_picture(file: BinaryIO) -> Image.Image:
    head = file.read(HEAD_BYTES)
    if not head:
        raise InputError("the file is empty")
    if advice := suggest_remedy(head):
        raise InputError(advice)
    load_plug_in(head)
    if JXL.match(head):
        check_pixel_limit(*jxl_size(head + file.read()))
    formats = [name for name in FORMATS if name in Image.OPEN and (name != "TGA" or TGA.match(head))]
    try:
        image = Image.open(file, formats=formats)
    except (UnidentifiedImageError, ValueError):
        if cause := describe_unsupported_samples(file):
            raise InputError(cause) from None
        if not head.startswith(PNG_SIGNATURE):
            raise
        image = Image.open(strip_bad_chunks(file), formats=formats)
    check_pixel_limit(*image.size)
    return image


def read_file(path: Path | str) -> bytes:
    with read_errors(Path(path)):
        if os.path.getsize(path) > MAX_BYTES:
            raise InputError("the file is above the limit of 1 GB")
        return Path(path).read_bytes()


def read_picture_size(path: Path | str, data: bytes) -> tuple[int, int]:
    """Return a picture's size, from the header alone."""
    with read_errors(Path(path)):
        if JXL.match(data):
            return jxl_size(data)
        whole = complete_webp(data) or data
        return open_picture(io.BytesIO(whole)).size


def load_image(data: bytes) -> Image.Image:
    image = open_picture(io.BytesIO(data))
    try:
        image.load()
    except (ValueError, SyntaxError):  # from a chunk after the pixels
        if image.format != "PNG":
            raise
        image = open_picture(strip_bad_chunks(io.BytesIO(data)))
        image.load()
    return image


def decode_picture(data: bytes) -> tuple[Image.Image, str | None]:
    """Return the first frame as it is stored, and a note if the file has lost its end."""
    if is_cut_short(data):
        if open_picture(io.BytesIO(data)).format == "PNG":
            data, note = complete_png(data)
            return load_image(data), note
        if whole := strip_trailer(data):
            return load_image(whole + JPEG_END), None
        image = load_image(data + JPEG_END)
        return image, describe_jpeg_loss(data, image)
    try:
        return load_image(data), None
    except InputError:
        raise
    except (OSError, ValueError):
        # Other formats decode from zeros, if they do at all. So many are enough unless most of the file is lost.
        with suppress(Exception):
            return load_image(data + bytes(len(data))), f"{INCOMPLETE}, and perhaps a part of the picture."
        raise


def orientation_of(image: Image.Image) -> int:
    """Return the EXIF orientation of a decoded picture. Pillow would also take that of its XMP, which browsers ignore."""
    bare = Image.new("1", (1, 1))
    bare.info = {name: image.info[name] for name in ("exif", "Raw profile type exif") if name in image.info}
    tagged = image if image.format == "TIFF" else bare  # a TIFF's EXIF data are its own tags
    try:
        return int(tagged.getexif().get(ExifTags.Base.Orientation, 1))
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
        if data.startswith((b"II*", b"MM\0")):
            advice = suggest_remedy(b"", Path(path).suffix)
            if advice:
                raise InputError(advice)
        image, note = decode_picture(data)
        turn = UPRIGHT.get(orientation_of(image))
        if turn is not None:
            image = image.transpose(turn)
        return Still(from_pillow(image), alpha_in(image), note)


def load_picture(path: Path | str, data: bytes | None = None) -> Tensor:
    """Return the first frame, upright, as (3, height, width) in [0, 1].

    Given the file's `data`, `path` only names it in errors.
    """
    return read_still(path, data).pixels


def white_of_grey(samples: np.ndarray) -> float:
    """Return the level that is read as white in a grey picture of more than 8 bits. Its file does not say."""
    peak = float(samples.max())
    overshoots = FLOAT_OVERSHOOTS if samples.dtype.kind == "f" else dict.fromkeys(FLOAT_OVERSHOOTS, 1.0)
    for white, overshoot in overshoots.items():
        if peak <= white * overshoot:
            return white
    return peak


def from_pillow(image: Image.Image) -> Tensor:
    """Return the RGB tensor of an image.

    Transparent areas keep the colour stored under them: if it is the picture's, the mark is still there.
    """
    if image.mode in ("I", "F") or image.mode.startswith("I;16"):
        grey = np.asarray(image)
        levels = torch.from_numpy(grey.astype(np.float32))
        return levels.div_(white_of_grey(grey)).clamp_(0, 1).expand(3, -1, -1)
    profile = image.info.get("icc_profile")
    if image.mode == "CMYK" and profile:
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            image = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB") or image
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
    """Return an image's opacity as (height, width), or None if all of it is opaque."""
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
    levels = (pixels.float().clamp(0, 1) * 255).round().byte()
    levels = levels.permute(1, 2, 0).contiguous()
    return Image.fromarray(levels.cpu().numpy())


def psnr(a: Tensor, b: Tensor, prepare: Callable[[Tensor], Tensor] = lambda rows: rows) -> float:
    """Return the PSNR in dB, and 100 for equal pictures. `prepare` changes `b` a few rows at a time."""
    strips_of_a = a.split(STRIP_ROWS, max(a.ndim - 2, 0))
    strips_of_b = b.split(STRIP_ROWS, max(b.ndim - 2, 0))
    pairs = zip(strips_of_a, strips_of_b, strict=True)
    error = sum(float((ours - prepare(theirs)).square().sum()) for ours, theirs in pairs)
    return -10 * math.log10(max(error / a.numel(), 1e-10))
