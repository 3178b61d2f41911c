"""What Apply has seen of each sampling pass in the running prompt, for the nodes that come after it."""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

from comfy_execution.utils import get_executing_context
from torch import Tensor

from .latent_space import space_name
from .sampler_probe import name_of


@dataclass
class PassNote:
    facts: str = ""  # for a bug report, so it names no file and no message
    doubts: list[str] = field(default_factory=list)


NOTES: dict[tuple[str, str], PassNote] = {}  # by the prompt's id and the sampler's


def describe_pass(guider: Any, sampler: Any, sigmas: Tensor, noise: Tensor) -> str:
    model = guider.inner_model
    latent = f"{space_name(model.latent_format)} {'x'.join(map(str, noise.shape))}"
    steps = f"{name_of(sampler).removeprefix('sample_')}, {len(sigmas) - 1} steps from sigma {float(sigmas[0]):.3g}"
    dtype = getattr(getattr(model, "diffusion_model", None), "dtype", "an unknown type")
    return f"{type(model).__name__} in {dtype} on {noise.device}, latent {latent}, {steps}"


def open_note() -> PassNote:
    """Return the running sampler's note. Those of earlier prompts are dropped."""
    context = get_executing_context()
    if context is None:  # another pack samples outside any node
        return PassNote()
    for place in [place for place in NOTES if place[0] != context.prompt_id]:
        del NOTES[place]
    return NOTES.setdefault((context.prompt_id, context.node_id), PassNote())


def note_doubt(text: str) -> None:
    doubts = open_note().doubts
    if text not in doubts:
        doubts.append(text)


def find_notes(samplers: Container[str]) -> dict[str, PassNote]:
    """Return the notes of those of these samplers that have run in this prompt."""
    running = get_executing_context().prompt_id
    return {sampler: note for (prompt, sampler), note in NOTES.items() if prompt == running and sampler in samplers}
