"""Train the demo model from nothing: `python scripts/train/demo_model.py` (about 30 CPU-minutes)."""

import math
import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from safetensors.torch import save_file
from torch import Tensor, nn
from torch.nn import functional as F

from anchormark_core.demo.networks import (
    GROUNDS,
    SIGMA_MAX,
    SIGMA_MIN,
    SKIES,
    WEIGHTS,
    Autoencoder,
    Denoiser,
    encode_prompt,
    load_weights,
)
from anchormark_core.learning.fitting import fit, measure
from anchormark_core.readers.store import SHIPPED, SUFFIX, save_readers

from scenes import SIZE, draw_scene


def optimise(module: nn.Module, loss: Callable[[], Tensor], steps: int, rate: float) -> None:
    optimiser = torch.optim.AdamW(module.parameters(), rate, betas=(0.9, 0.98), weight_decay=0.01, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: min((step + 1) / 100, 1, 2 * (1 - step / steps)))
    recent = 0.0
    for step in range(1, steps + 1):
        value = loss()
        optimiser.zero_grad()
        value.backward()
        nn.utils.clip_grad_norm_(module.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        recent += value.item()
        if step % 250 == 0:
            print(f"{type(module).__name__} {step}/{steps}: loss {recent / 250:.4f}, {time.process_time() / 60:.1f} CPU-minutes")
            recent = 0.0


def scene(rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    picture, prompt = draw_scene(rng)
    return torch.from_numpy(picture).permute(2, 0, 1) * 2 - 1, encode_prompt(prompt)


def train_autoencoder(rng: np.random.Generator, steps: int = 6000, crop: int = 96) -> Autoencoder:
    pictures = torch.stack([scene(rng)[0] for _ in range(150)])
    model = Autoencoder()

    def loss() -> Tensor:
        corners = rng.integers(0, (len(pictures), SIZE - crop, SIZE - crop), (12, 3))
        batch = torch.stack([pictures[i, :, y : y + crop, x : x + crop] for i, y, x in corners])
        latent = model.encode(batch)
        # The jitter keeps the decoder smooth, and the penalty stops the encoder from outgrowing it.
        decoded = model.decode(latent + 0.02 * torch.randn_like(latent))
        return F.mse_loss(decoded, batch).sqrt() + 0.003 * latent.square().mean()

    optimise(model, loss, steps, 2e-3)
    with torch.no_grad():
        model.std, model.mean = (moment[0] for moment in torch.std_mean(model.encode(pictures[:60]), (0, 2, 3), keepdim=True))
    return model


def train_denoiser(rng: np.random.Generator, autoencoder: Autoencoder, steps: int = 12000, batch: int = 8) -> Denoiser:
    examples = []
    with torch.no_grad():
        for picture, flags in (scene(rng) for _ in range(1200)):
            examples += [(latent, flags) for latent in autoencoder.encode(torch.stack([picture, picture.flip(2)]))]
    latents, prompts = (torch.stack(column) for column in zip(*examples, strict=True))
    model = Denoiser()
    model.to(memory_format=torch.channels_last)

    def loss() -> Tensor:
        chosen = torch.randint(len(latents), (batch,))
        clean = latents[chosen]
        words = prompts[chosen] * (torch.rand(batch, 1) > 0.15)
        strata = (torch.arange(batch) + torch.rand(batch)) / batch
        log_sigma = math.log(SIGMA_MIN) + strata * math.log(SIGMA_MAX / SIGMA_MIN)
        sigma = log_sigma.exp()[:, None, None, None]
        noise = torch.randn_like(clean)
        norm = (1 + sigma**2).rsqrt()
        error = model((clean + sigma * noise) * norm, log_sigma / 4, words) - (noise - sigma * clean) * norm
        # Shapes are decided at middling noise, where the plain loss is small beside the grain's.
        return (error.square() * (0.3 + 3 * sigma * norm)).mean()

    optimise(model, loss, steps, 2.5e-3)
    return model


@torch.no_grad()
def fit_reader(count: int = 24, steps: int = 20) -> None:
    """The demo model's pixel reader, from pictures sampled by Euler's method."""
    autoencoder = Autoencoder()
    denoiser = Denoiser()
    load_weights(autoencoder, "autoencoder")
    load_weights(denoiser, "denoiser")
    noise = torch.randn(count, 4, 64, 64, generator=torch.Generator().manual_seed(0))
    prompts = [f"{SKIES[i % 3]} {GROUNDS[i % 4]}{' mountains' if i >= 12 else ''}" for i in range(count)]
    words = torch.stack([encode_prompt(prompt) for prompt in prompts])
    sigmas = torch.cat([torch.linspace(math.log(SIGMA_MAX), math.log(SIGMA_MIN), steps).exp(), torch.zeros(1)])
    x = noise * SIGMA_MAX
    for sigma, following in pairwise(sigmas):
        norm = (1 + sigma**2).rsqrt()
        denoised = norm * (norm * x - sigma * denoiser(x * norm, sigma.log().expand(count) / 4, words))
        x = torch.lerp(denoised, x, following / sigma)
    pictures = (autoencoder.decode(x).clamp(-1, 1) + 1) / 2
    reader = fit(
        "demo", [measure(picture, cells, index) for index, (picture, cells) in enumerate(zip(pictures, noise, strict=True))]
    )
    (SHIPPED / f"demo{SUFFIX}").unlink(missing_ok=True)
    save_readers([reader], SHIPPED)


def main() -> None:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    autoencoder = train_autoencoder(rng)
    both = nn.ModuleDict({"autoencoder": autoencoder, "denoiser": train_denoiser(rng, autoencoder)})
    save_file({name: value.half().contiguous() for name, value in both.state_dict().items()}, WEIGHTS)
    fit_reader()


if __name__ == "__main__":
    main()
