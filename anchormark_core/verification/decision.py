"""From a noise estimate to a verdict, paying for every hypothesis that could have been tried."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..common.cells import disc, grid_of
from ..common.choices import FALSE_POSITIVE_RATE
from ..common.errors import InputError
from ..common.p_values import TINY, log_p_both, log_p_score
from ..common.settings import Settings
from ..keys.key import Key
from ..marking import anchor
from ..media.geometry import Pose, Size
from ..media.warps import Picture
from ..readers import Reader
from ..schemes import Scheme
from .verdict import Estimate, Verdict


def anchor_log_p(cells: Tensor, key: Key, settings: Settings) -> float:
    """From the anchor's keyed values alone: the phase template is public, so it is no evidence."""
    radii, grid = anchor.evidence_radii(settings), grid_of(cells)
    sums = torch.stack([(cells * key.normals(anchor.LABEL, len(cells), grid, cells.device)).sum(0), cells.square().sum(0)])
    products, energies = torch.stack([(sums * disc(grid, radius, cells.device)).sum((1, 2)) for radius in radii], 1)
    return log_p_score(float((products.abs() / (energies.sqrt() + TINY)).max()), 2 * len(radii))


def judge(estimate: Estimate, key: Key, scheme: Scheme, settings: Settings, rate: float = FALSE_POSITIVE_RATE) -> Verdict:
    """Decode, and take the strongest of the payload's evidence, the anchor's and both together, paying for the choice."""
    if not 0 < rate < 1:
        raise InputError(f"A false-positive rate lies between 0 and 1, not at {rate}.")
    cells = estimate.cells.float()
    if not cells.isfinite().all():
        raise InputError("The noise estimate holds NaN or infinite values, so it cannot be judged.")
    payload = cells * anchor.amplitudes(grid_of(cells), settings, 1, cells.device)[1] if settings.anchor_size else cells
    reading = scheme.decode(key, payload, estimate.grid)
    of_anchor = anchor_log_p(cells, key, settings)
    cost = math.log(3 * estimate.hypotheses)
    log_p = min(reading.log_p, of_anchor, log_p_both(reading.log_p, of_anchor)) + cost
    has_bits = not scheme.authenticated and reading.log_p + cost <= math.log(rate)
    return Verdict(log_p <= math.log(rate), log_p, has_bits, key, estimate, reading)


@dataclass(frozen=True)
class Judge:
    """Judges the looks at one picture. Each key, reader and set of poses has an equal share of the false-positive rate."""

    picture: Picture
    size: Size  # the original's, as far as it is known
    scheme: Scheme
    settings: Settings
    rate: float
    shares: int

    def upright(self, reader: Reader, angle: float = 0.0, scale: float | None = None) -> Pose:
        """The pose of a copy that was at most turned and resized about its centre."""
        return Pose.about_centre(reader.grid(self.size), reader.cell, angle, scale or self.picture.size[0] / self.size[0])

    def __call__(self, key: Key, reader: Reader, cells: Tensor, pose: Pose, poses: float) -> Verdict:
        """`cells` were read at `pose`, which is one of a set of so many `poses`."""
        estimate = Estimate(cells, reader.grid(self.size), poses * self.shares, pose, reader.name)
        return judge(estimate, key, self.scheme, self.settings, self.rate)
