"""A trained diffusion model that works on pixels and takes no prompt, in the format of diffusers. Only the bench uses it."""

import math
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.errors import InputError, MissingExtra
from ..readers.inversion import InversionReader, integrate, make_inverter, to_signed_pixels

SMALL_MODEL = "google/ddpm-cifar10-32"  # Ho, Jain and Abbeel's, of 143 MB
TILES_AT_ONCE = 16
DTYPES = {"float32": torch.float32, "bfloat16": torch.bfloat16, "float16": torch.float16}


def to_8_bits(signed: Tensor) -> Tensor:
    return ((signed + 1) / 2 * 255).round().clamp(0, 255).cpu() / 255


class PixelModel:
    def __init__(self, network: Any, sigmas: Tensor) -> None:
        self.network = network
        self.sigmas = sigmas  # of its training steps, rising

    @torch.no_grad()
    def denoise(self, noisy: Tensor, sigma: Tensor) -> Tensor:
        level = float(sigma.flatten()[0])
        step = np.interp(math.log(level), self.sigmas.log().numpy(), np.arange(len(self.sigmas)))
        scaled = (noisy / math.sqrt(1 + level**2)).to(self.network.device, self.network.dtype)
        return noisy - level * self.network(scaled, round(step)).sample.to(noisy)

    def list_sigmas(self, steps: int) -> Tensor:
        """Return the levels of so many equal steps, falling to the lowest that it was trained on."""
        return self.sigmas[torch.linspace(len(self.sigmas) - 1, 0, steps + 1).round().long()]

    def sample(self, noise: Tensor, steps: int) -> Tensor:
        """Return the picture that Euler's method makes of (3, height, width) of noise."""
        sigmas = F.pad(self.list_sigmas(steps)[:-1], (0, 1))
        start = noise[None] * math.sqrt(1 + float(sigmas[0]) ** 2)
        return to_8_bits(integrate(self.denoise, start, sigmas)[0])

    def make_inverter(self, steps: int) -> InversionReader:
        return make_inverter(self.denoise, self.list_sigmas(steps))

    def regenerate(self, pixels: Tensor, sigma: float, seed: int) -> Tensor:
        """Add noise to a picture whose pixels run from -1 to 1, and remove it in two steps, on tiles of the model's own size."""
        side = self.network.config.sample_size
        height, width = pixels.shape[1:]
        padded = F.pad(to_signed_pixels(pixels)[None], (0, -width % side, 0, -height % side), "replicate")
        noisy = padded + sigma * torch.randn(padded.shape, generator=torch.Generator().manual_seed(seed))
        tiles = F.unfold(noisy, side, stride=side)[0].T.reshape(-1, 3, side, side)
        sigmas = torch.tensor([sigma, sigma / 2, 0])
        cleaned = torch.cat([integrate(self.denoise, batch, sigmas) for batch in tiles.split(TILES_AT_ONCE)])
        whole = F.fold(cleaned.flatten(1).T[None], padded.shape[2:], side, stride=side)
        return to_8_bits(whole[0, :, :height, :width])


@cache
def load_pixel_model(name: str, device: str = "cpu", dtype: str = "float32") -> PixelModel:
    """Load a model from a folder, or download it by its name on Hugging Face."""
    try:
        from diffusers import DDPMScheduler, UNet2DModel
    except ImportError:
        raise MissingExtra("A model in the format of diffusers needs the 'models' extra") from None
    try:
        network = UNet2DModel.from_pretrained(name, low_cpu_mem_usage=False, torch_dtype=DTYPES[dtype])
        scheduler = DDPMScheduler.from_pretrained(name)
    except (OSError, ValueError) as error:
        raise InputError(f"The model {name} cannot be loaded: {str(error).splitlines()[0]}") from None
    if (network.config.in_channels, scheduler.config.prediction_type) != (3, "epsilon"):
        raise InputError(f"{name} is not a model that predicts the noise in RGB pixels. Run it in ComfyUI, with --comfyui.")
    signal = scheduler.alphas_cumprod
    return PixelModel(network.eval().to(device, memory_format=torch.channels_last), ((1 - signal) / signal).sqrt())
