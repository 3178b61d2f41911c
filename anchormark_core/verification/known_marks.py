"""Marks that are known before the search, since the picture was recognised: all that the verifier knows of a ledger."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture

# How a mark was found.
BY_SEARCH = "search"
BY_LEDGER = "ledger"
BY_ORIGINAL = "original"
HOW_FOUND = {
    BY_LEDGER: "The picture was recognised in the ledger, and the mark that was recorded for it is there.",
    BY_ORIGINAL: "The picture was aligned with the original that was given, and that one's mark is there.",
}


@dataclass(frozen=True)
class KnownMark:
    fingerprint: str
    message: str = field(repr=False)  # not to be shown unless its test passes
    nonce: bytes
    level: int | None  # of its ruler, if that is known
    is_paint: bool  # for certain, so that only paint's readers need try it
    is_in_copies: bool  # whether its work's small copies may show it
    poses_offered: int  # at most, for one view of its work


class Alignment(NamedTuple):
    """A recognised work, laid over the copy, and those of its marks that lie at one pose."""

    marks: Sequence[KnownMark]
    size: Size  # of the work's small copy
    in_work: Pose  # the marks' pose in that
    to_copy: Pose  # from the small copy to the copy
    found_by: str

    @property
    def pose(self) -> Pose:
        """The marks' pose in the copy."""
        return self.to_copy.after(self.in_work)


class Recogniser(Protocol):
    @property
    def mark_count(self) -> int:
        """The recorded marks that it chooses from."""

    def align(self, copy: Picture, moment: float = 0.0) -> Iterator[Alignment]:
        """Yield the works that the copy shows, the likeliest first. No key has a say. `moment` is a frame's time."""
