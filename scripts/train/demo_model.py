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

WARM_UP_STEPS = 100
REPORT_EVERY = 250  # steps
UNPROMPTED_SHARE = 0.15  # of the examples, which the denoiser sees without their prompt


def optimise(module: nn.Module, compute_loss: Callable[[], Tensor], steps: int, rate: float) -> None:
    def rate_factor(step: int) -> float:
        warm_up = (step + 1) / WARM_UP_STEPS
        decay = 2 * (1 - step / steps)
        return min(warm_up, 1, decay)

    optimiser = torch.optim.AdamW(module.parameters(), rate, betas=(0.9, 0.98), weight_decay=0.01, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, rate_factor)
    recent = 0.0
    for step in range(1, steps + 1):
        value = compute_loss()
        optimiser.zero_grad()
        value.backward()
        nn.utils.clip_grad_norm_(module.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        recent += value.item()
        if step % REPORT_EVERY == 0:
            minutes = time.process_time() / 60
            print(f"{type(module).__name__} {step}/{steps}: loss {recent / REPORT_EVERY:.4f}, {minutes:.1f} CPU-minutes")
            recent = 0.0


def draw_example(rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    picture, prompt = draw_scene(rng)
    pixels = torch.from_numpy(picture).permute(2, 0, 1) * 2 - 1
    return pixels, encode_prompt(prompt)


def train_autoencoder(rng: np.random.Generator, steps: int = 6000, crop: int = 96) -> Autoencoder:
    pictures = torch.stack([draw_example(rng)[0] for _ in range(150)])
    model = Autoencoder()

    def compute_loss() -> Tensor:
        corners = rng.integers(0, (len(pictures), SIZE - crop, SIZE - crop), (12, 3))
        batch = torch.stack([pictures[i, :, y : y + crop, x : x + crop] for i, y, x in corners])
        latent = model.encode(batch)
        # The jitter keeps the decoder smooth, and the penalty stops the encoder from outgrowing it.
        decoded = model.decode(latent + 0.02 * torch.randn_like(latent))
        return F.mse_loss(decoded, batch).sqrt() + 0.003 * latent.square().mean()

    optimise(model, compute_loss, steps, 2e-3)
    with torch.no_grad():
        std, mean = torch.std_mean(model.encode(pictures[:60]), (0, 2, 3), keepdim=True)
        model.std = std[0]
        model.mean = mean[0]
    return model


def train_denoiser(rng: np.random.Generator, autoencoder: Autoencoder, steps: int = 12000, batch: int = 8) -> Denoiser:
    example_latents = []
    example_prompts = []
    with torch.no_grad():
        for _ in range(1200):
            picture, flags = draw_example(rng)
            both_ways = torch.stack([picture, picture.flip(2)])
            for latent in autoencoder.encode(both_ways):
                example_latents.append(latent)
                example_prompts.append(flags)
    latents = torch.stack(example_latents)
    prompts = torch.stack(example_prompts)
    model = Denoiser()
    model.to(memory_format=torch.channels_last)

    def compute_loss() -> Tensor:
        chosen = torch.randint(len(latents), (batch,))
        clean = latents[chosen]
        words = prompts[chosen] * (torch.rand(batch, 1) > UNPROMPTED_SHARE)
        strata = (torch.arange(batch) + torch.rand(batch)) / batch
        log_sigma = math.log(SIGMA_MIN) + strata * math.log(SIGMA_MAX / SIGMA_MIN)
        sigma = log_sigma.exp()[:, None, None, None]
        noise = torch.randn_like(clean)
        norm = (1 + sigma**2).rsqrt()
        noisy = (clean + sigma * noise) * norm
        target = (noise - sigma * clean) * norm
        error = model(noisy, log_sigma / 4, words) - target
        # Shapes are decided at middling noise, where the plain loss is small beside the grain's.
        return (error.square() * (0.3 + 3 * sigma * norm)).mean()

    optimise(model, compute_loss, steps, 2.5e-3)
    return model


@torch.no_grad()
def fit_reader(count: int = 24, steps: int = 20) -> None:
    """Fit the demo model's pixel reader, from pictures sampled by Euler's method."""
    autoencoder = Autoencoder()
    denoiser = Denoiser()
    load_weights(autoencoder, "autoencoder")
    load_weights(denoiser, "denoiser")
    noise = torch.randn(count, 4, 64, 64, generator=torch.Generator().manual_seed(0))
    prompts = []
    for index in range(count):
        prompt = f"{SKIES[index % 3]} {GROUNDS[index % 4]}"
        prompts.append(f"{prompt} mountains" if index >= 12 else prompt)
    words = torch.stack([encode_prompt(prompt) for prompt in prompts])
    log_sigmas = torch.linspace(math.log(SIGMA_MAX), math.log(SIGMA_MIN), steps)
    sigmas = torch.cat([log_sigmas.exp(), torch.zeros(1)])
    x = noise * SIGMA_MAX
    for sigma, following in pairwise(sigmas):
        norm = (1 + sigma**2).rsqrt()
        prediction = denoiser(x * norm, sigma.log().expand(count) / 4, words)
        denoised = norm * (norm * x - sigma * prediction)
        x = torch.lerp(denoised, x, following / sigma)
    pictures = (autoencoder.decode(x).clamp(-1, 1) + 1) / 2
    measurements = [measure(pictures[index], noise[index], index) for index in range(count)]
    reader = fit("demo", measurements)
    (SHIPPED / f"demo{SUFFIX}").unlink(missing_ok=True)
    save_readers([reader], SHIPPED)


def main() -> None:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    autoencoder = train_autoencoder(rng)
    denoiser = train_denoiser(rng, autoencoder)
    both = nn.ModuleDict({"autoencoder": autoencoder, "denoiser": denoiser})
    save_file({name: value.half().contiguous() for name, value in both.state_dict().items()}, WEIGHTS)
    fit_reader()


if __name__ == "__main__":
    main()
