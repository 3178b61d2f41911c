"""Turning what decoders and encoders raise into InputErrors that name the file and the cause.

Wrap only the codec's own calls. Across a `yield` or a callback, someone else's error would be blamed on the file.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from PIL import Image, UnidentifiedImageError

from ..common.errors import InputError
from .formats import MAX_PIXELS, remedy

Item = TypeVar("Item")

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


def detail_of(error: Exception) -> str:
    return "there is not enough memory" if isinstance(error, MemoryError) else getattr(error, "strerror", None) or str(error)


@contextmanager
def read_errors(path: Path, kind: str = "picture") -> Iterator[None]:
    try:
        with quiet_pillow():
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    except Image.DecompressionBombError:
        raise InputError(f"{path}: the picture is above the limit of {MAX_PIXELS // 10**6} megapixels.") from None
    except UnidentifiedImageError:
        unknown = "not a picture in a known format, or its header is damaged. If it opens elsewhere, save it as PNG"
        raise InputError(f"{path}: {remedy(b'', path.suffix) or unknown}.") from None
    except Exception as error:  # decoders raise nearly every kind on broken data
        of_system = isinstance(error, MemoryError) or (getattr(error, "strerror", None) and type(error).__module__ == "builtins")
        cause = detail_of(error) if of_system else f"the {kind} is truncated or damaged ({detail_of(error)})"
        raise InputError(f"{path}: {cause}.") from None


@contextmanager
def write_errors(source: Path) -> Iterator[None]:
    """Name the cause if a new file in the likeness of `source` cannot be written."""
    try:
        with quiet_pillow():
            yield
    except InputError as error:
        raise InputError(f"{source}: {error}.") from None
    except Exception as error:
        raise InputError(f"{source}: its new copy could not be written ({detail_of(error)}).") from None


def read_each(items: Iterable[Item], path: Path) -> Iterator[Item]:
    """A clip's packets or frames, with `read_errors` around each step and not around the caller's work."""
    iterator = iter(items)
    while True:
        with read_errors(path, "clip"):
            try:
                item = next(iterator)
            except StopIteration:
                return
        yield item
