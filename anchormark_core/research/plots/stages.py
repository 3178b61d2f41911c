"""A figure for each of the paper's six stages. They are small, with large type, since they are shown on a node."""

import statistics

import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ...common.cell_grid import grid_of, recentre, unfold_pixels
from ...common.p_values import TINY
from ...diagnosis.measurements import Curve, compare_noises
from ...imaging.filters import blur
from ...imaging.pose_sampling import turn
from ...marking import anchor
from ...marking.marker import Marker
from ...registration.latent_rotation import list_full_circle
from ...schemes.base import to_bits, wrong_bits
from ..registration_figures import Angles
from .canvas import BLUE, GREY, ORANGE, bare, new_figure, render, show_bits, show_picture

# The eye cannot compare two white noises, so only a part of each is shown.
COMPARED_GRID = (24, 24)  # cells in the middle
FINE_BLUR = 0.8  # cells. Finer detail is left out
COARSE_BLUR = 2.0  # cells. Coarser detail is left out
MIN_PEAK = 4.5  # times the spread over all angles, which chance seldom reaches


def new_stage_figure() -> Figure:
    return new_figure(2.9, 3.1, 240)


def show_noise(axes: Axes, channel: Tensor, title: str) -> None:
    rms = float(channel[channel != 0].square().mean().nan_to_num(1).sqrt())
    reach = 2.5 * rms + TINY
    axes.imshow(channel.float().cpu().numpy(), cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="nearest")
    bare(axes, title)


def anchor_plot(marker: Marker, cells: Tensor) -> Tensor:
    settings = marker.settings
    grid = grid_of(cells)
    figure = new_stage_figure()
    panels = figure.subplots(2, 2).flatten()
    amplitude = anchor.amplitudes(grid, settings, marker.version, cells.device)[0]
    reference = anchor.reference(marker.key, len(cells), grid, settings, cells.device)
    show_noise(panels[0], unfold_pixels(reference * amplitude)[0], "the anchor")
    show_noise(panels[1], unfold_pixels(cells)[0], "in the noise")
    side = min(2 * round(anchor.radius(grid, settings)), *grid) * settings.fold
    waves = anchor.phase_template(4, (side, side), settings, cells.device)[::2]
    for axes, wave, frequency in zip(panels[2:], waves, settings.frequencies * 2, strict=False):
        show_noise(axes, wave, f"template, k = {frequency}")
    figure.supxlabel(f"mixed in at λ = {settings.strength:g}" if settings.strength else "not mixed in: λ = 0", fontsize=10)
    return render(figure)


def layout_plot(marker: Marker, cells: Tensor) -> Tensor:
    assert marker.scheme
    figure = new_stage_figure()
    axes = figure.subplots()
    places = marker.scheme.bit_places(marker.key, cells, marker.message)
    if places is None:
        show_noise(axes, unfold_pixels(cells)[0], "the marked noise, channel 0")
        return render(figure)
    share = anchor.shares(grid_of(cells), marker.settings, marker.version, torch.device("cpu")).numpy()
    shown = axes.imshow(places[0].float().cpu().numpy(), cmap=colormaps["turbo"], alpha=1 - share, interpolation="nearest")
    figure.colorbar(shown, location="bottom", shrink=0.8, aspect=25, pad=0.02)
    bare(axes, "the bit in each cell of channel 0\n(pale: the anchor's share)")
    return render(figure)


def rotation_plot(before: Tensor, after: Tensor, angle: float) -> Tensor:
    figure = new_stage_figure()
    show_picture(figure.subplots(), after, f"turned by {angle:g}°")
    show_picture(figure.axes[0].inset_axes((0, 0, 0.32, 0.32)), before, "")
    figure.axes[0].child_axes[0].spines[:].set_color("white")
    return render(figure)


def show_curve(axes: Axes, curve: Curve, title: str) -> None:
    axes.plot(*curve, color=BLUE, linewidth=1.2)
    axes.set(xlim=(-182, 182), xticks=range(-180, 181, 90))
    axes.xaxis.set_major_formatter("{x:g}°")
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.25)


def inversion_plot(recovered: Tensor, true: Tensor | None) -> Tensor:
    figure = new_stage_figure()
    recovered = recovered.nan_to_num(0, 0, 0)
    if true is None:
        show_noise(
            figure.subplots(), unfold_pixels(recovered)[0], "recovered noise, channel 0\n(connect 'true_noise' to compare)"
        )
        return render(figure)
    true = recentre(true, grid_of(recovered)).to(recovered)
    folding, profile = compare_noises(recovered, true)
    recovered = folding.unfold(recovered)
    true = folding.unfold(true)
    degrees = list_full_circle(1.0)
    curve = Curve(degrees, profile.correlate(degrees).tolist())
    panels = figure.subplot_mosaic("AB;CC", height_ratios=(1.3, 1))
    best, angle = max(zip(curve.values, curve.angles, strict=True))
    has_peak = best > MIN_PEAK * statistics.pstdev(curve.values)
    if not has_peak:
        angle = 0.0
    turned = turn(true, [angle])[0]
    # Channels that hold oriented detail do not turn with the picture.
    channel = int(torch.cosine_similarity(turned.flatten(1), recovered.flatten(1)).argmax())
    for name, cells, title in (("A", turned, f"true, at {angle:g}°"), ("B", recovered, "recovered")):
        plane = cells[None, channel, None]
        fine = blur(plane, FINE_BLUR)[0, 0]
        coarse = blur(plane, COARSE_BLUR)[0, 0]
        show_noise(panels[name], recentre(fine - coarse, COMPARED_GRID), title)
    peak = f"{best:.2f} at {angle:g}°" if has_peak else "no peak"
    show_curve(panels["C"], curve, f"their correlation: {peak}")
    return render(figure)


def angle_plot(angles: Angles, refined: float | None) -> Tensor:
    figure = new_stage_figure()
    upper, lower = figure.subplots(2)
    peak = "no peak" if refined is None else f"coarse {angles.coarse:g}°"
    show_curve(upper, angles.profile, f"anchor's match: {peak}")
    if refined is None:
        lower.text(0.5, 0.5, "No mark found,\nso nothing to refine.", ha="center", va="center", transform=lower.transAxes)
        lower.set_axis_off()
        return render(figure)
    upper.axvline(angles.coarse, color=GREY, linestyle=":", linewidth=1.2)
    lower.plot(*angles.refinement, "o-", color=BLUE, linewidth=1.2, markersize=3)
    lower.axvline(refined, color=ORANGE, linewidth=1.2)
    lower.locator_params("x", nbins=4)
    lower.xaxis.set_major_formatter("{x:g}°")
    lower.set_title(f"payload's score: refined {refined:.2f}°", fontsize=10)
    lower.grid(alpha=0.25)
    return render(figure)


def bits_plot(payload: bytes, expected: bytes | None) -> Tensor:
    figure = new_stage_figure()
    bits = to_bits(expected or payload)
    wrong = wrong_bits(payload, expected) if expected else None
    if wrong is None:
        title = "the bits read\n(fill in 'expected' to see errors)"
    else:
        title = f"{wrong.sum()} of {len(bits)} bits wrong (orange)"
    show_bits(figure.subplots(), bits, wrong, title)
    return render(figure)
