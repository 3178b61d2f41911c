"""The bench's plots."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ...common.atomic_write import draft_replacement
from ..plots.canvas import new_figure
from .summary import Row

MARKERS = "osD^v<>"


def list_values(table: Sequence[Row], label: str) -> list[Any]:
    """Return a label's distinct values, in the table's order."""
    return list(dict.fromkeys(row.labels.get(label) for row in table))


def draw_heat_map(table: Sequence[Row], x: str, y: str, heat: str) -> Figure:
    figure = new_figure(5.6, 4.8)
    axes = figure.subplots()
    across = list_values(table, x)
    down = list_values(table, y)
    values = {(row.labels[y], row.labels[x]): row.statistics[heat].value for row in table}
    grid = []
    for y_value in down:
        grid.append([values[y_value, x_value] for x_value in across])
    figure.colorbar(axes.pcolormesh(across, down, grid), label=heat)
    axes.set(xlabel=f"{x} (degrees)", ylabel=f"{y} (degrees)", xticks=across, yticks=down, aspect="equal")
    return figure


def choose_style(member: Any, index: int) -> dict[str, Any]:
    if member == "all":
        return {"color": "black", "linewidth": 2}
    return {"linewidth": 1, "marker": MARKERS[index % len(MARKERS)]}


def draw_lines(table: Sequence[Row], x: str, y: str, series: str, panels: str = "", scale: str = "linear") -> Figure:
    names = list_values(table, panels)
    members = list_values(table, series)
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(10, 2.7 * rows + 0.6) if panels else new_figure(7.2, 4.2)
    for number, panel in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, number)
        for index, member in enumerate(members):
            chosen = [row for row in table if row.labels.get(panels) == panel and row.labels.get(series) == member]
            xs = [row.labels[x] for row in chosen]
            statistics = [row.statistics[y] for row in chosen]
            # Shares often coincide, so in panels each series is lifted a little.
            lift = 0.012 * (index - len(members) / 2) if panels else 0.0
            ys = [statistic.value + lift for statistic in statistics]
            (line,) = axes.plot(xs, ys, label=f"{series}: {member}", markersize=3.5, **choose_style(member, index))
            if not panels:
                lows = [statistic.low or statistic.value for statistic in statistics]
                highs = [statistic.high or statistic.value for statistic in statistics]
                axes.fill_between(xs, lows, highs, color=line.get_color(), alpha=0.2)
        axes.set(xlabel=f"{panel} {x}" if panel else x, ylabel=y.replace("_", " "), yscale=scale)
        if panels:
            axes.set(ylim=(-0.08, 1.08), xticks=xs)
            axes.xaxis.set_inverted(not isinstance(xs[0], str) and xs[0] > xs[-1])
        elif isinstance(xs[0], str):
            axes.tick_params("x", labelrotation=25, labelsize=8)
        axes.grid(alpha=0.25)
    if members != [None]:
        handles, labels = axes.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=len(members), frameon=False, fontsize=9)
    return figure


def draw_scatter(table: Sequence[Row], x: str, y: str, series: str, scatter: str) -> Figure:
    """Plot one measure against another, in a panel for each value of the label `scatter`."""
    figure = new_figure(10, 3.8)
    names = list_values(table, scatter)
    panel_axes = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, panel in zip(panel_axes, names, strict=True):
        for marker, member in zip(MARKERS, list_values(table, series), strict=False):
            rows = [row for row in table if (row.labels[scatter], row.labels[series]) == (panel, member) and row.statistics]
            xs = [row.statistics[x].value for row in rows]
            statistics = [row.statistics[y] for row in rows]
            ys = [statistic.value for statistic in statistics]
            below = [max(statistic.value - (statistic.low or 0), 0) for statistic in statistics]
            above = [max((statistic.high or 0) - statistic.value, 0) for statistic in statistics]
            axes.errorbar(xs, ys, [below, above], marker=marker, label=member, elinewidth=0.6)
        axes.set(title=panel, xlabel=f"median {x.upper()} (dB)", ylim=(-0.05, 1.05))
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel(f"share that {y}")
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw(table: Sequence[Row], title: str, path: Path, **plot: str) -> None:
    if "heat" in plot:
        figure = draw_heat_map(table, **plot)
    elif "scatter" in plot:
        figure = draw_scatter(table, **plot)
    else:
        figure = draw_lines(table, **plot)
    figure.suptitle(title, fontsize=10, parse_math=False)
    with draft_replacement(path) as draft:
        figure.savefig(draft, format="png")
