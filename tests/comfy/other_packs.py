"""Stand-ins for the ways in which other node packs sample. This file is loaded by the server, as a node pack."""

import comfy.k_diffusion.sampling as k_sampling
import comfy.sample
import comfy.samplers
import nodes
import torch
from torch.nn import functional as F


def sample_restless(model, x, sigmas, extra_args=None, callback=None, disable=None):
    """Stochastic, with no setting that says so and no way in for other noise."""
    return k_sampling.sample_euler_ancestral(model, x, sigmas, extra_args, callback, disable)


def sample_prying(model, x, sigmas, extra_args=None, callback=None, disable=None):
    """It needs more of the model than the probe's stand-in has."""
    return k_sampling.sample_euler(model, x, model.sigmas, extra_args, callback, disable)


k_sampling.sample_restless, k_sampling.sample_restless_ode = sample_restless, k_sampling.sample_euler
k_sampling.sample_prying = sample_prying
comfy.samplers.KSampler.SAMPLERS.extend(["restless", "restless_ode", "prying"])


def forwarding(model, x, sigmas, *, inner, **options):
    return inner.sampler_function(model, x, sigmas, **options, **inner.extra_options)


def overwriting(model, x, sigmas, *, inner, **options):
    return forwarding(model, x, sigmas, inner=inner, **{**options, "noise_sampler": lambda *_: torch.randn_like(x)})


def node(returns, **inputs):
    def wrap(function):
        members = {"INPUT_TYPES": classmethod(lambda _: {"required": inputs}), "run": staticmethod(function)}
        return type(function.__name__, (), {"RETURN_TYPES": returns, "FUNCTION": "run", **members})

    return wrap


@node(("SAMPLER",), sampler=("SAMPLER",), overwrites=("BOOLEAN",))
def WrappingSampler(sampler, overwrites):
    return (comfy.samplers.KSAMPLER(overwriting if overwrites else forwarding, {"inner": sampler}),)


class Blend:
    def __init__(self, seed, variation, gain, smoothing):
        self.seed, self.variation, self.gain, self.smoothing = seed, variation, gain, smoothing

    def generate_noise(self, latent):
        base, other = (comfy.sample.prepare_noise(latent["samples"], seed) for seed in (self.seed, 12345))
        noise = (1 - self.variation**2) ** 0.5 * base + self.variation * other
        return self.gain * torch.lerp(noise, F.avg_pool2d(noise, 3, 1, 1), self.smoothing)


@node(("NOISE",), seed=("INT",), variation=("FLOAT",), gain=("FLOAT",), smoothing=("FLOAT",))
def BlendedNoise(**inputs):
    return (Blend(**inputs),)


@node(("PIPE",), model=("MODEL",), positive=("CONDITIONING",), negative=("CONDITIONING",))
def ToPipe(model, positive, negative):
    return ((model, positive, negative),)


@node(("LATENT",), pipe=("PIPE",), latent=("LATENT",), seed=("INT",))
def PipeSampler(pipe, latent, seed):
    return nodes.common_ksampler(pipe[0], seed, 2, 2.0, "euler", "normal", *pipe[1:], latent)


@node(("IMAGE",), image=("IMAGE",), model=("MODEL",), positive=("CONDITIONING",), seed=("INT",))
def Detailer(image, model, positive, seed):
    nodes.common_ksampler(model, seed, 2, 1.0, "euler", "normal", positive, positive, {"samples": torch.zeros(1, 4, 16, 16)})
    return (image,)


NODE_CLASS_MAPPINGS = {each.__name__: each for each in (Detailer, WrappingSampler, BlendedNoise, ToPipe, PipeSampler)}
