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
OTHER_SEED = 2**40  # added to a picture's own


def regeneration(source: ComfySource, options: Options) -> Iterator[Condition]:
    @lru_cache(1)
    def marked(mark: str, index: int) -> Tensor:
        if mark == IN_THE_NOISE:
            return source.picture(index, Trial())
        graph = source.pipeline(index)
        inputs = {"key": graph.key, "message": MESSAGE, "strength": "normal", "record": False}
        return source.fetch(
            graph, graph.add("AnchorMarkSeal", image=source.client.load(graph, source.picture(index, None)), **inputs)[0]
        )

    def run(mark: str, denoise: float, index: int) -> Measures:
        graph = source.pipeline(index)
        graph.positive = graph.negative
        graph.sampling = replace(graph.sampling, steps=REGENERATION_STEPS, cfg=1.0)
        copy = graph.regenerated(source.client.load(graph, marked(mark, index)), denoise, OTHER_SEED + source.noise_seed(index))
        verify = graph.verify(copy)
        preview = graph.preview(copy)
        outputs = source.client.run(graph)
        (found,) = outputs[verify.id]["results"]
        (pixels,) = source.client.pictures(outputs[preview.id])
        message = found["message"]
        return {
            "psnr": psnr(pixels, marked(mark, index)),
            "detected": found["detected"],
            "exact": message == MESSAGE,
            "wrong": message not in (None, MESSAGE),
        }

    for mark in (IN_THE_NOISE, PAINTED):
        yield from (Condition({"mark": mark, "denoise": denoise}, partial(run, mark, denoise)) for denoise in DENOISES)
