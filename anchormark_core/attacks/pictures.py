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
from ..imaging.filters import resize, shrink_to_fit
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
        rows = math.ceil(abs(height * cos) + abs(width * sin) - 1e-6)
        columns = math.ceil(abs(width * cos) + abs(height * sin) - 1e-6)
    x = (width - 1) / 2
    y = (height - 1) / 2
    shift_x = (columns - 1) / 2 - cos * x - sin * y
    shift_y = (rows - 1) / 2 + sin * x - cos * y
    matrix = [[cos, sin, shift_x], [-sin, cos, shift_y]]
    choice = FILLS[fill]
    if isinstance(choice, str):
        level = 0.0
        padding = choice
    else:
        level = choice
        padding = "zeros"
    return warp_affine(pixels[None] - level, pixels.new_tensor([matrix]), (rows, columns), padding_mode=padding)[0] + level


def rotate_with_pose(pixels: Tensor, angle: float, expand: bool = False) -> Edited:
    return Edited(rotate(pixels, angle, expand=expand), angle=angle, pose=Pose(angle))


def mirror_with_pose(pixels: Tensor) -> Edited:
    return Edited(pixels.flip(2), pose=Pose(mirror=True))


def crop(pixels: Tensor, share: float, rng: random.Random) -> Edited:
    """Keep this share of each side, at a random place."""
    height = max(round(pixels.shape[1] * share), 1)
    width = max(round(pixels.shape[2] * share), 1)
    top = rng.randint(0, pixels.shape[1] - height)
    left = rng.randint(0, pixels.shape[2] - width)
    return Edited.cut(pixels, left, top, width, height)


def border(pixels: Tensor, share: float) -> Edited:
    """Add white of this share of the side, on each side."""
    down = round(pixels.shape[1] * share)
    across = round(pixels.shape[2] * share)
    return Edited(F.pad(pixels, (across, across, down, down), value=1.0))


def compress(pixels: Tensor, codec: str, quality: float) -> Tensor:
    data = encode(pixels, codec, quality=round(quality))
    return from_pillow(Image.open(io.BytesIO(data))).to(pixels.device)


def add_noise(pixels: Tensor, sigma: float, rng: random.Random) -> Tensor:
    generator = torch.Generator().manual_seed(rng.getrandbits(63))
    noise = torch.randn(pixels.shape, generator=generator)
    return (pixels + sigma * noise.to(pixels.device)).clamp(0, 1)


def apply_pillow_filter(pixels: Tensor, kernel: ImageFilter.Filter) -> Tensor:
    return from_pillow(to_pillow(pixels).filter(kernel)).to(pixels.device)


def median(pixels: Tensor, size: float) -> Tensor:
    """Apply a median filter. An even size is rounded up."""
    return apply_pillow_filter(pixels, ImageFilter.MedianFilter(int(size) | 1))


def recolour(pixels: Tensor, amount: float, rng: random.Random) -> Tensor:
    """Move brightness, contrast and saturation, each up or down by `amount`."""
    changes = (-amount, amount)
    brightness = 1 + rng.choice(changes)
    contrast = 1 + rng.choice(changes)
    saturation = 1 + rng.choice(changes)
    pixels = torch.lerp(pixels.mean(0, keepdim=True), pixels, saturation)
    return (torch.lerp(pixels.mean(), pixels, contrast) * brightness).clamp(0, 1)


def avif(pixels: Tensor, quality: float) -> Tensor:
    if not HAS_AVIF:
        raise MissingExtra("AVIF needs Pillow 11.3 or later: pip install --upgrade pillow")
    return compress(pixels, "AVIF", quality)


def shrink_and_upscale(pixels: Tensor, kind: str) -> Tensor:
    """Save the picture at half its size as JPEG 85, and enlarge it again with one of Real-ESRGAN's networks."""
    return upscale(compress(resize(pixels, 0.5), "JPEG", 85), kind)


def paper_combination(pixels: Tensor, rng: random.Random) -> Edited:
    """Rotate by 15, 30 or 45 degrees, then apply one of five other edits."""
    angle = rng.choice((15, 30, 45))
    name, amount = rng.choice((("resize", 1.25), ("resize", 0.9), ("jpeg", 75), ("noise", 0.01), ("median", 5)))
    return attack(pixels, "rotate", angle, rng).then(lambda turned: attack(turned, name, amount, rng))


