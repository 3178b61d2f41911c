"""Edits that a picture meets on its way round the web. Each takes (3, height, width) in [0, 1]."""

import io
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from PIL import Image, ImageFilter
from torch import Tensor
from torch.nn import functional as F

from ..common.errors import InputError, MissingExtra
from ..imaging.filters import resize, within
from ..imaging.geometry import Pose
from ..media.pictures import HAS_AVIF, encode, from_pillow, to_pillow
from . import layout as layout_attacks
from .edited import Edited
from .enhancers import denoise, upscale

FILLS: dict[str, float | str] = {"black": 0.0, "grey": 0.5, "white": 1.0, "edge": "border", "reflect": "reflection"}


def rotate(pixels: Tensor, angle: float, fill: str = "black", expand: bool = False) -> Tensor:
    """Rotate counter-clockwise about the centre. With `expand` the canvas grows to hold the corners."""
    from kornia.geometry.transform import warp_affine

    height, width = pixels.shape[1:]
    cos = math.cos(math.radians(angle))
    sin = math.sin(math.radians(angle))
    rows = height
    columns = width
    if expand:
        rows, columns = (math.ceil(abs(a * cos) + abs(b * sin) - 1e-6) for a, b in ((height, width), (width, height)))
    x = (width - 1) / 2
    y = (height - 1) / 2
    matrix = [[cos, sin, (columns - 1) / 2 - cos * x - sin * y], [-sin, cos, (rows - 1) / 2 + sin * x - cos * y]]
    choice = FILLS[fill]
    level, padding = (0.0, choice) if isinstance(choice, str) else (choice, "zeros")
    return warp_affine(pixels[None] - level, pixels.new_tensor([matrix]), (rows, columns), padding_mode=padding)[0] + level


def rotated(pixels: Tensor, angle: float, expand: bool = False) -> Edited:
    return Edited(rotate(pixels, angle, expand=expand), angle=angle, pose=Pose(angle))


def mirrored(pixels: Tensor) -> Edited:
    return Edited(pixels.flip(2), pose=Pose(mirror=True))


def crop(pixels: Tensor, share: float, rng: random.Random) -> Edited:
    """Keep this share of each side, at a random place."""
    height, width = (max(round(side * share), 1) for side in pixels.shape[1:])
    top = rng.randint(0, pixels.shape[1] - height)
    left = rng.randint(0, pixels.shape[2] - width)
    return Edited.cut(pixels, left, top, width, height)


def border(pixels: Tensor, share: float) -> Edited:
    """Add white of this share of the side, on each side."""
    down, across = (round(side * share) for side in pixels.shape[1:])
    return Edited(F.pad(pixels, (across, across, down, down), value=1.0))


def compress(pixels: Tensor, codec: str, quality: float) -> Tensor:
    return from_pillow(Image.open(io.BytesIO(encode(pixels, codec, quality=round(quality))))).to(pixels.device)


def add_noise(pixels: Tensor, sigma: float, rng: random.Random) -> Tensor:
    noise = torch.randn(pixels.shape, generator=torch.Generator().manual_seed(rng.getrandbits(63)))
    return (pixels + sigma * noise.to(pixels.device)).clamp(0, 1)


def filtered(pixels: Tensor, kernel: ImageFilter.Filter) -> Tensor:
    return from_pillow(to_pillow(pixels).filter(kernel)).to(pixels.device)


def median(pixels: Tensor, size: float) -> Tensor:
    """A median filter. An even size is rounded up."""
    return filtered(pixels, ImageFilter.MedianFilter(int(size) | 1))


def recolour(pixels: Tensor, amount: float, rng: random.Random) -> Tensor:
    """Brightness, contrast and saturation, each up or down by `amount`."""
    brightness, contrast, saturation = (1 + rng.choice((-amount, amount)) for _ in range(3))
    pixels = torch.lerp(pixels.mean(0, keepdim=True), pixels, saturation)
    return (torch.lerp(pixels.mean(), pixels, contrast) * brightness).clamp(0, 1)


def avif(pixels: Tensor, quality: float) -> Tensor:
    if not HAS_AVIF:
        raise MissingExtra("AVIF needs Pillow 11.3 or later: pip install --upgrade pillow")
    return compress(pixels, "AVIF", quality)


def upscaled(pixels: Tensor, kind: str) -> Tensor:
    """The picture at half its size as JPEG 85, and back up through one of Real-ESRGAN's networks."""
    return upscale(compress(resize(pixels, 0.5), "JPEG", 85), kind)


def paper_combination(pixels: Tensor, rng: random.Random) -> Edited:
    """A rotation by 15, 30 or 45 degrees, then one of five other edits."""
    angle = rng.choice((15, 30, 45))
    name, amount = rng.choice((("resize", 1.25), ("resize", 0.9), ("jpeg", 75), ("noise", 0.01), ("median", 5)))
    return attack(pixels, "rotate", angle, rng).then(lambda each: attack(each, name, amount, rng))


