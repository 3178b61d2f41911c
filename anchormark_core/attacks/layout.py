"""Everyday copies that change a picture's frame or shape. Each takes (3, height, width) in [0, 1]."""

import math
import random

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from torch import Tensor

from ..imaging.filters import resize, resize_to, size_of
from ..imaging.geometry import Pose, homography_between
from ..imaging.pose_sampling import warp_patch
from ..media.pictures import from_pillow, to_pillow
from .edited import Edited

SCREEN = (1920, 1080)
DISC_RADIUS = 0.21  # of the root of the picture's area: enough to hide the central anchor
RIBBON_WIDTH = 24  # pixels
WALL_COLOUR = (196, 188, 176)


def fill_frame(pixels: Tensor, width: int, height: int) -> Edited:
    """Enlarge or shrink the picture until it covers the frame, and crop it to the frame about its centre."""

    def crop_centre(covering: Tensor) -> Edited:
        left = (covering.shape[2] - width) // 2
        top = (covering.shape[1] - height) // 2
        return Edited.cut(covering, left, top, width, height)

    factor = max(width / pixels.shape[2], height / pixels.shape[1])
    return Edited.resized(pixels, resize(pixels, factor)).then(crop_centre)


def cut_corner(pixels: Tensor, rng: random.Random) -> Edited:
    """Cut out any quarter, and resize it by 0.7 to 1.5."""
    height = math.ceil(pixels.shape[1] / 2)
    width = math.ceil(pixels.shape[2] / 2)
    top = rng.choice((0, height))
    left = rng.choice((0, width))
    factor = rng.uniform(0.7, 1.5)
    return Edited.cut(pixels, left, top, width, height).then(lambda quarter: resize(quarter, factor))


def cut_piece(pixels: Tensor, share: float, rng: random.Random) -> Edited:
    """Cut out a square with this share of the area, from anywhere and at any angle."""
    width, height = size_of(pixels)
    angle = rng.uniform(-180, 180)
    side = max(round(math.sqrt(share * width * height)), 1)
    radians = math.radians(angle)
    reach = side / 2 * (abs(math.cos(radians)) + abs(math.sin(radians)))
    x = rng.uniform(-1, 1) * max(width / 2 - reach, 0)
    y = rng.uniform(-1, 1) * max(height / 2 - reach, 0)
    pose = Pose(angle).moved(-x, -y)
    square = warp_patch(pixels, [pose], (side, side))[0].clamp(0, 1)
    return Edited(square, angle=angle, pose=pose)


def quarter_turn(pixels: Tensor, rng: random.Random) -> Edited:
    """Turn the picture by a quarter, either way."""
    turns = rng.choice((-1, 1))
    return Edited(pixels.rot90(turns, (1, 2)), angle=90 * turns, pose=Pose(90 * turns))


def cover_anchor(pixels: Tensor, rng: random.Random) -> Tensor:
    """Put a disc over the whole of the central anchor, and then resize by 0.6 to 1.4."""
    height, width = pixels.shape[1:]
    y = torch.arange(height, device=pixels.device) + (1 - height) / 2
    x = torch.arange(width, device=pixels.device) + (1 - width) / 2
    hidden = y[:, None].hypot(x) < DISC_RADIUS * math.sqrt(height * width)
    grey = rng.random()
    factor = rng.uniform(0.6, 1.4)
    return resize(torch.where(hidden, grey, pixels), factor)


def stretch_one_side(pixels: Tensor, most: float, rng: random.Random) -> Tensor:
    """Make either side longer or shorter by up to this share."""
    factors = [1, 1 + rng.uniform(-most, most)]
    rng.shuffle(factors)
    across, down = factors
    return resize_to(pixels, pixels.shape[2] * across, pixels.shape[1] * down)


def make_up_word(rng: random.Random) -> str:
    length = rng.randint(2, 9)
    return "".join(rng.choices("etaoinshrdlucmfw", k=length))


