"""A researcher's own scheme: a class with two methods, in a file of theirs."""

import hashlib
import importlib.abc
import importlib.util
import logging
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from traceback import extract_tb
from typing import Any

import torch
from torch import Tensor

from ..common.cell_grid import Grid, grid_of, recentre
from ..common.errors import InputError
from ..common.p_values import log_p_score, sign_score
from ..common.text import printable
from ..keys.key import Key
from .base import Reading, Scheme, raw_payload, to_bits, to_bytes
from .contract import BrokenContract, TwoMethods, check_bits, check_contract, check_marked, count_bits

KEY_BYTES = 4  # of the number that a scheme gets for a key. `np.random.seed` takes no more, and much research code uses it
SCORE_PER_BIT = 1.9  # in the root of their count, at which about 97% of raw bits are right


class SchemeFailed(InputError):
    """A scheme's own code has raised an error."""


@contextmanager
def blame_scheme(name: str, doing: str) -> Iterator[None]:
    try:
        yield
    except BrokenContract:
        raise
    except Exception as error:  # whatever it is, it arose in the researcher's code
        place = next((frame for frame in extract_tb(error.__traceback__) if Path(frame.filename).stem == name), None)
        line = f" at line {place.lineno}" if place else ""
        raise SchemeFailed(f"The scheme {name} failed{line} while {doing}: {type(error).__name__}: {error}") from error


class OutsideScheme(Scheme):
    """It works on the CPU, and never sees the user's key, but only a number that is derived from it.

    Nothing bounds how well a stranger's code may fit an unmarked picture, so only the anchor counts in its verdicts.
    The payload is XORed with a keystream, which makes the bits that are read from an unmarked picture fair coins.
    """

    needs_size = True
    is_evidence = False

    def __init__(self, name: str, methods: Any, path: Path | None = None) -> None:
        self.name = name
        self.methods: TwoMethods = methods
        self.path = path
        self.bits = count_bits(name, methods)
        self.failures: dict[tuple[int, ...], SchemeFailed | None] = {}  # by the shapes that were tried
        self.lock = threading.RLock()  # the search has several threads, and its code may not expect that

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return (load_scheme, (self.path,)) if self.path else (OutsideScheme, (self.name, self.methods))

    @property
    def identity(self) -> str:
        return f"{self.name} {hashlib.sha256(self.path.read_bytes()).hexdigest()}" if self.path else self.name

    def payload(self, message: str) -> bytes:
        return raw_payload(message, self.bits // 8)

    def needed_score(self, message: str) -> float:
        return SCORE_PER_BIT * math.sqrt(self.bits)

    def derive_number(self, key: Key) -> int:
        return int.from_bytes(key.digest("outside/key")[:KEY_BYTES], "little")

    def crypt(self, key: Key, data: bytes) -> bytes:
        return bytes(a ^ b for a, b in zip(data, key.stream("outside/payload", len(data)), strict=True))

    def try_shape(self, shape: tuple[int, ...]) -> SchemeFailed | None:
        """Check the contract once for each shape, and return the error if the scheme does not take this one."""
        if shape not in self.failures:
            try:
                with blame_scheme(self.name, f"it worked on noise of the shape {shape}"):
                    check_contract(self.name, self.methods, shape)
                self.failures[shape] = None
            except SchemeFailed as failure:
                logging.warning("AnchorMark: %s", printable(str(failure)))
                self.failures[shape] = failure
        return self.failures[shape]

    def embed_payload(self, key: Key, noise: Tensor, payload: bytes) -> Tensor:
        bits = torch.from_numpy(to_bits(self.crypt(key, payload))).long()
        with self.lock, blame_scheme(self.name, "embedding"):
            return check_marked(self.name, self.methods.embed(self.derive_number(key), noise.cpu(), bits), noise)

    def embed(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> Tensor:
        with self.lock:
            if failure := self.try_shape(tuple(noise.shape)):
                raise failure
        return self.embed_payload(key, noise, self.payload(message))

    def find_pattern(self, key: Key, like: Tensor, payload: bytes) -> Tensor:
        """Return what the payload makes of any noise. In the mean over a noise and its negative, the seed's own part cancels."""
        noise = key.normals("outside/noise", len(like), grid_of(like), like.device)
        return (self.embed_payload(key, noise, payload) + self.embed_payload(key, -noise, payload)) / 2

    def decode(self, key: Key, estimate: Tensor, grid: Grid) -> Reading:
        cells = recentre(estimate, grid)
        with self.lock:
            # Nothing was marked in a shape that it does not take, but another family's reader may give the right one.
            if self.try_shape(tuple(cells.shape)) or not cells.any():
                return Reading(0.0, bytes(self.bits // 8), lambda: torch.zeros_like(estimate))
            with blame_scheme(self.name, "reading"):
                read = self.methods.read(self.derive_number(key), (cells / cells.std()).cpu())
        payload = self.crypt(key, to_bytes(check_bits(self.name, read, self.bits).byte().numpy()))
        pattern = recentre(self.find_pattern(key, cells, payload), grid_of(estimate))
        return Reading(log_p_score(sign_score(estimate, pattern), bits=self.bits), payload, lambda: pattern)


def find_scheme_class(name: str, members: dict[str, Any]) -> type:
    own = [value for value in members.values() if isinstance(value, type) and value.__module__ == members["__name__"]]
    likely = [kind for kind in own if hasattr(kind, "embed") and hasattr(kind, "read")] or own
    if len(likely) != 1:
        raise BrokenContract(name, "methods", f"Its file must define one such class, and it has {len(likely)}.")
    return likely[0]


class SourceLoader(importlib.abc.SourceLoader):
    """Loads a module from bytes that were read already. Python's own loader would write a cache beside the file."""

    def __init__(self, path: Path, source: bytes) -> None:
        self.path = path
        self.source = source

    def get_filename(self, fullname: str) -> str:
        return str(self.path)

    def get_data(self, path: str) -> bytes:
        return self.source


@lru_cache(16)
def import_scheme(path: Path, source: bytes) -> OutsideScheme:
    """Run a scheme's file. It is run again once its `source` has changed."""
    name = path.stem
    loader = SourceLoader(path, source)
    spec = importlib.util.spec_from_loader(f"anchormark_scheme_{name}", loader)
    if not spec or path.suffix != ".py":
        raise InputError(f"{path} is not a Python file.")
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module  # where dataclasses look for it
    with blame_scheme(name, "it was loaded"):
        loader.exec_module(module)
        methods = find_scheme_class(name, vars(module))()
    return OutsideScheme(name, methods, path)


def load_scheme(path: Path | str) -> OutsideScheme:
    """Return the scheme in a Python file, under the file's name. The file is run."""
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the scheme {path}: {error.strerror}.") from None
    return import_scheme(Path(path).resolve(), source)
