"""How a copy compares with the ledger's record of its mark, and the wording of that."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

SAME, ALTERED, OTHER, UNRECORDED = "same", "altered", "other", "unrecorded"
WHOLE = 0.95  # a share from which nothing is said of a crop or of surroundings
THIRDS = (("top left", "top", "top right"), ("left", "centre", "right"), ("bottom left", "bottom", "bottom right"))

Box = tuple[float, float, float, float]  # left, top, right and bottom, as shares of the recorded picture's sides


def place_of(box: Box) -> str:
    return THIRDS[min(int(1.5 * (box[1] + box[3])), 2)][min(int(1.5 * (box[0] + box[2])), 2)]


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

    def describe(self) -> str:
        if self.kind == UNRECORDED or not self.record:
            cause = self.remark or "The ledger has no record of this mark."
            return f"{cause} So it cannot say whether this is the owner's work, or other work that the mark was copied onto."
        recorded = f"the {self.thing} that was recorded on {self.record['time'][:10]}"
        if self.kind == OTHER:
            return (
                f"Warning: this is not {recorded} with this mark. A mark can be copied onto other work without the key, "
                "so the message does not show who made this."
            )
        places = ", ".join(dict.fromkeys(map(place_of, self.regions)))
        where = f" (at the {places})" if places else ""
        changes = f", with {max(self.changed, 0.01):.0%} of it changed{where}" if self.kind == ALTERED else ""
        sentences = [f"This is a copy of {recorded}{changes}."]
        if self.shown < WHOLE:
            sentences.append(f"It is cropped to {self.shown:.0%} of it.")
        if self.fills < 0.8:
            sentences.append(f"That fills {self.fills:.0%} of this file, and the rest is not part of it.")
        return " ".join(filter(None, [*sentences, self.remark]))

    def to_json(self) -> dict[str, Any]:
        compared = self.kind in (SAME, ALTERED)
        shares = {name: round(getattr(self, name), 3) if compared else None for name in ("shown", "fills", "changed")}
        regions = [[round(edge, 3) for edge in box] for box in self.regions if compared]
        return {"match": self.kind, "description": self.describe(), "record": self.record, **shares, "regions": regions}
