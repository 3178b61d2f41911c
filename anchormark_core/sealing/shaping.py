"""Shaping a pattern to a picture, so that its strength goes to the places and frequencies where it lasts and is hidden."""

import math
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..common.cell_grid import disc
from ..common.p_values import TINY
from ..imaging.filters import blur
from ..imaging.subbands import SUBBANDS, basis, merged, split
from ..readers.paint import trained
from ..readers.pixel import COARSE, FINE
from .patterns import Mark
from .perceptual_mask import Coverage, allowance

HIDDEN = 24
FLOOR = 0.3  # of a subband's energy, in squared grey levels: about what rounding adds
SPREAD = 4.0  # the most by which a log amplitude may lie from the middle
LIMITER_WINDOW = 1.5  # samples
FIELD_RATIO = 0.5  # of the field's RMS to the payload's, at which a corner is found about as long as it can be read
EVENING = 0.7  # the power of the local RMS that is divided out
PEAK = 3.0  # times the limit, which no single sample passes
PEAK_ON_PLAIN = 1.3  # which rounds to one grey level
HIGHEST_LIMIT = 4.0  # grey levels, however busy a place is
EVEN_BLUR = 0.7  # samples, for paint on plain areas: JPEG would take what is finer


class Shaper(nn.Module):
    """From a picture's `features` to a relative amplitude for each subband and place."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(SUBBANDS + 1, HIDDEN, 1),
            nn.SiLU(),
            nn.Conv2d(HIDDEN, HIDDEN, 3, padding=1, padding_mode="replicate"),
            nn.SiLU(),
            nn.Conv2d(HIDDEN, SUBBANDS, 1),
        )
        self.direct = nn.Conv2d(SUBBANDS + 1, SUBBANDS, 1)

    def forward(self, features: Tensor) -> Tensor:
        amplitudes = (SPREAD * torch.tanh((self.layers(features) + self.direct(features)) / SPREAD)).exp()
        return F.interpolate(amplitudes, scale_factor=2, mode="bilinear")


def features(brightness: Tensor, limit: Tensor) -> Tensor:
    """For each cell: its brightness, the log energy of each other subband, and how much it may change."""
    subbands = split(255 * brightness, basis().to(brightness.device))
    mean = F.avg_pool2d(subbands[:, :1], 2) / 600 - 1.25
    energies = (F.avg_pool2d(subbands[:, 1:].square(), 2) + FLOOR).log() / 3 - 0.7
    return torch.cat([mean, energies, F.avg_pool2d(F.pad(limit, (2,) * 4, "replicate"), 4).log() - 0.7], 1)


def subbands_of(pattern: Tensor) -> Tensor:
    return split(pattern, basis().to(pattern.device))


def shaped(subbands: Tensor, amplitudes: Tensor) -> Tensor:
    return merged(subbands * amplitudes, basis().to(subbands.device))


def limiter(wanted: Tensor, limit: Tensor) -> Tensor:
    """The factor that keeps a change's local RMS below the limit, and hardly touches a smaller one."""
    return (1 + blur(wanted.square(), LIMITER_WINDOW) / (limit.square() + TINY)).rsqrt()


@cache
def shapers(device: torch.device) -> list[Shaper]:
    """The payload's and the anchor's."""
    with torch.inference_mode(False):
        return [trained(Shaper, name).to(device) for name in ("payload", "anchor")]


def rms(values: Tensor) -> float:
    return float(values.square().mean().sqrt())


def unit(values: Tensor) -> Tensor:
    return values / (rms(values) + TINY)


def evened(values: Tensor) -> Tensor:
    """The values with their local RMS made more alike. Or a small area's paint could all go to its one smooth spot."""
    return values * (blur(unit(values).square(), 3.0) + 1e-4) ** (-EVENING / 2)


class Mask(NamedTuple):
    """How a picture takes paint. All are at the fine band's samples, but for the amplitudes of the subbands."""

    payload: Tensor
    anchor: Tensor
    textured: Tensor
    plain: Tensor
    limit: Tensor

    @classmethod
    def of(cls, brightness: Tensor, coverage: Coverage, boldness: float) -> "Mask":
        textured, plain, limit = allowance(brightness, coverage)
        seen = features(brightness, limit)
        payload, anchor = (shaper(seen) for shaper in shapers(brightness.device))
        return cls(payload, anchor, textured, plain, boldness * limit.clamp(max=HIGHEST_LIMIT))

    def limited(self, wanted: Tensor) -> Tensor:
        peak = self.limit * (PEAK + (PEAK_ON_PLAIN - PEAK) * self.plain)
        return torch.tanh(wanted * limiter(wanted, self.limit) / peak).mul_(peak)


class Patterns:
    """A mark's payload and anchor as brightness, at the fine band's samples, over its grid and the coarse band's margin."""

    def __init__(self, mark: Mark) -> None:
        fine = mark.reader.fine.of_luma().render(mark.payload_cells())[None]
        fine = F.pad(fine, ((COARSE.margin - FINE.margin) * FINE.samples,) * 4)
        coarse = F.interpolate(mark.reader.coarse.of_luma().softened().render(mark.anchor)[None], scale_factor=2, mode="bicubic")
        self.subbands = [subbands_of(fine), subbands_of(coarse)]
        self.even = [unit(blur(fine, EVEN_BLUR)), unit(coarse)]
        cells = disc((mark.grid[0] + 2 * COARSE.margin, mark.grid[1] + 2 * COARSE.margin), mark.radius + 0.5, fine.device)
        self.disc = F.interpolate(cells[None, None].float(), scale_factor=FINE.samples, mode="bilinear")
        # A piece of a small picture is too small to read, so there the field only steadies the pose.
        self.field = FIELD_RATIO * min(max(math.sqrt(math.prod(mark.grid)) / 128, 0.55), 1)

    def directions(self, mask: Mask, shown: Tensor, evenly: bool = False) -> tuple[Tensor, Tensor]:
        """The payload with the anchor's field, and the anchor's disc. Each is shaped, and has an RMS of 1 where it lies."""
        payload, anchor = (shaped(*pair) for pair in zip(self.subbands, (mask.payload, mask.anchor), strict=True))

        def placed(values: Tensor, even: Tensor, area: Tensor) -> Tensor:
            """Shaped on texture and even on plain areas, both at one RMS."""
            textured = mask.textured * area
            plain = mask.plain * area
            return unit(unit(values * textured) * rms(textured) + even * plain) * rms(area)

        message = placed(evened(payload) if evenly else payload, self.even[0], shown)
        field = placed(anchor, self.even[1], shown * (1 - self.disc))
        return (message + self.field * field) / math.hypot(1, self.field), placed(evened(anchor), self.even[1], shown * self.disc)
