"""Finding the seed's own draw behind noise that was blended with another, as a variation seed does.

A mark's variant cannot follow the noise smoothly. Taken from that draw, it stays the same over all of a seed's variations.
"""

import math

import torch
from torch import Tensor

MAX_BATCH_PLACE = 64  # in a batch, of a picture that was picked out of it
MIN_RELATED_SCORE = 6.0  # standard deviations of a correlation


def is_related(a: Tensor, b: Tensor) -> bool:
    correlation = float(torch.cosine_similarity(a.flatten(), b.flatten(), 0))
    return correlation * math.sqrt(a.numel()) > MIN_RELATED_SCORE


def base_noise(noise: Tensor, seed: int | None) -> Tensor:
    """Return, for each picture of a batch on the CPU, the draw that ComfyUI makes for it from `seed`."""
    if seed is None:
        return noise

    def find_draw(picture: Tensor, in_place: Tensor) -> Tensor:
        if is_related(picture, in_place):
            return in_place
        generator = torch.Generator().manual_seed(seed % 2**64)
        for _ in range(MAX_BATCH_PLACE):
            draw = torch.randn(picture.shape, generator=generator)
            if is_related(picture, draw):
                return draw
        # Other packs draw from the seed in their own ways. But 0 is also what nodes give that have no seed at all.
        return in_place if seed else picture

    usual = torch.randn(noise.shape, generator=torch.Generator().manual_seed(seed % 2**64))
    return torch.stack([find_draw(picture, in_place) for picture, in_place in zip(noise.float(), usual, strict=True)])
