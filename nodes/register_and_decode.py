"""The paper's registration and decoding nodes."""

from dataclasses import replace
from typing import Any

import comfy.model_management
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.common.text import printable
from ..anchormark_core.diagnosis.mismatches import Choices, describe_mismatches
from ..anchormark_core.imaging.geometry import Size
from ..anchormark_core.imaging.pose_sampling import Picture
from ..anchormark_core.keys.key import Key
from ..anchormark_core.readers import Reader
from ..anchormark_core.research.registration_figures import measure_angles, try_wider_search
from ..anchormark_core.research.six_stages import Decoded, Recovered, decode_payload, register
from ..anchormark_core.schemes.base import spell_payload
from ..anchormark_core.verification.detection import FOUND
from ..anchormark_core.verification.result import describe_p
from ..anchormark_core.verification.verdict import Verdict
from ..anchormark_core.verification.verifier import SMALLEST_SIDE
from .adapters import sockets
from .adapters.figures import save_previews, to_figure_value
from .adapters.host import (
    Bar,
    iterate_pictures,
    load_host_readers,
    load_host_scheme,
    make_list_output,
    stamp_readers,
    to_image,
    work_device,
)

# These name what travels in a LATENT beside its samples.
READER = "anchormark_reader"
HYPOTHESES = "anchormark_hypotheses"  # a corrected IMAGE carries these too, in case it is inverted again
GRID = "anchormark_grid"
CHOICES = "anchormark_choices"  # of the nodes before, by which a mismatch is named


def get_inverting_reader(inverted: dict[str, Any]) -> Reader:
    if READER not in inverted:
        raise InputError("'inverted' takes the output of DDIM Invert.")
    return inverted[READER]


def to_corrected_image(pixels: Tensor, verdict: Verdict, whole: bool) -> Tensor:
    """Return the picture with its pose undone: all that is left of it, or the part within a canvas like its own."""
    image = to_image(Picture(pixels).restore(verdict.pose, whole) if verdict.pose else pixels)
    setattr(image, HYPOTHESES, verdict.estimate.hypotheses)
    return image


def check_original_size(width: int, height: int) -> Size | None:
    """Return the size that a user gave, or None. Zeros stand for the picture's own."""
    if (width or height) and min(width, height) < SMALLEST_SIDE:
        raise InputError(f"Give both of the original's sides, from {SMALLEST_SIDE} pixels up, not {width}x{height}.")
    return (width, height) if width else None


def to_noise_latent(noise: Recovered, image: Tensor, choices: list[Choices]) -> dict[str, Any]:
    return {
        "samples": noise.latent.to(comfy.model_management.intermediate_device()),
        HYPOTHESES: noise.hypotheses * getattr(image, HYPOTHESES, 1),
        GRID: noise.grid,
        CHOICES: choices,
    }