def screenshot(pixels: Tensor, width: float, rng: random.Random) -> Edited:
    """Put the picture so wide, or as high as the screen, anywhere on a page of text."""
    screen_width, screen_height = SCREEN
    page = Image.new("RGB", SCREEN, "white")
    draw = ImageDraw.Draw(page)
    font = ImageFont.load_default()
    for top in range(8, screen_height, 20):
        words = [make_up_word(rng) for _ in range(90)]
        draw.text((10, top), " ".join(words), "black", font)
    factor = min(width / pixels.shape[2], screen_height / pixels.shape[1])
    small = to_pillow(resize(pixels, factor))
    left = rng.randint(0, screen_width - small.width)
    top = rng.randint(0, screen_height - small.height)
    page.paste(small, (left, top))
    place = Pose(shift_x=left + (small.width - screen_width) / 2, shift_y=top + (small.height - screen_height) / 2)
    pose = place.after(Pose.resizing(size_of(pixels), small.size))
    return Edited(from_pillow(page).to(pixels.device), pose=pose)


def scramble(pixels: Tensor, rng: random.Random) -> Tensor:
    """Cut the picture to ribbons, and join them again. The result has its kind of detail and no mark."""
    height, width = pixels.shape[1:]
    ribbons = list(pixels.roll(width // 2, 2).split(RIBBON_WIDTH, 2))
    ribbons = [ribbon.roll(rng.randrange(height), 1) for ribbon in ribbons]
    ribbons = [ribbon.flip(1) if rng.random() < 0.5 else ribbon for ribbon in reversed(ribbons)]
    return torch.cat(ribbons, 2).transpose(1, 2)


def collage(pixels: Tensor, side: float, rng: random.Random) -> Edited:
    """Show the picture as one of four squares. The others are scrambled copies of it."""
    square = fill_frame(pixels, round(side / 2), round(side / 2))
    intact = square.pixels
    squares = [intact]
    for _ in range(3):
        squares.append(scramble(intact, rng))
    rng.shuffle(squares)
    position = next(index for index, candidate in enumerate(squares) if candidate is intact)
    row, column = divmod(position, 2)
    place = Pose(shift_x=(column - 0.5) * intact.shape[2], shift_y=(row - 0.5) * intact.shape[1])
    upper = torch.cat(squares[:2], 2)
    lower = torch.cat(squares[2:], 2)
    return Edited(torch.cat([upper, lower], 1), pose=place.after(square.pose))


def photograph_on_wall(pixels: Tensor, most: float, rng: random.Random) -> Edited:
    """Show the picture on a wall, with each corner off by up to this share of the side, and a little blur, tint and noise."""
    height, width = pixels.shape[1:]
    wall = max(rng.uniform(0.1, 0.2), most)
    corners = ((0, 0), (1, 0), (1, 1), (0, 1))
    seen_corners = []
    for u, v in corners:
        x = width * (u + wall + rng.uniform(-most, most))
        y = height * (v + wall + rng.uniform(-most, most))
        seen_corners.append([x, y])
    photo_width = round(width * (1 + 2 * wall))
    photo_height = round(height * (1 + 2 * wall))
    size = (photo_width, photo_height)
    back = homography_between(np.array(seen_corners), np.array(corners) * (width, height))
    coefficients = back.flatten()[:8].tolist()
    bicubic = Image.Resampling.BICUBIC
    photo = to_pillow(pixels).transform(size, Image.Transform.PERSPECTIVE, coefficients, bicubic, fillcolor=WALL_COLOUR)

    tint = torch.tensor([rng.uniform(0.85, 1.05) for _ in range(3)]).view(3, 1, 1)
    generator = torch.Generator().manual_seed(rng.getrandbits(63))
    noise = torch.randn(3, photo_height, photo_width, generator=generator)
    photo = photo.filter(ImageFilter.GaussianBlur(0.8))
    lit = from_pillow(photo) * tint + 0.01 * noise

    from_centre = Pose(0, 1, width / 2, height / 2)
    to_centre = Pose(0, 1, -photo_width / 2, -photo_height / 2)
    pose = Pose.of(to_centre.homography() @ np.linalg.inv(back) @ from_centre.homography())
    factor = rng.uniform(0.8, 1.2)
    return Edited(lit.clamp(0, 1), pose=pose).then(lambda copy: resize(copy, factor).to(pixels.device))
