"""The anchor: keyed noise that is strong at the centre, with the paper's multi-frequency phase template mixed in."""

import math
import warnings

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import PIXEL_CHANNELS, PIXEL_FOLD, Grid, disc, grid_of, offsets, recentre
from ..common.errors import InputError
from ..common.settings import Settings
from ..keys.key import Key

LABEL = "anchor"
RADIUS_PER_SIDE = 0.2  # an eighth of the area
SEARCH_RADII = (9.0, 13.0, 18.0, 26.0, 36.0)  # cells: the anchors of originals from 360 to 1440 px, at 8 px a cell
FIELD_RADII = (52.0, 76.0, 112.0)  # cells: ever more of the field around them
FIELD = {1: 0.0, 2: 0.25, 3: 0.25, 4: 0.25}  # by the version of the mark: the share outside the disc, as a part of that inside
EPSILON = 1e-6


def radius(grid: Grid, settings: Settings) -> float:
    if settings.anchor_size:
        return settings.anchor_size / 2
    return RADIUS_PER_SIDE * math.sqrt(grid[0] * grid[1])


def search_radii(settings: Settings) -> tuple[float, ...]:
    """Return the radii that a verifier tries. It does not know the original's size, and scans a wide anchor by its middle."""
    if not settings.anchor_size:
        return SEARCH_RADII
    half_side = settings.anchor_size / 2
    smaller = [candidate for candidate in SEARCH_RADII if 1.2 * candidate < half_side]
    return (*smaller, half_side)


def evidence_radii(settings: Settings) -> tuple[float, ...]:
    """Return the radii within which the anchor or its field may be found."""
    if settings.anchor_size:
        return search_radii(settings)
    return search_radii(settings) + FIELD_RADII


def keyed_disc(key: Key, channels: int, radius: float, device: torch.device) -> Tensor:
    side = 2 * math.ceil(radius)
    grid = (side, side)
    return key.normals(LABEL, channels, grid, device) * disc(grid, radius, device)


def support(grid: Grid, settings: Settings, device: torch.device) -> Tensor:
    """Return which cells the anchor touches."""
    side = settings.anchor_size
    if not side:
        return disc(grid, radius(grid, settings), device)
    return recentre(torch.ones(side, side, device=device), grid).bool()


def disc_shares(inside: Tensor, settings: Settings, version: int) -> Tensor:
    """Return the anchor's share of the variance in each cell. The paper's square has no field around it."""
    outside = 0.0 if settings.anchor_size else FIELD[version]
    return settings.anchor_share * torch.where(inside, 1.0, outside)


def shares(grid: Grid, settings: Settings, version: int, device: torch.device) -> Tensor:
    return disc_shares(support(grid, settings, device), settings, version)


def amplitudes(grid: Grid, settings: Settings, version: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Return the anchor's and the payload's amplitude in each cell. Their squares add up to 1."""
    share = shares(grid, settings, version, device)
    return share.sqrt(), (1 - share).sqrt()


def phase_template(channels: int, grid: Grid, settings: Settings, device: torch.device) -> Tensor:
    """Return cos and sin of k * theta + phi on consecutive channel pairs. Past the last frequency the list starts again."""
    y, x = offsets(grid, device)
    theta = torch.atan2(y, x)
    waves = []
    for k, phase in zip(settings.frequencies, settings.phases, strict=True):
        angle = k * theta + phase
        waves.append(angle.cos())
        waves.append(angle.sin())
    return torch.stack([waves[channel % len(waves)] for channel in range(channels)])


def match_moments(values: Tensor, like: Tensor) -> Tensor:
    std, mean = torch.std_mean(values, -1, keepdim=True)
    standard = (values - mean) / (std + EPSILON)
    return standard * like.std(-1, keepdim=True) + like.mean(-1, keepdim=True)


def inject(host: Tensor, template: Tensor, strength: float) -> Tensor:
    """Apply the paper's statistics-calibrated injection to (channels, cells)."""
    mixed = math.sqrt(1 - strength**2) * host + strength * match_moments(template, host)
    return match_moments(mixed, host)


def count_template_channels(channels: int, settings: Settings) -> int:
    if channels % settings.fold**2:
        raise InputError(f"A cell of {channels} channels cannot hold {settings.fold}x{settings.fold} positions. Set fold to 1.")
    return channels // settings.fold**2


def reference(key: Key, channels: int, grid: Grid, settings: Settings, device: torch.device) -> Tensor:
    """Return the keyed values of every cell, with the template in those at the centre."""
    keyed = key.normals(LABEL, channels, grid, device)
    if not settings.strength:
        return keyed
    fold = settings.fold
    template = phase_template(count_template_channels(channels, settings), (grid[0] * fold, grid[1] * fold), settings, device)
    patch = F.pixel_shuffle(keyed, fold)
    inside = support(grid, settings, device).repeat_interleave(fold, 0).repeat_interleave(fold, 1)
    patch[:, inside] = inject(patch[:, inside], template[:, inside], settings.strength)
    return F.pixel_unshuffle(patch, fold)


def list_template_flaws(channels: int, grid: Grid, settings: Settings) -> list[str]:
    """Say which of the frequencies this latent cannot carry. They are not refused, since saved graphs may have them."""
    if not settings.strength:
        return []
    flaws = []
    own_channels = count_template_channels(channels, settings)
    pairs = math.ceil(own_channels / 2)
    if unused := ", ".join(map(str, settings.frequencies[pairs:])):
        flaws.append(f"Each frequency takes two of the latent's {own_channels} channels, so k = {unused} is left out.")
    # A ring of radius r holds frequencies up to pi * r, and half of a disc lies within 1 / sqrt(2) of its radius.
    highest = math.floor(math.pi * radius(grid, settings) * settings.fold / math.sqrt(2))
    if aliased := ", ".join(str(k) for k in settings.frequencies[:pairs] if k > highest):
        flaws.append(f"An anchor of this size holds frequencies up to {highest}, so k = {aliased} is aliased in most of it.")
    return flaws


def blend(payload: Tensor, anchor: Tensor, share: Tensor) -> Tensor:
    """Return the mark, given the anchor's share of the variance in each cell."""
    return (1 - share).sqrt() * payload + share.sqrt() * anchor


def add_anchor(payload: Tensor, key: Key, settings: Settings, polarity: int, version: int) -> Tensor:
    grid = grid_of(payload)
    if min(grid) <= settings.anchor_size:
        remedy = " Choose the preset 'paper, pixel space'." if len(payload) == PIXEL_CHANNELS * PIXEL_FOLD**2 else ""
        raise InputError(f"An anchor of {settings.anchor_size} cells does not fit a latent of {grid[1]}x{grid[0]}.{remedy}")
    for flaw in list_template_flaws(len(payload), grid, settings):
        warnings.warn(flaw, stacklevel=1)
    signed = polarity * reference(key, len(payload), grid, settings, payload.device)
    return blend(payload, signed, shares(grid, settings, version, payload.device))
