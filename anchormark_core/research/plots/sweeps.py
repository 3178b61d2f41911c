"""The figures of a sweep."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ...common.choices import FALSE_POSITIVE_RATE
from ...common.text import printable
from ..sweep import Series
from .canvas import COLOURS, GREY, new_figure, render
from .fonts import set_users_text

MARKERS = "osD^v<>"
MAX_PANELS = 6
RATES = np.logspace(-18, -0.3, 200)  # of false positives. A p-value of 1 only says that nothing was found


def show_measure(axes: Axes, series: Series, measure: str, colour: str, style: str) -> None:
    summaries = {amount: series.summary(amount) for amount in series.amounts}
    known = {amount: summary[measure] for amount, summary in summaries.items() if measure in summary}
    if known:
        values, lows, highs = zip(*known.values(), strict=True)
        axes.plot(list(known), values, style, color=colour, markersize=5, markerfacecolor="none", clip_on=False)
        if len(series.points) > len(summaries) and style != ":":
            axes.fill_between(list(known), lows, highs, color=colour, alpha=0.15, linewidth=0)


def render_with_legend(figure: Figure, all_series: Sequence[Series]) -> Tensor:
    lines = []
    labels = []
    for series, colour, marker in zip(all_series, cycle(COLOURS), cycle(MARKERS)):
        line = figure.axes[0].plot([], [], f"{marker}-", color=colour, markerfacecolor="none")[0]
        lines.append(line)
        count = len(series.at(series.amounts[0]))
        labels.append(f"{printable(series.label)[:40]} (n = {count})")
    legend = figure.legend(lines, labels, loc="outside upper center", ncols=min(len(all_series), 3), frameon=False)
    for text in legend.get_texts():
        set_users_text(text)
    return render(figure)


def amount_plot(all_series: Sequence[Series]) -> Tensor:
    figure = new_figure(8.4, 6.4, 140)
    scores, shares, bits, angles = figure.subplots(2, 2, sharex=True).flatten()
    for series, colour, marker in zip(all_series, cycle(COLOURS), cycle(MARKERS)):
        show_measure(scores, series, "score_left", colour, f"{marker}-")
        show_measure(shares, series, "read", colour, f"{marker}-")
        show_measure(shares, series, "detected", colour, ":")
        show_measure(bits, series, "bit_accuracy", colour, f"{marker}-")
        show_measure(angles, series, "angle_error", colour, f"{marker}-")
    for needed in {series.needed for series in all_series if series.needed}:
        scores.axhline(needed, color=GREY, linestyle="--", linewidth=1)
    scores.set_title("Score at the true pose (dashed: needed)", fontsize=10)
    shares.set_title("Share read whole (dotted: only found)", fontsize=10)
    bits.set_title("Bit accuracy (0.5 is chance)", fontsize=10)
    angles.set_title("Angle error in degrees, where found", fontsize=10)
    angles.set_ylim(bottom=0)
    shares.set(ylim=(-0.04, 1.04))
    last = all_series[-1]
    shares.xaxis.set_inverted(last.amounts[0] > last.amounts[-1])
    shares.yaxis.set_major_formatter("{x:.0%}")
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    figure.supxlabel(f"{last.edit} ({last.meaning})", fontsize=10)
    return render_with_legend(figure, all_series)


def choose_amounts(all_series: Sequence[Series]) -> list[float]:
    """Return the amounts that get a panel, spread evenly among all that were tried."""
    tried: list[float] = []
    for series in all_series:
        tried.extend(series.amounts)
    distinct = list(dict.fromkeys(tried))
    positions = np.linspace(0, len(distinct) - 1, min(len(distinct), MAX_PANELS))
    return [distinct[round(position)] for position in positions]


def rate_plot(all_series: Sequence[Series]) -> Tensor:
    """Plot the share of copies whose p-value is within each false-positive rate, in a panel for each of some amounts."""
    amounts = choose_amounts(all_series)
    columns = min(len(amounts), 3)
    rows = math.ceil(len(amounts) / columns)
    figure = new_figure(8.4, 1.6 + 2 * rows, 140)
    for number, amount in enumerate(amounts, 1):
        axes = figure.add_subplot(rows, columns, number)
        for index, (series, colour, marker) in enumerate(zip(all_series, cycle(COLOURS), cycle(MARKERS))):
            if p_values := [point.p_value for point in series.at(amount)]:
                shares = (np.array(p_values)[:, None] <= RATES).mean(0)
                axes.semilogx(RATES, shares, color=colour, marker=marker, markevery=(12 * index + 5, 50), markerfacecolor="none")
        axes.axvline(FALSE_POSITIVE_RATE, color=GREY, linestyle=":", linewidth=1)
        axes.set(ylim=(-0.05, 1.05), xlim=(RATES[0], 1), xticks=[1e-18, 1e-12, 1e-6, 1])
        axes.set_title(f"{all_series[-1].edit} {amount:.3g}", fontsize=10)
        axes.grid(alpha=0.25)
    figure.supxlabel("false-positive rate, as each test states it", fontsize=10)
    figure.supylabel("detection rate", fontsize=10)
    return render_with_legend(figure, all_series)
