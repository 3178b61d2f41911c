"""A secret key, and every value that follows from it. docs/format.md specifies the derivations."""

from __future__ import annotations

import hashlib
import hmac
import secrets
from functools import partial
from typing import TYPE_CHECKING

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from ..common.errors import InputError

if TYPE_CHECKING:  # handling a key file must not wait for torch
    import torch
    from torch import Tensor

    from ..common.cell_grid import Grid

SECRET_BYTES = 32


def chacha20(key: bytes, nonce: bytes, length: int) -> bytes:
    """Return the start of the RFC 8439 keystream for a 12-byte nonce."""
    counter = bytes(4)
    cipher = Cipher(algorithms.ChaCha20(key, counter + nonce), None)
    return cipher.encryptor().update(bytes(length))


class Key:
    """A secret key. All keyed values come through `digest`, `stream` and `words`."""

    __slots__ = ("_secret",)

    def __init__(self, secret: bytes) -> None:
        if len(secret) != SECRET_BYTES:
            raise InputError(f"A key has {SECRET_BYTES} bytes, not {len(secret)}.")
        self._secret = secret

    @classmethod
    def generate(cls) -> Key:
        return cls(secrets.token_bytes(SECRET_BYTES))

    def __repr__(self) -> str:
        return f"<AnchorMark key {self.fingerprint}>"

    def reveal(self) -> bytes:
        """Return the secret itself, for writing a key file."""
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
        """Return a 16-bit word for each cell, which depends on the cell's address and not on the grid's size."""
        from .keyed_noise import address_words

        return address_words(partial(self.stream, label), channels, grid, device)

    def normals(self, label: str, channels: int, grid: Grid, device: torch.device) -> Tensor:
        from .keyed_noise import normal_table

        return normal_table(device)[self.words(label, channels, grid, device)]


def check_key(given: object) -> None:
    """Refuse what is no key. The error never repeats it, since it may be a secret."""
    if not isinstance(given, Key):
        raise InputError(f"A key is a Key, and not {type(given).__name__}. Use load_key or Key.generate.")
