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
from ..imaging.geometry import wrap
from ..imaging.pose_sampling import Picture
from ..schemes.base import bit_accuracy
from ..verification.detection import FOUND, READ, UNMARKED
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .baselines import Baseline
from .intervals import Interval, bootstrap_interval, share_interval

REGENERATE = "regenerate"
REGENERATION_STEPS = 20
MEASURES = ("detected", "read", "score_left", "bit_accuracy", "angle_error")

Edit = Callable[[Tensor, float, random.Random], Edited]


@dataclass(frozen=True)
class SweepPoint:
    amount: float
    outcome: str
    score: float = 0.0  # of what the search decoded
    p_value: float = 1.0
    score_left: float | None = None  # of the picture's own payload, at the true pose
    picture: int = 1
    bit_accuracy: float | None = None
    angle_error: float | None = None  # in degrees, where a mark was found

    @property
    def is_detected(self) -> bool:
        return self.outcome != UNMARKED

    @property
    def is_read(self) -> bool:
        """Whether the whole payload came back. Raw bits are found even where some are wrong."""
        return self.outcome == READ or (self.outcome == FOUND and self.bit_accuracy in (None, 1))

    def describe(self) -> str:
        words = [self.outcome]
        if self.outcome != READ and self.bit_accuracy is not None:
            words.append(f"bit accuracy {self.bit_accuracy:.3f}")
        if self.angle_error is not None:
            words.append(f"angle error {self.angle_error:.2f}°")
        return ", ".join(words)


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
        for measure in ("score_left", "bit_accuracy", "angle_error"):
            values = [getattr(point, measure) for point in points]
            if known := [value for value in values if value is not None]:
                intervals[measure] = bootstrap_interval(known)
        return intervals

    def describe_amount(self, amount: float) -> str:
        points = self.at(amount)
        if len(points) == 1:
            return points[0].describe()
        detected = sum(point.is_detected for point in points)
        read = sum(point.is_read for point in points)
        summary = self.summary(amount)
        accuracy = f", bit accuracy {summary['bit_accuracy'][0]:.3f}" if "bit_accuracy" in summary else ""
        return f"{detected} of {len(points)} found, {read} read{accuracy}"


def sweep_baseline(
    pixels: Tensor, number: int, baseline: Baseline, edit: Edit, amounts: Sequence[float], progress: Progress
) -> list[SweepPoint]:
    points = list[SweepPoint]()
    for amount in amounts:
        progress(len(points) / len(amounts))
        rng = random.Random(number - 1)
        finding = baseline.check(edit(pixels, amount, rng).pixels)
        outcome = FOUND if finding.p_value <= FALSE_POSITIVE_RATE else UNMARKED
        points.append(SweepPoint(amount, outcome, p_value=finding.p_value, picture=number, bit_accuracy=finding.bit_accuracy))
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
    expected: bytes | None,
    progress: Progress,
) -> list[SweepPoint]:
    """Measure one picture's copies. Without the `expected` payload, that which is read from the picture itself stands in."""
    if expected is None and mark and mark.verdict.payload is not None:
        expected = mark.verdict.reading.payload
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
            if expected is not None:
                point = replace(point, bit_accuracy=bit_accuracy(verdict.reading.payload, expected))
            if mark and verdict.detected:
                true_angle = copy.pose.after(mark.verdict.estimate.pose).angle
                point = replace(point, angle_error=abs(wrap(verdict.estimate.pose.angle - true_angle)))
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
