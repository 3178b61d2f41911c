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
from ..anchormark_core.learning.reader_calibration import MIN_READER_EXAMPLES, Example, calibrate
from ..anchormark_core.readers.store import new_reader_path, save_readers
from .adapters import sockets
from .adapters.host import Bar, iterate_pictures, make_node_ui, readers_folder
from .adapters.latent_space import space_name
from .adapters.learning import log_skipped
from .adapters.sampler_hook import clone_without_hook
from .init_and_embed import shape_for_model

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
                io.Int.Input("count", default=6, min=MIN_READER_EXAMPLES, max=100, tooltip="How many pictures to make."),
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
        plain_model = clone_without_hook(model)
        empty = shape_for_model(model, latent)[:1] * 0
        bar = Bar(count * steps + FITTING_STEPS)

        def load_example(image: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
            return next(iterate_pictures(image)), cells

        def tick(*_: Any) -> None:
            bar.tick()

        examples = []
        for seed in range(count):
            noise = comfy.sample.prepare_noise(empty, seed).float()
            cells = to_cells(noise)[0]
            samples = comfy.sample.sample(
                plain_model, noise, steps, cfg, "euler", scheduler, positive, negative, empty, callback=tick, seed=seed
            )
            image = vae.decode(samples).flatten(0, -4)
            examples.append(Example(f"seed {seed}", str(seed), partial(load_example, image, cells)))
        progress = part(bar.part(count * steps), 0, FITTING_STEPS)
        result = calibrate(name, examples, progress, log_skipped)
        space = space_name(plain_model.get_model_object("latent_format"))
        save_readers([replace(result.reader, latent_space=space)], readers_folder())
        report = result.describe()
        return io.NodeOutput(report, ui=make_node_ui([report], [{"scores": result.scores}]))
