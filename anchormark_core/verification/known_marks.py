"""Marks that are known before the search, since the picture was recognised: all that the verifier knows of a ledger."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture

# how a mark was found
BY_SEARCH = "search"
BY_LEDGER = "ledger"
BY_ORIGINAL = "original"
HOW_FOUND = {
    BY_LEDGER: "The picture was recognised in the ledger, and the mark that was recorded for it is there.",
    BY_ORIGINAL: "The picture was aligned with the original that was given, and that one's mark is there.",
}
MARKS_EACH = 8  # that one recorded picture may offer, for the tiles of a strip or the frames of a clip


@dataclass(frozen=True)
class KnownMark:
    fingerprint: str
    message: str = field(repr=False)  # not to be shown unless its test passes
    nonce: bytes
    level: int | None  # of its ruler, if that is known
    size: Size  # of the recorded picture
    in_record: Pose  # the mark's pose in that
    to_copy: Pose  # from the recorded picture to the copy
    found_by: str

    @property
    def pose(self) -> Pose:
        return self.to_copy.after(self.in_record)


class Recogniser(Protocol):
    @property
    def count(self) -> int:
        """The recorded pictures that it chooses from."""

    def marks(self, copy: Picture, moment: float = 0.0) -> Iterator[KnownMark]:
        """The marks of those that the copy shows, the likeliest first, chosen with no key. `moment` is a frame's time."""
