"""What a payload scheme provides, and the conversions that schemes share."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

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


class Scheme(ABC):
    """One of our own schemes. A researcher's has only two methods, and `outside.py` makes one of these from it."""

    name: str
    authenticated = False  # whether a reading can prove its message
    needs_size = False  # whether decoding needs the original's size
    is_evidence = True  # whether a reading's `log_p` holds for any picture, so that it may count in a verdict

    @property
    def identity(self) -> str:
        """What a resumed run must find unchanged."""
        return self.name

    @abstractmethod
    def payload(self, message: str) -> bytes:
        """Return the bytes that stand for a message, or raise an InputError if it does not fit."""

    @abstractmethod
    def needed_score(self, message: str) -> float:
        """Return about the whole-frame score at which the message can be read."""

    @abstractmethod
    def embed(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> Tensor:
        """Return white Gaussian cells (channels, rows, columns) that carry the message, given the seed's."""

    @abstractmethod
    def decode(self, key: Key, estimate: Tensor, grid: Grid) -> Reading:
        """Read a noise estimate. `grid` is the original's, as far as the verifier knows it."""

    def bit_places(self, key: Key, like: Tensor, message: str) -> Tensor | None:
        """Return which bit each cell carries, or the first of those that it carries, if that is known."""
        return None

    def solve_key(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> dict[str, Tensor | bytes]:
        """Invert `embed`, for replay: return the words or streams, by label, under which it would make `noise`."""
        raise NeedsModel(f"the scheme {self.name} cannot be replayed, so it needs a model")


class NeedsModel(InputError):
    """A scheme's `embed` cannot be inverted."""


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


def raw_payload(message: str, length: int = RAW_BYTES) -> bytes:
    """Return so many bytes, from twice as many hexadecimal digits or from text that is padded with zeros."""
    if isinstance(message, str) and len(message) == 2 * length and re.fullmatch(r"[0-9a-fA-F]+", message):
        return bytes.fromhex(message)
    return utf8(message, length).ljust(length, b"\0")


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


def find_matching_p(accuracy: float, expected: bytes) -> float:
    """Return the chance that fair coins match this share of the expected bits. This is the paper's test of detection."""
    bits = 8 * len(expected)
    most_wrong = round((1 - accuracy) * bits)
    return sum(math.comb(bits, wrong) for wrong in range(most_wrong + 1)) / 2**bits
