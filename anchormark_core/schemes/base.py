"""What a payload scheme provides, and the conversions that schemes share."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from ..common.cell_grid import Grid
from ..common.errors import InputError
from ..keys.key import Key

Bits = NDArray[np.uint8]
RAW_BYTES = 32


@dataclass(frozen=True)
class Reading:
    """A scheme's best account of one noise estimate."""

    log_p: float  # before the verifier counts its other hypotheses
    payload: bytes  # a guess, right or wrong
    pattern: Callable[[], Tensor] = field(repr=False)  # the noise that this guess implies, on the estimate's grid
    message: str | None = None  # only when authenticated
    nonce: bytes | None = None
    frame: bytes | None = field(default=None, repr=False)  # the bits that lie in the noise, if they are not the payload's


class Scheme(Protocol):
    authenticated: bool  # whether a reading can prove its message
    needs_size: bool  # whether decoding needs the original's size

    def payload(self, message: str) -> bytes:
        """Return the bytes that stand for a message, or raise an InputError if it does not fit."""

    def needed_score(self, message: str) -> float:
        """Return about the whole-frame score at which the message can be read."""

    def embed(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> Tensor:
        """Return white Gaussian cells (channels, rows, columns) that carry the message, given the seed's."""

    def bit_places(self, key: Key, like: Tensor, message: str) -> Tensor:
        """Return which bit each cell carries, or the first of those that it carries."""

    def solve_key(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> dict[str, Tensor | bytes]:
        """Invert `embed`, for replay: return the words or streams, by label, under which it would make `noise`."""

    def decode(self, key: Key, estimate: Tensor, grid: Grid) -> Reading:
        """Read a noise estimate. `grid` is the original's, as far as the verifier knows it."""


def to_bits(data: bytes) -> Bits:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def to_bytes(bits: NDArray[np.uint8] | NDArray[np.bool_]) -> bytes:
    return np.packbits(bits).tobytes()


def utf8(message: str, limit: int) -> bytes:
    if not isinstance(message, str):
        raise InputError(f"A message is text, and not {type(message).__name__}.")
    try:
        data = message.encode()
    except UnicodeEncodeError:
        raise InputError("The message holds half of a surrogate pair, which is not text. Type it again.") from None
    if len(data) > limit:
        raise InputError(f"The message is {len(data)} bytes long in UTF-8, and at most {limit} fit. Shorten it.")
    return data


def raw_payload(message: str) -> bytes:
    """Return 256 bits, from 64 hexadecimal digits or from up to 32 bytes of text padded with zeros."""
    if re.fullmatch(r"[0-9a-fA-F]{64}", message):
        return bytes.fromhex(message)
    return utf8(message, RAW_BYTES).ljust(RAW_BYTES, b"\0")


def spell_payload(payload: bytes) -> str | None:
    """Return the text that `raw_payload` would turn into these bits, if there is one. Nothing vouches for it."""
    try:
        text = payload.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return None
    return text if text and text.isprintable() else None


def wrong_bits(payload: bytes, expected: bytes) -> NDArray[np.bool_]:
    length = len(expected)
    same_length = payload.ljust(length, b"\0")[:length]
    return to_bits(same_length) != to_bits(expected)


def bit_accuracy(payload: bytes, expected: bytes) -> float:
    return float((~wrong_bits(payload, expected)).mean())
