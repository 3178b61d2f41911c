"""What is said of a clip: its length, and the seconds that carry a mark."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..common.plain_data import NOT_IN_JSON, called, write_fields
from ..imaging.frame_alignment import Timing

LISTED_SPANS = 8


def is_within(time: float, spans: Iterable[tuple[float, float]]) -> bool:
    return any(start <= time < end for start, end in spans)


@dataclass(frozen=True)
class Footage:
    duration: float  # seconds
    marked: tuple[tuple[float, float], ...] = field(default=(), metadata=called("marked_seconds"))
    # These two are known only for a mark in the noise.
    first_frame: float | None = None  # the original's frame that the copy starts at
    pace: float | None = None  # the copy's frames for each of the original's
    # Those of the marked seconds that have the message in another mark, such as another of the owner's works has.
    by_other_marks: tuple[tuple[float, float], ...] = field(default=(), metadata=NOT_IN_JSON)

    def has_own_mark(self, time: float) -> bool:
        return is_within(time, self.marked) and not is_within(time, self.by_other_marks)

    @property
    def timing(self) -> Timing | None:
        if self.first_frame is None or self.pace is None:
            return None
        return Timing(self.first_frame, self.pace)

    @property
    def share(self) -> float:
        """The share of the seconds that carry the message."""
        if not self.duration:
            return 0.0
        return sum(end - start for start, end in self.marked) / self.duration

    @property
    def moment(self) -> float:
        """A second that carries the message, if any does."""
        return sum(self.marked[0]) / 2 if self.marked else 0.0

    def round(self) -> "Footage":
        """Return the same with no more digits than mean something."""
        marked = tuple((round(start, 3), round(end, 3)) for start, end in self.marked)
        first_frame = self.first_frame and round(self.first_frame, 2)
        pace = self.pace and round(self.pace, 4)
        return Footage(round(self.duration, 3), marked, first_frame, pace)

    def describe(self) -> str:
        if not self.marked:
            return f"A clip of {self.duration:.1f} seconds."
        spans = ", ".join(f"{start:.1f} to {end:.1f}" for start, end in self.marked[:LISTED_SPANS])
        if len(self.marked) > LISTED_SPANS:
            spans += " and more"
        sentence = f"The message is in seconds {spans} of {self.duration:.1f}."
        if self.pace in (None, 1):
            return sentence
        return f"{sentence} It has {self.pace:.3g} frames for each of the original's."

    def to_json(self) -> dict[str, Any]:
        return {**write_fields(self), "description": self.describe()}
