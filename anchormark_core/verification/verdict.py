"""A verdict, and its wording."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from torch import Tensor

from ..common.cells import Grid
from ..common.text import printable
from ..keys.key import Key
from ..marking import ruler
from ..media.frame_timing import Timing
from ..media.geometry import Pose
from ..schemes import Reading
from .ledger_match import OTHER, Match

LEAST_P = 1e-300  # that is shown to people
READ, UNREADABLE, UNMARKED = "message read", "mark found but message unreadable", "no mark found"
FOUND = "mark found"  # by a scheme that has bits and no message


@dataclass(frozen=True)
class Estimate:
    """One look at a picture's noise, and how many looks the search that chose it could have taken."""

    cells: Tensor = field(repr=False)
    grid: Grid  # the original's, as far as it is known
    hypotheses: float = 1
    pose: Pose = field(default_factory=Pose)
    reader: str = ""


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
        spans = ", ".join(f"{start:.1f} to {end:.1f}" for start, end in self.marked[:8]) + " and more" * (len(self.marked) > 8)
        pace = self.timing.pace if self.timing else 1
        faster = f" It has {pace:.3g} frames for each of the original's." * (pace != 1)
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
class Verdict:
    detected: bool
    log_p: float
    has_bits: bool  # raw bits, which are themselves evidence of the mark: behind a bare anchor they would be chance
    key: Key
    estimate: Estimate
    reading: Reading = field(repr=False)
    advice: str | None = None  # what was searched and what to try, if nothing was found
    footage: Footage | None = None
    note: str | None = None  # of damage to the file
    ledger: Match | None = None  # once a ledger was consulted on a message

    @property
    def p_value(self) -> float:
        """At most this share of random keys would match an unmarked picture as well. It is never rounded down to 0."""
        return max(math.exp(min(self.log_p, 0)), sys.float_info.min)

    @property
    def message(self) -> str | None:
        return self.reading.message if self.detected else None

    @property
    def payload(self) -> str | None:
        """The message, or from a scheme that cannot prove one its bits in hexadecimal."""
        return self.reading.payload.hex() if self.outcome == FOUND else self.message

    @cached_property
    def ruler_level(self) -> int:
        return 0 if self.reading.nonce is None else ruler.read_level(self.key, self.reading.nonce, self.estimate.cells)

    @property
    def pose(self) -> Pose | None:
        """What was done to the picture, if a mark was found. The estimate's pose also holds a seal's own enlargement."""
        if not self.detected:
            return None
        return self.estimate.pose.moved(0, 0, zoom=1 / ruler.enlargement(self.ruler_level))

    @property
    def moment(self) -> float:
        """A time at which to show a clip: one that the ledger compared, or else one that carries the mark."""
        if self.ledger and self.ledger.moment is not None:
            return self.ledger.moment
        return sum(self.footage.marked[0]) / 2 if self.footage and self.footage.marked else 0.0

    @property
    def outcome(self) -> str:
        if not self.detected:
            return UNMARKED
        return READ if self.message is not None else FOUND if self.has_bits else UNREADABLE

    def to_json(self) -> dict[str, Any]:
        correction = self.pose and self.pose.to_json()
        return {
            "detected": self.detected,
            "verdict": self.outcome,
            "message": self.message,
            "p_value": self.p_value,
            "key_fingerprint": self.key.fingerprint if self.detected else None,
            "family": self.estimate.reader or None if self.detected else None,
            "correction": correction,
            "advice": self.advice,
            "video": self.footage and self.footage.to_json(),
            "note": self.note,
            "ledger": self.ledger and self.ledger.to_json(),
        }

    def describe(self) -> str:
        head = self.outcome.capitalize() + (f': "{printable(self.message)}"' if self.message is not None else ".")
        lines = [head, f"{describe_p(self.p_value)}, key fingerprint {self.key.fingerprint}"]
        if self.ledger:
            lines.insert(0 if self.ledger.kind == OTHER else 1, self.ledger.describe())
        if self.outcome == FOUND:
            lines.append(f"Bits, not authenticated: {self.payload}")
        if self.pose and self.estimate.reader:
            lines.append(
                f"The {'clip' if self.footage else 'picture'} was {self.pose.describe()}. Reader: {self.estimate.reader}."
            )
        return "\n".join(filter(None, [*lines, self.footage.describe() if self.footage else None, self.note, self.advice]))


def describe_p(p_value: float) -> str:
    return f"p < {LEAST_P}" if p_value < LEAST_P else f"p = {p_value:.2g}"


def best_of(verdicts: Iterable[Verdict]) -> Verdict:
    """The first whose message is read, at which the rest are left undone, or else the one with the most evidence."""
    best = None
    for verdict in verdicts:
        if verdict.message is not None:
            return verdict
        if best is None or verdict.log_p < best.log_p:
            best = verdict
    assert best is not None
    return best
