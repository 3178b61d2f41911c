"""Finding the seed's own draw behind noise that was blended with another, as a variation seed does.

A mark's variant cannot follow the noise smoothly. Taken from that draw, it stays the same over all of a seed's variations.
"""

import math
from itertools import count, islice

import torch
from torch import Tensor

FURTHEST_PLACE = 64  # in a batch, of a picture that was picked out of it
RELATED = 6.0  # standard deviations of a correlation


def related(a: Tensor, b: Tensor) -> bool:
    return float(torch.cosine_similarity(a.flatten(), b.flatten(), 0)) * math.sqrt(a.numel()) > RELATED


def base_noise(noise: Tensor, seed: int | None) -> Tensor:
    """For each picture of a batch on the CPU, the draw that ComfyUI makes for it from `seed`."""
    if seed is None:
        return noise

    def base(picture: Tensor, in_place: Tensor) -> Tensor:
        if related(picture, in_place):
            return in_place
        generator = torch.Generator().manual_seed(seed % 2**64)
        draws = islice((torch.randn(picture.shape, generator=generator) for _ in count()), FURTHEST_PLACE)
        # Other packs draw from the seed in their own ways. But 0 is also what nodes give that have no seed at all.
        return next((draw for draw in draws if related(picture, draw)), in_place if seed else picture)

    usual = torch.randn(noise.shape, generator=torch.Generator().manual_seed(seed % 2**64))
    return torch.stack([base(*pair) for pair in zip(noise.float(), usual, strict=True)])
