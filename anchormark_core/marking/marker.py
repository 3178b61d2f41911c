"""Marking a seed's noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..common.cell_grid import Grid, is_video, stack_cells, unstack_cells
from ..common.errors import InputError
from ..common.latent_shapes import as_batch
from ..common.settings import DEFAULT, Settings
from ..keys.key import Key, check_key
from ..keys.video import VideoKey
from ..schemes import DEFAULT_SCHEME, SCHEMES, Scheme, as_scheme, is_default
from ..schemes.anchormark import NONCE_BYTES
from . import anchor
from .spectrum import apply_gain, colour, fine_part

VERSIONS = tuple(anchor.FIELD)
NEWEST = max(anchor.FIELD)
SOURCE_PEAKS = 8  # Two clips from one first frame are much alike, and often share one or two
FLAT = 1e-4  # a latent's fine detail, below which it is rounding


@dataclass(frozen=True)
class Variant:
    """What makes one picture's mark differ from another's. The verifier needs to know neither."""

    nonce: bytes
    polarity: int

    @classmethod
    def of(cls, digest: bytes) -> "Variant":
        polarity = -1 if digest[-1] & 1 else 1
        return cls(digest[:NONCE_BYTES], polarity)


def encode_peak(values: Tensor) -> bytes:
    """Return the place and sign of the largest value.

    A small change seldom moves it, while it nearly always flips one of many signs.
    """
    place = int(values.abs().argmax())
    return (2 * place + int(values[place] > 0)).to_bytes(8, "little")


def encode_source(source: Tensor, cells: Tensor) -> bytes:
    """Return what tells the latent that a pass starts from apart from others, or nothing if it is flat.

    Its own peaks would not do, since a model favours some places. The noise's signs spread it over all frequencies.
    """
    detail = fine_part(source.float(), DEFAULT.seed_band)
    if float(detail.std()) < FLAT:
        return b""
    spectrum = torch.fft.rfft((detail * cells.sign()).flatten()).real
    return b"".join(encode_peak(part) for part in spectrum.tensor_split(SOURCE_PEAKS))


@dataclass(frozen=True)
class Marker:
    """Everything that decides a mark but the seed. With `scheme=None`, it places the anchor alone.

    `version` is 1 unless it is given, so that a program keeps making the noise that it was written for. Choose `NEWEST`.
    """

    key: Key
    message: str = ""
    scheme: Scheme | None = SCHEMES[DEFAULT_SCHEME]
    settings: Settings = DEFAULT
    version: int = 1

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise InputError(f"There is no version {self.version!r} of the mark. Choose from: {', '.join(map(str, VERSIONS))}.")
        check_key(self.key)
        if self.scheme is not None:
            object.__setattr__(self, "scheme", as_scheme(self.scheme))
            self.scheme.payload(self.message)

    def variant(self, cells: Tensor, source: Tensor | None = None) -> Variant:
        """Return the nonce and polarity.

        They are taken from the seed's noise itself, so a picture keeps it when it is picked out of its batch and run alone.
        From version 4 they also follow the cells of the `source` that the pass starts from, since its seed may never change.
        """
        values = cells.flatten()
        if self.version == 1:
            signs = (values[:256] > 0).cpu().numpy()
            digest = self.key.digest("variant", np.packbits(signs).tobytes())
        elif self.version == 2:
            digest = self.key.digest("v2/variant", encode_peak(values))
        else:  # one place has as few as 15 bits, and two fill the nonce
            peaks = [encode_peak(half) for half in values.tensor_split(2)]
            if self.version >= 4 and source is not None:
                peaks.append(encode_source(source, cells))
            digest = self.key.digest("v3/variant", b"".join(peaks))
        variant = Variant.of(digest)
        # The paper's square anchor has one sign. Ours has either, so that it cancels in the mean of many pictures.
        return Variant(variant.nonce, 1) if self.settings.anchor_size else variant

    def payload_amplitude(self, grid: Grid) -> float:
        """Return how much of the payload the settings leave, beside the anchor and the seed's band."""
        _, payload = anchor.amplitudes(grid, self.settings, self.version, torch.device("cpu"))
        beside_anchor = float(payload.mean())
        beside_seed = 1 - math.pi * self.settings.seed_band**2
        return beside_anchor * beside_seed

    def mark_cells(self, cells: Tensor, variant: Variant) -> Tensor:
        gain = colour(cells, self.settings.seed_band) if self.version > 1 else None
        white = cells if gain is None else apply_gain(cells, 1 / gain)
        payload = self.scheme.embed(self.key, white, self.message, variant.nonce) if self.scheme else white
        mark = anchor.add_anchor(payload, self.key, self.settings, variant.polarity, self.version)
        change = fine_part(mark - white, self.settings.seed_band)
        if gain is not None:
            change = apply_gain(change, gain)
        return cells + change

    def suited_to(self, latent: Tensor) -> "Marker":
        """Return the marker for this latent's stacked cells. Video has no version 1."""
        if not is_video(latent) or isinstance(self.key, VideoKey):
            return self
        if not is_default(self.scheme) or self.settings.anchor_size:
            raise InputError("Video is marked only with the anchormark scheme and the default anchor, not with the paper's.")
        return replace(self, key=VideoKey(self.key, latent.shape[1]), version=max(self.version, 2))

    def mark(self, noise: Tensor, variants: Sequence[Variant] | None = None, tokens: Grid | None = None) -> Tensor:
        """Return the noise in the same shape, marked. It stays white, or from version 2 whatever colour it has.

        `tokens` are the rows and columns of a packed latent.
        """
        noise, restore = as_batch(noise, tokens)
        marker = self.suited_to(noise)
        batch = stack_cells(noise.float())
        variants = variants or [marker.variant(cells) for cells in batch]
        marked = torch.stack([marker.mark_cells(cells, variant) for cells, variant in zip(batch, variants, strict=True)])
        return restore(unstack_cells(marked, noise).to(noise.dtype))
