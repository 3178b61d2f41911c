"""What all figures share."""

import math

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from torch import Tensor

from ...imaging.filters import shrink_to_fit
from ...media.pictures import to_pillow

BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#777777"
PALE = "#c6dbe9"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's, for any colour vision
SHOWN_SIDE = 800  # pixels, to which a picture is shrunk first


def new_figure(width: float = 7.2, height: float = 4.0, dpi: int = 110) -> Figure:
    return Figure((width, height), dpi=dpi, layout="constrained")


def render(figure: Figure) -> Tensor:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return torch.from_numpy(np.array(canvas.buffer_rgba())[..., :3]).permute(2, 0, 1) / 255


def bare(axes: Axes, title: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=10)


def show_picture(axes: Axes, pixels: Tensor, title: str) -> None:
    """Show a picture on axes whose coordinates are its pixels, from its centre."""
    x = pixels.shape[2] / 2
    y = pixels.shape[1] / 2
    axes.imshow(to_pillow(shrink_to_fit(pixels, SHOWN_SIDE)), extent=(-x, x, y, -y))
    bare(axes, title)


def show_strength(axes: Axes, strength: Tensor, title: str) -> None:
    heat = axes.imshow(strength.cpu().numpy(), cmap="viridis", vmin=0, vmax=max(0.5, float(strength.max())))
    assert axes.figure
    axes.figure.colorbar(heat, ax=axes, label="local correlation with the mark", shrink=0.9)
    bare(axes, title)


def show_bits(axes: Axes, bits: np.ndarray, wrong: np.ndarray | None, title: str) -> None:
    """Show two bytes a row, or more in a long payload. Ones are dark, and wrong bits are orange."""
    columns = 16 * math.ceil(math.sqrt(len(bits)) / 20)
    values = np.full(math.ceil(len(bits) / columns) * columns, np.nan)
    values[: len(bits)] = bits if wrong is None else np.where(wrong, 2, bits)
    colours = ListedColormap([PALE, BLUE, "#ff7f0e"])
    axes.pcolormesh(values.reshape(-1, columns)[::-1], cmap=colours, vmin=0, vmax=2, edgecolors="white", linewidth=0.5)
    axes.set_aspect("equal")
    bare(axes, title)


def strength_plot(pixels: Tensor, strength: Tensor, title: str) -> Tensor:
    figure = new_figure(9.6, 4.4)
    left, right = figure.subplots(1, 2)
    show_picture(left, pixels, "")
    show_strength(right, strength, title)
    return render(figure)
