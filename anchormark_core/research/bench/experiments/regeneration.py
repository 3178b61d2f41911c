"""Regeneration: a model makes the marked picture again, from a noisy copy of it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

from torch import Tensor

from ....attacks.edited import Edited
from ....media.pictures import psnr
from ...known_seed_replay import MESSAGE
from ...pixel_model import load_pixel_model
from ...sweep import REGENERATION_STEPS
from ..sources.comfyui import ComfySource
from ..sources.replay import ReplaySource
from ..trial import Condition, Measures, Options, Trial
from .search import PAINTED, make_original, search_copy

DENOISES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8)  # 0 is the VAE alone
IN_THE_NOISE = "in the noise"
SEED_OFFSET = 2**40  # added to a picture's own seed, for the img2img pass
SIGMAS = (0.05, 0.11, 0.26, 0.5)  # of the noise that a remover adds to pixels from -1 to 1


def regeneration(source: ComfySource, options: Options) -> Iterator[Condition]:
    """Read each mark after an unmarked img2img pass of the model that made it, or only a round trip through its VAE."""

    @lru_cache(1)
    def make_marked(mark: str, index: int) -> Tensor:
        if mark == IN_THE_NOISE:
            return source.picture(index, Trial())
        graph = source.build_pipeline(index)
        inputs = {"key": graph.key, "message": MESSAGE, "strength": "normal", "record": False}
        image = source.client.load(graph, source.picture(index, None))
        sealed = graph.add("AnchorMarkSeal", image=image, **inputs)[0]
        return source.fetch(graph, sealed)

    def run(mark: str, denoise: float, index: int) -> Measures:
        graph = source.build_pipeline(index)
        graph.positive = graph.negative
        graph.sampling = replace(graph.sampling, steps=REGENERATION_STEPS, cfg=1.0)
        image = source.client.load(graph, make_marked(mark, index))
        copy = graph.regenerate_image(image, denoise, SEED_OFFSET + source.noise_seed(index))
        verify = graph.verify(copy)
        preview = graph.preview(copy)
        outputs = source.client.run(graph)
        (verdict,) = outputs[verify.id]["results"]
        (pixels,) = source.client.fetch_pictures(outputs[preview.id])
        message = verdict["message"]
        return {
            "psnr": psnr(pixels, make_marked(mark, index)),
            "detected": verdict["detected"],
            "exact": message == MESSAGE,
            "wrong": message not in (None, MESSAGE),
        }

    for mark in (IN_THE_NOISE, PAINTED):
        for denoise in DENOISES:
            yield Condition({"mark": mark, "denoise": denoise}, partial(run, mark, denoise))


def remover(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Read each mark in real pictures, after a trained denoiser that has nothing to do with their own models."""

    def run(mark: str, sigma: float, index: int) -> Measures:
        original = make_original(source, PAINTED if mark == PAINTED else "version 2", index, options.size)
        model = load_pixel_model(options.denoiser, options.device, options.dtype)
        copy = model.regenerate(original.pixels, sigma, SEED_OFFSET + index)
        return {**search_copy(original, Edited(copy)), "psnr": psnr(copy, original.pixels)}

    for mark in (IN_THE_NOISE, PAINTED):
        for sigma in SIGMAS:
            yield Condition({"mark": mark, "sigma": sigma}, partial(run, mark, sigma))
