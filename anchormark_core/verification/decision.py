"""The statistical test that turns a noise estimate into a detection."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..common.cell_grid import disc, grid_of
from ..common.choices import FALSE_POSITIVE_RATE
from ..common.errors import InputError
from ..common.p_values import TINY, log_p_both, log_p_score, sign_score
from ..common.settings import Settings
from ..keys.key import Key
from ..marking import anchor
from ..schemes import Reading, Scheme
from . import budget
from .detection import Detection, Estimate


def anchor_log_p(cells: Tensor, key: Key, settings: Settings) -> float:
    """Return the anchor's p-value, from its keyed values alone. The phase template is public, so it is no evidence."""
    grid = grid_of(cells)
    keyed = key.normals(anchor.LABEL, len(cells), grid, cells.device)
    by_cell = torch.stack([(cells * keyed).sum(0), cells.square().sum(0)])
    by_radius = [(by_cell * disc(grid, radius, cells.device)).sum((1, 2)) for radius in anchor.evidence_radii(settings)]
    products, energies = torch.stack(by_radius, 1)
    scores = products.abs() / (energies.sqrt() + TINY)
    return log_p_score(float(scores.max()), budget.count_anchor_tests(settings))


def decide(estimate: Estimate, key: Key, scheme: Scheme, settings: Settings, rate: float = FALSE_POSITIVE_RATE) -> Detection:
    """Decode, and take the strongest of the payload's evidence, the anchor's and both together, paying for the choice."""
    if not 0 < rate < 1:
        raise InputError(f"A false-positive rate lies between 0 and 1, not at {rate}.")
    cells = estimate.cells.float()
    if not cells.isfinite().all():
        raise InputError("The noise estimate holds NaN or infinite values, so it cannot be judged.")
    payload = cells
    if settings.anchor_size:
        _, payload_amplitudes = anchor.amplitudes(grid_of(cells), settings, 1, cells.device)
        payload = cells * payload_amplitudes
    reading = scheme.decode(key, payload, estimate.grid)
    of_anchor = anchor_log_p(cells, key, settings)
    cost = math.log(budget.TESTS * estimate.hypotheses)
    of_payload = reading.log_p if scheme.is_evidence else 0.0
    log_p = min(of_payload, of_anchor, log_p_both(of_payload, of_anchor)) + cost
    has_bits = not scheme.authenticated and reading.log_p + cost <= math.log(rate)
    return Detection(log_p <= math.log(rate), log_p, has_bits, key, estimate, reading)


def decide_known(estimate: Estimate, key: Key, expected: Reading, rate: float = FALSE_POSITIVE_RATE) -> Detection:
    """Test for one payload that is known. The anchor is no evidence here, since all of a key's pictures have it."""
    score = sign_score(estimate.cells.float(), expected.pattern())
    reading = replace(expected, log_p=log_p_score(score))
    log_p = reading.log_p + math.log(estimate.hypotheses)
    return Detection(log_p <= math.log(rate), log_p, False, key, estimate, reading)
