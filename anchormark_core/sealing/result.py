"""What Seal found and did, as plain data and in plain words. It holds no key and no pixels."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..common.text import printable
from ..publishing.publisher import Published
from ..verification.result import Result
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
KEPT_MESSAGE = "It had another message of this key already, and keeps that one."
STRENGTH_RAISED = "At '{}' no mark could be read in it, so '{}' was tried, whose grain may show more."
LEARNED = (
    "Only your learned reader '{}' reads this mark. Keep a backup of your ledger, which holds it, with your key, "
    "or learn the model again on the computer that checks."
)
CLIP_REPOST = "clip_repost"
COPY_WORDS = {name: copy.words for name, copy in REHEARSALS.items()} | {CLIP_REPOST: "a shrunk and re-encoded repost"}


@dataclass(frozen=True)
class SealResult:
    action: str | None = None
    read_back: Result = field(default_factory=Result)  # of what will be stored
    margin: float | None = None  # the least that an everyday copy leaves, over what reading needs
    margins: dict[str, float] = field(default_factory=dict)  # in each copy that was rehearsed
    psnr: float | None = None  # in dB, against what came in, if a pixel changed
    record: int | None = None  # its id in a ledger
    learned_reader: str | None = None  # that it was read with, if that is the user's own
    notes: tuple[str, ...] = ()
    is_thin: bool = False  # whether it may not survive a copy that its strength is for
    is_strip: bool = False
    published: Published | None = None
    # These are for one of many files.
    name: str | None = None
    output: str | None = None
    error: str | None = None

    @property
    def message(self) -> str | None:
        return self.read_back.lead.message

    @property
    def remarks(self) -> list[str]:
        """What its owner should know, beside the margins."""
        if self.learned_reader:
            return [LEARNED.format(printable(self.learned_reader)), *self.notes]
        return list(self.notes)

    def describe_margins(self) -> list[str]:
        """Return what was rehearsed, with each margin. Rounding down keeps a failure from showing as 1.00."""
        copies = "copies of one part by itself" if self.is_strip else "copies"
        lines = [f"Margins in rehearsed {copies}, where 1 is just enough to read it:"]
        for opening, survives in (("It should survive", True), ("It may not survive", False)):
            listed = []
            for name, margin in self.margins.items():
                if (margin >= 1) == survives:
                    listed.append(f"{COPY_WORDS[name]} ({math.floor(100 * margin) / 100:.2f})")
            if listed:
                lines.append(f"{opening}: {'; '.join(listed)}.")
        return lines

    def describe(self) -> str:
        if self.action is None:
            return printable(self.error or "")
        lines = [DEEDS[self.action]]
        finding = self.read_back.lead
        if self.psnr is not None:
            levels = 255 * 10 ** (-self.psnr / 20)
            medium = "clip" if finding.video else "picture"
            lines.append(f"The {medium} changed by {levels:.1f} of 255 levels (PSNR {self.psnr:.1f} dB).")
        if finding.message is None:
            return "\n".join([*lines, f"{finding.outcome.capitalize()}.", *self.notes])
        lines.append(f'Read back: "{printable(finding.message)}", key fingerprint {finding.key_fingerprint}.')
        if finding.video:
            lines.append(finding.video.describe())
        lines += self.describe_margins()
        if self.published and self.published.done.is_asked:
            lines.append(self.published.describe())
        if self.record:
            lines.append(f"The ledger keeps a small copy, as record {self.record}.")
        return "\n".join([*lines, *self.remarks])

    def to_json(self) -> dict[str, Any]:
        fields = {
            "action": self.action,
            "psnr": self.psnr and round(self.psnr, 2),
            "margin": self.margin and round(self.margin, 2),
            **self.read_back.to_json(),
            "report": self.describe(),
            "record": self.record,
            "margins": {name: round(margin, 2) for name, margin in self.margins.items()},
            "learned_reader": self.learned_reader,
            "published": self.published and self.published.to_json(),
        }
        if self.error is not None:
            fields = dict.fromkeys(fields) | {"detected": False, "error": self.error}
        return fields if self.name is None else {"image": self.name, "output": self.output, **fields}
