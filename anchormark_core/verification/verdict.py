"""A verdict, and its wording."""

from dataclasses import dataclass
from typing import Any

from ..common.text import printable
from ..imaging.frame_alignment import Timing
from ..readers.carriers import PAINT
from .detection import FOUND, Detection
from .known_marks import HOW_FOUND
from .ledger_match import OTHER, Likeness, Match

LEAST_P = 1e-300  # that is shown to people
LISTED_SPANS = 8


@dataclass(frozen=True)
class Footage:
    """What a clip's verdict adds."""

    duration: float
    marked: tuple[tuple[float, float], ...]  # the seconds that carry the message
    timing: Timing | None = None  # of a mark in the noise

    @property
    def share(self) -> float:
        return sum(end - start for start, end in self.marked) / self.duration if self.duration else 0.0

    def describe(self) -> str:
        if not self.marked:
            return f"A clip of {self.duration:.1f} seconds."
        spans = ", ".join(f"{start:.1f} to {end:.1f}" for start, end in self.marked[:LISTED_SPANS])
        if len(self.marked) > LISTED_SPANS:
            spans += " and more"
        pace = self.timing.pace if self.timing else 1
        faster = f" It has {pace:.3g} frames for each of the original's." if pace != 1 else ""
        return f"The message is in seconds {spans} of {self.duration:.1f}.{faster}"

    def to_json(self) -> dict[str, Any]:
        return {
            "duration": round(self.duration, 3),
            "marked_seconds": [[round(start, 3), round(end, 3)] for start, end in self.marked],
            "first_frame": self.timing and round(self.timing.start, 2),
            "pace": self.timing and round(self.timing.pace, 4),
            "description": self.describe(),
        }


@dataclass(frozen=True)
class Verdict(Detection):
    """The best detection, with what is said of the whole file."""

    advice: str | None = None  # what was searched and what to try, if nothing was found
    footage: Footage | None = None
    note: str | None = None  # of damage to the file
    ledger: Match | None = None  # once a ledger was consulted on a message
    resembles: Likeness | None = None  # a recorded picture that the copy shows, if its message was not found

    @classmethod
    def of(cls, best: Detection) -> "Verdict":
        own = best.detected, best.log_p, best.has_bits, best.key, best.estimate, best.reading
        return cls(*own, found_by=best.found_by, known_level=best.known_level)

    @property
    def moment(self) -> float:
        """A time at which to show a clip: one that the ledger compared, or else one that carries the mark."""
        if self.ledger and self.ledger.moment is not None:
            return self.ledger.moment
        if self.resembles:
            return self.resembles.moment
        return sum(self.footage.marked[0]) / 2 if self.footage and self.footage.marked else 0.0

    def to_json(self) -> dict[str, Any]:
        correction = self.pose and {**self.pose.to_json(), "description": self.edits, "negative": self.estimate.negative}
        return {
            "detected": self.detected,
            "verdict": self.outcome,
            "message": self.message,
            "p_value": self.p_value,
            "key_fingerprint": self.key.fingerprint if self.detected else None,
            "family": self.family or None if self.detected else None,
            "correction": correction,
            "advice": self.advice,
            "video": self.footage and self.footage.to_json(),
            "note": self.note,
            "ledger": self.ledger and self.ledger.to_json(),
            "found_by": self.found_by if self.detected else None,
            "resembles": self.resembles and self.resembles.to_json(),
        }

    def describe(self) -> str:
        head = self.outcome.capitalize() + (f': "{printable(self.message)}"' if self.message is not None else ".")
        lines = [head, f"{describe_p(self.p_value)}, key fingerprint {self.key.fingerprint}"]
        if self.ledger:
            lines.insert(0 if self.ledger.kind == OTHER else 1, self.ledger.describe())
        if self.resembles:
            lines.insert(1, self.resembles.describe())
        if self.detected and self.found_by in HOW_FOUND:
            lines.append(HOW_FOUND[self.found_by])
        if self.outcome == FOUND:
            lines.append(f"Bits, not authenticated: {self.payload}")
        if self.pose and self.family:
            # That family's reader also reads paint, on the work of any model.
            reader = "" if PAINT in self.carriers else f" Reader: {self.family}."
            lines.append(f"The {'clip' if self.footage else 'picture'} was {self.edits}.{reader}")
        return "\n".join(filter(None, [*lines, self.footage.describe() if self.footage else None, self.note, self.advice]))


def describe_p(p_value: float) -> str:
    return f"p < {LEAST_P}" if p_value < LEAST_P else f"p = {p_value:.2g}"
