"""Editing marked pictures harder and harder, and summing up what is found in the copies."""

import csv
import io
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from torch import Tensor

from ..attacks.edited import Edited
from ..common.choices import FALSE_POSITIVE_RATE
from ..common.progress import Progress
from ..common.text import as_text
from ..diagnosis.mark_left import OwnMark
from ..diagnosis.measurements import mark_score
from ..imaging.filters import size_of
from ..imaging.pose_sampling import Picture
from ..verification.detection import FOUND, READ, UNMARKED
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .baselines import Baseline
from .intervals import Interval, of_middle, of_share

REGENERATE = "regenerate"
REGENERATION_STEPS = 20
MEASURES = ("detected", "read", "score_left")

Edit = Callable[[Tensor, float, random.Random], Edited]


@dataclass(frozen=True)
class SweepPoint:
    amount: float
    outcome: str
    score: float = 0.0  # of what the search decoded
    p_value: float = 1.0
    score_left: float | None = None  # of the picture's own payload, at the true pose
    picture: int = 1

    @property
    def is_detected(self) -> bool:
        return self.outcome != UNMARKED

    @property
    def is_read(self) -> bool:
        return self.outcome in (READ, FOUND)


@dataclass(frozen=True)
class Series:
    """One kind of mark under one edit."""

    label: str
    edit: str
    meaning: str  # of its amounts
    points: list[SweepPoint]
    needed: float | None = None  # the score at which its payload can be read

    @property
    def amounts(self) -> list[float]:
        return list(dict.fromkeys(point.amount for point in self.points))

    def at(self, amount: float) -> list[SweepPoint]:
        return [point for point in self.points if point.amount == amount]

    def summary(self, amount: float) -> dict[str, Interval]:
        points = self.at(amount)
        found = {
            "detected": of_share([each.is_detected for each in points]),
            "read": of_share([each.is_read for each in points]),
        }
        scores = [each.score_left for each in points if each.score_left is not None]
        return found | ({"score_left": of_middle(scores)} if scores else {})

    def words(self, amount: float) -> str:
        points = self.at(amount)
        if len(points) == 1:
            return points[0].outcome
        return f"{sum(each.is_detected for each in points)} of {len(points)} found, {sum(each.is_read for each in points)} read"


def baseline_points(
    pixels: Tensor, number: int, baseline: Baseline, edit: Edit, amounts: Sequence[float], progress: Progress
) -> list[SweepPoint]:
    points = list[SweepPoint]()
    for amount in amounts:
        progress(len(points) / len(amounts))
        p_value = baseline.check(edit(pixels, amount, random.Random(number - 1)).pixels).p_value
        points.append(SweepPoint(amount, FOUND if p_value <= FALSE_POSITIVE_RATE else UNMARKED, p_value=p_value, picture=number))
    return points


def own_mark(pixels: Tensor, verifier: Verifier, progress: Progress) -> OwnMark | None:
    if min(pixels.shape[1:]) < SMALLEST_SIDE:
        return None
    verdict = verifier.verify(pixels, size_of(pixels) if verifier.scheme.needs_size else None, lambda _: progress(0))
    return OwnMark(verdict, verifier.reader_of(verdict), verifier.settings) if verdict.detected else None


def our_points(
    pixels: Tensor,
    number: int,
    mark: OwnMark | None,
    verifier: Verifier,
    edit: Edit,
    amounts: Sequence[float],
    progress: Progress,
) -> list[SweepPoint]:
    # If the family is known, each failed search is several times shorter.
    verifier = replace(verifier, readers=[mark.reader]) if mark else verifier
    points = list[SweepPoint]()
    size = size_of(pixels) if verifier.scheme.needs_size else None
    for amount in amounts:
        copy = edit(pixels, amount, random.Random(number - 1))
        point = SweepPoint(amount, UNMARKED, picture=number)
        if min(copy.pixels.shape[1:]) >= SMALLEST_SIDE:
            verdict = verifier.verify(copy.pixels, size, lambda done: progress((len(points) + done) / len(amounts)))
            point = replace(point, outcome=verdict.outcome, score=mark_score(verdict), p_value=verdict.p_value)
        if mark and mark.verdict.payload is not None:
            point = replace(point, score_left=mark.at(Picture(copy.pixels), copy.pose.after(mark.verdict.estimate.pose)).payload)
        points.append(point)
    return points


def to_csv(series: Sequence[Series]) -> str:
    """A row for each series and amount, with each measure's 95% interval."""
    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(
        ["series", "edit", "amount", "pictures", *(f"{name}{end}" for name in MEASURES for end in ("", "_low", "_high"))]
    )
    for each in series:
        for amount in each.amounts:
            summary = each.summary(amount)
            numbers = [round(value, 4) if name in summary else "" for name in MEASURES for value in summary.get(name, (0, 0, 0))]
            writer.writerow([as_text(each.label), each.edit, round(amount, 6), len(each.at(amount)), *numbers])
    return text.getvalue()
