"""From trials to rows with 95% confidence intervals, and to a Markdown table."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...batch.journal import Row
from ..intervals import of_middle, of_share
from .trial import Experiment

SHARES = ("detected", "exact", "stopped", "warned", "quick", "survived", "thin", "same", "altered", "other", "named", "close")
COUNTS = (
    "wrong",
    "strong",
    "missed",
    "misreported",
    "misnamed",
    "trials",
    "messages",
    "below_0.01",
    "below_0.001",
    "below_0.0001",
)
STYLES = {"bit_accuracy": ".4f", "jod": ".3f", "least_jod": ".3f"}


@dataclass(frozen=True)
class Statistic:
    value: float
    low: float | None = None
    high: float | None = None

    def text(self, metric: str) -> str:
        style = ".0%" if metric in SHARES else ",.0f" if metric in COUNTS else STYLES.get(metric, ".3g")
        return f"{self.value:{style}}" + ("" if self.low is None else f" ({self.low:{style}} to {self.high:{style}})")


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
        return Statistic(*of_share(values))
    if len(set(values)) == 1:
        return Statistic(values[0])
    return Statistic(*of_middle(values, np.median if metric in medians else np.mean))


def rows(experiment: Experiment, results: Sequence[Row]) -> list[Row]:
    groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    split = experiment.by_family and len({result["family"] for result in results}) > 1
    for result in results:
        for family in ([("family", result["family"])], [("family", "all")]) if split else ([],):
            groups[(*result["labels"].items(), *family)].append(result)
    order = list(dict.fromkeys(tuple(result["labels"].items()) for result in results))
    table = []
    for labels in sorted(groups, key=lambda each: (order.index(each[:-1] if split else each), each[-1][1] == "all")):
        group = groups[labels]
        columns = {metric: [result[metric] for result in group if metric in result] for metric in experiment.metrics}
        if dict(labels).get("scheme", "anchormark") != "anchormark":
            columns["exact"] = columns["wrong"] = []  # raw bits are never returned as a message
        measured = {metric: summarise(metric, values, experiment.medians) for metric, values in columns.items() if values}
        table.append(Row(dict(labels), len(group), measured, group[0].get("not_run")))
    return table


def markdown(experiment: Experiment, table: Sequence[Row]) -> str:
    metrics = [(f"median {each}" if each in experiment.medians else each).replace("_", " ") for each in experiment.metrics]
    lines = [[*table[0].labels, "n", *metrics], ["---"] * (len(table[0].labels) + 1 + len(metrics))]
    for row in table:
        cells = [row.statistics[metric].text(metric) if metric in row.statistics else "" for metric in experiment.metrics]
        if row.not_run:
            cells[0] = f"not run: {row.not_run}"
        lines.append([*map(str, row.labels.values()), "0" if row.not_run else str(row.n), *cells])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
