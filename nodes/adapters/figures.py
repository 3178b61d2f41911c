"""Showing a figure on the node that made it, and giving it as an output."""

from collections.abc import Sequence
from typing import Any

from comfy_api.latest import ui
from comfy_execution.graph_utils import ExecutionBlocker
from torch import Tensor

from .host import to_image


def figure_value(figure: Tensor | None) -> Any:
    """Without a figure, the nodes that would take it are skipped."""
    return ExecutionBlocker(None) if figure is None else to_image(figure)


def previews(figures: Sequence[Tensor | None]) -> dict[str, Any]:
    drawn = (ui.PreviewImage(to_image(each)).values for each in figures if each is not None)
    return {"images": [file for files in drawn for file in files]}
