"""Regeneration: an unmarked img2img pass over the marked picture, or only a round trip through the VAE."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

from torch import Tensor

from ....media.pictures import psnr
from ...known_seed_replay import MESSAGE
from ...sweep import REGENERATION_STEPS
from ..sources.comfyui import ComfySource
from ..trial import Condition, Measures, Options, Trial

DENOISES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8)  # 0 is the VAE alone
IN_THE_NOISE = "in the noise"
PAINTED = "painted"
SEED_OFFSET = 2**40  # added to a picture's own seed, for the img2img pass


def regeneration(source: ComfySource, options: Options) -> Iterator[Condition]:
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
