"""The regeneration attack, through ComfyUI's own sampler."""

import random
from dataclasses import dataclass
from typing import Any

import nodes as comfy_nodes
from comfy.model_patcher import ModelPatcher
from torch import Tensor
from torch.nn import functional as F

from ...anchormark_core.attacks.edited import Edited
from ...anchormark_core.research.sweep import REGENERATION_STEPS
from .host import iterate_pictures, to_image
from .inversion import make_null_prompt
from .sampler_hook import clone_without_hook

FIRST_SEED = 2**40  # far from those that people type. With a picture's own seed, a pass would add a part of its noise again


@dataclass(frozen=True)
class Regenerator:
    """An img2img pass with the empty prompt and no mark. At a denoise of 0, only the VAE is used."""

    model: ModelPatcher
    vae: Any
    clip: Any

    def __call__(self, pixels: Tensor, denoise: float, rng: random.Random) -> Edited:
        # The VAE would crop about the centre to whole cells, and so move the mark.
        height, width = pixels.shape[1:]
        factor = self.vae.spacial_compression_encode()
        padding = (0, -width % factor, 0, -height % factor)
        latent = {"samples": self.vae.encode(to_image(F.pad(pixels, padding, "replicate")))}
        if denoise:
            prompt = make_null_prompt(self.model, self.clip)
            seed = FIRST_SEED + rng.getrandbits(32)
            (latent,) = comfy_nodes.common_ksampler(
                clone_without_hook(self.model), seed, REGENERATION_STEPS, 1.0, "euler", "normal", prompt, prompt, latent, denoise
            )
        decoded = self.vae.decode(latent["samples"]).flatten(0, -4)
        regenerated = next(iterate_pictures(decoded))
        return Edited(regenerated[:, :height, :width])
