"""Nodes for seeing how a mark holds up."""

from typing import Any

import torch
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.lab.diagnostics import strength_map, sweep
from ..anchormark_core.media.attacks import ATTACKS
from ..anchormark_core.schemes import SCHEMES
from ..anchormark_core.verification.verifier import Verifier
from .adapters import sockets
from .adapters.host import Bar, pictures, readers, readers_stamp, shown, to_image
from .attacks import amount_input


class AnchorMarkSweep(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        options = [
            io.DynamicCombo.Option(
                name, [amount_input("first", edit, edit.sweep[0], "From"), amount_input("last", edit, edit.sweep[-1], "To")]
            )
            for name, edit in ATTACKS.items()
            if edit.sweep
        ]
        return io.Schema(
            node_id="AnchorMarkSweep",
            display_name="AnchorMark Sweep",
            category=sockets.TESTING,
            description="Edits a marked picture harder and harder, verifies each copy, and plots where the mark breaks.",
            search_aliases=["robustness plot", "attack sweep"],
            inputs=[
                io.Image.Input("image", tooltip="Marked pictures, unedited."),
                sockets.key_input(),
                sockets.scheme_input(),
                sockets.family_input(),
                io.Int.Input("points", default=6, min=2, max=100, tooltip="How many amounts to try."),
                io.DynamicCombo.Input("edit", options, tooltip="The edit to sweep."),
                sockets.settings_input(),
            ],
            outputs=[io.Image.Output("plot", tooltip="The mark's score and the verdict at each amount, one plot a picture.")],
            has_intermediate_output=True,
        )

    fingerprint_inputs = classmethod(readers_stamp)

    @classmethod
    def execute(
        cls, image: Tensor, key: Key, scheme: str, family: str, points: int, edit: dict[str, Any], settings: Settings = DEFAULT
    ) -> io.NodeOutput:
        from ..anchormark_core.lab.plots import sweep_plot

        name, amounts = edit["edit"], torch.linspace(edit["first"], edit["last"], points, dtype=torch.float64).tolist()
        verifier, bar = Verifier([key], readers(family), SCHEMES[scheme], settings=settings), Bar(len(image))
        sweeps = [sweep(pixels, verifier, name, amounts, bar.part(index)) for index, pixels in enumerate(pictures(image))]
        plots = [to_image(sweep_plot(each, f"{name} ({ATTACKS[name].meaning})")) for each in sweeps]
        texts = ["\n".join(f"{name} {point.amount:.3g}: {point.outcome}" for point in each) for each in sweeps]
        return io.NodeOutput(torch.cat(plots), ui=shown(texts, [vars(point) for each in sweeps for point in each]))


class AnchorMarkStrengthMap(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkStrengthMap",
            display_name="AnchorMark Strength Map",
            category=sockets.TESTING,
            description="Shows where in a picture the mark is strong, and where it was lost or painted over.",
            search_aliases=["heat map", "tamper"],
            inputs=[
                io.Image.Input("image", tooltip="Marked pictures, edited or not."),
                sockets.key_input(),
                sockets.scheme_input(),
                sockets.family_input(),
                sockets.settings_input(),
            ],
            outputs=[
                io.Image.Output("plot", tooltip="Each picture beside its map."),
                io.Mask.Output("strength", tooltip="The local correlation with the mark, from 0 to 1."),
            ],
        )

    fingerprint_inputs = classmethod(readers_stamp)

    @classmethod
    def execute(cls, image: Tensor, key: Key, scheme: str, family: str, settings: Settings = DEFAULT) -> io.NodeOutput:
        from ..anchormark_core.lab.plots import strength_plot

        verifier, bar, plots, maps = Verifier([key], readers(family), SCHEMES[scheme], settings=settings), Bar(len(image)), [], []
        for index, pixels in enumerate(pictures(image)):
            verdict = verifier.verify(pixels, progress=bar.part(index))
            if verdict.payload is None:
                raise InputError(f"Picture {index + 1} has no map, since that needs the payload: {verdict.outcome}.")
            strength = strength_map(pixels, verdict, verifier.reader_of(verdict).cell, settings).clamp(0, 1)
            plots.append(to_image(strength_plot(pixels, strength)))
            maps.append(to_image(strength[None])[..., 0])
        return io.NodeOutput(torch.cat(plots), torch.cat(maps))
