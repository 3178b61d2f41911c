"""The figure of a diagnosis."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

from ...diagnosis.outcome import NEEDED_ANCHOR_SCORE, READ, Diagnosis
from ...imaging.filters import size_of
from ...imaging.geometry import Pose, Size
from .canvas import BLUE, ORANGE, PALE, new_figure, render, show_bits, show_picture, show_strength

FRAME = np.array([(0, -1), (0, 0), (0, -1), (1, -1), (1, 1), (-1, 1), (-1, -1), (0, -1)]) / 2  # with a line from the centre up


def outline(axes: Axes, pose: Pose | None, size: Size, name: str, style: str, colour: str, width: float) -> None:
    x, y, depth = pose.homography() @ np.vstack([(FRAME * size).T, np.ones(len(FRAME))]) if pose else np.zeros((3, 0))
    words = f"{round(pose.angle, 1) + 0:.1f}°, {pose.scale:.0%}{', mirrored' if pose.mirror else ''}" if pose else "none"
    axes.plot(x / depth, y / depth, style, color=colour, linewidth=width, label=f"{name}: {words}")


def absent(axes: Axes, title: str, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", va="center", color="#555555", transform=axes.transAxes)
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def show_scores(axes: Axes, found: Diagnosis, title: str) -> None:
    assert found.before
    before, left = ((each.anchor, max(each.payload, 0)) if each else (0, 0) for each in (found.before, found.left))
    axes.bar_label(axes.bar([-0.2, 0.8], before, 0.38, color=PALE, label="original"), fmt="%.1f")
    axes.bar_label(axes.bar([0.2, 1.2], left, 0.38, color=BLUE, label="copy"), fmt="%.1f")
    axes.hlines([NEEDED_ANCHOR_SCORE, found.payload_needs or np.nan], [-0.45, 0.55], [0.45, 1.45], ORANGE, label="needed, about")
    axes.set(xticks=[0, 1], xticklabels=["anchor", "payload"], ylabel="standard deviations")
    axes.margins(y=0.3)
    axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=9, columnspacing=0.8, handlelength=1.1, handletextpad=0.4)
    axes.set_title(title, fontsize=10)


def diagnosis_plot(original: Tensor, copy: Tensor, found: Diagnosis) -> Tensor:
    figure = new_figure(7.6, 6.8, 150)
    poses, scores, strength, bits = figure.subplots(2, 2).flatten()
    show_picture(poses, copy, "The original's frame in the copy")
    outline(poses, found.true, size_of(original), "true", "-", "#00b8f0", 3.5)
    outline(poses, found.found, size_of(original), "found", "--", "#ff7f0e", 1.8)
    poses.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=9)
    titles = "Scores at the true pose", "Where the mark is left", "Bits at the true pose"
    reason = "The true pose is unknown." if found.before else "The original has no mark."
    if found.before:
        show_scores(scores, found, titles[0])
    else:
        absent(scores, titles[0], reason)
    if found.strength is None:
        absent(strength, titles[1], reason)
    else:
        show_strength(strength, found.strength, titles[1])
    if found.bits is None or found.wrong is None:
        absent(bits, titles[2], "The original has no payload." if found.left else reason)
    else:
        show_bits(bits, found.bits, found.wrong, f"{titles[2]}\n{found.wrong.sum()} of {len(found.bits)} wrong (orange)")
    colour = BLUE if found.stage == READ else "#a03c00"
    figure.supxlabel(textwrap.fill(found.sentence, 84), fontsize=11, color=colour, parse_math=False)
    return render(figure)
