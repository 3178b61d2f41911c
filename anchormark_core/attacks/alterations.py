"""Changes to a picture's content. Each takes (3, height, width) in [0, 1], and tells where it changed that."""

import math
import random
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from ..imaging.filters import blur, luma, resize_to, size_of
from .layout import make_up_word

MARGIN = 0.02  # of a side, that a signature keeps from the edge
LEAST_OPACITY = 0.6


class Altered(NamedTuple):
    pixels: Tensor
    box: tuple[float, float, float, float]  # left, top, right and bottom, as shares of the sides


def draw_text(text: str, size: int) -> Tensor:
    """Return the opacity of text in a font of so many pixels."""
    font = ImageFont.load_default(size)
    left, top, right, bottom = map(round, font.getbbox(text))
    image = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(image).text((-left, -top), text, 255, font)
    return torch.from_numpy(np.array(image)) / 255


def choose_place(room: int, rng: random.Random) -> int:
    """Return a place near either end, or anywhere between."""
    return round(room * rng.choice([MARGIN, 1 - MARGIN, rng.random()]))


def lay_on(pixels: Tensor, opacity: Tensor, ink: Tensor | None, rng: random.Random) -> Altered:
    """Lay a shape on the picture. With no `ink` it is white or black, whichever shows better."""
    width, height = size_of(pixels)
    opacity = opacity[:height, :width]
    rows, columns = opacity.shape
    left = choose_place(width - columns, rng)
    top = choose_place(height - rows, rng)
    altered = pixels.clone()
    under = altered[:, top : top + rows, left : left + columns]
    if ink is None:
        ink = (luma(under).mean() < 0.55).float()
    under.lerp_(ink.expand_as(under), opacity)
    return Altered(altered, (left / width, top / height, (left + columns) / width, (top + rows) / height))


def sign(pixels: Tensor, size: int, rng: random.Random) -> Altered:
    name = f"@{make_up_word(rng).capitalize()}{make_up_word(rng)[:3]}"
    return lay_on(pixels, rng.uniform(LEAST_OPACITY, 1) * draw_text(name, size), None, rng)


def add_caption(pixels: Tensor, rng: random.Random) -> Altered:
    words = " ".join(make_up_word(rng) for _ in range(3)).upper()
    return lay_on(pixels, draw_text(words, round(pixels.shape[2] * rng.uniform(0.03, 0.06))), None, rng)


def add_logo(pixels: Tensor, rng: random.Random) -> Altered:
    """Add a coloured disc with a letter cut out of it, a twentieth of the picture across."""
    side = max(pixels.shape) // 20
    image = Image.new("L", (side, side))
    draw = ImageDraw.Draw(image)
    draw.ellipse((0, 0, side - 1, side - 1), 255)
    draw.text((side / 2, side / 2), rng.choice("AKMRSW"), 0, ImageFont.load_default(side * 2 // 3), "mm")
    ink = torch.tensor(rng.sample([0.0, 1.0, rng.random()], 3)).view(3, 1, 1)
    return lay_on(pixels, rng.uniform(LEAST_OPACITY, 1) * torch.from_numpy(np.array(image)) / 255, ink, rng)


def erase(pixels: Tensor, box: tuple[float, float, float, float]) -> Tensor:
    """Fill a box smoothly from the colours around it, as a healing brush would."""
    width, height = size_of(pixels)
    left, top, right, bottom = (round(share * side) for share, side in zip(box, (width, height) * 2, strict=True))
    known = torch.ones(1, height, width)
    known[:, max(top - 2, 0) : bottom + 2, max(left - 2, 0) : right + 2] = 0
    spread = blur(torch.cat([pixels * known, known])[None], (bottom - top) / 2)[0]
    return torch.where(known > 0, pixels, spread[:3] / spread[3:].clamp(min=1e-6)).clamp(0, 1)


def paste_patch(pixels: Tensor, foreign: Tensor, share: float, rng: random.Random) -> Altered:
    """Replace a rectangle with this share of the area by a piece of another picture."""
    width, height = size_of(pixels)
    widening = rng.uniform(0.75, 1.33)
    columns = min(round(width * math.sqrt(share) * widening), width)
    rows = min(round(height * math.sqrt(share) / widening), height)
    top = rng.randint(0, height - rows)
    left = rng.randint(0, width - columns)
    piece = resize_to(foreign, width, height)[:, top : top + rows, left : left + columns]
    return lay_on(pixels, torch.ones(rows, columns), piece, rng)
