import pytest

from anchormark_core import InputError
from anchormark_core.bench.comfy_graphs import Pipeline, Sampling
from anchormark_core.lab.picture_seed_recovery import seed_and_batch


def built(build, sampler="euler", batch=1):
    graph = Pipeline(Sampling(sampler=sampler, batch=batch), "key")
    graph.preview(graph.decoded(build(graph)))
    return graph.nodes


@pytest.mark.parametrize(
    "build",
    [
        lambda g: g.sample(g.model, 41),
        lambda g: g.sample(g.model, g.add("PrimitiveInt", value=41)[0]),
        lambda g: g.sample_noise(g.add("RandomNoise", noise_seed=41)[0]),
        lambda g: g.base_then_refiner(g.model, g.model, 41),
    ],
)
def test_the_seed_is_followed_through_the_graph(build):
    assert seed_and_batch(built(build, batch=3)) == (41, 3)


@pytest.mark.parametrize(
    ("build", "sampler", "cause"),
    [
        (lambda g: g.sample(g.model, 1), "lcm", "stochastic"),
        (lambda g: g.sample(g.marked_model("m"), 1), "euler", "marked"),
        (lambda g: g.sample(g.model, 1, denoise=0.6), "euler", "denoise"),
        (lambda g: g.sample(g.model, 2, g.sample(g.model, 1)), "euler", "2 stock samplers"),
    ],
)
def test_a_picture_whose_noise_is_unknown_says_why(build, sampler, cause):
    with pytest.raises(InputError, match=cause):
        seed_and_batch(built(build, sampler))
