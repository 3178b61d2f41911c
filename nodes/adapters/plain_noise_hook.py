"""The wrapper for an unmarked run: it gives the sampler fresh, plain noise, and notes the noise that the result follows."""

import logging
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .latent_space import space_name
from .learning import Offer
from .model_suitability import detect_layout
from .sampler_probe import make_own_noise_source, probe_thoroughly, redirect_draws, sum_draws

# Seeds are fixed, so that learning again gives the same reader. They lie far from those that people type.
FIRST_SEED = 2**31 + 2**20
SEEDS_PER_PASS = 4  # for the initial noise and the later draws, to which samplers may add 1


@dataclass
class PlainNoiseHook:
    offer: Offer

    def __call__(
        self, executor: Any, guider: Any, sigmas: Tensor, extra_args: dict[str, Any], callback: Any, noise: Tensor, *rest: Any
    ) -> Tensor:
        if len(sigmas) < 2 or space_name(guider.inner_model.latent_format) != self.offer.space:
            return executor(guider, sigmas, extra_args, callback, noise, *rest)
        self.offer.passes += 1
        sampler = executor.class_obj
        seed = FIRST_SEED + SEEDS_PER_PASS * self.offer.passes
        adds_noise = bool(noise.any())
        if adds_noise:
            generator = torch.Generator().manual_seed(seed - 1)
            noise = torch.randn(noise.shape, generator=generator).to(noise)
        start_draws = partial(make_own_noise_source, sampler, noise, sigmas, seed)
        later_draws = None
        total = noise
        try:
            latent = rest[0]
            probe = probe_thoroughly(sampler, guider, sigmas, adds_noise, has_source=bool(latent.any()))
            if probe.requests and probe.influence.draws.isfinite().all():
                later_draws = start_draws()
                total = sum_draws(probe, noise, start_draws())
        except Exception:  # another pack's sampler may want anything of its model. Apply then marks the initial noise alone
            logging.info("AnchorMark could not probe the sampler.", exc_info=True)
        if total.any():
            layout = detect_layout(guider, noise)
            self.note(layout.frames(total).float().cpu(), adds_noise)
        with redirect_draws(sampler, later_draws):
            return executor(guider, sigmas, {**extra_args, "seed": seed}, callback, noise, *rest)

    def note(self, total: Tensor, adds_noise: bool) -> None:
        """Note the noise. A pass that continues another carries the same mark, so the result follows both alike."""
        earlier = self.offer.noise
        if not adds_noise and earlier is not None and earlier.shape == total.shape:
            total = (earlier + total) / math.sqrt(2)
        self.offer.noise = total
