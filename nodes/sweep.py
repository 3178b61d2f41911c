"""The node that plots where marks break."""

import random
from dataclasses import asdict
from typing import Any

import torch
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.attacks.edited import Edited
from ..anchormark_core.attacks.pictures import ATTACKS, Attack, attack
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.research.baselines import Baseline
from ..anchormark_core.research.sweep import REGENERATE, Edit, Series, read_own_mark, sweep_baseline, sweep_own_mark, to_csv
from ..anchormark_core.verification.verifier import Verifier
from .adapters import sockets
from .adapters.host import Bar, iterate_pictures, load_host_readers, load_host_scheme, make_node_ui, stamp_readers, to_image
from .adapters.regeneration import Regenerator
from .attacks import amount_input

BY_AMOUNT = "against the amount"
BY_RATE = "against the false-positive rate"
EDITS = {
    **{name: edit for name, edit in ATTACKS.items() if edit.sweep},
    REGENERATE: Attack(lambda pixels, _, __: pixels, "denoise of img2img, where 0 is the VAE alone", 0.3, (0, 1), (0, 0.7)),
}


def choose_editor(name: str, model: ModelPatcher | None, vae: Any, clip: Any) -> Edit:
    def apply_attack(pixels: Tensor, amount: float, rng: random.Random) -> Edited:
        return attack(pixels, name, amount, rng)

    if name != REGENERATE:
        return apply_attack
    if model is None or vae is None:
        raise InputError("To regenerate the pictures, connect 'model' and 'vae'.")
    return Regenerator(model, vae, clip)


class AnchorMarkSweep(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        options = []
        for name, edit in EDITS.items():
            first = amount_input("first", edit, edit.sweep[0], "From")
            last = amount_input("last", edit, edit.sweep[-1], "To")
            options.append(io.DynamicCombo.Option(name, [first, last]))
        return io.Schema(
            node_id="AnchorMarkSweep",
            display_name="AnchorMark Sweep",
            category=sockets.TESTING,
            description="Edits marked pictures harder and harder, verifies each copy, and plots where the mark breaks.",
            search_aliases=["robustness plot", "attack sweep", "regeneration", "roc"],
            inputs=[
                io.Image.Input("image", tooltip="Marked pictures, unedited. A batch is averaged."),
                sockets.key_input(),
                sockets.scheme_input(),
                sockets.family_input(),
                io.Int.Input("points", default=6, min=2, max=100, tooltip="How many amounts to try."),
                io.DynamicCombo.Input("edit", options, tooltip="The edit to sweep."),
                sockets.settings_input(),
                sockets.SweepSocket.Input(
                    "overlay", optional=True, tooltip="Optional. Another Sweep's curves, to draw beside these."
                ),
                sockets.BaselineSocket.Input(
                    "baseline", optional=True, tooltip="Optional. Look for this baseline's mark, and not ours."
                ),
                io.Model.Input("model", optional=True, tooltip="For 'regenerate': the model of the img2img pass."),
                io.Vae.Input("vae", optional=True, tooltip="For 'regenerate': that model's VAE."),
                io.Clip.Input(
                    "clip", optional=True, tooltip="For 'regenerate': encodes the empty prompt. Without it, zeros stand in."
                ),
                io.String.Input(
                    "label", default="", optional=True, tooltip="The curve's name. If empty, the scheme's or baseline's."
                ),
                io.Combo.Input("draw", [BY_AMOUNT, BY_RATE], optional=True, tooltip="What the detection rate is drawn against."),
                io.String.Input(
                    "expected", default="", optional=True, tooltip="The embedded message. If empty, it is read from each picture."
                ),
            ],
            outputs=[
                io.Image.Output("plot", tooltip="All curves, with 95% intervals over the batch."),
                sockets.SweepSocket.Output("curves", tooltip="These curves and the overlaid ones, for another Sweep."),
                io.String.Output("csv", tooltip="The numbers of all curves."),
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
        family: str,
        points: int,
        edit: dict[str, Any],
        settings: Settings = DEFAULT,
        overlay: tuple[Series, ...] = (),
        baseline: Baseline | None = None,
        model: ModelPatcher | None = None,
        vae: Any = None,
        clip: Any = None,
        label: str = "",
        draw: str = BY_AMOUNT,
        expected: str = "",
    ) -> io.NodeOutput:
        from ..anchormark_core.research.plots.sweeps import amount_plot, rate_plot

        name = edit["edit"]
        other_edits = (curve.edit for curve in overlay if curve.edit != name)
        if other := next(other_edits, None):
            raise InputError(f"The overlaid Sweep is of {other}, and this one of {name}. Give both the same edit.")
        spaced_amounts = torch.linspace(edit["first"], edit["last"], points, dtype=torch.float64).tolist()
        amounts = list(dict.fromkeys(spaced_amounts))
        verifier = Verifier([key], load_host_readers(family), load_host_scheme(scheme), settings=settings)
        wanted = verifier.scheme.payload(expected) if expected else None
        apply_edit = choose_editor(name, model, vae, clip)
        bar = Bar(len(image))
        measurements = []
        notes = []
        needed_score = None
        for index, pixels in enumerate(iterate_pictures(image)):
            number = index + 1
            if baseline:
                measurements += sweep_baseline(pixels, number, baseline, apply_edit, amounts, bar.part(index))
                continue
            if mark := read_own_mark(pixels, verifier, bar.part(index)):
                needed_score = verifier.scheme.needed_score(mark.verdict.message or "")
            if not mark or mark.verdict.payload is None:
                missing = "payload of this scheme" if mark else "mark of this key"
                notes.append(f"Picture {number} shows no {missing} before any edit.")
            measurements += sweep_own_mark(pixels, number, mark, verifier, apply_edit, amounts, wanted, bar.part(index))
        default_label = baseline.name if baseline else scheme
        new_curve = Series(label or default_label, name, EDITS[name].meaning, measurements, needed_score)
        curves = (*overlay, new_curve)
        lines = [f"{name} {amount:.3g}: {new_curve.describe_amount(amount)}" for amount in amounts]
        draw_curves = rate_plot if draw == BY_RATE else amount_plot
        plot = draw_curves(curves)
        text = "\n".join(notes + lines)
        results = [asdict(measurement) for measurement in measurements]
        return io.NodeOutput(to_image(plot), curves, to_csv(curves), ui=make_node_ui([text], results))