class AnchorRegister(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        size_tooltip = "Of the original, for Gaussian Shading or inversion of a resized picture. 0 is the picture's own."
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
                io.Int.Input("original_width", default=0, min=0, max=16384, tooltip=size_tooltip, advanced=True),
                io.Int.Input("original_height", default=0, min=0, max=16384, tooltip=size_tooltip, advanced=True),
                io.Latent.Input(
                    "inverted", optional=True, tooltip="From DDIM Invert, for the paper's way. Without it, pixels are read."
                ),
                sockets.settings_input(),
                sockets.explain_input(),
            ],
            outputs=[
                io.Latent.Output("noise", tooltip="The aligned noise, for Payload Decode.", is_output_list=True),
                io.Float.Output(
                    "angle", tooltip="Degrees counter-clockwise by which the picture had been turned.", is_output_list=True
                ),
                io.Image.Output("corrected", tooltip="The picture, turned back.", is_output_list=True),
                io.Image.Output(
                    "plot", tooltip="The figure that the node shows: the coarse and the refined angle.", is_output_list=True
                ),
                sockets.correction_output(),
            ],
            has_intermediate_output=True,
        )

    fingerprint_inputs = classmethod(stamp_readers)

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
        explain: bool = True,
    ) -> io.NodeOutput:
        recovered = Recovered(inverted["samples"][:1], inverter=get_inverting_reader(inverted)) if inverted else None
        readers = None if inverted else load_host_readers(family)
        chosen_scheme = load_host_scheme(scheme)
        size = check_original_size(original_width, original_height)
        choices = Choices("Anchor Register", scheme, settings)
        earlier_choices = (inverted or {}).get(CHOICES, [])
        bar = Bar(len(image))
        rows = []
        texts = []
        results = []
        figures = []
        for index, pixels in enumerate(iterate_pictures(image)):
            registered = register(pixels, key, recovered, chosen_scheme, settings, search, size, readers, bar.part(index))
            verifier = registered.verifier
            verdict = registered.verdict
            hints = list[str]()
            figure = None
            if explain:
                from ..anchormark_core.research.plots.stages import angle_plot

                hints = describe_mismatches(verdict.detection, choices, earlier_choices)
                figure = angle_plot(measure_angles(pixels, verifier, verdict), registered.angle)
                if not verdict.detected and search not in ("full", "deep"):
                    pixel_verifier = replace(verifier, readers=load_host_readers(family))
                    hints += try_wider_search(pixels, pixel_verifier, size, bar.part(index))
            noise = to_noise_latent(registered.noise, image, [*earlier_choices, choices])
            corrected = to_corrected_image(pixels, verdict, whole=False)
            rows.append((noise, registered.angle or 0.0, corrected, to_figure_value(figure), registered.describe()))
            texts.append("\n".join([registered.describe(), *hints]))
            results.append({**verdict.to_json(), "hints": hints})
            figures.append(figure)
        return make_list_output(rows, texts, results, **save_previews(figures))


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
                    "expected",
                    default="",
                    tooltip="The embedded message, for the paper's test of its bits. It never sways the verdict.",
                ),
                sockets.rate_input(),
                sockets.settings_input(),
                sockets.explain_input(),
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
                sockets.figure_output(listed=True),
            ],
            is_output_node=True,
        )

    fingerprint_inputs = classmethod(stamp_readers)

    @classmethod
    def execute(
        cls,
        noise: dict[str, Any],
        key: Key,
        scheme: str,
        expected: str,
        false_positive_rate: str,
        settings: Settings = DEFAULT,
        explain: bool = True,
    ) -> io.NodeOutput:
        choices = Choices("Payload Decode", scheme, settings)
        chosen_scheme = load_host_scheme(scheme)
        rate = float(false_positive_rate)
        rows = []
        texts = []
        results = []
        figures = []
        for latent in noise["samples"].split(1):
            recovered = Recovered(latent.to(work_device()), noise.get(HYPOTHESES, 1), noise.get(GRID))
            decoded = decode_payload(recovered, key, chosen_scheme, expected or None, settings, rate)
            verdict = decoded.verdict
            hints = list[str]()
            figure = None
            text = spell_payload(verdict.reading.payload) if verdict.outcome == FOUND else None
            if explain:
                from ..anchormark_core.research.plots.stages import bits_plot

                hints = describe_mismatches(verdict.detection, choices, noise.get(CHOICES, []))
                figure = bits_plot(verdict.reading.payload, chosen_scheme.payload(expected) if expected else None)
                if verdict.payload is None and READER in noise:
                    hints.append("This noise was not registered. If the picture was turned, pass it through Anchor Register.")
            accuracy = -1.0 if decoded.bit_accuracy is None else decoded.bit_accuracy
            rows.append(
                (verdict.detected, verdict.outcome, verdict.p_value, verdict.payload or "", accuracy, to_figure_value(figure))
            )
            texts.append(describe_decoding(decoded, text, rate, hints))
            fields = {"payload": verdict.payload, "unauthenticated_text": text, "hints": hints}
            compared = {"bit_accuracy": decoded.bit_accuracy, "matching_p_value": decoded.matching_p_value}
            results.append({**verdict.to_json(), "correction": None, **fields, **compared})
            figures.append(figure)
        tone = "found" if all(result["payload"] is not None for result in results) else "plain"
        return make_list_output(rows, texts, results, **save_previews(figures), tone=[tone])


def describe_decoding(decoded: Decoded, text: str | None, rate: float, hints: list[str]) -> str:
    head, *rest = decoded.verdict.describe().split("\n")
    lines = [head]
    if decoded.matching_p_value is not None:
        outcome = "detected" if decoded.matching_p_value <= rate else "not detected"
        lines = [
            f"{head} Bit accuracy: {decoded.bit_accuracy:.3f}",
            f"By the paper's test, which counts matching bits: {outcome} ({describe_p(decoded.matching_p_value)}).",
        ]
    if text:
        lines.append(f'As text, not authenticated: "{printable(text)}"')
    return "\n".join([*lines, *hints, *rest])
