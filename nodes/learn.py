"""The two nodes of the prompts by which a model is learned. They are in no menu: the offer's button queues them."""

from typing import Any

from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from .adapters import sockets
from .adapters.host import Bar, colours_of, make_node_ui
from .adapters.learning import take_offer, try_step
from .adapters.plain_noise_hook import PlainNoiseHook
from .adapters.sampler_hook import clone_with_hook


def step_inputs() -> list[io.Input]:
    return [
        io.String.Input("offer", tooltip="The offer that is being taken up."),
        io.Int.Input("run", min=0, tooltip="Which unmarked run this is. 0 looks at earlier outputs."),
    ]


def never_cache(node: Any, /, **inputs: Any) -> float:
    return float("nan")


class AnchorMarkPlainNoise(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkPlainNoise",
            display_name="AnchorMark Plain Noise",
            category=sockets.TESTING,
            description="Stands in for AnchorMark Apply while a model is learned.",
            inputs=[io.Model.Input("model", tooltip="The model that went into Apply."), *step_inputs()],
            outputs=[io.Model.Output("model", tooltip="Samples from fresh noise with no mark.")],
            is_dev_only=True,
        )

    fingerprint_inputs = classmethod(never_cache)

    @classmethod
    def execute(cls, model: ModelPatcher, offer: str, run: int) -> io.NodeOutput:
        hook = PlainNoiseHook(take_offer(offer, run))
        return io.NodeOutput(clone_with_hook(model, hook))


class AnchorMarkLearn(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkLearn",
            display_name="AnchorMark Learn",
            category=sockets.TESTING,
            description="One step of learning a model that has no reader.",
            inputs=[
                *step_inputs(),
                io.Image.Input("images", optional=True, tooltip="What an unmarked run decoded."),
                io.Latent.Input("latent", optional=True, tooltip="What they were decoded from."),
            ],
            outputs=[],
            is_output_node=True,
            is_dev_only=True,
        )

    fingerprint_inputs = classmethod(never_cache)

    @classmethod
    def execute(cls, offer: str, run: int, images: Tensor | None = None, latent: dict[str, Any] | None = None) -> io.NodeOutput:
        grid = latent["samples"].shape[-2:] if latent else None
        colours = None if images is None else colours_of(images)
        step = try_step(offer, run, colours, grid, Bar(1).part(0))
        return io.NodeOutput(ui=make_node_ui([step["text"]], [step]))
