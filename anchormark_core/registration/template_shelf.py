"""Keeping the scans' templates from one file to the next. They follow from the key and the readers, and not from the picture."""

import hashlib
import threading
from collections.abc import Callable, Hashable
from functools import lru_cache

from torch import Tensor

from ..keys.key import Key
from ..readers.pixel import PixelReader

SHELVED_KEYS = 2  # Further keys' templates are made for each file, so that memory does not grow with the keys
SHELF_BYTES = 200 * 2**20  # The full search with the shipped readers needs 170 MB


class TemplateShelf:
    """One key's templates. Once it is full, those that it lacks are made each time."""

    def __init__(self, room: int) -> None:
        self.room = room  # bytes
        self.templates: dict[Hashable, Tensor] = {}
        self.lock = threading.Lock()

    def take(self, name: Hashable, make: Callable[[], Tensor]) -> Tensor:
        """Return the templates of this name. The caller must not change them."""
        if name in self.templates:
            return self.templates[name]
        made = make()
        size = made.untyped_storage().nbytes()
        with self.lock:
            # A GPU's memory belongs to the host's models.
            if name not in self.templates and size <= self.room and made.device.type == "cpu":
                self.templates[name] = made
                self.room -= size
        return made


@lru_cache(SHELVED_KEYS)
def find_shelf(identity: Hashable, device: Hashable) -> TemplateShelf:
    return TemplateShelf(SHELF_BYTES)


def identify_key(key: Key) -> Hashable:
    """Return what is the same for each loading of a key. A subclass may have other values than its fingerprint's."""
    return key.fingerprint if type(key) is Key else key


def identify_reader(reader: PixelReader) -> Hashable:
    """Return what decides how a reader sees an anchor. A reader that is learned again keeps its name."""
    digest = hashlib.sha256()
    for weights in (reader.fine.weights, reader.coarse.weights):
        digest.update(weights.float().cpu().numpy().tobytes())
    return reader.name, reader.frame_channels, digest.digest()
