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
from ..imaging.subbands import SUBBANDS, basis, merge_subbands, split
from ..readers.paint import load_trained
from ..readers.pixel import COARSE, FINE
from .patterns import Mark
from .perceptual_mask import Coverage, allowance

HIDDEN_CHANNELS = 24  # of a shaper
ENERGY_FLOOR = 0.3  # of a subband's energy, in squared grey levels: about what rounding adds
MAX_LOG_AMPLITUDE = 4.0  # the most by which a log amplitude may lie from the middle
LIMITER_WINDOW = 1.5  # samples
FIELD_RATIO = 0.5  # of the field's RMS to the payload's, at which a corner is found about as long as it can be read
EVENING_POWER = 0.7  # the power of the local RMS that is divided out
PEAK_RATIO = 3.0  # times the limit, which no single sample passes
PLAIN_PEAK_RATIO = 1.3  # which rounds to one grey level
MAX_LIMIT = 4.0  # grey levels, however busy a place is
EVEN_BLUR = 0.7  # samples, for paint on plain areas: JPEG would take what is finer


class Shaper(nn.Module):
    """A network from a picture's `features` to a relative amplitude for each subband and place."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(SUBBANDS + 1, HIDDEN_CHANNELS, 1),
            nn.SiLU(),
            nn.Conv2d(HIDDEN_CHANNELS, HIDDEN_CHANNELS, 3, padding=1, padding_mode="replicate"),
            nn.SiLU(),
            nn.Conv2d(HIDDEN_CHANNELS, SUBBANDS, 1),
        )
        self.direct = nn.Conv2d(SUBBANDS + 1, SUBBANDS, 1)

    def forward(self, features: Tensor) -> Tensor:
        log_amplitudes = self.layers(features) + self.direct(features)
        amplitudes = (MAX_LOG_AMPLITUDE * torch.tanh(log_amplitudes / MAX_LOG_AMPLITUDE)).exp()
        return F.interpolate(amplitudes, scale_factor=2, mode="bilinear")


def features(brightness: Tensor, limit: Tensor) -> Tensor:
    """Return each cell's brightness, the log energy of each other subband, and how much it may change."""
    subbands = split(255 * brightness, basis().to(brightness.device))
    mean = F.avg_pool2d(subbands[:, :1], 2) / 600 - 1.25
    energies = (F.avg_pool2d(subbands[:, 1:].square(), 2) + ENERGY_FLOOR).log() / 3 - 0.7
    padded_limit = F.pad(limit, (2,) * 4, "replicate")
    log_limit = F.avg_pool2d(padded_limit, 4).log() - 0.7
    return torch.cat([mean, energies, log_limit], 1)


def subbands_of(pattern: Tensor) -> Tensor:
    return split(pattern, basis().to(pattern.device))


def shape_subbands(subbands: Tensor, amplitudes: Tensor) -> Tensor:
    return merge_subbands(subbands * amplitudes, basis().to(subbands.device))


def limiter(wanted: Tensor, limit: Tensor) -> Tensor:
    """Return the factor that keeps a change's local RMS below the limit, and hardly touches a smaller one."""
    local_energy = blur(wanted.square(), LIMITER_WINDOW)
    return (1 + local_energy / (limit.square() + TINY)).rsqrt()


@cache
def load_shapers(device: torch.device) -> list[Shaper]:
    """Load the payload's shaper and the anchor's."""
    with torch.inference_mode(False):
        return [load_trained(Shaper, name).to(device) for name in ("payload", "anchor")]


def rms(values: Tensor) -> float:
    return float(values.square().mean().sqrt())


def to_unit_rms(values: Tensor) -> Tensor:
    return values / (rms(values) + TINY)


def even_out(values: Tensor) -> Tensor:
    """Make the values' local RMS more alike. Otherwise a small area's paint could all go to its one smooth spot."""
    local_energy = blur(to_unit_rms(values).square(), 3.0) + 1e-4
    return values * local_energy ** (-EVENING_POWER / 2)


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
        payload_shaper, anchor_shaper = load_shapers(brightness.device)
        payload = payload_shaper(seen)
        anchor = anchor_shaper(seen)
        return cls(payload, anchor, textured, plain, boldness * limit.clamp(max=MAX_LIMIT))

    def apply_limit(self, wanted: Tensor) -> Tensor:
        peak = self.limit * (PEAK_RATIO + (PLAIN_PEAK_RATIO - PEAK_RATIO) * self.plain)
        return torch.tanh(wanted * limiter(wanted, self.limit) / peak).mul_(peak)


class Directions(NamedTuple):
    """A mark's two parts as paint. Each is shaped, and has an RMS of 1 where it lies."""

    message: Tensor  # the payload, with the anchor's field
    disc: Tensor  # the anchor's disc


class Patterns:
    """A mark's payload and anchor as brightness, at the fine band's samples, over its grid and the coarse band's margin."""

    def __init__(self, mark: Mark) -> None:
        fine = mark.reader.fine.of_luma().render(mark.payload_cells())[None]
        fine = F.pad(fine, ((COARSE.margin - FINE.margin) * FINE.samples,) * 4)
        coarse = mark.reader.coarse.of_luma().soften().render(mark.anchor)[None]
        coarse = F.interpolate(coarse, scale_factor=2, mode="bicubic")
        self.payload_subbands = subbands_of(fine)
        self.anchor_subbands = subbands_of(coarse)
        self.even_payload = to_unit_rms(blur(fine, EVEN_BLUR))
        self.even_anchor = to_unit_rms(coarse)
        grid = (mark.grid[0] + 2 * COARSE.margin, mark.grid[1] + 2 * COARSE.margin)
        cells = disc(grid, mark.radius + 0.5, fine.device)
        self.disc = F.interpolate(cells[None, None].float(), scale_factor=FINE.samples, mode="bilinear")
        # A piece of a small picture is too small to read, so there the field only steadies the pose.
        side = math.sqrt(math.prod(mark.grid))
        self.field = FIELD_RATIO * min(max(side / 128, 0.55), 1)

    def shape(self, mask: Mask, shown: Tensor, evenly: bool = False) -> Directions:
        payload = shape_subbands(self.payload_subbands, mask.payload)
        anchor = shape_subbands(self.anchor_subbands, mask.anchor)

        def place(values: Tensor, even: Tensor, area: Tensor) -> Tensor:
            """Put the shaped values on texture and the even ones on plain areas, both at one RMS."""
            textured = mask.textured * area
            plain = mask.plain * area
            mixed = to_unit_rms(values * textured) * rms(textured) + even * plain
            return to_unit_rms(mixed) * rms(area)

        if evenly:
            payload = even_out(payload)
        message = place(payload, self.even_payload, shown)
        field = place(anchor, self.even_anchor, shown * (1 - self.disc))
        with_field = (message + self.field * field) / math.hypot(1, self.field)
        in_disc = place(even_out(anchor), self.even_anchor, shown * self.disc)
        return Directions(with_field, in_disc)
