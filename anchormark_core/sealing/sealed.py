"""A sealed picture with all that is known of its marks, for Python code that goes on to store and record it."""

from dataclasses import dataclass, field, replace
from typing import Any

from torch import Tensor

from ..imaging.geometry import Pose
from ..publishing.publisher import Published
from ..readers.carriers import PAINT
from ..readers.store import is_shipped
from ..rewriting.credentials import CREDENTIALS_NOTE
from ..verification.detection import Detection
from ..verification.verdict import Verdict
from .result import PAINTED, SealResult


@dataclass(frozen=True)
class Sealed:
    """Its verdicts hold the key, so store and send only its `result`, which says what the fields mean."""

    pixels: Tensor = field(repr=False)
    action: str
    verdict: Verdict  # on the pixels, as they will be stored
    margin: float
    psnr: float | None = None
    notes: tuple[str, ...] = ()
    record: int | None = None
    before: Verdict | None = field(default=None, repr=False)  # on what came in, if it was painted
    margins: dict[str, float] = field(default_factory=dict)
    aims: tuple[str, ...] = ()  # the rehearsed copies that the strength is for
    tiles: tuple[Pose, ...] = field(default=(), repr=False)  # of the marks along a strip
    weak_tiles: int = 0  # of those that are not blank, how many may not survive a repost
    published: Published | None = None  # what was then done to its file, if anything was asked

    @property
    def marks(self) -> list[Detection]:
        """Every way in which the pixels are known to be read."""
        first = self.verdict.detection
        marks = [first]
        marks += [replace(first, estimate=replace(first.estimate, pose=pose)) for pose in self.tiles]
        if self.before:
            marks.append(self.before.detection)
        return [mark for mark in marks if mark.message is not None]

    @property
    def families(self) -> set[str]:
        """The names of the carriers that may hold its marks."""
        if self.action == PAINTED:
            return {PAINT.name}
        return {carrier.name for mark in self.marks for carrier in mark.carriers}

    @property
    def learned_reader(self) -> str | None:
        family = self.verdict.family
        return None if self.verdict.message is None or is_shipped(family) else family

    @property
    def is_thin(self) -> bool:
        return not self.margins or self.weak_tiles > 0 or any(self.margins[name] < 1 for name in self.aims)

    @property
    def result(self) -> SealResult:
        return SealResult(
            action=self.action,
            read_back=self.verdict.result,
            margin=self.margin,
            margins=self.margins,
            psnr=self.psnr,
            record=self.record,
            learned_reader=self.learned_reader,
            notes=self.notes,
            is_thin=self.is_thin,
            is_strip=bool(self.tiles),
            published=self.published,
        )

    def with_notes(self, *notes: str) -> "Sealed":
        return replace(self, notes=(*self.notes, *notes))

    def with_published(self, published: Published | None) -> "Sealed":
        if not published:
            return self
        notes = dict.fromkeys([*self.notes, *published.notes])
        if published.done.sign:  # which has carried the earlier credentials on
            notes.pop(CREDENTIALS_NOTE, None)
        return replace(self, notes=tuple(notes), published=published)

    def describe(self) -> str:
        return self.result.describe()

    def to_json(self) -> dict[str, Any]:
        return self.result.to_json()
