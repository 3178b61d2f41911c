"""Tree-Ring and RingID on the noise itself, with no model."""

import pytest

from anchormark_core.research.baselines.rings import Rings, tree_ring
from anchormark_core.research.bench.experiments import baselines

from helpers import KEY, noise


def test_tree_ring_has_the_published_shape_and_its_test_calls_no_plain_noise_marked():
    rings: Rings = tree_ring(KEY, 4, (64, 64), 3)
    assert rings.where.sum((1, 2)).tolist() == [0, 0, 0, 317] and rings.where[3, 21, 32] and not rings.where[3, 42, 32]
    assert len(set(rings.values[rings.where].tolist())) == 10
    plain = noise(200, 4, 64, 64)
    assert min(rings.judge(each).p_value for each in plain) > 1e-4 > 1e-30 > rings.judge(rings.embed(plain[0])).p_value


@pytest.mark.parametrize("system", ["Tree-Ring", "RingID"])
def test_with_no_model_most_rings_are_close_after_a_wide_rotation(system):
    assert sum(baselines.check_without_model(system, 0, 30, False, index)["close"] for index in range(8)) >= 6
