"""Marking a seed's noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..common.cells import Grid, grid_of, pack, to_cells
from ..common.settings import DEFAULT, Settings
from ..keys.key import Key
from ..schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from . import anchor

NONCE_BYTES = 3


def fine_part(cells: Tensor, seed_band: float) -> Tensor:
    """The orthogonal projection that removes everything coarser than `seed_band` cycles a cell."""
    if not seed_band:
        return cells
    rows, columns = grid_of(cells)
    fine = torch.fft.fftfreq(rows)[:, None] ** 2 + torch.fft.rfftfreq(columns) ** 2 >= seed_band**2
    return torch.fft.irfft2(torch.fft.rfft2(cells) * fine.to(cells.device), s=(rows, columns))


@dataclass(frozen=True)
class Variant:
    """What makes one picture's mark differ from another's. The verifier needs to know neither."""

    nonce: bytes
    polarity: int


@dataclass(frozen=True)
class Marker:
    """Everything that decides a mark but the seed. With `scheme=None`, it places the anchor alone."""

    key: Key
    message: str = ""
    scheme: Scheme | None = SCHEMES[DEFAULT_SCHEME]
    settings: Settings = DEFAULT

    def __post_init__(self) -> None:
        if self.scheme:
            self.scheme.payload(self.message)

    def variant(self, cells: Tensor) -> Variant:
        """Taken from the seed's noise itself, so a picture keeps it when it is picked out of its batch and run alone."""
        digest = self.key.digest("variant", np.packbits((cells.flatten()[:256] > 0).cpu().numpy()).tobytes())
        # The paper's square anchor has one sign. Ours has either, so that it cancels in the mean of many pictures.
        return Variant(digest[:NONCE_BYTES], -1 if digest[-1] & 1 and not self.settings.anchor_size else 1)

    def payload_amplitude(self, grid: Grid) -> float:
        """How much of the payload the settings leave, beside the anchor and the seed's band."""
        beside_anchor = float(anchor.amplitudes(grid, self.settings, torch.device("cpu"))[1].mean())
        return beside_anchor * (1 - math.pi * self.settings.seed_band**2)

    def mark_cells(self, cells: Tensor, variant: Variant) -> Tensor:
        payload = self.scheme.embed(self.key, cells, self.message, variant.nonce) if self.scheme else cells
        mark = anchor.add_anchor(payload, self.key, self.settings, variant.polarity)
        return cells + fine_part(mark - cells, self.settings.seed_band)

    def mark(self, noise: Tensor, variants: Sequence[Variant] | None = None) -> Tensor:
        """A batch of white noise in a latent's shape, marked, and still white."""
        batch = to_cells(noise.float())
        variants = variants or [self.variant(cells) for cells in batch]
        marked = torch.stack([self.mark_cells(cells, variant) for cells, variant in zip(batch, variants, strict=True)])
        return pack(marked, noise.shape[1]).reshape(noise.shape).to(noise.dtype)
