"""What a model and its conditioning say about the chances of a mark in its noise."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from ...anchormark_core.common.cell_grid import is_video, stacked
from ...anchormark_core.common.errors import InputError
from ...anchormark_core.readers.clip import ClipReader
from ...anchormark_core.readers.store import SHIPPED, load_reader, reader_files
from .host import readers_folder

# The shipped readers, by ComfyUI's latent format. A subclass often has another VAE, so the name must match.
FAMILIES = {
    "SD15": "sd15",
    "SDXL": "sdxl",
    "SDXL_Playground_2_5": "sdxl",
    "SD3": "sd3",
    "Flux": "flux1",
    "Flux2": "flux2",
    "Wan21": "qwen",
    "DemoLatent": "demo",
}
VIDEO_FAMILIES = {"Wan21": "wan21"}
REFERENCES = ("reference_latents", "reference_latent", "ref_latents")


def format_name(guider: Any) -> str:
    return type(guider.inner_model.latent_format).__name__


@dataclass(frozen=True)
class Layout:
    """Where the pictures or frames lie in a sampler's tensors."""

    packed: tuple[int, ...] = ()  # their shape, if they are flattened and followed by sound
    batch_is_time: bool = False

    def frames(self, values: Tensor) -> Tensor:
        if self.packed:
            return values[:, 0, : math.prod(self.packed)].unflatten(1, self.packed)
        return values.transpose(0, 1)[None] if self.batch_is_time else values

    def placed(self, frames: Tensor, values: Tensor) -> Tensor:
        """`values` with other frames."""
        result = values.clone()
        self.frames(result).copy_(frames)
        return result


def conditions(guider: Any) -> list[dict[str, Any]]:
    return [prompt for group in guider.conds.values() for prompt in group or ()]


def layout_of(guider: Any, noise: Tensor) -> Layout:
    """Where this model keeps its pictures or frames.

    Shapes alone do not tell: sound and SVD's video have the four dimensions of a batch, and layers the five of a clip.
    """
    kinds = [each.__name__ for each in type(guider.inner_model).__mro__]
    shapes = [each["model_conds"]["latent_shapes"].cond for each in conditions(guider) if "latent_shapes" in each["model_conds"]]
    if noise.ndim == 3 and shapes and len(shapes[0]) > 1 and len(shapes[0][0]) == 5:
        return Layout(packed=tuple(shapes[0][0][1:]))
    if "Audio" in format_name(guider) or noise.ndim < 4:
        raise InputError("AnchorMark marks pictures and video, and this model makes sound or shapes.")
    if is_video(noise) and "QwenImage" in kinds:
        raise InputError("this model makes layers, whose mark would not be found in the finished picture.")
    layout = Layout(batch_is_time="SVD_img2vid" in kinds)
    stacked(layout.frames(noise))
    return layout


def families_for(guider: Any, noise: Tensor) -> list[str]:
    """The readers for this model. A user's own counts if it has the right channels, which is all that its file can tell."""
    video = is_video(noise)
    shipped = (VIDEO_FAMILIES if video else FAMILIES).get(format_name(guider))
    families, channels = [shipped] if shipped else [], (noise if video else stacked(noise)).shape[1]
    for name, path in reader_files([readers_folder()]).items():
        with suppress(InputError):  # a damaged reader is no reason to stop sampling
            reader = load_reader(path)
            if path.parent != SHIPPED and (isinstance(reader, ClipReader), reader.channels) == (video, channels):
                families.append(name)
    return families


def doubts(guider: Any, noise: Tensor, has_reader: bool) -> Iterator[str]:
    """Reasons why well marked noise may still not give a readable picture."""
    if any(prompt.get(name) is not None for prompt in conditions(guider) for name in REFERENCES):
        yield "This model takes reference pictures, and may copy their detail in place of the mark. Add AnchorMark Seal."
    if not has_reader:
        yield (
            f"There is no reader for this model's latents ({format_name(guider)}), so Verify would not find the mark. "
            f"Add AnchorMark Seal, or run {'anchormark calibrate' if is_video(noise) else 'AnchorMark Calibrate'} once."
        )
