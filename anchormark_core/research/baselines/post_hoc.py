"""DwtDctSvd and RivaGAN, from the invisible-watermark package, judged by the exact binomial tail."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from PIL import Image
from torch import Tensor

from ...common.errors import InputError, MissingExtra
from ...keys.key import Key
from ...media.pictures import from_pillow, to_pillow
from ...schemes.base import Bits, find_matching_p, to_bits, to_bytes
from . import Finding

METHODS = {"DwtDctSvd": ("dwtDctSvd", 256), "RivaGAN": ("rivaGan", 32)}  # the package's name for each, and its bits
MIN_SIDE = 256  # pixels a side, whose area the package asks for


@cache
def load_invisible_watermark() -> Any:
    try:
        import imwatermark

        imwatermark.WatermarkEncoder.loadModel()
    except ImportError as error:
        raise MissingExtra(
            f"This baseline needs the 'baselines' extra: pip install invisible-watermark onnxruntime ({error})"
        ) from None
    return imwatermark


def to_bgr(pixels: Tensor) -> np.ndarray:
    return np.asarray(to_pillow(pixels))[..., ::-1].copy()


@dataclass(frozen=True)
class PostHoc:
    name: str
    key: Key

    @property
    def bits(self) -> Bits:
        _, count = METHODS[self.name]
        return to_bits(self.key.stream(f"baseline/{self.name}", count // 8))

    def mark(self, pixels: Tensor) -> Tensor:
        if pixels[0].numel() < MIN_SIDE**2:
            raise InputError(f"{self.name} needs a picture of at least {MIN_SIDE}x{MIN_SIDE} pixels.")
        encoder = load_invisible_watermark().WatermarkEncoder()
        encoder.set_watermark("bits", self.bits.tolist())
        method, _ = METHODS[self.name]
        marked = encoder.encode(to_bgr(pixels), method)[..., ::-1].copy()
        return from_pillow(Image.fromarray(marked))

    def check(self, copy: Tensor) -> Finding:
        if copy[0].numel() < MIN_SIDE**2:
            return Finding(1.0, 0.5)
        method, count = METHODS[self.name]
        read = load_invisible_watermark().WatermarkDecoder("bits", count).decode(to_bgr(copy), method)
        accuracy = float((np.array(read, int) == self.bits).mean())
        return Finding(find_matching_p(accuracy, to_bytes(self.bits)), accuracy)
