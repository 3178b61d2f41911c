"""Whose copies a file was made from, as plain data, and the wording of that."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.p_values import describe_p
from ..common.text import printable

NAMED = 12  # buyers, in a sentence
NOBODY = "You have made copies of this work for buyers. This file names none of them: it may be the master, or too damaged."
CAVEAT = "That names the copy, and not who leaked it. Whoever holds the key can make any buyer's copy."


@dataclass(frozen=True)
class Recipient:
    name: str
    p_value: float  # it counts all buyers, files and parts of them that were tried
    works: int = 1  # whose evidence it rests on. With more than one, this file alone names nobody

    def describe(self) -> str:
        together = f", only by {self.works} works together" if self.works > 1 else ""
        return f'"{printable(self.name)}" ({describe_p(self.p_value)}{together})'


@dataclass(frozen=True, eq=False)
class Trace:
    """How each buyer of one picture scores in one file."""

    picture: str  # with the key's fingerprint, what the buyers' noise is made for
    strength: float  # in proportion to the score that a lone buyer can expect. No buyer's noise went into it
    buyers: Sequence[str] = field(repr=False)
    whole: np.ndarray = field(repr=False)  # in standard deviations
    best_part: np.ndarray = field(repr=False)


def describe_recipients(recipients: Sequence[Recipient]) -> str:
    if not recipients:
        return NOBODY
    names = ", ".join(recipient.describe() for recipient in recipients[:NAMED])
    more = f" and {len(recipients) - NAMED} more" if len(recipients) > NAMED else ""
    return f"It comes from the {'copies that were' if len(recipients) > 1 else 'copy that was'} made for {names}{more}. {CAVEAT}"
