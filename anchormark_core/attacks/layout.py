"""Everyday copies that change a picture's frame or shape. Each takes (3, height, width) in [0, 1]."""

import math
import random

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from torch import Tensor

from ..imaging.filters import resize, size_of, sized
from ..imaging.geometry import Pose, homography_between
from ..imaging.pose_sampling import posed
from ..media.pictures import from_pillow, to_pillow
from .edited import Edited

SCREEN = (1920, 1080)


def filled(pixels: Tensor, width: int, height: int) -> Edited:
    """The picture, enlarged or shrunk until it covers the frame, and cropped to it about its centre."""
    whole = Edited.resized(pixels, resize(pixels, max(width / pixels.shape[2], height / pixels.shape[1])))
    return whole.then(lambda each: Edited.cut(each, (each.shape[2] - width) // 2, (each.shape[1] - height) // 2, width, height))


def corner(pixels: Tensor, rng: random.Random) -> Edited:
    """Any quarter, resized by 0.7 to 1.5."""
    height, width = (math.ceil(side / 2) for side in pixels.shape[1:])
    top = rng.choice((0, height))
    left = rng.choice((0, width))
    return Edited.cut(pixels, left, top, width, height).then(lambda each: resize(each, rng.uniform(0.7, 1.5)))


def piece(pixels: Tensor, share: float, rng: random.Random) -> Edited:
    """A square with this share of the area, from anywhere and at any angle."""
    width, height = size_of(pixels)
    angle = rng.uniform(-180, 180)
    side = max(round(math.sqrt(share * width * height)), 1)
    reach = side / 2 * (abs(math.cos(math.radians(angle))) + abs(math.sin(math.radians(angle))))
    x, y = (rng.uniform(-1, 1) * max(each / 2 - reach, 0) for each in (width, height))
    pose = Pose(angle).moved(-x, -y)
    return Edited(posed(pixels, [pose], (side, side))[0].clamp(0, 1), angle=angle, pose=pose)


def quarter_turn(pixels: Tensor, rng: random.Random) -> Edited:
    """A quarter turn, either way."""
    turns = rng.choice((-1, 1))
    return Edited(pixels.rot90(turns, (1, 2)), angle=90 * turns, pose=Pose(90 * turns))


def covered(pixels: Tensor, rng: random.Random) -> Tensor:
    """A disc over the whole of the central anchor, and then resized by 0.6 to 1.4."""
    y, x = (torch.arange(side, device=pixels.device) + (1 - side) / 2 for side in pixels.shape[1:])
    hidden = y[:, None].hypot(x) < 0.21 * math.sqrt(len(y) * len(x))
    return resize(torch.where(hidden, rng.random(), pixels), rng.uniform(0.6, 1.4))


def stretched(pixels: Tensor, most: float, rng: random.Random) -> Tensor:
    """Either side, made longer or shorter by up to this share."""
    factors = [1, 1 + rng.uniform(-most, most)]
    rng.shuffle(factors)
    return sized(pixels, pixels.shape[2] * factors[0], pixels.shape[1] * factors[1])


def screenshot(pixels: Tensor, width: float, rng: random.Random) -> Edited:
    """The picture so wide, or as high as the screen, anywhere on a page of text."""
    page = Image.new("RGB", SCREEN, "white")
    draw = ImageDraw.Draw(page)
    font = ImageFont.load_default()
    for top in range(8, SCREEN[1], 20):
        words = ("".join(rng.choices("etaoinshrdlucmfw", k=rng.randint(2, 9))) for _ in range(90))
        draw.text((10, top), " ".join(words), "black", font)
    small = to_pillow(resize(pixels, min(width / pixels.shape[2], SCREEN[1] / pixels.shape[1])))
    left = rng.randint(0, SCREEN[0] - small.width)
    top = rng.randint(0, SCREEN[1] - small.height)
    page.paste(small, (left, top))
    place = Pose(shift_x=left + (small.width - SCREEN[0]) / 2, shift_y=top + (small.height - SCREEN[1]) / 2)
    return Edited(from_pillow(page).to(pixels.device), pose=place.after(Pose.resizing(size_of(pixels), small.size)))


def collage(pixels: Tensor, side: float, rng: random.Random) -> Edited:
    """The picture as one of four squares. The others are the picture cut to ribbons, which has its kind of detail and no mark."""
    square = filled(pixels, round(side / 2), round(side / 2))
    own = square.pixels
    squares = [own]
    for _ in range(3):
        ribbons = [ribbon.roll(rng.randrange(own.shape[1]), 1) for ribbon in own.roll(own.shape[2] // 2, 2).split(24, 2)]
        squares.append(
            torch.cat([ribbon.flip(1) if rng.random() < 0.5 else ribbon for ribbon in ribbons[::-1]], 2).transpose(1, 2)
        )
    rng.shuffle(squares)
    row, column = divmod(next(index for index, each in enumerate(squares) if each is own), 2)
    place = Pose(shift_x=(column - 0.5) * own.shape[2], shift_y=(row - 0.5) * own.shape[1])
    return Edited(torch.cat([torch.cat(squares[:2], 2), torch.cat(squares[2:], 2)], 1), pose=place.after(square.pose))


def photographed(pixels: Tensor, most: float, rng: random.Random) -> Edited:
    """The picture on a wall, with each corner off by up to this share of the side, and a little blur, tint and noise."""
    height, width = pixels.shape[1:]
    wall = max(rng.uniform(0.1, 0.2), most)
    places = ((0, 0), (1, 0), (1, 1), (0, 1))
    seen = [[side * (place + wall + rng.uniform(-most, most)) for side, place in ((width, u), (height, v))] for u, v in places]
    size = round(width * (1 + 2 * wall)), round(height * (1 + 2 * wall))
    back = homography_between(np.array(seen), np.array(places) * (width, height))
    photo = to_pillow(pixels).transform(
        size, Image.Transform.PERSPECTIVE, back.flatten()[:8].tolist(), Image.Resampling.BICUBIC, fillcolor=(196, 188, 176)
    )
    tint = torch.tensor([rng.uniform(0.85, 1.05) for _ in range(3)]).view(3, 1, 1)
    noise = torch.randn(3, size[1], size[0], generator=torch.Generator().manual_seed(rng.getrandbits(63)))
    lit = from_pillow(photo.filter(ImageFilter.GaussianBlur(0.8))) * tint + 0.01 * noise
    from_centre = Pose(0, 1, width / 2, height / 2)
    to_centre = Pose(0, 1, -size[0] / 2, -size[1] / 2)
    pose = Pose.of(to_centre.homography() @ np.linalg.inv(back) @ from_centre.homography())
    return Edited(lit.clamp(0, 1), pose=pose).then(lambda each: resize(each, rng.uniform(0.8, 1.2)).to(pixels.device))
