"""The bench's plots."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ...common.atomic_write import replaced_file
from ..plots.canvas import new_figure
from .summary import Row

MARKERS = "osD^v<>"


def distinct(table: Sequence[Row], label: str) -> list[Any]:
    return list(dict.fromkeys(row.labels.get(label) for row in table))


def heat_map(table: Sequence[Row], x: str, y: str, heat: str) -> Figure:
    figure = new_figure(5.6, 4.8)
    axes = figure.subplots()
    across = distinct(table, x)
    down = distinct(table, y)
    values = {(row.labels[y], row.labels[x]): row.statistics[heat].value for row in table}
    figure.colorbar(axes.pcolormesh(across, down, [[values[b, a] for a in across] for b in down]), label=heat)
    axes.set(xlabel=f"{x} (degrees)", ylabel=f"{y} (degrees)", xticks=across, yticks=down, aspect="equal")
    return figure


def lines(table: Sequence[Row], x: str, y: str, series: str, panels: str = "") -> Figure:
    names = distinct(table, panels)
    columns = min(len(names), 3)
    figure = new_figure(*((10, 2.7 * math.ceil(len(names) / columns) + 0.6) if panels else (7.2, 4.2)))
    for number, panel in enumerate(names, 1):
        axes = figure.add_subplot(math.ceil(len(names) / columns), columns, number)
        members = distinct(table, series)
        for index, member in enumerate(members):
            chosen = [row for row in table if row.labels.get(panels) == panel and row.labels.get(series) == member]
            xs = [row.labels[x] for row in chosen]
            ys = [row.statistics[y] for row in chosen]
            # Shares often coincide, so in panels each series is lifted a little.
            lift = 0.012 * (index - len(members) / 2) if panels else 0.0
            style: dict[str, Any] = (
                {"color": "black", "linewidth": 2} if member == "all" else {"linewidth": 1, "marker": MARKERS[index % 7]}
            )
            (line,) = axes.plot(xs, [each.value + lift for each in ys], label=f"{series}: {member}", markersize=3.5, **style)
            if not panels:
                axes.fill_between(
                    xs, [e.low or e.value for e in ys], [e.high or e.value for e in ys], color=line.get_color(), alpha=0.2
                )
        axes.set(xlabel=f"{panel} {x}" if panel else x, ylabel=y.replace("_", " "))
        if panels:
            axes.set(ylim=(-0.08, 1.08), xticks=xs)
            axes.xaxis.set_inverted(xs[0] > xs[-1])
        axes.grid(alpha=0.25)
    if members != [None]:
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(members), frameon=False, fontsize=9
        )
    return figure


def scattered(table: Sequence[Row], x: str, y: str, series: str, scatter: str) -> Figure:
    """One measure against another, in a panel for each value of the label `scatter`."""
    figure = new_figure(10, 3.8)
    names = distinct(table, scatter)
    for axes, panel in zip(figure.subplots(1, len(names), sharey=True, squeeze=False)[0], names, strict=True):
        for marker, member in zip(MARKERS, distinct(table, series), strict=False):
            rows = [row for row in table if (row.labels[scatter], row.labels[series]) == (panel, member) and row.statistics]
            xs = [row.statistics[x].value for row in rows]
            ys = [row.statistics[y] for row in rows]
            errors = [
                [max(each.value - (each.low or 0), 0) for each in ys],
                [max((each.high or 0) - each.value, 0) for each in ys],
            ]
            axes.errorbar(xs, [each.value for each in ys], errors, marker=marker, label=member, elinewidth=0.6)
        axes.set(title=panel, xlabel=f"median {x.upper()} (dB)", ylim=(-0.05, 1.05))
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel(f"share that {y}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw(table: Sequence[Row], title: str, path: Path, **plot: str) -> None:
    figure = (heat_map if "heat" in plot else scattered if "scatter" in plot else lines)(table, **plot)
    figure.suptitle(title, fontsize=10, parse_math=False)
    with replaced_file(path) as draft:
        figure.savefig(draft, format="png")
