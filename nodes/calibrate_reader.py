"""The node that fits a reader for a model family that the pack does not ship."""

from dataclasses import replace
from functools import partial
from typing import Any

import comfy.sample
import comfy.samplers
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.cell_grid import to_cells
from ..anchormark_core.common.progress import part
from ..anchormark_core.learning.reader_calibration import FEWEST_EXAMPLES, Example, calibrate
from ..anchormark_core.readers.store import new_reader_path, save_readers
from .adapters import sockets
from .adapters.host import Bar, pictures, readers_folder, shown
from .adapters.latent_space import space_name
from .adapters.learning import log_skipped
from .adapters.sampler_hook import unmarked
from .init_and_embed import model_shaped

FITTING_STEPS = 10  # of the progress bar, as if they were the sampler's


class AnchorMarkCalibrate(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkCalibrate",
            display_name="AnchorMark Calibrate",
            category=sockets.EVERYDAY,
            description="Fits a reader to a few pictures from your model, so that Verify can read that model family.",
            search_aliases=["fit reader", "new model family"],
            inputs=[
                io.Model.Input("model", tooltip="A model of the new family."),
                io.Vae.Input("vae", tooltip="That model's VAE."),
                io.Conditioning.Input("positive", tooltip="A prompt that gives varied, detailed pictures."),
                io.Conditioning.Input("negative", tooltip="Your usual negative prompt."),
                io.Latent.Input("latent", tooltip="An empty latent of your usual size."),
                io.String.Input(
                    "name", default="my-model", tooltip="The new family's name. An existing reader is never replaced."
                ),
                io.Int.Input("count", default=6, min=FEWEST_EXAMPLES, max=100, tooltip="How many pictures to make."),
                io.Int.Input("steps", default=20, min=1, max=1000, tooltip="As you would sample this model."),
                io.Float.Input("cfg", default=4, min=0, max=100, step=0.1, tooltip="As you would sample this model."),
                io.Combo.Input(
                    "scheduler", comfy.samplers.SCHEDULER_NAMES, tooltip="As you would sample this model.", advanced=True
                ),
            ],
            outputs=[io.String.Output("report", tooltip="How well pictures left out of the fit are read.")],
            is_output_node=True,
        )

    @classmethod
    def execute(
        cls,
        model: ModelPatcher,
        vae: Any,
        positive: Any,
        negative: Any,
        latent: dict[str, Any],
        name: str,
        count: int,
        steps: int,
        cfg: float,
        scheduler: str,
    ) -> io.NodeOutput:
        new_reader_path(readers_folder(), name)
        model, empty, bar = unmarked(model), model_shaped(model, latent)[:1] * 0, Bar(count * steps + FITTING_STEPS)

        def example(image: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
            return next(pictures(image)), cells

        examples = []
        for seed in range(count):
            noise = comfy.sample.prepare_noise(empty, seed).float()
            cells = to_cells(noise)[0]
            samples = comfy.sample.sample(
                model, noise, steps, cfg, "euler", scheduler, positive, negative, empty, callback=lambda *_: bar.tick(), seed=seed
            )
            examples.append(Example(f"seed {seed}", str(seed), partial(example, vae.decode(samples).flatten(0, -4), cells)))
        result = calibrate(name, examples, part(bar.part(count * steps), 0, FITTING_STEPS), log_skipped)
        save_readers([replace(result.reader, latent_space=space_name(model.get_model_object("latent_format")))], readers_folder())
        return io.NodeOutput(result.describe(), ui=shown([result.describe()], [{"scores": result.scores}]))
