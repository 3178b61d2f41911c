"""What Seal found and did, in plain words."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from torch import Tensor

from ..common.text import printable
from ..imaging.geometry import Pose
from ..readers.carriers import PAINT
from ..readers.store import is_shipped
from ..verification.verdict import Verdict
from .perceptual_mask import Coverage
from .rehearsal import REHEARSALS

KEPT = "kept"
STRENGTHENED = "strengthened"
PAINTED = "painted"
CHECKED = "checked"
DONE = "done"
DEEDS = {
    KEPT: "The mark was there already. No pixel was changed.",
    STRENGTHENED: "The mark was there but weak, and was strengthened.",
    PAINTED: "There was no readable mark, so one was painted.",
    CHECKED: "Only checked. No pixel was changed.",
    DONE: "An earlier run has sealed it already. Its copy was checked, and left as it is.",
}
COVERAGE_NOTES = {
    Coverage.FLAT_COLOUR: "The picture has little texture, so its flat colours carry a faint grain too.",
    Coverage.PAPER: "The picture has little texture, so its plain white or black carries a faint grain too.",
}
STRENGTH_RAISED = "At '{}' no mark could be read in it, so '{}' was tried, whose grain may show more."
LEARNED = (
    "Only your learned reader '{}' reads this mark. Keep a backup of your ledger, which holds it, with your key, "
    "or learn the model again on the computer that checks."
)
CLIP_REPOST = "clip_repost"
COPY_WORDS = {name: each.words for name, each in REHEARSALS.items()} | {CLIP_REPOST: "a shrunk and re-encoded repost"}


@dataclass(frozen=True)
class Sealed:
    pixels: Tensor = field(repr=False)
    action: str
    verdict: Verdict  # on the result, as it will be stored
    margin: float  # the least that an everyday copy leaves, over what reading needs
    psnr: float | None = None  # against the picture that came in, if a pixel changed
    notes: tuple[str, ...] = ()
    record: int | None = None  # its id in a ledger
    before: Verdict | None = field(default=None, repr=False)  # on what came in, if it was painted
    margins: dict[str, float] = field(default_factory=dict)  # in each copy that was rehearsed
    aims: tuple[str, ...] = ()  # those of them that the strength is for
    tiles: tuple[Pose, ...] = field(default=(), repr=False)  # of the marks along a strip
    weak_tiles: int = 0  # of those that are not blank, how many may not survive a repost

    @property
    def marks(self) -> list[Verdict]:
        """Every way in which the result is known to be read."""
        along = [replace(self.verdict, estimate=replace(self.verdict.estimate, pose=pose)) for pose in self.tiles]
        return [each for each in (self.verdict, *along, self.before) if each and each.message is not None]

    @property
    def families(self) -> set[str]:
        """The names of the carriers that may hold its marks."""
        if self.action == PAINTED:
            return {PAINT.name}
        return {carrier.name for mark in self.marks for carrier in mark.carriers}

    @property
    def learned_reader(self) -> str | None:
        """The reader that the result was read with, if it is the user's own."""
        family = self.verdict.family
        return None if self.verdict.message is None or is_shipped(family) else family

    @property
    def is_thin(self) -> bool:
        """Whether it may not survive a copy that its strength is for."""
        return not self.margins or self.weak_tiles > 0 or any(self.margins[name] < 1 for name in self.aims)

    @property
    def remarks(self) -> list[str]:
        """What its owner should know, beside the margins."""
        return [*([LEARNED.format(printable(self.learned_reader))] if self.learned_reader else []), *self.notes]

    def outlook(self) -> list[str]:
        """What was rehearsed, with each margin. Rounding down keeps a failure from showing as 1.00."""
        lines = []
        for opening, survives in (("It should survive", True), ("It may not survive", False)):
            margins = {COPY_WORDS[name]: margin for name, margin in self.margins.items() if (margin >= 1) == survives}
            if margins:
                listed = "; ".join(f"{words} ({math.floor(100 * margin) / 100:.2f})" for words, margin in margins.items())
                lines.append(f"{opening}: {listed}.")
        copies = "copies of one part by itself" if self.tiles else "copies"
        return [f"Margins in rehearsed {copies}, where 1 is just enough to read it:", *lines]

    def describe(self) -> str:
        lines = [DEEDS[self.action]]
        footage = self.verdict.footage
        if self.psnr is not None:
            thing = "clip" if footage else "picture"
            lines.append(f"The {thing} changed by {255 * 10 ** (-self.psnr / 20):.1f} of 255 levels (PSNR {self.psnr:.1f} dB).")
        if self.verdict.message is None:
            return "\n".join([*lines, f"{self.verdict.outcome.capitalize()}.", *self.notes])
        lines.append(f'Read back: "{printable(self.verdict.message)}", key fingerprint {self.verdict.key.fingerprint}.')
        if footage:
            lines.append(footage.describe())
        lines += self.outlook()
        if self.record:
            lines.append(f"The ledger keeps a small copy, as record {self.record}.")
        return "\n".join([*lines, *self.remarks])

    def to_json(self) -> dict[str, Any]:
        psnr = self.psnr and round(self.psnr, 2)
        return {
            "action": self.action,
            "psnr": psnr,
            "margin": round(self.margin, 2),
            **self.verdict.to_json(),
            "report": self.describe(),
            "record": self.record,
            "margins": {name: round(margin, 2) for name, margin in self.margins.items()},
            "learned_reader": self.learned_reader,
        }
