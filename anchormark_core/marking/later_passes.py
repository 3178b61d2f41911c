"""Sampling passes that start from an earlier pass's latent, which may hold a mark already."""

from dataclasses import replace

from torch import Tensor

from ..common.cell_grid import grid_of
from ..common.p_values import score
from ..common.settings import DEFAULT, Settings
from . import anchor
from .marker import Marker, Variant
from .spectrum import fine_part

CLEAR = 5.0  # an anchor's score that is no accident


def anchor_score(latent: Tensor, marker: Marker) -> float:
    """The anchor's signed score in a latent, whose fine part is a fair estimate of its noise."""
    grid = grid_of(latent)
    seen = fine_part(latent, DEFAULT.seed_band) * anchor.support(grid, marker.settings, latent.device)
    return float(score(seen, marker.key.normals(anchor.LABEL, len(latent), grid, latent.device)))


def matching_polarity(variant: Variant, latent: Tensor, marker: Marker) -> Variant:
    """The variant with the sign of any anchor that is in the latent. A second anchor of the other sign would cancel the first."""
    found = anchor_score(latent, marker) if latent.any() else 0.0
    return replace(variant, polarity=1 if found > 0 else -1) if abs(found) > CLEAR else variant


def inherited_variant(latent: Tensor, marker: Marker) -> Variant | None:
    """The variant of this marker's message in a latent, so that a pass which continues it strengthens that same mark."""
    assert marker.scheme
    reading = marker.scheme.decode(marker.key, fine_part(latent, DEFAULT.seed_band), grid_of(latent))
    if reading.nonce is None or reading.message != marker.message:
        return None
    return Variant(reading.nonce, 1 if anchor_score(latent, marker) > 0 else -1)


def covers_anchor(mask: Tensor, settings: Settings) -> bool:
    """Whether an inpainting mask repaints most of the anchor."""
    return float(mask[..., anchor.support(grid_of(mask), settings, mask.device)].mean()) >= 0.6
