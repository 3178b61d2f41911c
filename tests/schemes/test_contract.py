"""What every scheme must do. `pytest tests/schemes/test_contract.py --scheme FILE` puts your own under these tests."""

import random

import pytest
import torch

from anchormark_core import DEFAULT, SCHEMES, InputError, Key, Marker, Pose, Settings, find_readers, load_picture
from anchormark_core.imaging.pose_sampling import Picture
from anchormark_core.research.known_seed_replay import replay_key
from anchormark_core.schemes import as_scheme
from anchormark_core.schemes.base import NeedsModel, bit_accuracy
from anchormark_core.schemes.outside import OutsideScheme
from anchormark_core.verification.decision import decide
from anchormark_core.verification.detection import Estimate

from helpers import KEY, MARKED, OTHER_KEY, assert_white_gaussian, correlation, noise, through_noise
from manual import write_example_scheme

NONCE, GRID = b"abc", (64, 64)

EXAMPLE = "the manual's"


def pytest_generate_tests(metafunc):
    metafunc.parametrize("scheme", metafunc.config.getoption("--scheme") or [*SCHEMES, EXAMPLE], indirect=True)


@pytest.fixture
def scheme(request, tmp_path):
    return as_scheme(write_example_scheme(tmp_path) if request.param == EXAMPLE else request.param)


@pytest.mark.parametrize("shape", [(1, 4, 64, 64), (1, 16, 128, 96)])
@pytest.mark.parametrize("version", [1, 2])
def test_marked_noise_is_white_and_gaussian(scheme, shape, version):
    assert_white_gaussian(Marker(KEY, "hello", scheme, version=version).mark(noise(*shape))[0])


def test_embedding_repeats_and_leaves_its_input_alone(scheme):
    plain = noise(4, *GRID)
    first, again, other = (scheme.embed(KEY, plain, text, NONCE) for text in ("one", "one", "two"))
    assert first.equal(again) and not first.equal(other) and plain.equal(noise(4, *GRID))


@pytest.mark.parametrize("shape", [(4, 64, 64), (16, 45, 67)])
def test_it_reads_its_own_key_only(scheme, shape):
    mark = scheme.embed(KEY, noise(*shape), "mine", NONCE)
    ours, theirs = (scheme.decode(key, through_noise(mark, 110), shape[1:]) for key in (KEY, OTHER_KEY))
    assert ours.payload == scheme.payload("mine") and ours.log_p < -1000
    assert ours.message == ("mine" if scheme.authenticated else None)
    assert correlation(ours.pattern(), mark) > (0.6 if isinstance(scheme, OutsideScheme) else 0.75)  # it is found by embedding
    assert theirs.log_p > -5 and theirs.message is None


def test_the_score_that_it_asks_for_is_enough(scheme):
    marks = [scheme.embed(KEY, noise(4, *GRID, seed=n), "mine", NONCE) for n in range(10, 15)]
    readings = [scheme.decode(KEY, through_noise(mark, scheme.needed_score("mine"), n), GRID) for n, mark in enumerate(marks)]
    assert sorted(bit_accuracy(each.payload, scheme.payload("mine")) for each in readings)[2] > 0.9


def test_it_needs_the_size_only_if_it_says_so(scheme):
    reading = scheme.decode(KEY, scheme.embed(KEY, noise(4, *GRID), "mine", NONCE), (50, 70))
    assert (reading.payload == scheme.payload("mine")) != scheme.needs_size


def test_a_blank_estimate_is_no_evidence(scheme):
    reading = scheme.decode(KEY, torch.zeros(4, *GRID), GRID)
    assert reading.log_p >= 0 and reading.message is None


@pytest.mark.parametrize(("message", "cause"), [("锚" * 99, "297 bytes"), ("\ud83d", "surrogate")])
def test_a_message_that_does_not_fit_is_refused_with_the_cause(scheme, message, cause):
    with pytest.raises(InputError, match=cause):
        scheme.payload(message)


def test_recording_is_the_inverse_of_embedding(scheme):
    plain, bare = noise(1, 4, *GRID), Settings(anchor_share=0, seed_band=0)
    try:
        key = replay_key(plain[0], scheme, "x", bare)
    except NeedsModel:
        pytest.skip("only our own schemes can be replayed")
    assert correlation(Marker(key, "x", scheme, bare, 3).mark(plain), plain) > 0.999


def test_random_keys_give_no_more_small_p_values_than_they_should(scheme):
    rng, cells = random.Random(0), find_readers("demo")[0].read(Picture(load_picture(MARKED)), Pose(), (48, 48))
    verdicts = [decide(Estimate(cells, (48, 48)), Key(rng.randbytes(32)), scheme, DEFAULT) for _ in range(200)]
    for level in (0.5, 0.1, 1e-2, 1e-3, 1e-4):
        assert sum(verdict.p_value < level for verdict in verdicts) <= level * len(verdicts)
    assert any(verdict.p_value < 1 for verdict in verdicts) and not any(verdict.reading.message for verdict in verdicts)