def repost(pixels: Tensor, rng: random.Random) -> Edited:
    """A mirror half the time, any angle, a crop to 3/4 a side, a resize between 0.6 and 1.4, and JPEG 75."""
    mirror = rng.random() < 0.5
    angle = rng.uniform(-180, 180)
    factor = rng.uniform(0.6, 1.4)
    turned = (mirrored(pixels) if mirror else Edited(pixels)).then(lambda each: rotated(each, angle))
    copy = turned.then(lambda each: crop(each, 0.75, rng)).then(lambda each: compress(resize(each, factor), "JPEG", 75))
    description = f"{'mirror, ' if mirror else ''}rotate {angle:.1f}, crop 0.75, resize {factor:.2f}, jpeg 75"
    return replace(copy, description=description)


@dataclass(frozen=True)
class Attack:
    apply: Callable[[Tensor, float, random.Random], Tensor | Edited]
    meaning: str = ""  # of the amount; empty where there is none
    usual: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    sweep: tuple[float, ...] = ()  # amounts from mild to fatal


ATTACKS = {
    "crop": Attack(crop, "share of each side kept", 0.75, (0.01, 1), (0.75, 0.5, 0.35, 0.25)),
    "resize": Attack(lambda p, a, _: resize(p, a), "factor", 0.5, (0.01, 8), (0.7, 0.5, 0.4, 0.3)),
    "mirror": Attack(lambda p, _, __: mirrored(p)),
    "rotate": Attack(lambda p, a, _: rotated(p, a), "degrees", 30, (-360, 360), (-180, -90, 0, 90, 180)),
    "rotate_expanded": Attack(lambda p, a, _: rotated(p, a, expand=True), "degrees", 30, (-360, 360)),
    "border": Attack(lambda p, a, _: border(p, a), "share of the side, on each side", 0.2, (0, 2), (0.2, 0.5, 1)),
    "jpeg": Attack(lambda p, a, _: compress(p, "JPEG", a), "quality", 75, (1, 100), (50, 20, 10, 3)),
    "webp": Attack(lambda p, a, _: compress(p, "WEBP", a), "quality", 75, (1, 100), (75, 40, 15, 1)),
    "noise": Attack(add_noise, "standard deviation, of 1", 0.01, (0, 1), (0.03, 0.1, 0.2, 0.4)),
    "blur": Attack(
        lambda p, a, _: filtered(p, ImageFilter.GaussianBlur(a)), "standard deviation in pixels", 2, (0, 100), (2, 4, 6, 9)
    ),
    "median": Attack(lambda p, a, _: median(p, a), "kernel size", 5, (1, 31), (5, 9, 13, 19)),
    "colour": Attack(recolour, "change in brightness, contrast and saturation", 0.3, (0, 0.95), (0.3, 0.6, 0.9)),
    "paper_combination": Attack(lambda p, _, rng: paper_combination(p, rng)),
    "repost": Attack(lambda p, _, rng: repost(p, rng)),
    "corner": Attack(lambda p, _, rng: layout_attacks.corner(p, rng)),
    "covered": Attack(lambda p, _, rng: layout_attacks.covered(p, rng)),
    "stretch": Attack(layout_attacks.stretched, "greatest change of one side", 0.4, (0, 0.9)),
    "thumbnail": Attack(
        lambda p, a, _: resize(p, a / max(p.shape)), "pixels on the longer side", 320, (16, 4096), (320, 240, 160)
    ),
    "story": Attack(lambda p, _, __: layout_attacks.filled(p, 1080, 1920)),
    "screenshot": Attack(layout_attacks.screenshot, "pixels wide, on a screen of 1920", 600, (64, 1920)),
    "collage": Attack(layout_attacks.collage, "pixels wide, for all four", 1080, (128, 4096)),
    "photographed": Attack(layout_attacks.photographed, "share of the side by which a corner is off", 0.04, (0, 0.15)),
    "avif": Attack(lambda p, a, _: avif(p, a), "quality", 60, (1, 100), (60, 45, 30, 15)),
    "web_preview": Attack(
        lambda p, a, _: compress(within(p, a), "WEBP", 75), "pixels on the longer side", 640, (16, 4096), (800, 640, 480, 320)
    ),
    "denoise": Attack(lambda p, a, _: denoise(p, a), "noise level, of 255", 10, (0, 75), (5, 10, 20, 40)),
    "upscale": Attack(lambda p, _, __: upscaled(p, "video")),
    "upscale_anime": Attack(lambda p, _, __: upscaled(p, "anime")),
    "upscale_photo": Attack(lambda p, _, __: upscaled(p, "photo")),
    "quarter_turn": Attack(lambda p, _, rng: layout_attacks.quarter_turn(p, rng)),
    "piece": Attack(layout_attacks.piece, "share of the area, at any angle", 0.1, (0.005, 0.5), (0.4, 0.2, 0.1, 0.05)),
}


def attack(pixels: Tensor, name: str, amount: float, rng: random.Random) -> Edited:
    chosen = ATTACKS[name]
    low, high = chosen.limits
    if not low <= amount <= high:
        raise InputError(f"For {name}, the amount ({chosen.meaning}) lies between {low:g} and {high:g}, not at {amount:g}.")
    result = Edited(pixels).then(lambda each: chosen.apply(each, amount, rng))
    return replace(result, description=result.description or (f"{name} {amount:g}" if chosen.meaning else name))
