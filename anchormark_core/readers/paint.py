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
from ..imaging.subbands import SUBBANDS, basis, merged, split
from .carriers import PAINT, sees_paint
from .pixel import Band, Filter, PixelReader
from .store import embedding_filter

Network = TypeVar("Network", bound=nn.Module)

WEIGHTS = Path(__file__).with_name("paint.safetensors")
HIDDEN = 24
STEP_SIZES = {"fine": 1.0, "coarse": 0.5}  # in a busy picture, the coarse network leaves finer detail than the template has
MOST_LOG_GAIN = 4.0  # so that an unusual picture cannot overflow it
BATCH = 2**16  # samples that are worked on at once
CONTEXT = 18  # samples on each side that the output depends on
QUIET = 1e-6  # keeps a blank picture's rounding errors small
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
        log_gains = self.gains(inputs).add_(self.direct(inputs)).sub_(energies).clamp_(max=MOST_LOG_GAIN)
        return merged(subbands * (log_gains / math.log(2)).exp2_(), self.synthesis)


def in_strips(network: SubbandGains, brightness: Tensor) -> Tensor:
    """The network's output, worked out in overlapping strips so that a large picture needs little memory."""
    height = max(BATCH // brightness.shape[3] // 2 * 2, 4 * CONTEXT)
    if brightness.shape[2] <= 1.5 * height:
        return network(brightness)
    strips = []
    for top in range(0, brightness.shape[2], height):
        first = max(top - CONTEXT, 0)
        strips.append(network(brightness[:, :, first : top + height + CONTEXT])[:, :, top - first : top - first + height])
    return torch.cat(strips, 2)


@torch.inference_mode(False)
def trained(build: Callable[[], Network], name: str) -> Network:
    """A network with its shipped weights. It is built without values, so it draws nothing from the host's random generator."""
    with torch.device("meta"):
        network = build()
    state = {key.removeprefix(f"{name}."): value for key, value in load_file(WEIGHTS).items() if key.startswith(f"{name}.")}
    network.load_state_dict({key: value.clone() for key, value in state.items()}, assign=True)
    return network.requires_grad_(False)


@dataclass(frozen=True, eq=False)
class PaintFilter(Filter):
    network: SubbandGains = field(repr=False)

    def detail(self, views: Tensor) -> Tensor:
        brightness = views if views.shape[1] == 1 else torch.stack([luma(view) for view in views])
        # In batches that stay in a core's cache, and at an RMS of 1, as plain detail is.
        seen = torch.cat([in_strips(self.network, some) for some in brightness.split(max(BATCH // brightness[0].numel(), 1))])
        return seen / (seen.square().mean((1, 2, 3), keepdim=True) + QUIET).sqrt()

    def to(self, device: torch.device) -> "PaintFilter":
        if device == self.weights.device:
            return self
        return replace(self, weights=self.weights.to(device), network=copy.deepcopy(self.network).to(device))


@cache
def paint_reader() -> PixelReader:
    """Return paint's own reader, which has the embedding filter's weights behind its networks."""
    plain = embedding_filter()
    with torch.inference_mode(False):
        fine, coarse = (
            PaintFilter(
                each.band, each.of_luma().weights, trained(partial(SubbandGains, each.band), name), step_size=STEP_SIZES[name]
            )
            for each, name in ((plain.fine, "fine"), (plain.coarse, "coarse"))
        )
    return PixelReader(PAINT.name, plain.cell, fine, coarse)


def best_for_paint(reader: PixelReader) -> PixelReader:
    """The paint reader in place of the embedding filter, on its device, and any other reader as it is."""
    return paint_reader().to(reader.fine.weights.device) if sees_paint(reader.name) else reader


def add_paint_reader(readers: Sequence[PixelReader]) -> list[PixelReader]:
    """Return the readers, and after them paint's own if any of them sees paint."""
    if any(sees_paint(reader.name) for reader in readers):
        return [*readers, paint_reader()]
    return list(readers)
