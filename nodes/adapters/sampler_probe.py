"""Learning how a sampler uses its noise, from its sigmas alone.

With Gaussian data the ideal denoiser is a number for each sigma, and every sampler is linear. So the sampler's own
code is run on one short vector, with a slot for each draw, and each slot ends up holding that draw's weight.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import comfy.samplers
import torch
from comfy.k_diffusion import sampling as k_sampling
from torch import Tensor

from ...anchormark_core.marking.stochastic_samplers import DETAIL_LEVELS, Influence, weighted_sum

NoiseSource = Callable[[Tensor, Tensor], Tensor]

BROWNIAN = ("sample_dpmpp_sde", "sample_dpmpp_2m_sde", "sample_dpmpp_3m_sde")  # and their _heun and _gpu forms
DRAWS_PER_STEP = 4
STRAY_SLOTS = 256  # these start at zero, and stay there unless the sampler has randomness of its own

ALMOST_PURE = 0.999  # of the first sigma


class ResizesLatent(Exception):
    """The sampler changes the latent's size as it goes."""


class GaussianDenoiser:
    def __init__(self, guider: Any, device: torch.device) -> None:
        self.inner_model = guider  # samplers look here for the kind of model
        self.variance = torch.tensor(DETAIL_LEVELS, device=device).view(1, 1, -1, 1) ** 2

    def compute_amplitudes(self, sigma: Tensor) -> tuple[Tensor, Tensor]:
        """Return the amplitudes of the picture and of the noise, at this sigma."""
        scaling = self.inner_model.inner_model.model_sampling.noise_scaling
        sigma = sigma.flatten()[0]
        one = torch.ones_like(self.variance)
        zero = torch.zeros_like(self.variance)
        return scaling(sigma, zero, one), scaling(sigma, one, zero)

    def __call__(self, x: Tensor, sigma: Tensor, model_options: dict[str, Any], **_: Any) -> Tensor:
        if x.shape[2] != len(DETAIL_LEVELS):
            raise ResizesLatent
        signal, noise = self.compute_amplitudes(sigma)
        denoised = x * signal * self.variance / (signal**2 * self.variance + noise**2)
        for hook in model_options.get("sampler_post_cfg_function", []):  # the cfg_pp samplers listen here
            hook({"denoised": denoised, "uncond_denoised": denoised, "cond_denoised": denoised, "input": x, "sigma": sigma})
        return denoised


@dataclass(frozen=True)
class Probe:
    influence: Influence
    requests: list[tuple[Tensor, Tensor]]  # the arguments of each later draw


def name_of(sampler: Any) -> str:
    function = getattr(sampler, "sampler_function", None)
    return getattr(function, "__name__", type(sampler).__name__)


def find_innermost(sampler: Any) -> Any:
    """Return the sampler that does the work, if this one only wraps it."""
    wrapped = [option for option in sampler.extra_options.values() if hasattr(option, "sampler_function")]
    return find_innermost(wrapped[0]) if wrapped else sampler


def takes_noise(sampler: Any) -> bool:
    parameters = inspect.signature(sampler.sampler_function).parameters
    return "noise_sampler" in parameters and "noise_sampler" not in sampler.extra_options


def may_pass_noise_on(sampler: Any) -> bool:
    """Tell whether a sampler hands our noise to another. An adaptive one would, but it takes other steps in the probe."""
    parameters = inspect.signature(sampler.sampler_function).parameters
    kinds = [parameter.kind for parameter in parameters.values()]
    unsuited = "noise_sampler" in sampler.extra_options or "adaptive" in name_of(find_innermost(sampler))
    return inspect.Parameter.VAR_KEYWORD in kinds and not unsuited and not takes_noise(sampler)


def advise_on_own_noise(sampler: Any) -> str:
    """Say what can be done about a sampler whose noise does not pass through the mark."""
    name = name_of(find_innermost(sampler)).removeprefix("sample_")
    options = find_innermost(sampler).extra_options
    cause = f"the sampler '{name}' draws noise of its own."
    if f"{name}_ode" in comfy.samplers.KSampler.SAMPLERS:
        return f"{cause} Choose its twin '{name}_ode', which draws none."
    if dials := [dial for dial in ("eta", "s_churn") if options.get(dial)]:
        return f"{cause} Set its {dials[0]} to 0."
    return f"{cause} Choose one that draws none, such as euler or dpmpp_2m."