def repost(pixels: Tensor, rng: random.Random) -> Edited:
    """Mirror half the time, rotate by any angle, crop to 3/4 a side, resize by 0.6 to 1.4, and save as JPEG 75."""
    mirror = rng.random() < 0.5
    angle = rng.uniform(-180, 180)
    factor = rng.uniform(0.6, 1.4)
    copy = mirror_with_pose(pixels) if mirror else Edited(pixels)
    copy = copy.then(lambda upright: rotate_with_pose(upright, angle))
    copy = copy.then(lambda turned: crop(turned, 0.75, rng))
    copy = copy.then(lambda cropped: compress(resize(cropped, factor), "JPEG", 75))
    description = f"rotate {angle:.1f}, crop 0.75, resize {factor:.2f}, jpeg 75"
    if mirror:
        description = f"mirror, {description}"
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
    "resize": Attack(lambda pixels, factor, _: resize(pixels, factor), "factor", 0.5, (0.01, 8), (0.7, 0.5, 0.4, 0.3)),
    "mirror": Attack(lambda pixels, _, __: mirror_with_pose(pixels)),
    "rotate": Attack(
        lambda pixels, angle, _: rotate_with_pose(pixels, angle), "degrees", 30, (-360, 360), (-180, -90, 0, 90, 180)
    ),
    "rotate_expanded": Attack(lambda pixels, angle, _: rotate_with_pose(pixels, angle, expand=True), "degrees", 30, (-360, 360)),
    "border": Attack(
        lambda pixels, share, _: border(pixels, share),
        meaning="share of the side, on each side",
        usual=0.2,
        limits=(0, 2),
        sweep=(0.2, 0.5, 1),
    ),
    "jpeg": Attack(lambda pixels, quality, _: compress(pixels, "JPEG", quality), "quality", 75, (1, 100), (50, 20, 10, 3)),
    "webp": Attack(lambda pixels, quality, _: compress(pixels, "WEBP", quality), "quality", 75, (1, 100), (75, 40, 15, 1)),
    "noise": Attack(add_noise, "standard deviation, of 1", 0.01, (0, 1), (0.03, 0.1, 0.2, 0.4)),
    "blur": Attack(
        lambda pixels, sigma, _: apply_pillow_filter(pixels, ImageFilter.GaussianBlur(sigma)),
        meaning="standard deviation in pixels",
        usual=2,
        limits=(0, 100),
        sweep=(2, 4, 6, 9),
    ),
    "median": Attack(lambda pixels, size, _: median(pixels, size), "kernel size", 5, (1, 31), (5, 9, 13, 19)),
    "colour": Attack(recolour, "change in brightness, contrast and saturation", 0.3, (0, 0.95), (0.3, 0.6, 0.9)),
    "paper_combination": Attack(lambda pixels, _, rng: paper_combination(pixels, rng)),
    "repost": Attack(lambda pixels, _, rng: repost(pixels, rng)),
    "corner": Attack(lambda pixels, _, rng: layout_attacks.cut_corner(pixels, rng)),
    "covered": Attack(lambda pixels, _, rng: layout_attacks.cover_anchor(pixels, rng)),
    "stretch": Attack(layout_attacks.stretch_one_side, "greatest change of one side", 0.4, (0, 0.9)),
    "thumbnail": Attack(
        lambda pixels, side, _: resize(pixels, side / max(pixels.shape)),
        meaning="pixels on the longer side",
        usual=320,
        limits=(16, 4096),
        sweep=(320, 240, 160),
    ),
    "story": Attack(lambda pixels, _, __: layout_attacks.fill_frame(pixels, 1080, 1920)),
    "screenshot": Attack(layout_attacks.screenshot, "pixels wide, on a screen of 1920", 600, (64, 1920)),
    "collage": Attack(layout_attacks.collage, "pixels wide, for all four", 1080, (128, 4096)),
    "photographed": Attack(layout_attacks.photograph_on_wall, "share of the side by which a corner is off", 0.04, (0, 0.15)),
    "avif": Attack(lambda pixels, quality, _: avif(pixels, quality), "quality", 60, (1, 100), (60, 45, 30, 15)),
    "web_preview": Attack(
        lambda pixels, side, _: compress(shrink_to_fit(pixels, side), "WEBP", 75),
        meaning="pixels on the longer side",
        usual=640,
        limits=(16, 4096),
        sweep=(800, 640, 480, 320),
    ),
    "denoise": Attack(lambda pixels, sigma, _: denoise(pixels, sigma), "noise level, of 255", 10, (0, 75), (5, 10, 20, 40)),
    "upscale": Attack(lambda pixels, _, __: shrink_and_upscale(pixels, "video")),
    "upscale_anime": Attack(lambda pixels, _, __: shrink_and_upscale(pixels, "anime")),
    "upscale_photo": Attack(lambda pixels, _, __: shrink_and_upscale(pixels, "photo")),
    "quarter_turn": Attack(lambda pixels, _, rng: layout_attacks.quarter_turn(pixels, rng)),
    "piece": Attack(layout_attacks.cut_piece, "share of the area, at any angle", 0.1, (0.005, 0.5), (0.4, 0.2, 0.1, 0.05)),
}


def attack(pixels: Tensor, name: str, amount: float, rng: random.Random) -> Edited:
    chosen = ATTACKS[name]
    low, high = chosen.limits
    if not low <= amount <= high:
        raise InputError(f"For {name}, the amount ({chosen.meaning}) lies between {low:g} and {high:g}, not at {amount:g}.")
    result = Edited(pixels).then(lambda original: chosen.apply(original, amount, rng))
    label = f"{name} {amount:g}" if chosen.meaning else name
    return replace(result, description=result.description or label)
