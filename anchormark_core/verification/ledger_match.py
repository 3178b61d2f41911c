"""How a copy compares with a recorded work, as plain data, and the wording of that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from ..common.plain_data import NOT_IN_JSON, called, write_fields

SAME = "same"
ALTERED = "altered"
OTHER = "other"
UNRECORDED = "unrecorded"
# What is said where the details are not known, as in a public server's results.
IN_GENERAL = {
    SAME: "The file shows the recorded original.",
    ALTERED: "The file shows the recorded original, with parts of it changed.",
    OTHER: "A mark can be copied onto other work without the key, so the message does not show who made this.",
    UNRECORDED: "It could not be compared with a record, so the mark may have been copied onto it.",
}
NOT_COMPARED = (
    "It was not compared with a ledger or an original. A mark can be copied onto other work without the key, "
    "so look at whether this is the owner's work."
)
WHOLE = 0.95  # of the original, from which nothing is said of a crop
FILLED = 0.985  # of the file, from which nothing is said of surroundings. Less would leave room for a line of text
CROPPED = "The file shows only a part of the original."
SURROUNDED = "The file also shows things that are not part of the original, and nothing is known of those."
LISTED_SPANS = 4
# What else can have been done to a copy, with what is said of it. None of these has a figure, so a public server says them too.
EDITS = {
    "padded": "It is padded with a plain border.",
    "cut out": "It is cut out: all around the figure, it was changed to a plain ground.",
    "bent": "It is bent and shaded, as on a product, so its edges could not be compared.",
    "repeated": "It appears more than once.",
    "zoomed": "It is zoomed or moved over time.",
    "trimmed": "It lacks the start or the end of the original.",
    "cut": "Something was cut from its middle.",
    "reordered": "Its parts are in another order.",
    "reversed": "It runs backwards, in whole or in part.",
    "looped": "It repeats.",
    "sped up": "It is sped up.",
    "slowed down": "It is slowed down.",
    "other sound": "It has other sound than the original.",
    "sound removed": "Its sound was removed.",
    "sound not compared": "Its sound was not compared.",
}
ALTERING_EDITS = ("cut", "reordered", "reversed", "other sound")  # since they can change what a clip says

Box = tuple[float, float, float, float]  # left, top, right and bottom, as shares of a picture's sides
Span = tuple[float, float]  # seconds


class Record(TypedDict):
    """What a result tells of a recorded file. An original that was given has only its name and its hash."""

    id: int | None
    name: str
    time: str | None
    sha256: str
    uid: str | None
    stamped: str | None  # the time of its earliest stamp


@dataclass(frozen=True)
class Part:
    """Where a file shows a work."""

    box: Box | None = None
    seconds: tuple[Span, ...] = ()  # of a clip

    def describe(self) -> str:
        if not self.seconds:
            return ""
        spans = ", ".join(f"{start:.1f} to {end:.1f}" for start, end in self.seconds[:LISTED_SPANS])
        return f"It is in seconds {spans}{' and more' if len(self.seconds) > LISTED_SPANS else ''}."


def name_original(medium: str, record: Record) -> str:
    if not record["time"]:
        return f"the original {medium} that was given"
    stamp = f" and stamped on {record['stamped'][:10]}" if record["stamped"] else ""
    return f"the {medium} that was recorded on {record['time'][:10]}{stamp} (UTC)"


def word_caveat(shown: float, fills: float, edits: Sequence[str] = ()) -> str | None:
    """Say what limits a match, with no figure by which a forger could steer."""
    sentences = []
    if shown < WHOLE:
        sentences.append(CROPPED)
    if fills < FILLED:
        sentences.append(SURROUNDED)
    sentences += [EDITS[edit] for edit in edits]
    return " ".join(sentences) or None


@dataclass(frozen=True)
class Likeness:
    """A recorded work that a copy shows. Anyone can make a picture that looks like another, so it is no evidence of a mark."""

    record: Record  # this and the other fields are as in `Match`
    shown: float
    fills: float
    medium: str = "picture"
    remark: str = ""
    moment: float = 0.0
    original: bytes | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    part: Part | None = None

    def describe(self) -> str:
        remark = self.remark or "It may be a copy that has lost its mark, or one from before it was sealed."
        when = self.part.describe() if self.part and self.fills < FILLED else ""
        opening = f"It looks like {name_original(self.medium, self.record)}. That is a likeness, and not a mark."
        return " ".join(filter(None, [opening, remark, when]))

    def to_json(self) -> dict[str, Any]:
        return {"description": self.describe(), **write_fields(self)}


@dataclass(frozen=True)
class Match:
    """How a copy compares with the work that its mark was recorded for."""

    kind: str = field(metadata=called("match"))
    record: Record | None = None
    # These five are known only for SAME and ALTERED.
    shown: float | None = None  # the share of the work that the copy shows
    fills: float | None = None  # the share of the copy that this is
    changed: float | None = None  # the share of it that differs
    regions: tuple[Box, ...] = ()  # in the work
    caveat: str | None = None
    medium: str = "picture"  # or "clip", of the work
    remark: str = ""
    moment: float | None = None  # the second of a copied clip that was compared with `original`
    # Two small PNGs: the work, and the copy laid out like it with its changes tinted.
    original: bytes | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    changes: bytes | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    part: Part | None = None
    places: tuple[str, ...] = ()  # of the changes, in words
    edits: tuple[str, ...] = ()  # keys of `EDITS`
    smallest_change: int | None = None  # that would have been found, as the height of lettering in the file's pixels

    def __post_init__(self) -> None:
        if self.kind not in IN_GENERAL:
            raise ValueError(f"There is no match {self.kind!r}.")
        if not set(self.edits) <= set(EDITS):
            raise ValueError(f"There are no such edits as {self.edits!r}.")

    def repeat(self, fills: float) -> "Match":
        """Return the match for a file of which the work fills so much more, in another place."""
        total = round(min((self.fills or 0) + fills, 1.0), 3)
        edits = tuple(dict.fromkeys([*self.edits, "repeated"]))
        return replace(self, fills=total, edits=edits, caveat=word_caveat(self.shown or 0, total, edits))

    def describe(self) -> str:
        if not self.record and self.remark:
            consequence = "So it cannot say whether this is the owner's work, or other work that the mark was copied onto."
            return f"{self.remark} {consequence}"
        if not self.record:
            return f"{IN_GENERAL[self.kind]} {self.caveat or ''}".rstrip()
        original = name_original(self.medium, self.record)
        if self.kind == UNRECORDED:
            return f"This looks like {original}. {self.remark} So it is not known whether anything was changed."
        if self.kind == OTHER:
            return f"Warning: this is not {original} with this mark. {IN_GENERAL[OTHER]} {self.remark}".rstrip()
        return self.describe_copy(original)

    def describe_copy(self, original: str) -> str:
        opening = f"This is a copy of {original}"
        if self.kind == ALTERED and self.changed:
            share = "less than 1%" if self.changed < 0.01 else f"{self.changed:.0%}"
            opening += f", with {share} of it changed"
            if self.places:
                opening += f" ({', '.join(self.places)})"
        elif self.kind == ALTERED:
            opening += ", and it was altered"
        sentences = [f"{opening}."]
        if self.shown is not None and self.shown < WHOLE:
            sentences.append(f"It is cropped to {self.shown:.0%} of it.")
        if self.fills is not None and self.fills < FILLED:
            sentences.append(f"That fills {self.fills:.0%} of this file, and the rest is not part of it.")
            sentences.append(self.part.describe() if self.part else "")
        sentences += [EDITS[edit] for edit in self.edits]
        sentences.append(self.remark)
        if self.kind == SAME and self.smallest_change:
            sentences.append(f"A change smaller than about {self.smallest_change} pixels could have been missed.")
        return " ".join(filter(None, sentences))

    def to_json(self) -> dict[str, Any]:
        return {"match": self.kind, "description": self.describe(), **write_fields(self)}
