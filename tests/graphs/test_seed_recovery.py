import pytest

from anchormark_core import InputError
from anchormark_core.graphs.seed_recovery import recover_draw
from anchormark_core.research.bench.comfy_graphs import Pipeline, Sampling


def built(build, sampler="euler", batch=1):
    graph = Pipeline(Sampling(sampler=sampler, batch=batch), "key")
    graph.preview(graph.add_vae_decode(build(graph)))
    return graph.nodes


@pytest.mark.parametrize(
    "build",
    [
        lambda g: g.sample(g.model, 41),
        lambda g: g.sample(g.model, g.add("PrimitiveInt", value=41)[0]),
        lambda g: g.sample_noise(g.add("RandomNoise", noise_seed=41)[0]),
        lambda g: g.sample_with_refiner(g.model, g.model, 41),
        lambda g: g.sample(g.model, 41, g.upscale_latent(g.sample(g.model, 7), 2), 0.85),
    ],
)
def test_the_seed_is_followed_through_the_graph(build):
    assert recover_draw(built(build, batch=3))[:2] == (41, 3)


@pytest.mark.parametrize(
    ("build", "sampler", "cause"),
    [
        (lambda g: g.sample(g.model, 1), "lcm", "stochastic"),
        (lambda g: g.sample(g.add_marked_model("m"), 1), "euler", "marked"),
        (lambda g: g.sample(g.model, 1, denoise=0.6), "euler", "denoise"),
        (lambda g: (g.preview(g.add_vae_decode(g.sample(g.model, 1))), g.sample(g.model, 2))[1], "euler", "side by side"),
        (lambda g: (g.add_marked_model("m"), g.sample(g.model, 1))[1], "euler", "marked"),
    ],
)
def test_a_picture_whose_noise_is_unknown_says_why(build, sampler, cause):
    with pytest.raises(InputError, match=cause):
        recover_draw(built(build, sampler))


def test_a_model_is_known_by_its_file_whatever_its_loras():
    def model(checkpoint, lora=None):
        graph = Pipeline(Sampling(checkpoint=checkpoint), "key")
        graph.sample(graph.add("LoraLoaderModelOnly", model=graph.model, lora_name=lora)[0] if lora else graph.model, 1)
        return recover_draw(graph.nodes).model

    assert model("a.safetensors") == model("a.safetensors", "style.safetensors") == {"a.safetensors"} != model("b.gguf")
    assert model(None) == {"AnchorMarkDemoModel"}
