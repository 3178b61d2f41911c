"""The baselines of the paper's first table, under the same attacks and the same false-positive rate."""

import math
import random
import time
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from ...common.choices import FALSE_POSITIVE_RATE
from ...media.pictures import from_pillow, to_pillow
from ..sources.comfyui import ComfySource
from ..trial import Condition, Edit, Measures, NotRun, Options, Source, edited
from .paper import COMBINED, GAUSSIAN, ROTATIONS, condition, papers_way

ATTACKS: dict[str, tuple[Edit, ...]] = {
    "none": (),
    **{f"±{angle}°": (("rotate", (angle, -angle)),) for angle in ROTATIONS},
    "combined": COMBINED,
}
# Both papers use channel 3. In the demo model that holds oriented detail, which no rotation keeps, so it would be unfair.
RING_CHANNEL = 1
RADIUS = (torch.arange(64)[:, None] - 32).float().hypot((torch.arange(64) - 32).float())


class PostHoc:
    """DwtDctSvd or RivaGAN, from the invisible-watermark package, judged by the exact binomial tail."""

    def __init__(self, source: Source, method: str, bits: int) -> None:
        self.source, self.method, self.bits = source, method, bits

    def message(self, index: int) -> list[int]:
        return random.Random(f"{self.source.seed}/{index}").choices((0, 1), k=self.bits)

    def mark(self, index: int) -> Tensor:
        encoder = invisible_watermark().WatermarkEncoder()
        encoder.set_watermark("bits", self.message(index))
        marked = encoder.encode(bgr(self.source.picture(index, None)), self.method)
        return from_pillow(Image.fromarray(marked[..., ::-1].copy()))

    def check(self, index: int, copy: Tensor) -> Measures:
        from scipy.stats import binom

        if copy[0].numel() < 256 * 256:  # the package refuses these
            return {"detected": False, "bit_accuracy": 0.5}
        bits = invisible_watermark().WatermarkDecoder("bits", self.bits).decode(bgr(copy), self.method)
        right = int((np.array(bits, int) == self.message(index)).sum())
        return {"detected": bool(binom.sf(right - 1, self.bits, 0.5) <= FALSE_POSITIVE_RATE), "bit_accuracy": right / self.bits}


@cache
def invisible_watermark() -> Any:
    try:
        import imwatermark

        imwatermark.WatermarkEncoder.loadModel()
    except ImportError as error:
        raise NotRun(f"it needs the 'baselines' extra ({error})") from None
    return imwatermark


def bgr(pixels: Tensor) -> np.ndarray:
    return np.asarray(to_pillow(pixels))[..., ::-1].copy()


class Rings:
    """A key written into the spectrum of a 4x64x64 noise, judged by Tree-Ring's non-central chi-square test."""

    def __init__(self, source: ComfySource, key: Tensor, where: Tensor, centred: bool) -> None:
        self.source, self.key, self.where, self.centred = source, key, where, centred

    def spectrum(self, noise: Tensor) -> Tensor:
        return torch.fft.fftshift(torch.fft.fft2(noise.roll((32, 32), (1, 2)) if self.centred else noise), (1, 2))

    def embed(self, noise: Tensor) -> Tensor:
        marked = torch.fft.ifft2(torch.fft.ifftshift(torch.where(self.where, self.key, self.spectrum(noise)), (1, 2))).real
        return marked.roll((32, 32), (1, 2)) if self.centred else marked

    def mark(self, index: int) -> Tensor:
        return self.source.from_noise(index, self.embed)

    def p_value(self, noise: Tensor) -> float:
        """The better of the channels' tests, paying for the choice. A real noise's spectrum repeats itself, so half is used."""
        from scipy.stats import ncx2

        values = []
        half = self.where & (torch.arange(64) > 32)
        for seen, key, where in zip(self.spectrum(noise), self.key, half, strict=True):
            if where.any():
                seen, key = torch.view_as_real(seen[where]), torch.view_as_real(key[where])
                variance = float(seen.square().mean())
                values.append(
                    ncx2.cdf(float((seen - key).square().sum()) / variance, seen.numel(), float(key.square().sum()) / variance)
                )
        return float(min(values) * len(values))

    def check(self, index: int, copy: Tensor) -> Measures:
        resized = F.interpolate(copy[None], (512, 512), mode="bilinear")[0]
        return {"detected": self.p_value(self.source.invert(resized)[0]) <= FALSE_POSITIVE_RATE}


def tree_ring(source: ComfySource) -> Rings:
    """Ten rings of one Gaussian value each."""
    values = torch.randn(64, generator=torch.Generator().manual_seed(source.seed)) * 64 / math.sqrt(2)
    key = values[RADIUS.ceil().long()].expand(4, -1, -1).to(torch.complex64)
    return Rings(source, key, (RADIUS <= 10) & (torch.arange(4) == RING_CHANNEL)[:, None, None], centred=False)


def ring_id(source: ComfySource) -> Rings:
    """Eleven rings of +64 or -64 about the picture's centre, and a noise pattern in channel 0."""
    generator = torch.Generator().manual_seed(source.seed)
    key = torch.fft.fftshift(torch.fft.fft2(torch.randn(4, 64, 64, generator=generator)), (1, 2))
    key[RING_CHANNEL] = (torch.randint(2, (64,), generator=generator) * 128.0 - 64)[RADIUS.ceil().long()]
    return Rings(source, key, (RADIUS > 3) & (RADIUS <= 14) & (torch.arange(4) <= RING_CHANNEL)[:, None, None], centred=True)


def baselines(source: Any, options: Options) -> Iterator[Condition]:
    def run(system: PostHoc | Rings, marked: Callable[[int], Tensor], edits: tuple[Edit, ...], index: int) -> Measures:
        copy, start = edited(marked(index), edits, source.seed, index).pixels, time.perf_counter()
        return {**system.check(index, copy), "seconds": time.perf_counter() - start}

    def stable_signature(index: int) -> Measures:
        raise NotRun("it needs a fine-tuned decoder and an extractor, which no package ships")

    systems: dict[str, PostHoc | Rings] = (
        {"Tree-Ring": tree_ring(source), "RingID": ring_id(source)}
        if source.kind == "comfyui"
        else {"DwtDctSvd": PostHoc(source, "dwtDctSvd", 256), "RivaGAN": PostHoc(source, "rivaGan", 32)}
    )
    for name, system in systems.items():
        marked = lru_cache(1)(system.mark)
        for attack, edits in ATTACKS.items():
            yield Condition({"system": name, "attack": attack}, partial(run, system, marked, edits))
        yield Condition(
            {"system": name, "attack": "unmarked picture"}, partial(run, system, lambda i: source.picture(i, None), ())
        )
    for attack, edits in ATTACKS.items():
        yield condition(source, papers_way(source, GAUSSIAN, edits), system="Gaussian Shading + AnchorMark", attack=attack)
    yield Condition({"system": "Stable Signature", "attack": "all"}, stable_signature)
