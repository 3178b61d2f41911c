"""What a model and its conditioning say about the chances of a mark in its noise."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from torch import Tensor

from ..anchormark_core.common.cells import to_cells
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.readers.store import SHIPPED, load_reader, reader_files
from .host import readers_folder

# ComfyUI's latent formats that a shipped reader reads. A subclass often has another VAE, so the name must match.
READ_FORMATS = ("SD15", "SDXL", "SDXL_Playground_2_5", "SD3", "Flux", "Flux2", "Wan21", "DemoLatent")
REFERENCES = ("reference_latents", "reference_latent", "ref_latents")


def format_name(guider: Any) -> str:
    return type(guider.inner_model.latent_format).__name__


def makes_sound(guider: Any) -> bool:
    """Some sound latents have the four dimensions of a batch of pictures."""
    return "Audio" in format_name(guider)


def has_reader(guider: Any, noise: Tensor) -> bool:
    """A reader of the user's own counts if it has the right channels, which is all that its file can tell."""
    if format_name(guider) in READ_FORMATS:
        return True
    for path in reader_files([readers_folder()]).values():
        with suppress(InputError):  # a damaged reader is no reason to stop sampling
            if path.parent != SHIPPED and load_reader(path).channels == to_cells(noise).shape[1]:
                return True
    return False


def doubts(guider: Any, noise: Tensor) -> Iterator[str]:
    """Reasons why well marked noise may still not give a readable picture."""
    prompts = [prompt for group in guider.conds.values() for prompt in group or ()]
    if any(prompt.get(name) is not None for prompt in prompts for name in REFERENCES):
        yield "This model takes reference pictures, and may copy their detail in place of the mark. Add AnchorMark Seal."
    if not has_reader(guider, noise):
        yield (
            f"There is no reader for this model's latents ({format_name(guider)}), so Verify would not find the mark. "
            "Add AnchorMark Seal, or run AnchorMark Calibrate once."
        )
