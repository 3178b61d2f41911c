"""How a copy compares with the ledger's record of its mark, and the wording of that."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from ..imaging.geometry import Pose

SAME = "same"
ALTERED = "altered"
OTHER = "other"
UNRECORDED = "unrecorded"
WHOLE = 0.95  # of the original, from which nothing is said of a crop
FILLED = 0.985  # of the file, from which nothing is said of surroundings. Less would leave room for a line of text
CROPPED = "The file shows only a part of the original."
SURROUNDED = "The file also shows things that are not part of the original, and nothing is known of those."
THIRDS = (("top left", "top", "top right"), ("left", "centre", "right"), ("bottom left", "bottom", "bottom right"))

Box = tuple[float, float, float, float]  # left, top, right and bottom, as shares of the recorded picture's sides


def place_of(box: Box) -> str:
    return THIRDS[min(int(1.5 * (box[1] + box[3])), 2)][min(int(1.5 * (box[0] + box[2])), 2)]


def named(thing: str, record: dict[str, Any]) -> str:
    if not record["time"]:
        return f"the original {thing} that was given"
    return f"the {thing} that was recorded on {record['time'][:10]} (UTC)"


@dataclass(frozen=True)
class Likeness:
    """A recorded picture that a copy shows. Anyone can make a picture that looks like another, so it is no evidence of a mark."""

    record: dict[str, Any]  # as in `Match`
    shown: float
    fills: float
    thing: str = "picture"
    remark: str = ""
    original: Tensor | None = field(default=None, repr=False)
    moment: float = 0.0  # the second of a clip that was recognised

    def describe(self) -> str:
        return (
            f"It looks like {named(self.thing, self.record)}. That is a likeness, and not a mark. "
            f"{self.remark or 'It may be a copy that has lost its mark, or one from before it was sealed.'}"
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "description": self.describe(),
            "record": self.record,
            "shown": round(self.shown, 3),
            "fills": round(self.fills, 3),
        }


@dataclass(frozen=True)
class Match:
    kind: str
    record: dict[str, Any] | None = None  # its id, name, time and hash
    shown: float = 0.0  # the share of the recorded picture that the copy shows
    fills: float = 0.0  # the share of the copy that this is
    changed: float = 0.0  # the share of it that differs
    regions: tuple[Box, ...] = ()
    thing: str = "picture"
    remark: str = ""
    original: Tensor | None = field(default=None, repr=False)
    changes: Tensor | None = field(default=None, repr=False)  # the copy, laid out like the original, with its changes tinted
    moment: float | None = None  # the second of a copied clip that was compared with `original`
    level: int | None = None  # of the recorded mark's ruler
    turn: Pose = Pose()  # the quarter turns and the mirror of the mark in the recorded picture

    @property
    def caveat(self) -> str | None:
        """What limits a match, with no figure by which a forger could steer."""
        if self.kind not in (SAME, ALTERED):
            return None
        limits = {CROPPED: self.shown < WHOLE, SURROUNDED: self.fills < FILLED}
        return " ".join(text for text, holds in limits.items() if holds) or None

    def describe(self) -> str:
        if not self.record:
            cause = self.remark or "The ledger has no record of this mark."
            return f"{cause} So it cannot say whether this is the owner's work, or other work that the mark was copied onto."
        recorded = named(self.thing, self.record)
        if self.kind == UNRECORDED:
            return f"This looks like {recorded}. {self.remark} So it is not known whether anything was changed."
        if self.kind == OTHER:
            warning = (
                f"Warning: this is not {recorded} with this mark. A mark can be copied onto other work without the key, "
                "so the message does not show who made this."
            )
            return f"{warning} {self.remark}".rstrip()
        places = ", ".join(dict.fromkeys(map(place_of, self.regions)))
        where = f" (at the {places})" if places else ""
        changes = f", with {max(self.changed, 0.01):.0%} of it changed{where}" if self.kind == ALTERED else ""
        sentences = [f"This is a copy of {recorded}{changes}."]
        if self.shown < WHOLE:
            sentences.append(f"It is cropped to {self.shown:.0%} of it.")
        if self.fills < FILLED:
            sentences.append(f"That fills {self.fills:.0%} of this file, and the rest is not part of it.")
        return " ".join(filter(None, [*sentences, self.remark]))

    def to_json(self) -> dict[str, Any]:
        compared = self.kind in (SAME, ALTERED)
        shares = {name: round(getattr(self, name), 3) if compared else None for name in ("shown", "fills", "changed")}
        regions = [[round(edge, 3) for edge in box] for box in self.regions if compared]
        found = {"match": self.kind, "description": self.describe(), "record": self.record}
        return {**found, **shares, "regions": regions, "caveat": self.caveat}
