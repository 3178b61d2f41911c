"""Nodes that edit a picture as the web would."""

import random
from typing import Any

import torch
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.attacks.pictures import ATTACKS, FILLS, Attack, attack
from ..anchormark_core.research.six_stages import rotate
from .adapters import sockets
from .adapters.figures import save_previews, to_figure_value
from .adapters.host import Bar, iterate_pictures, to_image


class ImageRotateAttack(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="ImageRotateAttack",
            display_name="Image Rotate Attack",
            category=sockets.PAPER,
            description="Rotates pictures about their centre by any angle.",
            search_aliases=["rotate image", "turn"],
            inputs=[
                io.Image.Input("image", tooltip="The pictures to rotate."),
                io.Float.Input("angle", default=30, min=-360, max=360, step=0.1, tooltip="Degrees counter-clockwise."),
                io.Combo.Input("fill", list(FILLS), tooltip="What shows where the picture no longer is."),
                io.Combo.Input("canvas", ["same", "expand"], tooltip="'same' cuts the corners off; 'expand' grows to hold them."),
                sockets.explain_input(),
            ],
            outputs=[io.Image.Output("image", tooltip="The rotated pictures."), sockets.figure_output()],
            has_intermediate_output=True,
        )

    @classmethod
    def execute(cls, image: Tensor, angle: float, fill: str, canvas: str, explain: bool = True) -> io.NodeOutput:
        expand = canvas == "expand"
        turned = torch.cat([to_image(rotate(pixels, angle, fill, expand)) for pixels in iterate_pictures(image)])
        figure = None
        if explain:
            from ..anchormark_core.research.plots.stages import rotation_plot

            figure = rotation_plot(next(iterate_pictures(image)), next(iterate_pictures(turned)), angle)
        return io.NodeOutput(turned, to_figure_value(figure), ui=save_previews([figure]))


def amount_input(name: str, edit: Attack, default: float, tooltip: str) -> io.Input:
    low, high = edit.limits
    step = 0.005 if high <= 8 else 0.5
    return io.Float.Input(name, default=default, min=low, max=high, step=step, round=0.001, tooltip=f"{tooltip}: {edit.meaning}.")


class AnchorMarkAttack(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        options = []
        for name, edit in ATTACKS.items():
            inputs = [amount_input("amount", edit, edit.usual, "How much")] if edit.meaning else []
            options.append(io.DynamicCombo.Option(name, inputs))
        return io.Schema(
            node_id="AnchorMarkAttack",
            display_name="AnchorMark Attack",
            category=sockets.TESTING,
            description="Crops, resizes, mirrors, compresses, denoises or upscales pictures, to see whether a mark survives.",
            search_aliases=["jpeg", "crop", "distort image", "robustness"],
            inputs=[
                io.Image.Input("image", tooltip="The pictures to edit."),
                sockets.seed_input("seed", "Decides whatever the edit leaves to chance."),
                io.DynamicCombo.Input("edit", options, tooltip="'paper_combination' and 'repost' chain several edits at random."),
            ],
            outputs=[
                io.Image.Output(
                    "image", tooltip="The edited pictures, one by one, since their sizes may differ.", is_output_list=True
                ),
                io.String.Output("description", tooltip="What was done to each.", is_output_list=True),
            ],
        )

    @classmethod
    def execute(cls, image: Tensor, seed: int, edit: dict[str, Any]) -> io.NodeOutput:
        rng = random.Random(seed)
        bar = Bar(len(image))
        images = []
        descriptions = []
        for pixels in iterate_pictures(image):
            edited = attack(pixels, edit["edit"], edit.get("amount", 0), rng)
            images.append(to_image(edited.pixels))
            descriptions.append(edited.description)
            bar.tick()
        return io.NodeOutput(images, descriptions)
