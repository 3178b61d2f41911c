"""What Seal found and did, in plain words."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from ..common.text import printable
from ..verification.verdict import Verdict

KEPT, STRENGTHENED, PAINTED, CHECKED = "kept", "strengthened", "painted", "checked"
DEEDS = {
    KEPT: "The mark was there already. No pixel was changed.",
    STRENGTHENED: "The mark was there but weak, and was strengthened.",
    PAINTED: "There was no readable mark, so one was painted.",
    CHECKED: "Only checked. No pixel was changed.",
}


@dataclass(frozen=True)
class Sealed:
    pixels: Tensor = field(repr=False)
    action: str
    verdict: Verdict  # on the result, as it will be stored
    margin: float  # what a rehearsed repost leaves, over what reading needs
    psnr: float | None = None  # against the picture that came in, if a pixel changed
    notes: tuple[str, ...] = ()
    record: int | None = None  # its id in a ledger
    before: Verdict | None = field(default=None, repr=False)  # on what came in, if it was painted

    @property
    def marks(self) -> list[Verdict]:
        """Every way in which the result is known to be read."""
        return [each for each in (self.verdict, self.before) if each and each.message is not None]

    @property
    def is_thin(self) -> bool:
        return self.margin < 1

    def describe(self) -> str:
        lines, footage = [DEEDS[self.action]], self.verdict.footage
        thing, repost = ("clip", "a shrunk and re-encoded") if footage else ("picture", "a turned, cropped and compressed")
        if self.psnr is not None:
            lines.append(f"The {thing} changed by {255 * 10 ** (-self.psnr / 20):.1f} of 255 levels (PSNR {self.psnr:.1f} dB).")
        if self.verdict.message is None:
            return "\n".join([*lines, f"{self.verdict.outcome.capitalize()}.", *self.notes])
        outlook = "It may not survive one." if self.is_thin else "It should survive one."
        lines.append(f'Read back: "{printable(self.verdict.message)}", key fingerprint {self.verdict.key.fingerprint}.')
        lines += [footage.describe()] if footage else []
        lines.append(f"Margin: {self.margin:.2f} times what {repost} repost needs. {outlook}")
        if self.record:
            lines.append(f"The ledger keeps a small copy, as record {self.record}.")
        return "\n".join([*lines, *self.notes])

    def to_json(self) -> dict[str, Any]:
        psnr = self.psnr and round(self.psnr, 2)
        return {
            "action": self.action,
            "psnr": psnr,
            "margin": round(self.margin, 2),
            **self.verdict.to_json(),
            "report": self.describe(),
            "record": self.record,
        }
