"""Sampling passes that start from an earlier pass's latent, which may hold a mark already."""

from dataclasses import replace

from torch import Tensor

from ..common.cell_grid import grid_of
from ..common.p_values import score
from ..common.settings import DEFAULT, Settings
from . import anchor
from .marker import Marker, Variant
from .spectrum import fine_part
from .stochastic_samplers import can_carry

MIN_ANCHOR_SCORE = 5.0  # an anchor's score that is no accident
MIN_REPAINTED_SHARE = 0.6  # of the anchor, from which a mask counts as covering it


def anchor_score(latent: Tensor, marker: Marker) -> float:
    """Return the anchor's signed score in a latent, whose fine part is a fair estimate of its noise."""
    grid = grid_of(latent)
    seen = fine_part(latent, DEFAULT.seed_band) * anchor.support(grid, marker.settings, latent.device)
    keyed = marker.key.normals(anchor.LABEL, len(latent), grid, latent.device)
    return float(score(seen, keyed))


def match_polarity(variant: Variant, latent: Tensor, marker: Marker) -> Variant:
    """Return the variant with the sign of any anchor in the latent. A second anchor of the other sign would cancel the first."""
    signed_score = anchor_score(latent, marker) if latent.any() else 0.0
    if abs(signed_score) > MIN_ANCHOR_SCORE:
        return replace(variant, polarity=1 if signed_score > 0 else -1)
    return variant


def find_inherited_variant(latent: Tensor, marker: Marker) -> Variant | None:
    """Return the variant of this marker's message in a latent, so that a pass which continues it strengthens that same mark."""
    assert marker.scheme
    reading = marker.scheme.decode(marker.key, fine_part(latent, DEFAULT.seed_band), grid_of(latent))
    if reading.nonce is None or reading.message != marker.message:
        return None
    polarity = 1 if anchor_score(latent, marker) > 0 else -1
    return Variant(reading.nonce, polarity)


def find_lasting_message(latent: Tensor, marker: Marker, kept_share: float) -> str | None:
    """Return another message of the key in a latent, if it would outlast a pass that keeps this share of the latent's detail."""
    assert marker.scheme
    grid = grid_of(latent)
    if not latent.any() or not can_carry(grid, kept_share, marker.scheme.needed_score("")):
        return None
    message = marker.scheme.decode(marker.key, fine_part(latent, DEFAULT.seed_band), grid).message
    return None if message == marker.message else message


def covers_anchor(mask: Tensor, settings: Settings) -> bool:
    """Tell whether an inpainting mask repaints most of the anchor."""
    inside = anchor.support(grid_of(mask), settings, mask.device)
    return float(mask[..., inside].mean()) >= MIN_REPAINTED_SHARE