def make_own_noise_source(sampler: Any, like: Tensor, sigmas: Tensor, seed: int) -> NoiseSource:
    """Make the source that the sampler would have made for itself, so that the seed keeps its meaning."""
    name = name_of(find_innermost(sampler))
    if name.startswith(BROWNIAN):
        on_cpu = not name.endswith("_gpu")
        return k_sampling.BrownianTreeNoiseSampler(like, sigmas[sigmas > 0].min(), sigmas.max(), seed=seed, cpu=on_cpu)
    return k_sampling.default_noise_sampler(like, seed=seed)


def probe_sampler(sampler: Any, guider: Any, sigmas: Tensor, adds_noise: bool, has_source: bool, offers_noise: bool) -> Probe:
    model = GaussianDenoiser(guider, sigmas.device)
    slots = 2 + DRAWS_PER_STEP * len(sigmas) + STRAY_SLOTS
    requests: list[tuple[Tensor, Tensor]] = []

    def one_hot(index: int) -> Tensor:
        is_slot = torch.arange(slots, device=sigmas.device) == index
        return is_slot.float().repeat(1, 1, len(DETAIL_LEVELS), 1)

    def draw(sigma: Tensor, following: Tensor) -> Tensor:
        requests.append((sigma, following))
        return one_hot(1 + len(requests))

    signal, noise = model.compute_amplitudes(sigmas[0])
    source_variance = signal**2 * model.variance if has_source else torch.zeros_like(signal)
    if adds_noise:
        start = source_variance.sqrt() * one_hot(0) + noise * one_hot(1)
    else:  # a pass that adds no noise continues one that left its own in the latent
        start = (source_variance + noise**2).sqrt() * one_hot(0)
    options = dict(sampler.extra_options)
    if offers_noise:
        options["noise_sampler"] = draw
    if "noise_clip_std" in options:
        options["noise_clip_std"] = 0.0  # it would cut a lone 1 among zeros, and barely touches real noise
    with torch.random.fork_rng(devices=[]):
        extra_args = {"model_options": {}, "seed": 0}
        result = sampler.sampler_function(
            model, start, sigmas.clone(), extra_args=extra_args, callback=None, disable=True, **options
        )
    result = result[0, 0].float().cpu()
    intervals = None
    if name_of(find_innermost(sampler)).startswith("sample_dpmpp_sde"):
        intervals = [(float(sigma), float(following)) for sigma, following in requests]
    source = result[:, 0]
    draws = result[:, 1 : 2 + len(requests)]
    stray = result[:, -STRAY_SLOTS:].square().mean(1).sqrt()
    return Probe(Influence(draws, source, stray, intervals), requests)


def probe_thoroughly(sampler: Any, guider: Any, sigmas: Tensor, adds_noise: bool, has_source: bool) -> Probe:
    """Probe a sampler, and also see through samplers that wrap another, and through a single step from pure noise."""
    if may_pass_noise_on(sampler):
        with suppress(TypeError):  # the wrapped sampler takes no noise, or the wrapper gives it its own
            probe = probe_sampler(sampler, guider, sigmas, adds_noise, has_source, offers_noise=True)
            if probe.requests:
                return probe
    probe = probe_sampler(sampler, guider, sigmas, adds_noise, has_source, takes_noise(sampler))
    if adds_noise and not probe.influence.draws.any():
        # From pure noise the ideal denoiser gives the mean, whatever the noise. A distilled model gives a picture.
        lowered_sigmas = sigmas.clamp(max=ALMOST_PURE * float(sigmas[0]))
        return probe_sampler(sampler, guider, lowered_sigmas, adds_noise, has_source, takes_noise(sampler))
    return probe


@contextmanager
def redirect_draws(sampler: Any, source: NoiseSource | None) -> Iterator[None]:
    """Make the sampler take its later draws from `source` within this context."""
    options = sampler.extra_options
    sampler.extra_options = {**options, "noise_sampler": source} if source else options
    try:
        yield
    finally:
        sampler.extra_options = options


def sum_draws(probe: Probe, noise: Tensor, source: NoiseSource) -> Tensor:
    """Return the weighted sum of the initial noise and the later draws, which the result follows."""
    later_draws = (source(sigma, following) for sigma, following in probe.requests)
    return weighted_sum(chain([noise], later_draws), probe.influence.weights())
