"""The one exception that means "the input is wrong", as opposed to a fault of ours."""

import re


class InputError(ValueError):
    """A bad picture, key, message or setting. The text names the cause, and never holds key material."""


class MissingExtra(InputError):
    """An optional package is needed. The text says how to install it."""


def is_lack_of_memory(error: BaseException) -> bool:
    """Tell whether memory ran out. Torch and FFmpeg have errors of their own for it, which only their words tell apart."""
    return isinstance(error, MemoryError) or bool(re.search(r"(out of|not enough|allocate) memory", str(error), re.I))


def cause_in_words(error: Exception) -> str:
    """Say why a file failed. Only an InputError lays that on the file."""
    if isinstance(error, InputError):
        return str(error)
    if is_lack_of_memory(error):
        return "there is not enough memory."
    if isinstance(error, OSError) and error.strerror and type(error).__module__ == "builtins":
        return f"{error.strerror}."
    return f"AnchorMark failed with {error!r}. That is a fault of AnchorMark, and not of your file. Please report it."
