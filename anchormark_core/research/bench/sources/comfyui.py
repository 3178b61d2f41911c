"""The source that makes and checks its pictures in a running ComfyUI."""

import time
from dataclasses import replace
from functools import lru_cache
from itertools import product

from safetensors.torch import load
from torch import Tensor

from ....common.cell_grid import to_cells
from ....common.errors import InputError
from ....common.settings import PAPER, Settings
from ....demo.networks import GROUNDS, SKIES
from ....learning.latents import Latent, draw_seed_noise
from ....schemes import DEFAULT_SCHEME, SCHEMES, as_scheme
from ..comfy_client import Client
from ..comfy_graphs import Link, Pipeline, Sampling
from ..trial import Measures, Trial

DEMO_PROMPTS = [f"{sky} {ground} {extra}".strip() for extra, ground, sky in product(("mountains", ""), GROUNDS, SKIES)]


class ComfySource:
    kind = "comfyui"
    available = 10**6
    paper_settings = PAPER

    def __init__(self, client: Client, sampling: Sampling, prompts: list[str], key: str, family: str, seed: int) -> None:
        if client.get("/anchormark/api/protection")["on"]:
            raise InputError(
                "That ComfyUI protects every workflow, which would mark the unmarked controls. Turn the setting off."
            )
        self.client = client
        self.sampling = sampling
        self.prompts = prompts
        self.key = key
        self.reader = family
        self.seed = seed
        model = sampling.checkpoint or "the demo model"
        self.description = f"{model} in ComfyUI, at {sampling.width}x{sampling.height} with {sampling.steps} steps"
        self.generate = lru_cache(64)(self.generate_once)

    def family(self, index: int) -> str:
        return self.reader

    def noise_seed(self, index: int) -> int:
        return self.seed * self.available + index

    def build_pipeline(self, index: int, settings: Settings | None = None, sampler: str = "euler") -> Pipeline:
        prompt = self.prompts[index % len(self.prompts)]
        sampling = replace(self.sampling, prompt=prompt, sampler=sampler)
        return Pipeline(sampling, self.key, settings)

    def name_scheme(self, trial: Trial) -> str:
        """Return the scheme's name in ComfyUI, which must have a researcher's own in its folder of schemes."""
        name = as_scheme(trial.scheme).name
        if name not in SCHEMES and name not in str(self.client.get("/object_info/PayloadEmbed")):
            raise InputError(f"ComfyUI lacks the scheme {name}. Copy its file to user/__anchormark/schemes/ there.")
        return name

    def render(self, graph: Pipeline, latent: Link) -> Tensor:
        return self.fetch(graph, graph.add_vae_decode(latent))

    def fetch(self, graph: Pipeline, image: Link) -> Tensor:
        preview = graph.preview(image)
        outputs = self.client.run(graph)
        return self.client.fetch_pictures(outputs[preview.id])[0]

    def generate_once(self, index: int, trial: Trial | None, prompt: int) -> Tensor:
        seed = self.noise_seed(index)
        if trial is None:
            graph = self.build_pipeline(prompt)
            return self.render(graph, graph.sample(graph.model, seed))
        graph = self.build_pipeline(prompt, trial.settings, trial.sampler)
        graph.version = trial.version
        if trial.scheme == DEFAULT_SCHEME:
            model = graph.add_marked_model(trial.message)
            return self.render(graph, graph.sample(model, seed))
        noise = graph.add_marked_noise(seed, self.name_scheme(trial), trial.message)[0]
        return self.render(graph, graph.sample_noise(noise))

    def picture(self, index: int, trial: Trial | None, prompt: int | None = None) -> Tensor:
        return self.generate(index, trial and trial.marking, index if prompt is None else prompt)

    def check(self, index: int, trial: Trial, copy: Tensor) -> Measures:
        """Verify a copy in ComfyUI. The time includes ComfyUI's own overhead."""
        graph = self.build_pipeline(index, trial.settings)
        key = graph.add_named_key(f"{self.key}-wrong") if trial.wrong_key else graph.key
        image = self.client.load(graph, copy)
        size = {"original_width": self.sampling.width, "original_height": self.sampling.height}
        told = size if trial.scheme != DEFAULT_SCHEME or trial.inversion else {}
        inverted = graph.invert_image(image) if trial.inversion else None
        scheme = self.name_scheme(trial)
        register = graph.register(image, scheme, inverted, trial.search, key=key, family=self.reader, **told)
        decode = graph.decode_payload(register[0], scheme, trial.message, key)
        start = time.perf_counter()
        outputs = self.client.run(graph)
        result = outputs[decode.id]["results"][0]
        correction = outputs[register.id]["results"][0]["correction"]
        measures = {name: result[name] for name in ("detected", "p_value", "message", "bit_accuracy")}
        angle = correction["angle"] if correction else 0.0
        return {**measures, "angle": angle, "seconds": time.perf_counter() - start}

    def invert(self, copy: Tensor) -> Tensor:
        graph = self.build_pipeline(0)
        image = self.client.load(graph, copy)
        saver = graph.add("SaveLatent", samples=graph.invert_image(image), filename_prefix="anchormark-bench/noise")
        outputs = self.client.run(graph)
        file = outputs[saver.id]["latents"][0]
        return load(self.client.download(file))["latent_tensor"]

    def read_noises(self, index: int, copy: Tensor) -> tuple[Tensor, Tensor]:
        latent = self.invert(copy)
        initial = draw_seed_noise(self.noise_seed(index), Latent(latent.shape[1], 1), latent.shape[-1], latent.shape[-2])
        return initial, to_cells(latent)[0]
