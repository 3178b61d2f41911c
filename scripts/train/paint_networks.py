"""Train Seal's shapers and the paint reader together: `python scripts/train/paint_networks.py PICTURE...`.

It needs the 'enhancers' extra. Each step paints a mosaic of crops, and puts it through a real codec or network. Those have no
gradient. But the score that a subband gives at a place is about proportional to its amplitude there, and that gives one.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import click
import torch
from safetensors.torch import load_file, save_file
from torch import Tensor, nn
from torch.nn import functional as F
from tqdm import trange

from anchormark_core.attacks.enhancers import denoise
from anchormark_core.attacks.pictures import avif, compress, upscaled
from anchormark_core.common.p_values import TINY, score
from anchormark_core.imaging.filters import blur, luma, resize, within
from anchormark_core.imaging.geometry import Pose
from anchormark_core.imaging.pose_sampling import Picture, posed
from anchormark_core.media.pictures import load_picture
from anchormark_core.readers.paint import WEIGHTS, SubbandGains
from anchormark_core.readers.pixel import COARSE, FINE
from anchormark_core.readers.store import embedding_filter
from anchormark_core.sealing.painter import OVERDRIVE
from anchormark_core.sealing.perceptual_mask import Coverage, allowance
from anchormark_core.sealing.shaping import EVEN_BLUR, Shaper, features, limiter, rms, shaped, subbands_of

from visibility_model import lost_jods

Edit = Callable[[Tensor, random.Random], Tensor]

# pixels of each of a mosaic's four crops, and the mosaic's side
CROP = 192
CELLS = 48
PSNRS = (42.5, 49.0)
# A squared error in grey levels, and a loss of JODs, that cost the same.
USUAL_ERROR = 4.0
USUAL_JODS = 0.1
UNSHAPED = 0.12  # the share of steps with even paint, as the reader meets in pictures of earlier releases
ANCHOR_EVERY = 3  # steps


def jpeg_of_any_size(pixels: Tensor, rng: random.Random) -> Tensor:
    return compress(resize(pixels, rng.uniform(0.6, 1.1)), "JPEG", 75)


# Each edit, with its weight for the payload and for the anchor. The anchor is hardest to find in a turned and cropped JPEG.
EDITS: list[tuple[Edit, float, float]] = [
    (lambda pixels, rng: compress(pixels, "WEBP", rng.uniform(40, 60)), 2, 1),
    (lambda pixels, rng: compress(resize(pixels, rng.uniform(0.5, 0.75)), "WEBP", 75), 2.5, 1.5),
    (lambda pixels, rng: avif(resize(pixels, rng.uniform(0.5, 0.75)), 50), 0.4, 0),
    (lambda pixels, rng: upscaled(pixels, "video"), 3, 1.5),
    (lambda pixels, rng: denoise(pixels, 10), 0.4, 0),
    (lambda pixels, rng: compress(resize(pixels, rng.uniform(0.3, 0.45)), "JPEG", 80), 1.5, 1.5),
    (jpeg_of_any_size, 1.2, 5),
]


def mosaic(picture: Tensor, rng: random.Random) -> Tensor:
    """Four crops of one picture, so that a step sees smooth and busy places together."""
    places = [[rng.randint(0, side - CROP) for side in picture.shape[1:]] for _ in range(4)]
    crops = [picture[:, top : top + CROP, left : left + CROP] for top, left in places]
    whole = torch.cat([torch.cat(crops[:2], 2), torch.cat(crops[2:], 2)], 1).rot90(rng.randrange(4), (1, 2))
    return whole / 255


def samples_of(pixels: Tensor) -> Tensor:
    return Picture(luma(pixels)).view([Pose(scale=pixels.shape[2] / 2 / CROP)], (CELLS, CELLS), 8, FINE.samples)


def as_scanned(network: nn.Module, copy: Tensor, rng: random.Random) -> Tensor:
    """The network's output at the coarse band's samples. A scan runs it before the copy's angle and exact scale are known."""
    angle = rng.choice((0, rng.uniform(-180, 180)))
    pose = Pose(angle, math.exp(rng.uniform(-0.08, 0.08)), rng.uniform(-2, 2), rng.uniform(-2, 2), rng.random() < 0.5)
    side = CELLS * COARSE.samples
    turned = F.avg_pool2d(posed(copy[0], [pose], (3 * side, 3 * side)), 2)
    back = replace(pose, shift_x=pose.shift_x / 2, shift_y=pose.shift_y / 2).inverse()
    return posed(network(turned)[0], [back], (side, side))


