"""What someone with the shipped readers and no key can do to a mark: lift it onto another picture, or take it out."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ...common.cell_grid import grid_of
from ...common.p_values import TINY, score
from ...imaging.filters import LUMA_CHROMA, blur
from ...imaging.geometry import Pose
from ...imaging.pose_sampling import Picture, warp_to_copy
from ...readers.paint import PaintFilter
from ...readers.pixel import FINE, Filter, PixelReader, views_of
from ...sealing.shaping import rms

STEPS = 8
NOISE_FLOOR = 0.005  # above the reader's own, so that a step is not lost to rounding
MAX_SCRUB_STEP = 0.003  # RMS of one step's change, where colours run from 0 to 1


def read(reader: PixelReader, pixels: Tensor, pose: Pose) -> Tensor:
    picture = Picture(pixels)
    return reader.read(picture, pose, reader.covering_grid(picture.size, pose))


def compute_detail_gradient(values: Tensor, reader: Filter, cells: Tensor, cancelling: bool) -> Tensor:
    """Return the gradient of a plain filter's score. It can cancel the picture's own interference too."""
    band = reader.band
    high = values - blur(values, band.blur)
    gain = (blur(high.square(), band.window) + NOISE_FLOOR**2).rsqrt()
    seen = reader.apply(high * gain)
    if cancelling:
        cells = cells - seen * score(seen, cells) / (seen.norm() + TINY)
    wanted = reader.render(cells)
    back = wanted * gain - high * blur(wanted * high * gain**3, band.window)
    return back - blur(back, band.blur)


def find_ascent(reader: PixelReader, pixels: Tensor, pose: Pose, cells: Tensor, cancelling: bool = True) -> Tensor:
    """Return the change of colours, at an RMS of 1, that makes the picture read most like `cells`."""
    picture = Picture(pixels)
    colours = pixels.new_tensor(LUMA_CHROMA)
    views = views_of(picture, [pose], grid_of(cells), reader.cell, FINE)
    if isinstance(reader.fine, PaintFilter):
        views.requires_grad_()
        seen = reader.fine.apply(reader.fine.detail(views))
        (gradients,) = torch.autograd.grad(score(seen[0], cells), views)
        gradient = gradients[0]
    else:
        in_luma_chroma = compute_detail_gradient(F.conv2d(views, colours[..., None, None]), reader.fine, cells, cancelling)
        gradient = F.conv2d(in_luma_chroma, colours.T[..., None, None])[0]
    change = warp_to_copy(gradient, pose, reader.cell / FINE.samples, picture.size)
    return change / rms(change)


def round_to_8_bits(pixels: Tensor) -> Tensor:
    return (pixels.clamp(0, 1) * 255).round() / 255


def lift_mark(marked: Tensor, host: Tensor, reader: PixelReader, pose: Pose, psnr: float) -> Tensor:
    """Return `host`, painted to read as `marked` does. Both have one size."""
    wanted = read(reader, marked, pose)
    target_rms = 10 ** (-psnr / 20)
    change = torch.zeros_like(host)
    for _ in range(STEPS):
        change += find_ascent(reader, host + change, pose, wanted) * target_rms / STEPS
    return round_to_8_bits(host + change * target_rms / rms(change))


def scrub_mark(pixels: Tensor, reader: PixelReader, pose: Pose, left: float, marked: Tensor) -> Tensor:
    """Change the picture until the reader sees only the share `left` of what it saw in `marked`, which holds the mark."""
    first = read(reader, marked, pose)
    probe = 0.002

    def measure_likeness(candidate: Tensor) -> float:
        return float(score(read(reader, candidate, pose), first) / score(first, first))

    for _ in range(4 * STEPS):
        likeness = measure_likeness(pixels)
        if likeness < left + 0.01:
            break
        down = -find_ascent(reader, pixels, pose, first, cancelling=False)
        drop = likeness - measure_likeness(pixels + probe * down)
        slope = max(drop, 1e-4) / probe
        step = min((likeness - left) / slope, MAX_SCRUB_STEP)
        pixels = (pixels + step * down).clamp(0, 1)
    return round_to_8_bits(pixels)
