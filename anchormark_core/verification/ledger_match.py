"""How a copy compares with a recorded work, as plain data, and the wording of that."""

from dataclasses import dataclass, field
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
WHOLE = 0.95  # of the original, from which nothing is said of a crop
FILLED = 0.985  # of the file, from which nothing is said of surroundings. Less would leave room for a line of text
CROPPED = "The file shows only a part of the original."
SURROUNDED = "The file also shows things that are not part of the original, and nothing is known of those."
THIRDS = (("top left", "top", "top right"), ("left", "centre", "right"), ("bottom left", "bottom", "bottom right"))

Box = tuple[float, float, float, float]  # left, top, right and bottom, as shares of the recorded picture's sides


class Record(TypedDict):
    """What a result tells of a recorded file. An original that was given has only its name and its hash."""

    id: int | None
    name: str
    time: str | None
    sha256: str
    uid: str | None


def name_place(box: Box) -> str:
    left, top, right, bottom = box
    row = min(int(1.5 * (top + bottom)), 2)
    column = min(int(1.5 * (left + right)), 2)
    return THIRDS[row][column]


def name_original(medium: str, record: Record) -> str:
    if not record["time"]:
        return f"the original {medium} that was given"
    return f"the {medium} that was recorded on {record['time'][:10]} (UTC)"


def word_caveat(shown: float, fills: float) -> str | None:
    """Say what limits a match, with no figure by which a forger could steer."""
    sentences = []
    if shown < WHOLE:
        sentences.append(CROPPED)
    if fills < FILLED:
        sentences.append(SURROUNDED)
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

    def describe(self) -> str:
        remark = self.remark or "It may be a copy that has lost its mark, or one from before it was sealed."
        return f"It looks like {name_original(self.medium, self.record)}. That is a likeness, and not a mark. {remark}"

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
    regions: tuple[Box, ...] = ()
    caveat: str | None = None
    medium: str = "picture"  # or "clip", of the work
    remark: str = ""
    moment: float | None = None  # the second of a copied clip that was compared with `original`
    # Two small PNGs: the work, and the copy laid out like it with its changes tinted.
    original: bytes | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    changes: bytes | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)

    def __post_init__(self) -> None:
        if self.kind not in IN_GENERAL:
            raise ValueError(f"There is no match {self.kind!r}.")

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
        if self.kind == ALTERED:
            opening += f", with {max(self.changed or 0, 0.01):.0%} of it changed"
            if places := ", ".join(dict.fromkeys(map(name_place, self.regions))):
                opening += f" (at the {places})"
        sentences = [f"{opening}."]
        if self.shown is not None and self.shown < WHOLE:
            sentences.append(f"It is cropped to {self.shown:.0%} of it.")
        if self.fills is not None and self.fills < FILLED:
            sentences.append(f"That fills {self.fills:.0%} of this file, and the rest is not part of it.")
        if self.remark:
            sentences.append(self.remark)
        return " ".join(sentences)

    def to_json(self) -> dict[str, Any]:
        return {"match": self.kind, "description": self.describe(), **write_fields(self)}
