"""Honest uses of a picture: none adds to the work, or puts anything in its place. Each takes (3, height, width) in [0, 1]."""

import math
import random
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.filters import blur, luma, resize, resize_to, size_of
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import centres, lookup
from .edited import Edited
from .layout import fill_frame


def choose_paper(rng: random.Random) -> Tensor:
    """Return white, black or any colour, as (3, 1, 1)."""
    levels = rng.choice([[1.0] * 3, [1.0] * 3, [0.0] * 3, [rng.random() for _ in range(3)]])
    return torch.tensor(levels).view(3, 1, 1)


def paste_at(pixels: Tensor, ground: Tensor, left: int, top: int) -> Edited:
    width, height = size_of(pixels)
    pasted = ground.clone()
    pasted[:, top : top + height, left : left + width] = pixels
    return Edited(pasted, pose=Pose(shift_x=left + (width - ground.shape[2]) / 2, shift_y=top + (height - ground.shape[1]) / 2))


def paste_in_centre(pixels: Tensor, ground: Tensor) -> Edited:
    return paste_at(pixels, ground, (ground.shape[2] - pixels.shape[2]) // 2, (ground.shape[1] - pixels.shape[1]) // 2)


def choose_frame(pixels: Tensor, rng: random.Random) -> Size:
    """Return a square, or for a square picture a feed's or a screen's shape, that holds the picture."""
    width, height = size_of(pixels)
    if abs(math.log(width / height)) > 0.1:
        return max(width, height), max(width, height)
    return rng.choice([(width, round(1.25 * height)), (round(16 / 9 * width), height)])


def pad_with_colour(pixels: Tensor, rng: random.Random) -> Edited:
    width, height = choose_frame(pixels, rng)
    return paste_in_centre(pixels, choose_paper(rng).expand(3, height, width))


def pad_with_blur(pixels: Tensor, rng: random.Random) -> Edited:
    """Crop a little, and fill the frame behind with a blurred copy, as phones do."""
    width, height = size_of(pixels)
    cropped = Edited.cut(pixels, width // 12, 0, width * 5 // 6, height)
    frame = choose_frame(pixels, rng)
    small = fill_frame(pixels, frame[0] // 16, frame[1] // 16).pixels
    ground = resize_to(blur(small[None], 1.5)[0], *frame)
    return cropped.then(lambda inner: paste_in_centre(inner, ground))


def apply_filter(pixels: Tensor, rng: random.Random) -> Tensor:
    """Apply a photo app's filter: a curve, a tint, more or less colour, and a vignette."""
    curved = pixels ** rng.uniform(0.65, 1.5)
    curved = torch.lerp(curved, curved.square() * (3 - 2 * curved), rng.uniform(0, 1))
    coloured = torch.lerp(luma(curved).expand(3, -1, -1), curved, rng.choice([0, 0.6, 1.4]))
    tint = torch.tensor([rng.uniform(0.85, 1.1) for _ in range(3)]).view(3, 1, 1)
    y, x = centres(size_of(pixels), pixels.device)
    radius = (y / pixels.shape[1]) ** 2 + (x / pixels.shape[2]) ** 2
    return (coloured * tint * (1 - rng.uniform(0, 1) * radius)).clamp(0, 1)


def blur_or_sharpen(pixels: Tensor, rng: random.Random) -> Tensor:
    soft = blur(pixels[None], rng.uniform(1, 2.5))[0]
    return torch.lerp(soft, pixels, rng.choice([0, rng.uniform(1.5, 2.5)])).clamp(0, 1)


def cut_out(pixels: Tensor, rng: random.Random) -> Tensor:
    """Keep a figure of a few overlapping ovals, or a round avatar, on a plain ground."""
    y, x = centres(size_of(pixels), pixels.device)
    y = y / pixels.shape[1]
    x = x / pixels.shape[2]
    if rng.random() < 0.25:
        figure = y.hypot(x) < 0.5
    else:
        figure = torch.zeros_like(y * x, dtype=torch.bool)
        for middle in (-0.22, 0.0, rng.uniform(0.15, 0.35)):
            across = (x - rng.uniform(-0.1, 0.1)) / rng.uniform(0.15, 0.33)
            figure |= across.hypot((y - middle) / rng.uniform(0.15, 0.25)) < 1
    opacity = blur(figure.float()[None, None], 1.0)[0]
    return torch.lerp(choose_paper(rng).expand_as(pixels), pixels, opacity)


def print_on_product(pixels: Tensor, rng: random.Random) -> Edited:
    """Show the picture in a shop's mock-up: wrapped round a mug, or in a cloth's folds, and shaded. The pose is the centre's."""
    width, height = size_of(pixels)
    size = (round(1.4 * width), round(1.4 * height))
    y, x = centres(size, pixels.device)
    y, x = torch.broadcast_tensors(y / height, x / width)
    if rng.random() < 0.6:
        radius = rng.uniform(0.5, 0.8)  # in the picture's widths
        turn = (x / radius).clamp(-1, 1).asin()
        across = radius * turn
        down = y + rng.uniform(-0.08, 0.08) * (1 - turn.cos())
        light = 1 - rng.uniform(0.3, 0.6) * (1 - (turn + rng.uniform(-0.3, 0.3)).cos())
    else:
        wave = torch.sin(rng.uniform(3, 6) * (x + rng.uniform(-0.7, 0.7) * y) + rng.uniform(0, 6))
        across = x + rng.uniform(0.004, 0.012) * wave
        down = y + rng.uniform(-0.012, 0.012) * wave
        light = 0.9 + rng.uniform(0.04, 0.1) * wave
    printed = lookup(pixels, [Pose()], down * height, across * width, 1, "bicubic")[0]
    is_on_print = torch.maximum(across.abs(), down.abs()) < 0.5
    return Edited((torch.where(is_on_print, printed, 0.96) * light).clamp(0, 1))


def make_collage(pictures: Sequence[Tensor], side: int, rng: random.Random) -> list[Edited]:
    """Fill two rows of cells with an even count of pictures, with gutters or none. Return the collage with each one's pose."""
    columns = len(pictures) // 2
    gutter = rng.choice([0, 0, 8, 20])
    width = (side - gutter) // columns - gutter
    height = round(width * rng.uniform(0.8, 1.25))
    ground = choose_paper(rng).expand(3, 2 * (height + gutter) + gutter, side)
    poses = []
    for index, picture in enumerate(pictures):
        row, column = divmod(index, columns)
        cell = fill_frame(picture, width, height)
        pasted = paste_at(cell.pixels, ground, gutter + column * (width + gutter), gutter + row * (height + gutter))
        ground = pasted.pixels
        poses.append(pasted.pose.after(cell.pose))
    return [Edited(ground, pose=pose) for pose in poses]


def letterbox(pixels: Tensor, size: Size) -> Tensor:
    fitted = resize(pixels, min(size[0] / pixels.shape[2], size[1] / pixels.shape[1]))
    across = size[0] - fitted.shape[2]
    down = size[1] - fitted.shape[1]
    return F.pad(fitted, (across // 2, across - across // 2, down // 2, down - down // 2))