def loss_of(networks: nn.ModuleDict, part: str, pixels: Tensor, rng: random.Random) -> tuple[Tensor, float]:
    """The loss for painting the "payload" or the "anchor" on one mosaic, and the score that was left."""
    reader = embedding_filter()
    brightness = samples_of(pixels)
    is_anchor = part == "anchor"
    band = reader.coarse.of_luma().softened() if is_anchor else reader.fine.of_luma()
    cells = torch.randn(reader.channels, *(CELLS - 2 * band.band.margin,) * 2)
    pattern = F.interpolate(band.render(cells)[None], brightness.shape[2:], mode="bicubic")
    textured, _, limit = allowance(brightness, Coverage.TEXTURE)
    subbands = subbands_of(pattern)
    amplitudes = networks[part](features(brightness, limit))
    is_even = rng.random() < UNSHAPED
    wanted = textured * (blur(pattern, EVEN_BLUR) if is_even else shaped(subbands, amplitudes))

    # The limiter takes some of the strength, and that is made up for.
    size = wanted.square().mean().sqrt() + TINY
    amount = 255 * 10 ** (-rng.uniform(*PSNRS) / 20)
    with torch.no_grad():
        target = amount
        for _ in range(3):
            first = wanted * amount / size
            amount = min(amount * target / (rms(first * limiter(first, limit)) + TINY), OVERDRIVE * target)
    factor = limiter(wanted * amount / size, limit) * amount / size
    residual = wanted * factor
    steps = F.interpolate(residual.detach(), scale_factor=2, mode="bicubic")[0].round()
    edits, *weights = zip(*EDITS, strict=True)
    edit = jpeg_of_any_size if is_even else rng.choices(edits, weights[1 if is_anchor else 0])[0]
    copy = samples_of(edit((pixels + steps / 255).clamp(0, 1), rng))

    seen = as_scanned(networks["coarse"], copy, rng) if is_anchor else networks["fine"](copy)
    z = score(band.apply(seen)[0], cells)
    weight = 1 / (max(float(z.detach()), 0) + 3)  # the slope of a log, softened since a mosaic's score is noisy
    if is_even:
        return -weight * z, float(z.detach())
    credit = subbands * subbands_of(F.interpolate(seen.detach(), brightness.shape[2:], mode="bicubic"))
    strength = amplitudes * F.avg_pool2d(F.pad(factor, (2,) * 4, "replicate"), 2)
    # It has no value, only the gradient: each subband's share of the score, for a relative change of its strength.
    per_score = 9 * (4 if is_anchor else 1) * band.apply(seen).detach().norm() + TINY
    gain = (credit * (strength / strength.detach() - 1)).sum() / per_score
    cost = residual.square().mean() / USUAL_ERROR + lost_jods(brightness, brightness + residual / 255) / USUAL_JODS
    return -weight * (z + gain) + weight * max(float(z.detach()), 0) * (cost + TINY).log() / 2, float(z.detach())


def train(networks: nn.ModuleDict, pictures: Sequence[Tensor], steps: int, rate: float, rng: random.Random) -> None:
    optimiser = torch.optim.AdamW(networks.parameters(), rate, (0.9, 0.99), weight_decay=0.01)
    scores = {"payload": 0.0, "anchor": 0.0}
    for step in (bar := trange(steps, mininterval=20)):
        optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 50, (1 + math.cos(math.pi * step / steps)) / 2)
        part = "payload" if step % ANCHOR_EVERY else "anchor"
        loss, z = loss_of(networks, part, mosaic(rng.choice(pictures), rng), rng)
        optimiser.zero_grad()
        loss.backward()
        if all(nn.utils.clip_grad_norm_(each.parameters(), 2.0).isfinite() for each in networks.values()):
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
    networks = nn.ModuleDict(
        {"fine": SubbandGains(FINE), "coarse": SubbandGains(COARSE), "payload": Shaper(), "anchor": Shaper()}
    )
    with torch.no_grad():
        for name, weights in networks.named_parameters():
            if "direct" in name or ".4." in name:  # the last layers start at zero
                weights.zero_()
    if start:
        networks.load_state_dict(load_file(start))
    pictures = [(within(load_picture(path), 1448) * 255).round().byte() for path in paths]
    train(networks, pictures, steps, rate, random.Random(steps))
    save_file({name: each.contiguous() for name, each in networks.state_dict().items()}, out)


if __name__ == "__main__":
    main()
