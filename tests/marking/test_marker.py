import itertools
import math

import pytest
import torch

from anchormark_core import DEFAULT, PAPER, SCHEMES, InputError, Marker, Settings
from anchormark_core.common.cell_grid import grid_of, to_cells
from anchormark_core.marking import anchor
from anchormark_core.marking.spectrum import apply_gain, colour, fine_part, frequencies
from anchormark_core.marking.stochastic_samplers import Influence, weighted_sum
from anchormark_core.marking.variation_seeds import base_noise
from anchormark_core.verification.decision import decide
from anchormark_core.verification.detection import Estimate

from helpers import CPU, KEY, assert_white_gaussian, correlation, noise

MARKER, NEWER = Marker(KEY, "hello"), Marker(KEY, "hello", version=2)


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
        assert decide(Estimate(cells, grid_of(cells)), KEY, MARKER.scheme, DEFAULT).message == "hello"


def test_sound_is_refused():
    with pytest.raises(InputError, match="sound"):
        MARKER.mark(noise(1, 64, 256))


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
    assert decide(Estimate(a[0], (64, 64)), KEY, scheme, PAPER).reading.payload == scheme.payload("a")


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


def test_version_2_has_a_field_outside_the_disc_and_version_1_has_none():
    keyed = KEY.normals(anchor.LABEL, 4, (128, 128), CPU)[:, :36]
    old, new = (correlation(marker.mark(noise(1, 4, 128, 128))[0, :, :36], keyed) for marker in (MARKER, NEWER))
    assert abs(old) < 0.03 and abs(new) == pytest.approx(0.95 * math.sqrt(0.5 * anchor.FIELD[2]), abs=0.03)


def test_an_unknown_version_is_refused():
    with pytest.raises(InputError, match="no version 5"):
        Marker(KEY, version=5)


def varied(base, strength, seed=99):
    return math.sqrt(1 - strength**2) * base + strength * noise(*base.shape, seed=seed)


def test_a_small_step_in_the_noise_is_seldom_a_jump_even_without_the_seed():
    plain = noise(40, 4, 64, 64)
    old, new = ((each.mark(plain) - each.mark(varied(plain, 0.01))).flatten(1).std(1).gt(0.01).sum() for each in (MARKER, NEWER))
    assert new <= 3 and old > 15


def test_the_seeds_draw_is_found_behind_every_variation_and_outside_its_batch():
    batch = noise(5, 4, 32, 32, seed=7)
    for strength in (0, 0.01, 0.5, 1):
        assert base_noise(varied(batch, strength), 7).equal(batch)
    assert base_noise(varied(batch[3:4], 0.3), 7).equal(batch[3:4])
    assert base_noise(batch, 0).equal(batch) and base_noise(batch, None).equal(batch)


COLOURS = {
    "stronger": lambda plain: 1.15 * plain,
    "weaker": lambda plain: 0.5 * plain,
    "pink": lambda plain: apply_gain(plain, 0.3 / (frequencies((96, 96)).sqrt() + 0.05)),
    "blue": lambda plain: apply_gain(plain, 0.2 + 2 * frequencies((96, 96)).sqrt()),
    "by channel": lambda plain: plain * torch.tensor([1, 0.6, 1.4, 1]).view(4, 1, 1) + 0.1,
}


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
@pytest.mark.parametrize("name", COLOURS)
def test_version_2_keeps_the_noises_strength_and_colour(name, scheme):
    plain = COLOURS[name](noise(1, 4, 96, 96))
    marked = Marker(KEY, "hello", scheme, version=2).mark(plain)
    for low, high in itertools.pairwise((0, 0.125, 0.2, 0.3, 0.45, 0.72)):
        ours, theirs = (fine_part(each, low) - fine_part(each, high) for each in (marked, plain))
        assert ours.std() == pytest.approx(float(theirs.std()), rel=0.08)
    assert marked.std((0, 2, 3)).tolist() == pytest.approx(plain.std((0, 2, 3)).tolist(), rel=0.05)
    assert decide(Estimate(marked[0], (96, 96)), KEY, scheme, DEFAULT).reading.payload == scheme.payload("hello")


def test_white_noise_has_no_colour_and_colour_sets_in_without_a_jump():
    assert all(colour(cells, 0.125) is None for shape in ((4, 8, 8), (4, 64, 64), (16, 33, 50)) for cells in noise(100, *shape))
    plain = noise(1, 4, 64, 64)
    marks = [NEWER.mark(plain * gain) for gain in torch.linspace(1, 1.1, 51)]
    assert max((a - b).std() for a, b in itertools.pairwise(marks)) < 0.01


def test_video_noise_stays_white_in_space_and_time_and_each_frame_has_values_of_its_own():
    marked = Marker(KEY, "video").mark(noise(2, 16, 6, 32, 40))
    assert marked.shape == (2, 16, 6, 32, 40)
    assert_white_gaussian(marked[0].flatten(0, 1))
    assert max(abs(correlation(marked[0, :, 0], marked[0, :, time])) for time in range(1, 6)) < 0.03


def test_the_papers_settings_refuse_video():
    with pytest.raises(InputError, match="Video is marked only with"):
        Marker(KEY, "video", settings=PAPER).mark(noise(1, 16, 3, 32, 32))
