"""The paper's inversion node."""

from typing import Any

import torch
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.cell_grid import to_cells
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.research.six_stages import invert
from .adapters import sockets
from .adapters.figures import save_previews, to_figure_value
from .adapters.host import iterate_pictures
from .adapters.inversion import make_inversion_reader
from .register_and_decode import CHOICES, HYPOTHESES, READER


class DDIMInvert(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="DDIMInvert",
            display_name="DDIM Invert",
            category=sockets.PAPER,
            description="Runs sampling backwards, from pictures to their initial noise. It takes eps, v and flow models.",
            search_aliases=["unsample", "inversion", "recover noise"],
            inputs=[
                io.Image.Input("image", tooltip="The pictures to invert."),
                io.Model.Input("model", tooltip="The model that made them."),
                io.Vae.Input("vae", tooltip="That model's VAE."),
                sockets.clip_input(),
                io.Conditioning.Input(
                    "conditioning", optional=True, tooltip="Optional. A prompt to use in place of the empty one."
                ),
                sockets.settings_input(),
                io.Latent.Input(
                    "true_noise",
                    optional=True,
                    tooltip="Optional. Payload Embed's preview, to compare with. It never sways a read.",
                ),
                sockets.explain_input(),
            ],
            outputs=[
                io.Latent.Output("noise", tooltip="The recovered noise, for Anchor Register or Payload Decode."),
                sockets.figure_output(),
            ],
            has_intermediate_output=True,
        )

    @classmethod
    def execute(
        cls,
        image: Tensor,
        model: ModelPatcher,
        vae: Any,
        clip: Any = None,
        conditioning: Any = None,
        settings: Settings = DEFAULT,
        true_noise: dict[str, Any] | None = None,
        explain: bool = True,
    ) -> io.NodeOutput:
        reader = make_inversion_reader(model, vae, settings.inversion_steps, clip, conditioning)
        noises = [invert(pixels, reader).latent for pixels in iterate_pictures(image)]
        latent = {"samples": torch.cat(noises), READER: reader, HYPOTHESES: getattr(image, HYPOTHESES, 1)}
        figure = None
        recovered = to_cells(noises[0])[0]
        true = to_cells(true_noise["samples"])[0] if true_noise else None
        if true is not None and len(true) != len(recovered):
            raise InputError(f"'true_noise' has {len(true)} channels, and this model's noise has {len(recovered)}.")
        if explain:
            from ..anchormark_core.research.plots.stages import inversion_plot

            figure = inversion_plot(recovered, true)
        latent[CHOICES] = (true_noise or {}).get(CHOICES, [])
        return io.NodeOutput(latent, to_figure_value(figure), ui=save_previews([figure]))
