"""The figure of a diagnosis."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

from ...diagnosis.outcome import NEEDED_ANCHOR_SCORE, READ, Diagnosis
from ...imaging.filters import size_of
from ...imaging.geometry import Pose, Size
from .canvas import BLUE, ORANGE, PALE, new_figure, render, show_bits, show_picture, show_strength
from .fonts import set_users_text

FRAME = np.array([(0, -1), (0, 0), (0, -1), (1, -1), (1, 1), (-1, 1), (-1, -1), (0, -1)]) / 2  # with a line from the centre up


def show_outline(axes: Axes, pose: Pose | None, size: Size, name: str, style: str, colour: str, width: float) -> None:
    if pose:
        points = np.vstack([(FRAME * size).T, np.ones(len(FRAME))])
        x, y, depth = pose.homography() @ points
        angle = round(pose.angle, 1) + 0  # the sum turns -0.0 into 0.0
        mirrored = ", mirrored" if pose.mirror else ""
        words = f"{angle:.1f}°, {pose.scale:.0%}{mirrored}"
    else:
        x, y, depth = np.zeros((3, 0))
        words = "none"
    axes.plot(x / depth, y / depth, style, color=colour, linewidth=width, label=f"{name}: {words}")


def show_absence(axes: Axes, title: str, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", va="center", color="#555555", transform=axes.transAxes)
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def show_scores(axes: Axes, diagnosis: Diagnosis, title: str) -> None:
    assert diagnosis.before
    before = (diagnosis.before.anchor, max(diagnosis.before.payload, 0))
    left = (diagnosis.left.anchor, max(diagnosis.left.payload, 0)) if diagnosis.left else (0, 0)
    original_bars = axes.bar([-0.2, 0.8], before, 0.38, color=PALE, label="original")
    axes.bar_label(original_bars, fmt="%.1f")
    copy_bars = axes.bar([0.2, 1.2], left, 0.38, color=BLUE, label="copy")
    axes.bar_label(copy_bars, fmt="%.1f")
    needed = [NEEDED_ANCHOR_SCORE, diagnosis.payload_needs or np.nan]
    axes.hlines(needed, [-0.45, 0.55], [0.45, 1.45], ORANGE, label="needed, about")
    axes.set(xticks=[0, 1], xticklabels=["anchor", "payload"], ylabel="standard deviations")
    axes.margins(y=0.3)
    axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=9, columnspacing=0.8, handlelength=1.1, handletextpad=0.4)
    axes.set_title(title, fontsize=10)


def diagnosis_plot(original: Tensor, copy: Tensor, diagnosis: Diagnosis) -> Tensor:
    figure = new_figure(7.6, 6.8, 150)
    poses, scores, strength, bits = figure.subplots(2, 2).flatten()
    show_picture(poses, copy, "The original's frame in the copy")
    show_outline(poses, diagnosis.true, size_of(original), "true", "-", "#00b8f0", 3.5)
    show_outline(poses, diagnosis.found, size_of(original), "found", "--", "#ff7f0e", 1.8)
    poses.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=9)
    scores_title = "Scores at the true pose"
    strength_title = "Where the mark is left"
    bits_title = "Bits at the true pose"
    reason = "The true pose is unknown." if diagnosis.before else "The original has no mark of this key."
    if diagnosis.before:
        show_scores(scores, diagnosis, scores_title)
    else:
        show_absence(scores, scores_title, reason)
    if diagnosis.strength is None:
        show_absence(strength, strength_title, reason)
    else:
        show_strength(strength, diagnosis.strength, strength_title)
    if diagnosis.bits is None or diagnosis.wrong is None:
        show_absence(bits, bits_title, "The original has no payload." if diagnosis.left else reason)
    else:
        errors = f"{diagnosis.wrong.sum()} of {len(diagnosis.bits)} wrong (orange)"
        show_bits(bits, diagnosis.bits, diagnosis.wrong, f"{bits_title}\n{errors}")
    colour = BLUE if diagnosis.stage == READ else "#a03c00"
    set_users_text(figure.suptitle(textwrap.fill(diagnosis.sentence, 78), fontsize=11, color=colour))
    return render(figure)
