"""Procedural landscapes, the demo model's only training data."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw

from anchormark_core.demo.networks import GROUNDS, SKIES

SIZE = 512
Array = NDArray[np.float32]
ROWS = np.linspace(0, 1, SIZE, dtype=np.float32)[:, None]
COLUMNS = ROWS.T

# zenith, horizon, sun, cloud, and the light that falls on the ground
SKY_COLOURS = {
    "day": ((0.2, 0.45, 0.85), (0.7, 0.85, 0.95), (1.0, 0.93, 0.45), (0.95, 0.95, 0.97), (1.0, 1.0, 1.0)),
    "sunset": ((0.3, 0.2, 0.5), (0.95, 0.55, 0.25), (1.0, 0.9, 0.6), (0.85, 0.45, 0.45), (0.9, 0.68, 0.6)),
    "night": ((0.07, 0.09, 0.22), (0.18, 0.25, 0.45), (0.92, 0.92, 0.85), (0.3, 0.34, 0.48), (0.42, 0.48, 0.68)),
}
GROUND_COLOURS = {
    "meadow": (0.4, 0.65, 0.22),
    "sea": (0.13, 0.42, 0.65),
    "desert": (0.88, 0.68, 0.38),
    "forest": (0.35, 0.55, 0.25),
}


def smooth_noise(rng: np.random.Generator, rows: int, columns: int) -> Array:
    coarse = Image.fromarray(rng.standard_normal((rows, columns), dtype=np.float32))
    return np.asarray(coarse.resize((SIZE, SIZE), Image.Resampling.BICUBIC))


def paint(canvas: Array, cover: NDArray[np.floating], colour: ArrayLike) -> None:
    opacity = np.clip(cover, 0, 1).astype(np.float32)[..., None]
    canvas += opacity * (np.asarray(colour, np.float32) - canvas)


def below(line: NDArray[np.floating]) -> NDArray[np.floating]:
    return (ROWS - line) * SIZE / 2


def draw_scene(rng: np.random.Generator) -> tuple[Array, str]:
    """Return a picture (SIZE, SIZE, 3) in [0, 1], and its prompt."""
    sky = str(rng.choice(SKIES))
    ground = str(rng.choice(GROUNDS))
    mountains = rng.random() < 0.6
    zenith, glow, sun, cloud, light = np.array(SKY_COLOURS[sky]) + rng.normal(0, 0.02, (5, 3))
    horizon = rng.uniform(0.55, 0.66)

    canvas = np.empty((SIZE, SIZE, 3), np.float32)
    canvas[:] = zenith
    paint(canvas, ROWS / horizon, glow)
    cloudiness = smooth_noise(rng, 10, 4) + 0.35 * smooth_noise(rng, 28, 14) - 0.8
    paint(canvas, 0.8 * np.clip(cloudiness, 0, 1), cloud)
    sun_x = rng.uniform(0.15, 0.85)
    sun_y = rng.uniform(0.13, 0.25)
    sun_radius = rng.uniform(0.07, 0.085)
    distance = np.hypot(COLUMNS - sun_x, ROWS - sun_y)
    paint(canvas, (sun_radius - distance) * SIZE / 3, sun)

    if mountains:
        peaks = rng.uniform((-0.1, 0.3, 0.7), (0.3, 0.7, 1.1))[:, None]
        heights = rng.uniform(0.14, 0.32, (3, 1))
        ridge = (horizon - heights + 0.9 * np.abs(COLUMNS - peaks)).min(0)
        rock = 0.36 + 0.04 * smooth_noise(rng, 20, 40)[..., None] + np.array((0, 0, 0.08))
        paint(canvas, below(ridge), rock * light)
        snow_line = horizon - 0.17 + 0.012 * smooth_noise(rng, 8, 30)
        snow = np.minimum(below(ridge), (snow_line - ROWS) * 100)
        paint(canvas, snow, 0.93 * light)

    colour = np.array(GROUND_COLOURS[ground]) * light
    if ground == "sea":
        waves = 0.05 * smooth_noise(rng, 64, 12)[..., None]
        paint(canvas, below(np.array(horizon)), colour + waves)
    else:
        for depth, shade in enumerate((0.7, 1.0, 0.82)):
            frequency = rng.uniform(4, 9)
            phase = rng.uniform(0, 7)
            hill = horizon + 0.12 * depth + 0.035 * np.sin(COLUMNS * frequency + phase)
            paint(canvas, below(hill), colour * shade)
    if ground == "forest":
        trees = Image.new("L", (SIZE, SIZE))
        for x, y, tall in rng.uniform((0, 0.78, 0.17), (1, 0.98, 0.24), (7, 3)) * SIZE:
            ImageDraw.Draw(trees).polygon([(x, y - tall), (x - tall / 3.5, y), (x + tall / 3.5, y)], fill=1)
        paint(canvas, np.asarray(trees, np.float32), np.array((0.08, 0.26, 0.15)) * light)

    # Grain: like a photograph's texture, it is fine detail that only the noise decides.
    grain = np.stack([smooth_noise(rng, 64, 64) for _ in range(3)], -1)
    canvas += 0.014 * grain + 0.016 * smooth_noise(rng, 90, 90)[..., None]
    prompt = f"{sky} {ground} mountains" if mountains else f"{sky} {ground}"
    return canvas.clip(0, 1), prompt
