"""Train Seal's shapers and the paint reader together: `python scripts/train/paint_networks.py PICTURE...`.

It needs the 'enhancers' extra. Each step paints a mosaic of crops, and puts it through a real codec or network. Those have no
gradient. But the score that a subband gives at a place is about proportional to its amplitude there, and that gives one.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import torch
from safetensors.torch import load_file, save_file
from torch import Tensor, nn
from torch.nn import functional as F
from tqdm import trange

from anchormark_core.attacks.enhancers import denoise
from anchormark_core.attacks.pictures import avif, compress, shrink_and_upscale
from anchormark_core.common.p_values import TINY, score
from anchormark_core.imaging.filters import blur, luma, resize, shrink_to_fit
from anchormark_core.imaging.geometry import Pose
from anchormark_core.imaging.pose_sampling import Picture, warp_patch
from anchormark_core.media.pictures import load_picture
from anchormark_core.readers.paint import WEIGHTS, SubbandGains
from anchormark_core.readers.pixel import COARSE, FINE
from anchormark_core.readers.store import embedding_filter
from anchormark_core.sealing.painter import OVERDRIVE
from anchormark_core.sealing.perceptual_mask import Coverage, allowance
from anchormark_core.sealing.shaping import EVEN_BLUR, Shaper, features, limiter, rms, shape_subbands, subbands_of

from visibility_model import lost_jods

Edit = Callable[[Tensor, random.Random], Tensor]

CROP = 192  # pixels on a side of each of a mosaic's four crops
CELLS = 48  # cells on a side of the mosaic
PSNRS = (42.5, 49.0)  # dB: the range of the paint's strength
USUAL_ERROR = 4.0  # a squared error in grey levels, which costs as much as USUAL_JODS
USUAL_JODS = 0.1  # a loss of JODs, which costs as much as USUAL_ERROR
WARM_UP_STEPS = 50
EVEN_PAINT_SHARE = 0.12  # the share of steps with even paint, as the reader meets in pictures of earlier releases
ANCHOR_EVERY = 3  # steps


def jpeg_of_any_size(pixels: Tensor, rng: random.Random) -> Tensor:
    return compress(resize(pixels, rng.uniform(0.6, 1.1)), "JPEG", 75)


class WeightedEdit(NamedTuple):
    edit: Edit
    payload_weight: float
    anchor_weight: float


# The anchor is hardest to find in a turned and cropped JPEG.
EDITS = [
    WeightedEdit(lambda pixels, rng: compress(pixels, "WEBP", rng.uniform(40, 60)), 2, 1),
    WeightedEdit(lambda pixels, rng: compress(resize(pixels, rng.uniform(0.5, 0.75)), "WEBP", 75), 2.5, 1.5),
    WeightedEdit(lambda pixels, rng: avif(resize(pixels, rng.uniform(0.5, 0.75)), 50), 0.4, 0),
    WeightedEdit(lambda pixels, rng: shrink_and_upscale(pixels, "video"), 3, 1.5),
    WeightedEdit(lambda pixels, rng: denoise(pixels, 10), 0.4, 0),
    WeightedEdit(lambda pixels, rng: compress(resize(pixels, rng.uniform(0.3, 0.45)), "JPEG", 80), 1.5, 1.5),
    WeightedEdit(jpeg_of_any_size, 1.2, 5),
]


def choose_edit(is_anchor: bool, rng: random.Random) -> Edit:
    weights = [entry.anchor_weight if is_anchor else entry.payload_weight for entry in EDITS]
    return rng.choices(EDITS, weights)[0].edit


def mosaic(picture: Tensor, rng: random.Random) -> Tensor:
    """Join four crops of one picture, so that a step sees smooth and busy places together."""
    height, width = picture.shape[1:]
    crops = []
    for _ in range(4):
        top = rng.randint(0, height - CROP)
        left = rng.randint(0, width - CROP)
        crops.append(picture[:, top : top + CROP, left : left + CROP])
    upper = torch.cat(crops[:2], 2)
    lower = torch.cat(crops[2:], 2)
    whole = torch.cat([upper, lower], 1).rot90(rng.randrange(4), (1, 2))
    return whole / 255


def sample_luma(pixels: Tensor) -> Tensor:
    pose = Pose(scale=pixels.shape[2] / 2 / CROP)
    return Picture(luma(pixels)).view([pose], (CELLS, CELLS), 8, FINE.samples)


def run_as_in_scan(network: nn.Module, copy: Tensor, rng: random.Random) -> Tensor:
    """Return the network's output at the coarse band's samples.

    A scan runs it before the copy's angle and exact scale are known.
    """
    angle = rng.choice((0, rng.uniform(-180, 180)))
    scale = math.exp(rng.uniform(-0.08, 0.08))
    shift_x = rng.uniform(-2, 2)
    shift_y = rng.uniform(-2, 2)
    mirror = rng.random() < 0.5
    pose = Pose(angle, scale, shift_x, shift_y, mirror)
    side = CELLS * COARSE.samples
    turned = F.avg_pool2d(warp_patch(copy[0], [pose], (3 * side, 3 * side)), 2)
    back = replace(pose, shift_x=pose.shift_x / 2, shift_y=pose.shift_y / 2).inverse()
    return warp_patch(network(turned)[0], [back], (side, side))


def compute_loss(networks: nn.ModuleDict, part: str, pixels: Tensor, rng: random.Random) -> tuple[Tensor, float]:
    """Return the loss for painting the "payload" or the "anchor" on one mosaic, and the score that was left."""
    reader = embedding_filter()
    brightness = sample_luma(pixels)
    is_anchor = part == "anchor"
    band = reader.coarse.of_luma().soften() if is_anchor else reader.fine.of_luma()
    side = CELLS - 2 * band.band.margin
    cells = torch.randn(reader.channels, side, side)
    pattern = F.interpolate(band.render(cells)[None], brightness.shape[2:], mode="bicubic")
    textured, _, limit = allowance(brightness, Coverage.TEXTURE)
    subbands = subbands_of(pattern)
    amplitudes = networks[part](features(brightness, limit))
    is_even = rng.random() < EVEN_PAINT_SHARE
    paint = blur(pattern, EVEN_BLUR) if is_even else shape_subbands(subbands, amplitudes)
    wanted = textured * paint

    # The limiter takes some of the strength, and that is made up for.
    size = wanted.square().mean().sqrt() + TINY
    amount = 255 * 10 ** (-rng.uniform(*PSNRS) / 20)
    with torch.no_grad():
        target = amount
        for _ in range(3):
            first = wanted * amount / size
            reached = rms(first * limiter(first, limit)) + TINY
            amount = min(amount * target / reached, OVERDRIVE * target)
    factor = limiter(wanted * amount / size, limit) * amount / size
    residual = wanted * factor
    steps = F.interpolate(residual.detach(), scale_factor=2, mode="bicubic")[0].round()
    edit = jpeg_of_any_size if is_even else choose_edit(is_anchor, rng)
    painted = (pixels + steps / 255).clamp(0, 1)
    copy = sample_luma(edit(painted, rng))

    seen = run_as_in_scan(networks["coarse"], copy, rng) if is_anchor else networks["fine"](copy)
    z = score(band.apply(seen)[0], cells)
    score_left = float(z.detach())
    weight = 1 / (max(score_left, 0) + 3)  # the slope of a log, softened since a mosaic's score is noisy
    if is_even:
        return -weight * z, score_left
    credit = subbands * subbands_of(F.interpolate(seen.detach(), brightness.shape[2:], mode="bicubic"))
    strength = amplitudes * F.avg_pool2d(F.pad(factor, (2,) * 4, "replicate"), 2)
    # It has no value, only the gradient: each subband's share of the score, for a relative change of its strength.
    per_score = 9 * (4 if is_anchor else 1) * band.apply(seen).detach().norm() + TINY
    gain = (credit * (strength / strength.detach() - 1)).sum() / per_score
    error_cost = residual.square().mean() / USUAL_ERROR
    visibility_cost = lost_jods(brightness, brightness + residual / 255) / USUAL_JODS
    cost = error_cost + visibility_cost
    score_loss = -weight * (z + gain)
    cost_loss = weight * max(score_left, 0) * (cost + TINY).log() / 2
    return score_loss + cost_loss, score_left


def train(networks: nn.ModuleDict, pictures: Sequence[Tensor], steps: int, rate: float, rng: random.Random) -> None:
    optimiser = torch.optim.AdamW(networks.parameters(), rate, (0.9, 0.99), weight_decay=0.01)
    scores = {"payload": 0.0, "anchor": 0.0}
    bar = trange(steps, mininterval=20)
    for step in bar:
        warm_up = (step + 1) / WARM_UP_STEPS
        decay = (1 + math.cos(math.pi * step / steps)) / 2
        optimiser.param_groups[0]["lr"] = rate * min(warm_up, decay)
        part = "payload" if step % ANCHOR_EVERY else "anchor"
        pixels = mosaic(rng.choice(pictures), rng)
        loss, z = compute_loss(networks, part, pixels, rng)
        optimiser.zero_grad()
        loss.backward()
        norms = (nn.utils.clip_grad_norm_(network.parameters(), 2.0) for network in networks.values())
        if all(norm.isfinite() for norm in norms):
            optimiser.step()
        scores[part] += (z - scores[part]) / 100
        bar.set_postfix(scores, refresh=False)


@click.command()
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--steps", default=3000, show_default=True)
@click.option("--rate", default=3e-3, show_default=True)
@click.option("--start", type=click.Path(exists=True, dir_okay=False), help="Weights to go on from.")
@click.option("--out", type=click.Path(dir_okay=False), default=WEIGHTS, help="By default, the shipped file.")
def main(paths: tuple[Path, ...], steps: int, rate: float, start: str | None, out: str) -> None:
    torch.manual_seed(steps)
    networks = nn.ModuleDict()
    networks["fine"] = SubbandGains(FINE)
    networks["coarse"] = SubbandGains(COARSE)
    networks["payload"] = Shaper()
    networks["anchor"] = Shaper()
    with torch.no_grad():
        for name, weights in networks.named_parameters():
            if "direct" in name or ".4." in name:  # the last layers start at zero
                weights.zero_()
    if start:
        networks.load_state_dict(load_file(start))
    pictures = [(shrink_to_fit(load_picture(path), 1448) * 255).round().byte() for path in paths]
    train(networks, pictures, steps, rate, random.Random(steps))
    save_file({name: value.contiguous() for name, value in networks.state_dict().items()}, out)


if __name__ == "__main__":
    main()
