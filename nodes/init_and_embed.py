"""The paper's two marking nodes."""

from dataclasses import dataclass, replace
from typing import Any

import comfy.sample
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.cell_grid import grid_of, stack_cells
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.diagnosis.mismatches import EMBED, Choices
from ..anchormark_core.keys.key import Key
from ..anchormark_core.marking.anchor import list_template_flaws
from ..anchormark_core.research.six_stages import Anchored, embed_payload, init_anchor
from .adapters import sockets
from .adapters.figures import save_previews, to_figure_value
from .adapters.host import load_host_scheme, notify, stamp_schemes
from .adapters.queued_graph import get_refusal
from .register_and_decode import CHOICES


def shape_for_model(model: ModelPatcher, latent: dict[str, Any]) -> Tensor:
    """Return the latent in the model's own shape.

    An empty latent only takes the model's channels and scale when it is sampled, so do as the samplers do.
    """
    spatial_ratio = latent.get("downscale_ratio_spacial")
    temporal_ratio = latent.get("downscale_ratio_temporal")
    return comfy.sample.fix_empty_latent_channels(model, latent["samples"], spatial_ratio, temporal_ratio)


def draw_noise(latent: dict[str, Any], seed: int) -> Tensor:
    if latent["samples"].is_nested:
        raise InputError("AnchorMark marks still pictures, and this latent holds video and sound.")
    stack_cells(latent["samples"])  # which refuses sound
    return comfy.sample.prepare_noise(latent["samples"], seed, latent.get("batch_index"))


@dataclass(frozen=True)
class MarkedNoise:
    """The value on a NOISE socket. `preview` is for the node's own latent, and a sampler may give another."""

    seed: int
    preview: Anchored

    def generate_noise(self, latent: dict[str, Any]) -> Tensor:
        return replace(self.preview, seed_noise=draw_noise(latent, self.seed)).noise

    def to_output(self, explain: bool) -> io.NodeOutput:
        marker = self.preview.marker
        noise = self.preview.noise
        cells = stack_cells(noise)[0].float()
        figure = None
        if explain:
            from ..anchormark_core.research.plots.stages import anchor_plot, layout_plot

            plot = layout_plot if marker.scheme else anchor_plot
            figure = plot(marker.suited_to(noise), cells)
        for flaw in [] if marker.scheme else list_template_flaws(len(cells), grid_of(cells), marker.settings):
            notify(flaw)
        preview = {"samples": noise, CHOICES: [Choices(EMBED, marker.scheme.name if marker.scheme else None, marker.settings)]}
        return io.NodeOutput(self, preview, to_figure_value(figure), ui=save_previews([figure]))


def noise_outputs() -> list[io.Output]:
    return [
        io.Noise.Output("noise", tooltip="For SamplerCustomAdvanced, with a deterministic sampler such as euler or dpmpp_2m."),
        io.Latent.Output("preview", tooltip="The same noise, to look at or to decode. It is not a latent to sample from."),
        sockets.figure_output(),
    ]


class AnchorLatentInit(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorLatentInit",
            display_name="Anchor Latent Init",
            category=sockets.PAPER,
            description="Makes initial noise from a seed, with the keyed anchor at its centre.",
            search_aliases=["marked noise", "phase anchor"],
            inputs=[
                io.Model.Input("model", tooltip="Gives the latent's channels and scale."),
                io.Latent.Input("latent", tooltip="The empty latent that the sampler gets."),
                sockets.key_input(),
                sockets.seed_input("noise_seed", "The seed of the noise."),
                sockets.settings_input(),
                sockets.version_input(),
                sockets.explain_input(),
            ],
            outputs=noise_outputs(),
            has_intermediate_output=True,
        )

    @classmethod
    def execute(
        cls,
        model: ModelPatcher,
        latent: dict[str, Any],
        key: Key,
        noise_seed: int,
        settings: Settings = DEFAULT,
        mark_version: int = 1,
        explain: bool = True,
    ) -> io.NodeOutput:
        noise = draw_noise({**latent, "samples": shape_for_model(model, latent)}, noise_seed)
        return MarkedNoise(noise_seed, init_anchor(noise, key, settings, mark_version)).to_output(explain)


class PayloadEmbed(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="PayloadEmbed",
            display_name="Payload Embed",
            category=sockets.PAPER,
            description="Adds a message to anchored noise, under the same key.",
            search_aliases=["payload", "gaussian shading", "shapemark"],
            inputs=[
                io.Noise.Input("noise", tooltip="From Anchor Latent Init."),
                sockets.scheme_input(),
                io.String.Input(
                    "message", default="", tooltip="anchormark: up to 64 bytes of text. Others: up to 32, or 64 hex digits."
                ),
                sockets.explain_input(),
            ],
            outputs=noise_outputs(),
            has_intermediate_output=True,
        )

    fingerprint_inputs = classmethod(stamp_schemes)

    @classmethod
    def validate_inputs(cls, message: object) -> bool | str:
        return get_refusal() or True

    @classmethod
    def execute(cls, noise: object, scheme: str, message: str, explain: bool = True) -> io.NodeOutput:
        if not isinstance(noise, MarkedNoise):
            raise InputError("Payload Embed takes its noise from Anchor Latent Init. For no anchor, set anchor_share to 0 there.")
        return MarkedNoise(noise.seed, embed_payload(noise.preview, message, load_host_scheme(scheme))).to_output(explain)
