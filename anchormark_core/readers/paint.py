"""The reader for painted marks: the embedding filter, behind a small network that picks paint out from the picture.

A pixel reader weighs all of a place's detail alike, and smooth places most. Paint that has been through a website or an enhancer
is left in other places and frequencies, so this network gives each subband its own gain, from the energies around it.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional as F

from ..imaging.filters import blur, luma
from ..imaging.subbands import SUBBANDS, basis, merge_subbands, split
from .carriers import PAINT, sees_paint
from .pixel import Band, Filter, PixelReader
from .store import embedding_filter

Network = TypeVar("Network", bound=nn.Module)

WEIGHTS = Path(__file__).with_name("paint.safetensors")
HIDDEN = 24
STEP_SIZES = {"fine": 1.0, "coarse": 0.5}  # in a busy picture, the coarse network leaves finer detail than the template has
MAX_LOG_GAIN = 4.0  # so that an unusual picture cannot overflow it
BATCH = 2**16  # samples that are worked on at once
CONTEXT = 18  # samples on each side that the output depends on
POWER_EPSILON = 1e-6  # keeps a blank picture's rounding errors small
FLOOR = 2.0  # of a subband's energy, in squared grey levels: about what compression adds


class SubbandGains(nn.Module):
    """From brightness (n, 1, rows, columns) to an estimate of the painted pattern. Untrained, it is a Wiener filter."""

    def __init__(self, band: Band) -> None:
        super().__init__()
        self.band = band
        self.analysis = nn.Parameter(basis())
        self.synthesis = nn.Parameter(basis())
        self.gains = nn.Sequential(
            nn.Conv2d(SUBBANDS, HIDDEN, 1),
            nn.ReLU(inplace=True),
            nn.Conv2d(HIDDEN, HIDDEN, 3, padding=2, dilation=2),
            nn.ReLU(inplace=True),
            nn.Conv2d(HIDDEN, SUBBANDS, 1),
        )
        self.direct = nn.Conv2d(SUBBANDS, SUBBANDS, 1)

    def forward(self, brightness: Tensor) -> Tensor:
        subbands = split(255 * (brightness - blur(brightness, self.band.blur)), self.analysis)
        mean = subbands.new_full((SUBBANDS, 1, 3, 3), 1 / 9)  # as a convolution, which is quicker than pooling
        energies = F.conv2d(subbands.square(), mean, padding=1, groups=SUBBANDS).add_(FLOOR).log_()
        inputs = (energies / 2).sub_(1)
        log_gains = self.gains(inputs).add_(self.direct(inputs)).sub_(energies).clamp_(max=MAX_LOG_GAIN)
        return merge_subbands(subbands * (log_gains / math.log(2)).exp2_(), self.synthesis)


def run_in_strips(network: SubbandGains, brightness: Tensor) -> Tensor:
    """Return the network's output, worked out in overlapping strips so that a large picture needs little memory."""
    height = max(BATCH // brightness.shape[3] // 2 * 2, 4 * CONTEXT)
    if brightness.shape[2] <= 1.5 * height:
        return network(brightness)
    strips = []
    for top in range(0, brightness.shape[2], height):
        first = max(top - CONTEXT, 0)
        with_context = brightness[:, :, first : top + height + CONTEXT]
        above = top - first
        strips.append(network(with_context)[:, :, above : above + height])
    return torch.cat(strips, 2)


@torch.inference_mode(False)
def load_trained(build: Callable[[], Network], name: str) -> Network:
    """Return a network with its shipped weights.

    It is built without values, so it draws nothing from the host's random generator.
    """
    with torch.device("meta"):
        network = build()
    prefix = f"{name}."
    weights = load_file(WEIGHTS)
    state = {key.removeprefix(prefix): value.clone() for key, value in weights.items() if key.startswith(prefix)}
    network.load_state_dict(state, assign=True)
    return network.requires_grad_(False)


@dataclass(frozen=True, eq=False)
class PaintFilter(Filter):
    network: SubbandGains = field(repr=False)

    def detail(self, views: Tensor) -> Tensor:
        brightness = views if views.shape[1] == 1 else torch.stack([luma(view) for view in views])
        # In batches that stay in a core's cache, and at an RMS of 1, as plain detail is.
        batch_size = max(BATCH // brightness[0].numel(), 1)
        seen = torch.cat([run_in_strips(self.network, batch) for batch in brightness.split(batch_size)])
        power = seen.square().mean((1, 2, 3), keepdim=True)
        return seen / (power + POWER_EPSILON).sqrt()

    def to(self, device: torch.device) -> "PaintFilter":
        if device == self.weights.device:
            return self
        return replace(self, weights=self.weights.to(device), network=copy.deepcopy(self.network).to(device))


def build_paint_filter(plain: Filter, name: str) -> PaintFilter:
    weights = plain.of_luma().weights
    network = load_trained(partial(SubbandGains, plain.band), name)
    return PaintFilter(plain.band, weights, network, step_size=STEP_SIZES[name])


@cache
def paint_reader() -> PixelReader:
    """Return paint's own reader, which has the embedding filter's weights behind its networks."""
    plain = embedding_filter()
    with torch.inference_mode(False):
        fine = build_paint_filter(plain.fine, "fine")
        coarse = build_paint_filter(plain.coarse, "coarse")
    return PixelReader(PAINT.name, plain.cell, fine, coarse)


def best_for_paint(reader: PixelReader) -> PixelReader:
    """Return the paint reader in place of the embedding filter, on its device, and any other reader as it is."""
    if sees_paint(reader.name):
        return paint_reader().to(reader.fine.weights.device)
    return reader


def add_paint_reader(readers: Sequence[PixelReader]) -> list[PixelReader]:
    """Return the readers, and after them paint's own if any of them sees paint."""
    if any(sees_paint(reader.name) for reader in readers):
        return [*readers, paint_reader()]
    return list(readers)
