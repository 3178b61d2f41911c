"""The correlation of two arrays at every turn of one against the other. On rings about their centre, a turn is a shift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY

SAMPLES_PER_POSITION = 1.25  # along the outermost ring, so that the finest detail is not aliased
FEWEST_SAMPLES = 16  # of a ring


def transform_rings(values: Tensor, radius: float) -> Tensor:
    """Return the spectrum of each ring of (channels, rows, columns), with unit energy in each channel.

    A ring's mean is left out, since no turn changes it.
    """
    _, rows, columns = values.shape
    samples = max(2 * math.ceil(math.pi * radius * SAMPLES_PER_POSITION), FEWEST_SAMPLES)
    radii = torch.arange(max(round(radius), 1), device=values.device)[:, None] + 0.5
    angles = torch.arange(samples, device=values.device) * (2 * math.pi / samples)
    places = torch.stack([radii * angles.cos() * (2 / columns), radii * angles.sin() * (-2 / rows)], -1)
    rings = F.grid_sample(values[None].float(), places[None], "bicubic", "border", align_corners=False)[0]
    spectra = torch.fft.rfft(rings * radii.sqrt())[..., 1:-1]
    energies = spectra.abs().square().sum((1, 2), keepdim=True)
    return spectra / (energies.sqrt() + TINY)


@dataclass(frozen=True)
class TurnProfile:
    spectrum: Tensor = field(repr=False)  # by the angular frequency, from 1
    radius: float  # of the disc that was compared
    channels: int

    @classmethod
    def between(cls, seen: Tensor, reference: Tensor, radius: float) -> "TurnProfile":
        products = transform_rings(seen, radius) * transform_rings(reference, radius).conj()
        return cls(products.sum(1).mean(0).cpu(), radius, len(seen))

    def correlate(self, angles: Sequence[float]) -> Tensor:
        """Return the correlation with the reference turned by each of these degrees."""
        phases = torch.tensor(angles).deg2rad()[:, None] * torch.arange(1, len(self.spectrum) + 1)
        return phases.cos() @ self.spectrum.real - phases.sin() @ self.spectrum.imag

    def to_score(self, correlation: float) -> float:
        """Return a correlation in about the standard deviations that chance would give it."""
        return correlation * math.sqrt(self.channels * math.pi * self.radius**2)

    def subdivide(self, step: float) -> float:
        """Return the largest equal part of a step, in degrees, that moves the disc's rim by one position at most."""
        return step / math.ceil(math.radians(step) * self.radius)
