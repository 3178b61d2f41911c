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
from .intervals import Interval, bootstrap_interval, share_interval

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
        intervals = {
            "detected": share_interval([point.is_detected for point in points]),
            "read": share_interval([point.is_read for point in points]),
        }
        scores = [point.score_left for point in points if point.score_left is not None]
        if scores:
            intervals["score_left"] = bootstrap_interval(scores)
        return intervals

    def describe_amount(self, amount: float) -> str:
        points = self.at(amount)
        if len(points) == 1:
            return points[0].outcome
        detected = sum(point.is_detected for point in points)
        read = sum(point.is_read for point in points)
        return f"{detected} of {len(points)} found, {read} read"


def sweep_baseline(
    pixels: Tensor, number: int, baseline: Baseline, edit: Edit, amounts: Sequence[float], progress: Progress
) -> list[SweepPoint]:
    points = list[SweepPoint]()
    for amount in amounts:
        progress(len(points) / len(amounts))
        rng = random.Random(number - 1)
        p_value = baseline.check(edit(pixels, amount, rng).pixels).p_value
        outcome = FOUND if p_value <= FALSE_POSITIVE_RATE else UNMARKED
        points.append(SweepPoint(amount, outcome, p_value=p_value, picture=number))
    return points


def read_own_mark(pixels: Tensor, verifier: Verifier, progress: Progress) -> OwnMark | None:
    if min(pixels.shape[1:]) < SMALLEST_SIDE:
        return None
    size = size_of(pixels) if verifier.scheme.needs_size else None
    verdict = verifier.verify(pixels, size, lambda _: progress(0))
    if not verdict.detected:
        return None
    return OwnMark(verdict, verifier.reader_of(verdict), verifier.settings)


def sweep_own_mark(
    pixels: Tensor,
    number: int,
    mark: OwnMark | None,
    verifier: Verifier,
    edit: Edit,
    amounts: Sequence[float],
    progress: Progress,
) -> list[SweepPoint]:
    # If the family is known, each failed search is several times shorter.
    if mark:
        verifier = replace(verifier, readers=[mark.reader])
    points = list[SweepPoint]()
    size = size_of(pixels) if verifier.scheme.needs_size else None
    for amount in amounts:
        copy = edit(pixels, amount, random.Random(number - 1))
        point = SweepPoint(amount, UNMARKED, picture=number)
        if min(copy.pixels.shape[1:]) >= SMALLEST_SIDE:
            verdict = verifier.verify(copy.pixels, size, lambda done: progress((len(points) + done) / len(amounts)))
            point = replace(point, outcome=verdict.outcome, score=mark_score(verdict), p_value=verdict.p_value)
        if mark and mark.verdict.payload is not None:
            true_pose = copy.pose.after(mark.verdict.estimate.pose)
            score_left = mark.score_at(Picture(copy.pixels), true_pose).payload
            point = replace(point, score_left=score_left)
        points.append(point)
    return points


def csv_row(series: Series, amount: float) -> list[str | float]:
    summary = series.summary(amount)
    row: list[str | float] = [str(as_text(series.label)), series.edit, round(amount, 6), len(series.at(amount))]
    for name in MEASURES:
        if name in summary:
            row += [round(value, 4) for value in summary[name]]
        else:
            row += ["", "", ""]
    return row


def to_csv(series: Sequence[Series]) -> str:
    """Return a row for each series and amount, with each measure's 95% interval."""
    header = ["series", "edit", "amount", "pictures"]
    for name in MEASURES:
        header += [name, f"{name}_low", f"{name}_high"]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(header)
    for curve in series:
        for amount in curve.amounts:
            writer.writerow(csv_row(curve, amount))
    return text.getvalue()
