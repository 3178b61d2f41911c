"""The plots that nodes return. Matplotlib is slow to import, so import this module where a plot is drawn."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from torch import Tensor

from ..media.pictures import to_pillow
from ..verification.detection import FOUND, READ, UNMARKED, UNREADABLE
from .diagnostics import SweepPoint

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
OUTCOME_STYLES = {READ: (BLUE, "o"), FOUND: (BLUE, "o"), UNREADABLE: (ORANGE, "s"), UNMARKED: (GREY, "x")}


def new_figure(width: float = 7.2, height: float = 4.0) -> Figure:
    return Figure((width, height), dpi=110, layout="constrained")


def render(figure: Figure) -> Tensor:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return torch.from_numpy(np.array(canvas.buffer_rgba())[..., :3]).permute(2, 0, 1) / 255


def angle_plot(angles: Sequence[float], matches: Sequence[float], found: float | None) -> Tensor:
    figure = new_figure()
    axes = figure.subplots()
    if found is not None:
        axes.axvline(found, color=ORANGE, linestyle=":", linewidth=1.2)
    axes.plot(angles, matches, color=BLUE, linewidth=1.2)
    axes.set(xlabel="angle (degrees counter-clockwise)", ylabel="correlation with the anchor", xlim=(-182, 182))
    axes.set(xticks=range(-180, 181, 45), title="No mark found" if found is None else f"Found at {found:.2f}°")
    axes.grid(alpha=0.25)
    return render(figure)


def sweep_plot(points: Sequence[SweepPoint], label: str) -> Tensor:
    figure = new_figure()
    axes = figure.subplots()
    axes.plot([point.amount for point in points], [point.score for point in points], color=GREY, linewidth=0.8)
    for outcome, (colour, marker) in OUTCOME_STYLES.items():
        if chosen := [(point.amount, point.score) for point in points if point.outcome == outcome]:
            axes.plot(*zip(*chosen, strict=True), marker, color=colour, label=outcome, clip_on=False)
    axes.set(xlabel=label, ylabel="score of the mark (standard deviations)", ylim=(0, 1.1 * max(30, *(p.score for p in points))))
    axes.legend()
    axes.grid(alpha=0.25)
    return render(figure)


def strength_plot(pixels: Tensor, strength: Tensor) -> Tensor:
    figure = new_figure(9.6, 4.4)
    left, right = figure.subplots(1, 2)
    left.imshow(to_pillow(pixels))
    heat = right.imshow(strength.cpu().numpy(), cmap="viridis", vmin=0, vmax=max(0.5, float(strength.max())))
    figure.colorbar(heat, label="local correlation with the mark")
    for axes in (left, right):
        axes.set_axis_off()
    return render(figure)
