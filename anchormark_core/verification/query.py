"""What is looked for and how hard: all that a detector may know of the verifier."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import torch

from ..common.choices import depths_of
from ..common.settings import Settings
from ..common.threads import ThreadPool
from ..imaging.geometry import Size
from ..keys.key import Key
from ..readers import Reader
from ..readers.clip import ClipReader
from ..schemes import Scheme
from .known_marks import Recogniser

Value = TypeVar("Value")


@dataclass(frozen=True)
class Query:
    keys: Sequence[Key]
    readers: Sequence[Reader | ClipReader]
    scheme: Scheme
    search: str
    settings: Settings
    device: torch.device
    threads: ThreadPool
    size: Size | None = None  # the original's, if it is known
    brief: bool = False
    negatives: bool = True  # whether a picture's negative is read too
    families: Mapping[str, Collection[str]] = field(default_factory=dict)
    recogniser: Recogniser | None = None
    deepest: str | None = None  # the depth after which to stop, if that is short of `search`
    kept: dict[object, Any] = field(default_factory=dict, repr=False)

    @property
    def depths(self) -> list[str]:
        depths = depths_of(self.search)
        return depths[: depths.index(self.deepest) + 1] if self.deepest in depths else depths

    def readers_of(self, kind: type[Value]) -> list[Value]:
        return [reader for reader in self.readers if isinstance(reader, kind)]

    def make_once(self, make: Callable[["Query"], Value]) -> Value:
        """Return the result of `make`, which is kept for all segments of a clip."""
        if make not in self.kept:
            self.kept[make] = make(self)
        return self.kept[make]
