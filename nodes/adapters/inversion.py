"""Inversion through ComfyUI's own sampling stack."""

from collections.abc import Callable
from functools import partial
from typing import Any

import comfy.model_management
import comfy.samplers
import torch
from comfy.model_patcher import ModelPatcher
from torch import Tensor

from ...anchormark_core.common.errors import InputError
from ...anchormark_core.readers.inversion import InversionReader, integrate
from .host import Bar, to_image
from .sampler_hook import clone_without_hook

CONTEXT_WIDTHS = ("context_dim", "context_in_dim", "joint_attention_dim", "text_dim", "cap_feat_dim")
PROMPT_TOKENS = 77
SDXL_CONDITION_WIDTHS = (2816, 2560)  # SDXL adds its sizes to the pooled prompt; other models take that as it is
SDXL_POOLED_WIDTH = 1280


def make_null_prompt(model: ModelPatcher, clip: Any) -> list[Any]:
    """Return the empty prompt, or without a text encoder zeros in its shape."""
    if clip is not None:
        return clip.encode_from_tokens_scheduled(clip.tokenize(""))
    config = model.model.model_config.unet_config
    network = model.model.diffusion_model
    widths = [config.get(name) or getattr(network, name, None) for name in CONTEXT_WIDTHS]
    for name in ("context_embedder", "txt_in"):
        layer = getattr(network, name, None)
        widths.append(getattr(layer, "in_features", None))
    context_width = next((width for width in widths if isinstance(width, int)), None)
    if context_width is None:
        raise InputError(f"Inverting a {type(model.model).__name__} model needs its text encoder: connect 'clip'.")
    if config.get("adm_in_channels") in SDXL_CONDITION_WIDTHS:
        pooled_width = SDXL_POOLED_WIDTH
    else:
        pooled_width = config.get("vec_in_dim") or config.get("adm_in_channels")
    context = torch.zeros(1, PROMPT_TOKENS, context_width)
    pooled = torch.zeros(1, pooled_width) if pooled_width else None
    return [[context, {"pooled_output": pooled, "num_tokens": PROMPT_TOKENS}]]


class Backwards(comfy.samplers.Sampler):
    """A sampler that goes up the noise levels. It keeps the noise, at unit scale."""

    def sample(
        self,
        guider: Any,
        sigmas: Tensor,
        extra_args: dict[str, Any],
        callback: Callable[[], None],
        noise: Tensor,
        latent: Tensor,
        *_: Any,
    ) -> Tensor:
        sampling = guider.inner_model.model_sampling
        start = sampling.noise_scaling(sigmas[0], noise, latent)
        x = integrate(partial(guider, **extra_args), start, sigmas, callback)
        self.noise = x / sampling.noise_scaling(sigmas[-1], torch.ones_like(x), torch.zeros_like(x), True)
        return x


class Inverter:
    def __init__(self, model: ModelPatcher, vae: Any, conditioning: list[Any], steps: int) -> None:
        self.model = clone_without_hook(model)
        self.vae = vae
        self.conditioning = conditioning
        sampling = model.get_model_object("model_sampling")
        falling = comfy.samplers.calculate_sigmas(sampling, "simple", steps)[:-1]
        # Sampling ends at 0, from where no step can start.
        lowest = torch.minimum(sampling.sigma_min.cpu(), falling[-1] / 2)
        self.sigmas = torch.cat([falling, lowest[None]]).flip(0)

    def invert(self, pixels: Tensor) -> Tensor:
        latent = self.vae.encode(to_image(pixels)).float()  # one at a time: video VAEs take a batch for a film
        expected = self.model.get_model_object("latent_format")
        if latent.shape[1] != expected.latent_channels:
            raise InputError(
                f"The VAE makes {latent.shape[1]} channels and the model takes {expected.latent_channels}. Use its own VAE."
            )
        if expected.latent_dimensions == 3 and latent.ndim == 4:
            latent = latent[:, :, None]
        guider = comfy.samplers.CFGGuider(self.model)
        sampler = Backwards()
        guider.inner_set_conds({"positive": self.conditioning})
        bar = Bar(len(self.sigmas) - 1)
        guider.sample(torch.zeros_like(latent), latent, sampler, self.sigmas, callback=bar.tick, seed=0)
        return sampler.noise.to(comfy.model_management.intermediate_device())


def make_inversion_reader(
    model: ModelPatcher, vae: Any, steps: int, clip: Any = None, conditioning: Any = None
) -> InversionReader:
    inverter = Inverter(model, vae, conditioning or make_null_prompt(model, clip), steps)
    return InversionReader.for_latent(inverter.invert, vae.latent_channels, vae.spacial_compression_encode())
