"""Showing a figure on the node that made it, and giving it as an output."""

from collections.abc import Sequence
from typing import Any

from comfy_api.latest import ui
from comfy_execution.graph_utils import ExecutionBlocker
from torch import Tensor

from .host import to_image


def to_figure_value(figure: Tensor | None) -> Any:
    """Return the figure as an IMAGE. Without a figure, the nodes that would take it are skipped."""
    return ExecutionBlocker(None) if figure is None else to_image(figure)


def save_previews(figures: Sequence[Tensor | None]) -> dict[str, Any]:
    files: list[Any] = []
    for figure in figures:
        if figure is not None:
            files.extend(ui.PreviewImage(to_image(figure)).values)
    return {"images": files}
