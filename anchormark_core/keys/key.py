"""A secret key, and every value that follows from it. docs/format.md specifies the derivations."""

import hashlib
import hmac
import secrets
from functools import cache

import numpy as np
import torch
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from torch import Tensor

from ..common.cells import Grid
from ..common.errors import InputError

SECRET_BYTES = 32
WORD_VALUES = 2**16


def chacha20(key: bytes, nonce: bytes, length: int) -> bytes:
    """The start of the RFC 8439 keystream for a 12-byte nonce."""
    return Cipher(algorithms.ChaCha20(key, bytes(4) + nonce), None).encryptor().update(bytes(length))


@cache
def normal_table(device: torch.device) -> Tensor:
    return torch.special.ndtri((torch.arange(WORD_VALUES, dtype=torch.float64) + 0.5) / WORD_VALUES).float().to(device)


def words_for(normals: Tensor) -> Tensor:
    """The words that `Key.normals` turns into these values."""
    return (torch.special.ndtr(normals) * WORD_VALUES).long().clamp(0, WORD_VALUES - 1)


class Key:
    """All keyed values come through `digest`, `stream` and `words`."""

    __slots__ = ("_secret",)

    def __init__(self, secret: bytes) -> None:
        if len(secret) != SECRET_BYTES:
            raise InputError(f"A key has {SECRET_BYTES} bytes, not {len(secret)}.")
        self._secret = secret

    @classmethod
    def generate(cls) -> "Key":
        return cls(secrets.token_bytes(SECRET_BYTES))

    def __repr__(self) -> str:
        return f"<AnchorMark key {self.fingerprint}>"

    def reveal(self) -> bytes:
        """The secret itself, for writing a key file."""
        return self._secret

    @property
    def fingerprint(self) -> str:
        """A public name for the key, from which nothing else can be worked out."""
        return self.digest("fingerprint")[:8].hex()

    def digest(self, label: str, data: bytes = b"") -> bytes:
        return hmac.digest(self._secret, f"anchormark/{label}\0".encode() + data, hashlib.sha256)

    def stream(self, label: str, length: int, index: int = 0) -> bytes:
        return chacha20(self.digest(label), index.to_bytes(12, "little"), length)

    def words(self, label: str, channels: int, grid: Grid, device: torch.device) -> Tensor:
        """A 16-bit word for each cell, which depends on the cell's address and not on the grid's size."""
        y, x = (np.arange(side) - side // 2 for side in grid)
        u, v = np.where(y < 0, -2 * y - 1, 2 * y)[:, None], np.where(x < 0, -2 * x - 1, 2 * x)[None, :]
        position = np.where(u < v, v * v + u, u * u + u + v)  # square shells around the origin
        length = 2 * (int(position.max()) + 1)
        words = [np.frombuffer(self.stream(label, length, channel), "<u2").take(position) for channel in range(channels)]
        return torch.from_numpy(np.stack(words).astype(np.int64)).to(device)

    def normals(self, label: str, channels: int, grid: Grid, device: torch.device) -> Tensor:
        return normal_table(device)[self.words(label, channels, grid, device)]
