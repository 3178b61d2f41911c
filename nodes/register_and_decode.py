"""The paper's registration and decoding nodes."""

from typing import Any

import comfy.model_management
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.cell_grid import grid_of, to_cells
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.lab.standalone_registration import Registered, original_size, register
from ..anchormark_core.media.pose_sampling import Picture
from ..anchormark_core.schemes import SCHEMES
from ..anchormark_core.schemes.base import bit_accuracy
from ..anchormark_core.verification.decision import decide
from ..anchormark_core.verification.detection import Estimate
from ..anchormark_core.verification.verdict import Verdict
from ..anchormark_core.verification.verifier import Verifier
from .adapters import sockets
from .adapters.host import Bar, listed, pictures, readers, readers_stamp, to_image, work_device

# What travels in a LATENT beside its samples. A corrected IMAGE carries its hypotheses too, in case it is inverted again.
READER, HYPOTHESES, GRID = "anchormark_reader", "anchormark_hypotheses", "anchormark_grid"


def corrected_image(pixels: Tensor, verdict: Verdict, whole: bool) -> Tensor:
    """The picture with its pose undone: all that is left of it, or the part within a canvas like its own."""
    image = to_image(Picture(pixels).restore(verdict.pose, whole) if verdict.pose else pixels)
    setattr(image, HYPOTHESES, verdict.estimate.hypotheses)
    return image


def noise_latent(found: Registered, image: Tensor) -> dict[str, Any]:
    estimate, samples = found.verdict.estimate, found.noise.to(comfy.model_management.intermediate_device())
    return {"samples": samples, HYPOTHESES: estimate.hypotheses * getattr(image, HYPOTHESES, 1), GRID: estimate.grid}


class AnchorRegister(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        size = "Of the original, for Gaussian Shading or inversion of a resized picture. 0 is the picture's own."
        return io.Schema(
            node_id="AnchorRegister",
            display_name="Anchor Register",
            category=sockets.PAPER,
            description="Finds by the anchor how a picture was turned, refines that by the payload, and turns it back.",
            search_aliases=["find rotation", "align", "synchronize"],
            inputs=[
                io.Image.Input("image", tooltip="The attacked pictures."),
                sockets.key_input(),
                sockets.scheme_input(),
                sockets.search_input("rotation"),
                sockets.family_input(),
                io.Int.Input("original_width", default=0, min=0, max=16384, tooltip=size, advanced=True),
                io.Int.Input("original_height", default=0, min=0, max=16384, tooltip=size, advanced=True),
                io.Latent.Input(
                    "inverted", optional=True, tooltip="From DDIM Invert, for the paper's way. Without it, pixels are read."
                ),
                sockets.settings_input(),
            ],
            outputs=[
                io.Latent.Output("noise", tooltip="The aligned noise, for Payload Decode.", is_output_list=True),
                io.Float.Output(
                    "angle", tooltip="Degrees counter-clockwise by which the picture had been turned.", is_output_list=True
                ),
                io.Image.Output("corrected", tooltip="The picture, turned back.", is_output_list=True),
                io.Image.Output("plot", tooltip="The anchor's match against the angle.", is_output_list=True),
                sockets.correction_output(),
            ],
            has_intermediate_output=True,
        )

    fingerprint_inputs = classmethod(readers_stamp)

    @classmethod
    def execute(
        cls,
        image: Tensor,
        key: Key,
        scheme: str,
        search: str,
        family: str,
        original_width: int,
        original_height: int,
        inverted: dict[str, Any] | None = None,
        settings: Settings = DEFAULT,
    ) -> io.NodeOutput:
        from ..anchormark_core.lab.plots import angle_plot

        if inverted is not None and READER not in inverted:
            raise InputError("'inverted' takes the output of DDIM Invert.")
        verifier = Verifier([key], [inverted[READER]] if inverted else readers(family), SCHEMES[scheme], search, settings)
        size, shape = original_size(original_width, original_height), inverted["samples"].shape if inverted else ()
        bar, rows, results = Bar(len(image)), [], []
        for index, pixels in enumerate(pictures(image)):
            found = register(pixels, verifier, size, shape, bar.part(index))
            corrected, plot = corrected_image(pixels, found.verdict, False), to_image(angle_plot(*found.profile, found.angle))
            rows.append((noise_latent(found, image), found.angle or 0.0, corrected, plot, found.describe()))
            results.append(found.verdict.to_json())
        return listed(rows, [row[-1] for row in rows], results)


class PayloadDecode(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="PayloadDecode",
            display_name="Payload Decode",
            category=sockets.PAPER,
            description="Reads the payload from recovered noise, and gives a verdict with its p-value.",
            search_aliases=["read payload", "bit accuracy"],
            inputs=[
                io.Latent.Input(
                    "noise", tooltip="From Anchor Register, or from DDIM Invert to see what happens without registration."
                ),
                sockets.key_input(),
                sockets.scheme_input(),
                io.String.Input(
                    "expected", default="", tooltip="The embedded message, for the bit accuracy. It never sways the verdict."
                ),
                sockets.rate_input(),
                sockets.settings_input(),
            ],
            outputs=[
                io.Boolean.Output(
                    "detected", tooltip="Whether the p-value is within the false-positive rate.", is_output_list=True
                ),
                io.String.Output("verdict", tooltip="The verdict in words.", is_output_list=True),
                io.Float.Output(
                    "p_value", tooltip="It counts every pose that registration could have chosen.", is_output_list=True
                ),
                io.String.Output(
                    "payload", tooltip="Authenticated text, or raw bits in hex. Empty if unread.", is_output_list=True
                ),
                io.Float.Output(
                    "bit_accuracy", tooltip="The share of bits as expected, or -1 if none were.", is_output_list=True
                ),
            ],
            is_output_node=True,
        )

    @classmethod
    def execute(
        cls, noise: dict[str, Any], key: Key, scheme: str, expected: str, false_positive_rate: str, settings: Settings = DEFAULT
    ) -> io.NodeOutput:
        rows, texts, results = [], [], []
        for cells in to_cells(noise["samples"]):
            estimate = Estimate(cells.to(work_device()), noise.get(GRID, grid_of(cells)), noise.get(HYPOTHESES, 1))
            verdict = Verdict.of(decide(estimate, key, SCHEMES[scheme], settings, float(false_positive_rate)))
            accuracy = bit_accuracy(verdict.reading.payload, SCHEMES[scheme].payload(expected)) if expected else None
            rows.append(
                (
                    verdict.detected,
                    verdict.outcome,
                    verdict.p_value,
                    verdict.payload or "",
                    -1.0 if accuracy is None else accuracy,
                )
            )
            texts.append(verdict.describe() + ("" if accuracy is None else f"\nBit accuracy: {accuracy:.3f}"))
            results.append({**verdict.to_json(), "correction": None, "payload": verdict.payload, "bit_accuracy": accuracy})
        return listed(rows, texts, results)
