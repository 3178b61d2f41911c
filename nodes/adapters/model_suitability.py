"""What a model and its conditioning say about the chances of a mark in its noise."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from ...anchormark_core.common.cell_grid import is_video, stack_cells
from ...anchormark_core.common.errors import InputError
from .latent_space import space_name

REFERENCES = ("reference_latents", "reference_latent", "ref_latents", "minimax_refs")


@dataclass(frozen=True)
class Layout:
    """Where the pictures or frames lie in a sampler's tensors."""

    packed: tuple[int, ...] = ()  # their shape, if they are flattened and followed by sound
    batch_is_time: bool = False

    def frames(self, values: Tensor) -> Tensor:
        if self.packed:
            return values[:, 0, : math.prod(self.packed)].unflatten(1, self.packed)
        return values.transpose(0, 1)[None] if self.batch_is_time else values

    def replace_frames(self, frames: Tensor, values: Tensor) -> Tensor:
        """Return a copy of `values` with other frames."""
        result = values.clone()
        self.frames(result).copy_(frames)
        return result


def list_conditions(guider: Any) -> list[dict[str, Any]]:
    conditions: list[dict[str, Any]] = []
    for group in guider.conds.values():
        conditions.extend(group or ())
    return conditions


def detect_layout(guider: Any, noise: Tensor) -> Layout:
    """Find where this model keeps its pictures or frames.

    Shapes alone do not tell: sound and SVD's video have the four dimensions of a batch, and layers the five of a clip.
    """
    kinds = [base.__name__ for base in type(guider.inner_model).__mro__]
    stated_shapes = []
    for condition in list_conditions(guider):
        if "latent_shapes" in condition["model_conds"]:
            stated_shapes.append(condition["model_conds"]["latent_shapes"].cond)
    if noise.ndim == 3 and stated_shapes:
        shapes = stated_shapes[0]
        if len(shapes) > 1 and len(shapes[0]) == 5:  # a clip, followed by sound
            return Layout(packed=tuple(shapes[0][1:]))
    if "Audio" in space_name(guider.inner_model.latent_format) or noise.ndim < 4:
        raise InputError("AnchorMark marks pictures and video, and this model makes sound or shapes.")
    if is_video(noise) and "QwenImage" in kinds:
        raise InputError("this model makes layers, whose mark would not be found in the finished picture.")
    layout = Layout(batch_is_time="SVD_img2vid" in kinds)
    stack_cells(layout.frames(noise))
    return layout


def takes_references(guider: Any) -> bool:
    for condition in list_conditions(guider):
        for name in REFERENCES:
            if condition.get(name) is not None:
                return True
    return False
