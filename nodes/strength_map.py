"""The node that shows where a mark is strong."""

import torch
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.diagnosis.measurements import strength_map
from ..anchormark_core.diagnosis.mismatches import Choices, describe_mismatches
from ..anchormark_core.keys.key import Key
from ..anchormark_core.verification.verifier import SMALLEST_SIDE, Verifier
from .adapters import sockets
from .adapters.host import Bar, iterate_pictures, load_host_readers, load_host_scheme, make_node_ui, stamp_readers, to_image

DIAGNOSE_HINT = "AnchorMark Diagnose shows what is left of one, given the original."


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
            has_intermediate_output=True,
        )

    fingerprint_inputs = classmethod(stamp_readers)

    @classmethod
    def execute(cls, image: Tensor, key: Key, scheme: str, family: str, settings: Settings = DEFAULT) -> io.NodeOutput:
        from ..anchormark_core.research.plots.canvas import strength_plot

        verifier = Verifier([key], load_host_readers(family), load_host_scheme(scheme), settings=settings)
        bar = Bar(len(image))
        plots = []
        maps = []
        texts = []
        for index, pixels in enumerate(iterate_pictures(image)):
            strength = torch.zeros_like(pixels[0])
            title = "No mark found, so the map is empty."
            hints = [DIAGNOSE_HINT]
            is_large_enough = min(pixels.shape[1:]) >= SMALLEST_SIDE
            verdict = verifier.verify(pixels, progress=bar.part(index)) if is_large_enough else None
            if verdict is not None and verdict.detected:
                cell = verifier.reader_of(verdict).cell
                strength = strength_map(pixels, verdict, cell, settings).clamp(0, 1)
                title = "The anchor alone, since the payload is unreadable." if verdict.payload is None else "The whole mark."
                hints = describe_mismatches(verdict.detection, Choices("Strength Map", scheme, settings), [])
            plots.append(to_image(strength_plot(pixels, strength, title)))
            maps.append(to_image(strength[None])[..., 0])
            texts.append(" ".join([title, *hints]))
        return io.NodeOutput(torch.cat(plots), torch.cat(maps), ui=make_node_ui(texts))
