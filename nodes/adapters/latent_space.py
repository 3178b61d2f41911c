"""A model's latent space, and the readers that there are for it."""

from contextlib import suppress
from typing import Any

from torch import Tensor

from ...anchormark_core.common.cell_grid import is_video, stack_cells
from ...anchormark_core.common.errors import InputError
from ...anchormark_core.learning.latents import STILL_LATENT_FRAMES, Latent
from ...anchormark_core.readers.clip import AnyReader, ClipReader
from ...anchormark_core.readers.file_format import load_readers
from ...anchormark_core.readers.frame_map import FrameMap
from ...anchormark_core.readers.store import SHIPPED, reader_files
from .host import readers_folder

# The latent formats that each shipped reader is for. A subclass often has another VAE, so the name must match.
SPACES = {
    "sd15": ("SD15",),
    "sdxl": ("SDXL", "SDXL_Playground_2_5"),
    "sd3": ("SD3",),
    "flux1": ("Flux",),
    "flux2": ("Flux2",),
    "qwen": ("Wan21",),
    "wan21": ("Wan21",),
    "minimax_h3": ("MiniMaxH3AV", "MiniMaxH3Video"),
    "demo": ("DemoLatent",),
}


def space_name(latent_format: Any) -> str:
    return type(latent_format).__name__


def describe_latent(latent_format: Any, noise: Tensor) -> Latent:
    """Return the latent as ComfyUI describes it.

    Its channels are taken from the noise, since a format's may be those of its sound.
    """
    frame_map = None
    if is_video(noise):
        frame_map = FrameMap.causal(getattr(latent_format, "temporal_downscale_ratio", 1))
    return Latent(noise.shape[1], latent_format.spacial_downscale_ratio, frame_map)


def has_shape_for(reader: AnyReader, noise: Tensor) -> bool:
    if isinstance(reader, ClipReader):
        return is_video(noise) and reader.channels == noise.shape[1]
    if is_video(noise):
        return noise.shape[2] == STILL_LATENT_FRAMES and reader.frame_channels == noise.shape[1]
    return (reader.frame_channels or reader.channels) == stack_cells(noise).shape[1]


def find_families_for(space: str, noise: Tensor) -> list[str]:
    """Return the families that read this noise.

    One that was fitted from files does not know its space, and counts by its shape.
    """
    families = []
    for name, path in reader_files([readers_folder()]).items():
        with suppress(InputError):  # a damaged reader is no reason to stop sampling
            readers = load_readers(path)
            is_shipped = path.parent == SHIPPED
            spaces = SPACES.get(name, ()) if is_shipped else (readers[0].latent_space or space,)
            if space in spaces and any(has_shape_for(reader, noise) for reader in readers):
                families.append(name)
    return families
