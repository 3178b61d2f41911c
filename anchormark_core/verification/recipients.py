"""Whose copies a file was made from, as plain data, and the wording of that."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.p_values import describe_p
from ..common.text import printable

NAMED = 12  # buyers, in a sentence
NOBODY = "You have made copies of this work for buyers. This file names none of them: it may be the master, or too damaged."
ONLY_LEANS = "This file is likely one of them, but that is not proved."
CAVEAT = "That names the copy, and not who leaked it. Whoever holds the key can make any buyer's copy."


@dataclass(frozen=True)
class Recipient:
    name: str
    p_value: float  # it counts all buyers, files and parts of them that were tried
    works: int = 1  # whose evidence it rests on. With more than one, the p-value is for all their files, and not for this one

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


def list_names(recipients: Sequence[Recipient]) -> str:
    names = ", ".join(recipient.describe() for recipient in recipients[:NAMED])
    return f"{names} and {len(recipients) - NAMED} more" if len(recipients) > NAMED else names


def describe_recipients(recipients: Sequence[Recipient]) -> str:
    if not recipients:
        return NOBODY
    alone = [recipient for recipient in recipients if recipient.works == 1]
    together = [recipient for recipient in recipients if recipient.works > 1]
    sentences = []
    if alone:
        sentences.append(
            f"It comes from the {'copies that were' if alone[1:] else 'copy that was'} made for {list_names(alone)}."
        )
    if together:
        sentences.append(f"Among the files that were checked with it are copies made for {list_names(together)}. {ONLY_LEANS}")
    return " ".join([*sentences, CAVEAT])
