"""From trials to rows with 95% confidence intervals, and to a Markdown table."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.text import as_text
from ..intervals import bootstrap_interval, share_interval
from .trial import Experiment, Measures

SHARES = (
    "detected",
    "matched",
    "exact",
    "stopped",
    "warned",
    "quick",
    "survived",
    "thin",
    "right",
    "placed",
    "same",
    "altered",
    "other",
    "named",
    "one_named",
    "sifted",
    "searched",
    "close",
)
COUNTS = (
    "wrong",
    "strong",
    "missed",
    "found",
    "found_by_it_alone",
    "misreported",
    "misnamed",
    "trials",
    "messages",
    "below_0.01",
    "below_0.001",
    "below_0.0001",
)
STYLES = {"bit_accuracy": ".4f", "jod": ".3f", "least_jod": ".3f"}

Labels = tuple[tuple[str, Any], ...]  # the name and value of each of a row's labels


@dataclass(frozen=True)
class Statistic:
    value: float
    low: float | None = None
    high: float | None = None

    def to_text(self, metric: str) -> str:
        if metric in SHARES:
            style = ".0%"
        elif metric in COUNTS:
            style = ",.0f"
        else:
            style = STYLES.get(metric, ".3g")
        if self.low is None:
            return f"{self.value:{style}}"
        return f"{self.value:{style}} ({self.low:{style}} to {self.high:{style}})"


@dataclass(frozen=True)
class Row:
    labels: dict[str, Any]
    n: int
    statistics: dict[str, Statistic]
    not_run: str | None = None


def summarise(metric: str, values: Sequence[float], medians: Sequence[str]) -> Statistic:
    if metric in COUNTS:
        return Statistic(sum(values))
    if metric.startswith(("smallest_", "least_")):
        return Statistic(min(values))
    if metric in SHARES:
        return Statistic(*share_interval(values))
    if len(set(values)) == 1:
        return Statistic(values[0])
    return Statistic(*bootstrap_interval(values, np.median if metric in medians else np.mean))


def group_results(results: Sequence[Measures], by_family: bool) -> dict[Labels, list[Measures]]:
    """Group the results by their labels, in the order of their conditions. A group of all families follows the single ones."""
    split = by_family and len({result["family"] for result in results}) > 1
    groups: dict[Labels, list[Measures]] = defaultdict(list)
    for result in results:
        labels = tuple(result["labels"].items())
        if split:
            groups[(*labels, ("family", result["family"]))].append(result)
            groups[(*labels, ("family", "all"))].append(result)
        else:
            groups[labels].append(result)
    order = list(dict.fromkeys(tuple(result["labels"].items()) for result in results))

    def rank(labels: Labels) -> tuple[int, bool]:
        condition = labels[:-1] if split else labels
        _, last_value = labels[-1]
        return order.index(condition), last_value == "all"

    return {labels: groups[labels] for labels in sorted(groups, key=rank)}


def tabulate(experiment: Experiment, results: Sequence[Measures]) -> list[Row]:
    table = []
    for labels, group in group_results(results, experiment.by_family).items():
        columns = {}
        for metric in experiment.metrics:
            columns[metric] = [result[metric] for result in group if metric in result]
        if dict(labels).get("scheme", "anchormark") != "anchormark":
            columns["exact"] = columns["wrong"] = []  # raw bits are never returned as a message
        measured = {metric: summarise(metric, values, experiment.medians) for metric, values in columns.items() if values}
        table.append(Row(dict(labels), len(group), measured, group[0].get("not_run")))
    return table


def to_markdown(experiment: Experiment, table: Sequence[Row]) -> str:
    headings = [*table[0].labels, "n"]
    for metric in experiment.metrics:
        heading = f"median {metric}" if metric in experiment.medians else metric
        headings.append(heading.replace("_", " "))
    lines = [headings, ["---"] * len(headings)]
    for row in table:
        cells = [row.statistics[metric].to_text(metric) if metric in row.statistics else "" for metric in experiment.metrics]
        if row.not_run:
            cells[0] = f"not run: {row.not_run}"
        count = "0" if row.not_run else str(row.n)
        lines.append([*map(str, row.labels.values()), count, *cells])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def to_csv(experiment: Experiment, table: Sequence[Row]) -> str:
    """Return the rows with each measure's interval. Shares run from 0 to 1."""
    text = io.StringIO()
    text.write("\ufeff")  # without it, Excel guesses a legacy code page
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    columns = [f"{metric}{end}" for metric in experiment.metrics for end in ("", "_low", "_high")]
    writer.writerow([*table[0].labels, "n", *columns, "not_run"])
    for row in table:
        cells = [*map(as_text, row.labels.values()), 0 if row.not_run else row.n]
        for metric in experiment.metrics:
            statistic = row.statistics.get(metric)
            cells += [statistic.value, statistic.low, statistic.high] if statistic else [None] * 3
        writer.writerow([*cells, as_text(row.not_run)])
    return text.getvalue()
