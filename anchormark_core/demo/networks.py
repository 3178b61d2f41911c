"""The demo model: an 8x autoencoder with four channels, a v-prediction UNet and a bag-of-words prompt."""

import re
from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional as F

WEIGHTS = Path(__file__).with_name("demo.safetensors")
SKIES = ("day", "sunset", "night")
GROUNDS = ("meadow", "sea", "desert", "forest")
WORDS = (*SKIES, *GROUNDS, "mountains")
SIGMA_MIN = 0.03
SIGMA_MAX = 80.0
LIMIT = 16.0  # landscapes rarely reach it; without it, inverting a picture with black corners can run away


def encode_prompt(text: str) -> Tensor:
    """Return one flag for each of WORDS. Other words are ignored, and the empty prompt is all zeros."""
    prompt_words = set(re.findall(r"[a-z]+", text.lower()))
    return torch.tensor([float(word in prompt_words or word.rstrip("s") in prompt_words) for word in WORDS])


def conv(inputs: int, outputs: int, stride: int = 1) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, stride, padding=1)


class Residual(nn.Sequential):
    def __init__(self, width: int) -> None:
        super().__init__(nn.SiLU(), conv(width, width), nn.SiLU(), conv(width, width))

    def forward(self, x: Tensor) -> Tensor:
        return x + super().forward(x)


class Autoencoder(nn.Module):
    """Pictures in [-1, 1] to latents of unit variance, and back."""

    mean: Tensor
    std: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(nn.Conv2d(3, 24, 4, 4), nn.SiLU(), nn.Conv2d(24, 32, 4, 2, 1), Residual(32), conv(32, 4))
        self.decoder = nn.Sequential(
            conv(4, 40), Residual(40), conv(40, 64), nn.PixelShuffle(2), Residual(16), conv(16, 48), nn.PixelShuffle(4)
        )
        self.register_buffer("mean", torch.zeros(4, 1, 1))
        self.register_buffer("std", torch.ones(4, 1, 1))

    def encode(self, pixels: Tensor) -> Tensor:
        thumbnail = F.pad(F.avg_pool2d(pixels, 8), (0, 0, 0, 0, 0, 1))
        return (thumbnail + self.encoder(pixels) - self.mean) / self.std

    def decode(self, latent: Tensor) -> Tensor:
        latent = latent * self.std + self.mean
        return F.interpolate(latent[:, :3], scale_factor=8, mode="bilinear") + self.decoder(latent)


class Block(nn.Module):
    """A residual block, modulated by the noise level, the prompt and the mean of the whole picture."""

    def __init__(self, width: int, embedding: int) -> None:
        super().__init__()
        self.norm = nn.GroupNorm(4, width)
        self.first = conv(width, width)
        self.second = conv(width, width)
        self.modulation = nn.Linear(embedding + width, 2 * width)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor, embedding: Tensor) -> Tensor:
        mean = x.mean((2, 3)).clamp(-LIMIT, LIMIT)
        modulation = self.modulation(torch.cat([embedding, mean], 1))
        gain, bias = modulation.clamp(-LIMIT, LIMIT)[..., None, None].chunk(2, 1)
        h = self.first(F.silu(self.norm(x)))
        h = F.silu(h * (1 + gain) + bias)
        return x + self.second(h)


class Denoiser(nn.Module):
    """A UNet that predicts v from x / sqrt(1 + sigma^2), the time log(sigma) / 4 and the prompt's flags, at any size."""

    def __init__(self, widths: tuple[int, ...] = (16, 32, 64, 96), embedding: int = 96) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(16 + len(WORDS), embedding), nn.SiLU(), nn.Linear(embedding, embedding), nn.SiLU())
        self.stem = conv(5, widths[0])
        pairs = list(zip(widths, widths[1:], strict=False))
        self.shrink = nn.ModuleList(conv(fine, coarse, 2) for fine, coarse in pairs)
        self.down = nn.ModuleList(Block(coarse, embedding) for _, coarse in pairs)
        self.middle = Block(widths[-1], embedding)
        self.grow = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairs)
        self.up = nn.ModuleList(Block(fine, embedding) for fine, _ in pairs)
        self.head = conv(widths[0], 4)
        self.skip = nn.Linear(embedding, 4)

    def forward(self, x: Tensor, time: Tensor, words: Tensor) -> Tensor:
        phases = time[:, None] * torch.arange(1, 9, device=x.device)
        embedding = self.embed(torch.cat([phases.sin(), phases.cos(), words], 1).to(x.dtype))
        ramp = torch.linspace(-2, 2, x.shape[2], device=x.device, dtype=x.dtype)
        height = ramp[:, None].expand_as(x[:, :1])
        h = self.stem(torch.cat([x, height], 1))
        skips = []
        for shrink, block in zip(self.shrink, self.down, strict=True):
            skips.append(h)
            h = block(shrink(h), embedding)
        h = self.middle(h, embedding)
        for grow, block, skip in reversed(list(zip(self.grow, self.up, skips, strict=True))):
            h = skip + F.interpolate(grow(h), skip.shape[2:], mode="bilinear")
            h = block(h, embedding)
        v = self.head(h) + self.skip(embedding)[..., None, None] * x
        return v.clamp(-LIMIT / 2, LIMIT / 2)


def load_weights(module: nn.Module, prefix: str) -> None:
    """Fill the "autoencoder" or the "denoiser" from the shipped file."""
    weights = load_file(WEIGHTS)
    state = {name.removeprefix(f"{prefix}."): value for name, value in weights.items() if name.startswith(prefix)}
    module.load_state_dict(state)
