import itertools
import math

import pytest
import torch

from anchormark_core import DEFAULT, PAPER, SCHEMES, InputError, Marker, Settings
from anchormark_core.common.cells import grid_of, to_cells
from anchormark_core.marking import anchor
from anchormark_core.marking.draws import Influence, weighted_sum
from anchormark_core.marking.marker import fine_part
from anchormark_core.verification.judging import judge
from anchormark_core.verification.verdict import Estimate

from helpers import CPU, KEY, assert_white_gaussian, correlation, noise

MARKER = Marker(KEY, "hello")


def test_two_seeds_share_little():
    marks = MARKER.mark(noise(12, 4, 64, 64))
    shared = [correlation(a, b) for a, b in itertools.combinations(marks, 2)]
    assert max(map(abs, shared)) < 0.1
    assert min(shared) < -0.03 and max(shared) > 0.03  # the anchor has either sign


def test_the_coarse_noise_is_the_seeds_and_the_rest_is_not():
    plain = noise(1, 4, 64, 64)
    change = MARKER.mark(plain) - plain
    assert (change - fine_part(change, DEFAULT.seed_band)).abs().max() < 1e-5
    assert change.std() > 1.3


def test_a_picture_keeps_its_mark_outside_its_batch():
    batch = noise(3, 4, 32, 32)
    assert MARKER.mark(batch)[2].equal(MARKER.mark(batch[2:])[0])


@pytest.mark.parametrize("shape", [(2, 4, 65, 47), (1, 16, 40, 56), (1, 128, 21, 30), (2, 16, 1, 33, 40), (1, 3, 128, 160)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_every_kind_of_latent_carries_the_message(shape, dtype):
    marked = MARKER.mark(noise(*shape).to(dtype))
    assert (marked.shape, marked.dtype) == (shape, dtype)
    for cells in to_cells(marked):
        assert judge(Estimate(cells, grid_of(cells)), KEY, MARKER.scheme, DEFAULT).message == "hello"


def test_video_is_refused():
    with pytest.raises(InputError, match="video"):
        MARKER.mark(noise(1, 16, 5, 32, 32))


def test_the_papers_preset():
    assert (PAPER.anchor_size, PAPER.frequencies, PAPER.phases, PAPER.strength, PAPER.inversion_steps) == (
        16,
        (1, 3),
        (0, 0.7),
        0.2,
        10,
    )
    assert (PAPER.coarse_step, PAPER.fine_step, PAPER.fine_range, PAPER.refine_step, PAPER.refine_range) == (5, 1, 3, 0.5, 2)


def test_the_template_turns_its_phase_by_k_times_the_angle():
    template = anchor.phase_template(4, (16, 16), PAPER, CPU)
    assert template[:, 8, 8].tolist() == pytest.approx([0.7071, 0.7071, math.cos(3.0562), math.sin(3.0562)], abs=1e-3)
    for k, before, after in zip((1, 3), template.split(2), template.rot90(1, (1, 2)).split(2), strict=True):
        assert torch.allclose(torch.complex(*after), torch.complex(*before) * 1j**k, atol=1e-5)


def test_injection_keeps_the_moments_and_adds_lambda_of_the_template():
    host, template = 0.3 + 2 * noise(4, 4096), anchor.phase_template(4, (64, 64), PAPER, CPU).flatten(1)
    mixed = anchor.inject(host, template, 0.2)
    assert torch.allclose(mixed.mean(1), host.mean(1), atol=1e-4) and torch.allclose(mixed.std(1), host.std(1), atol=1e-4)
    assert correlation(mixed, template) == pytest.approx(0.2, abs=0.03)


def test_the_papers_anchor_and_payload_keep_apart():
    a, b = (
        Marker(KEY, text, SCHEMES["gaussian_shading"], PAPER).mark(noise(1, 4, 64, 64, seed=n)) for n, text in enumerate("ab")
    )
    assert torch.allclose(a[..., 24:40, 24:40], b[..., 24:40, 24:40], atol=1e-5)
    a[..., 24:40, 24:40] = 1e4
    scheme = SCHEMES["gaussian_shading"]
    assert judge(Estimate(a[0], (64, 64)), KEY, scheme, PAPER).reading.payload == scheme.payload("a")


@pytest.mark.parametrize(
    "bad", [{"strength": 2}, {"anchor_size": 7}, {"phases": (0,)}, {"seed_band": math.nan}, {"fine_step": 0}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError):
        Settings(**bad)


def test_marked_draws_keep_their_joint_distribution():
    """The second draw is the first half of the third's Brownian step, so those two correlate at 1 / sqrt(2)."""
    a, b, c, d = noise(4, 1, 16, 64, 64)
    draws, nothing = [a, b, (b + c) / math.sqrt(2), d], torch.zeros(3)
    influence = Influence(torch.tensor([[0.1, 0.5, 0.6, 0.4]] * 3), nothing, nothing, [(4, 3), (4, 2), (2, 1)])
    weights = influence.weights()
    total = weighted_sum(draws, weights)
    mark = MARKER.mark(total)
    marked = [draw + share * (mark - total) for draw, share in zip(draws, influence.covariance_times(weights), strict=True)]
    assert torch.allclose(weighted_sum(marked, weights), mark, atol=1e-4)
    for draw in marked:
        assert_white_gaussian(draw[0])
    for i, j in itertools.combinations(range(4), 2):
        assert correlation(marked[i], marked[j]) == pytest.approx(0.7071 * ((i, j) == (1, 2)), abs=0.016)
