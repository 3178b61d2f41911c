"""Turning what decoders and encoders raise into InputErrors that name the file and the cause.

Wrap only the codec's own calls. Across a `yield` or a callback, someone else's error would be blamed on the file.
"""

import errno
import re
import struct
import traceback
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from PIL import Image, UnidentifiedImageError

from ..common.errors import InputError, is_lack_of_memory
from .formats import MAX_PIXELS, suggest_remedy

Item = TypeVar("Item")

DECODERS = ("PIL", "pillow_heif", "pillow_jxl")
# No data makes our own code raise these. A ValueError or an IndexError may also be our parser's, at a broken file.
PROGRAMMING_ERRORS = (TypeError, AttributeError, NameError, ImportError, RuntimeError, Warning)
IF_IT_OPENS = "If it opens in other programs, the fault is AnchorMark's. Please report it."
IGNORE_PILLOW = ("ignore", None, Warning, re.compile(r"PIL\b"), 0)


@contextmanager
def quiet_pillow() -> Iterator[None]:
    """Ignore Pillow's warnings about odd files. `catch_warnings` can leave its filter on for good when threads overlap."""
    filters: Any = warnings.filters
    filters.insert(0, IGNORE_PILLOW)
    try:
        yield
    finally:
        with suppress(ValueError):  # the host has reset its filters meanwhile
            filters.remove(IGNORE_PILLOW)


def is_decoder_error(error: Exception) -> bool:
    """Tell whether a decoder has rejected its data. Pillow and its plug-ins raise nearly every kind of error for that."""
    if isinstance(error, Warning | ImportError):
        return False
    if isinstance(error, struct.error | zlib.error | EOFError):
        return True
    if type(error).__module__.startswith("av."):
        return not isinstance(error, OSError) or error.errno not in (errno.ENOTSUP, errno.ENOSYS)
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(module.partition(".")[0] in DECODERS for module in modules)


def system_cause(error: Exception) -> str | None:
    if is_lack_of_memory(error):
        return "there is not enough memory"
    if isinstance(error, OSError) and type(error).__module__ == "builtins":
        return error.strerror
    return None


def detail_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


@contextmanager
def read_errors(path: Path, kind: str = "picture") -> Iterator[None]:
    """Name the cause if a file cannot be read. An error that is surely ours passes through as it is."""
    try:
        with quiet_pillow():
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    except Image.DecompressionBombError:
        raise InputError(f"{path}: the picture is above the limit of {MAX_PIXELS // 10**6} megapixels.") from None
    except UnidentifiedImageError:
        unknown = "not a picture in a known format, or its header is damaged. If it opens elsewhere, save it as PNG"
        advice = suggest_remedy(b"", path.suffix) or unknown
        raise InputError(f"{path}: {advice}.") from None
    except Exception as error:
        if cause := system_cause(error):
            raise InputError(f"{path}: {cause}.") from None
        if is_decoder_error(error):
            raise InputError(f"{path}: the {kind} is truncated or damaged ({detail_of(error)}).") from None
        if isinstance(error, PROGRAMMING_ERRORS):
            raise
        raise InputError(f"{path}: AnchorMark could not read it ({error!r}). {IF_IT_OPENS}") from error


@contextmanager
def write_errors(source: Path) -> Iterator[None]:
    """Name the cause if a new file in the likeness of `source` cannot be written."""
    try:
        with quiet_pillow():
            yield
    except InputError as error:
        raise InputError(f"{source}: {error}.") from None
    except Exception as error:
        if cause := system_cause(error):
            raise InputError(f"{source}: its new copy could not be written ({cause}).") from None
        if isinstance(error, PROGRAMMING_ERRORS) and not is_decoder_error(error):
            raise
        raise InputError(f"{source}: its new copy could not be written ({detail_of(error)}). {IF_IT_OPENS}") from error


def read_each(items: Iterable[Item], path: Path) -> Iterator[Item]:
    """Yield a clip's packets or frames, with `read_errors` around each step and not around the caller's work."""
    iterator = iter(items)
    while True:
        with read_errors(path, "clip"):
            try:
                item = next(iterator)
            except StopIteration:
                return
        yield item
