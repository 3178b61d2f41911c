"""The source that runs a pixel-space model in this process, through the six stages."""

import time
from functools import lru_cache

import torch
from torch import Tensor

from ....common.cell_grid import to_cells
from ....common.errors import InputError
from ....common.settings import PAPER_IN_PIXELS
from ....imaging.geometry import Size
from ....verification.verifier import SMALLEST_SIDE
from ...pixel_model import load_pixel_model
from ...six_stages import decode_payload, embed_payload, init_anchor, invert, register
from ..trial import Measures, NotRun, Trial, derive_key

WRONG_KEYS = 10**6  # the offset of their indices


class PixelModelSource:
    """Each picture has a key of its own."""

    kind = "diffusers"
    available = 10**6
    paper_settings = PAPER_IN_PIXELS

    def __init__(self, name: str, size: Size, steps: int, seed: int, device: str, dtype: str) -> None:
        if any(side % 8 for side in size):
            raise InputError(f"Each side must be a multiple of 8, unlike {size[0]}x{size[1]}.")
        self.model = load_pixel_model(name, device, dtype)
        self.name = name
        self.size = size
        self.steps = steps
        self.seed = seed
        self.description = f"{name}, at {size[0]}x{size[1]} with {steps} steps in {dtype}"
        self.generate = lru_cache(64)(self.generate_once)

    def family(self, index: int) -> str:
        return self.name

    def draw_noise(self, index: int) -> Tensor:
        width, height = self.size
        return torch.randn(3, height, width, generator=torch.Generator().manual_seed(self.seed * self.available + index))

    def generate_once(self, index: int, trial: Trial | None) -> Tensor:
        noise = self.draw_noise(index)
        if trial:
            anchored = init_anchor(noise, derive_key(self.seed, index), trial.settings, trial.version)
            noise = embed_payload(anchored, trial.message, trial.scheme).noise
        return self.model.sample(noise, self.steps)

    def picture(self, index: int, trial: Trial | None, prompt: int | None = None) -> Tensor:
        return self.generate(index, trial and trial.marking)

    def check(self, index: int, trial: Trial, copy: Tensor) -> Measures:
        if min(copy.shape[1:]) < SMALLEST_SIDE:
            raise NotRun(f"some copies are under {SMALLEST_SIDE} pixels, so it needs a larger --size")
        key = derive_key(self.seed, index + WRONG_KEYS * trial.wrong_key)
        start = time.perf_counter()
        inverted = invert(copy, self.model.make_inverter(trial.settings.inversion_steps))
        registered = register(copy, key, inverted, trial.scheme, trial.settings, trial.search, self.size)
        decoded = decode_payload(registered.noise, key, trial.scheme, trial.message, trial.settings)
        verdict = decoded.verdict
        measures = {"detected": verdict.detected, "p_value": verdict.p_value, "message": verdict.message}
        angle = registered.verdict.estimate.pose.angle
        return {**measures, "bit_accuracy": decoded.bit_accuracy, "angle": angle, "seconds": time.perf_counter() - start}

    def read_noises(self, index: int, copy: Tensor) -> tuple[Tensor, Tensor]:
        inverted = invert(copy, self.model.make_inverter(self.paper_settings.inversion_steps))
        return to_cells(self.draw_noise(index)[None])[0], to_cells(inverted.latent)[0]
