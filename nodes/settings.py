"""The node that holds every setting of the method."""

from typing import Any

from comfy_api.latest import io

from ..anchormark_core.common.settings import LIMITS, PAPER, PRESETS, Settings, parse_setting
from .adapters import sockets

TOOLTIPS = {
    "anchor_size": "The side of a square anchor, in latent cells. 0 is a disc that grows with the picture.",
    "anchor_share": "The anchor's share of the variance inside it. At 1 the payload keeps out; at 0 there is no anchor.",
    "strength": "λ, the weight of the phase template.",
    "frequencies": "K: the template's angular frequencies, one for each pair of channels, with commas between.",
    "phases": "φ: a phase in radians for each frequency.",
    "seed_band": "Noise coarser than this, in cycles a cell, is left to the seed.",
    "inversion_steps": "Steps of each inversion.",
    "coarse_step": "Degrees between the angles of the first search, with inversion.",
    "fine_step": "Degrees between the angles of the second search.",
    "fine_range": "Degrees that the second search covers on each side.",
    "refine_step": "Degrees between the angles of the payload-guided refinement. Each costs an inversion.",
    "refine_range": "Degrees that the refinement covers on each side.",
    "fold": "The template's positions along a cell's side: 8 for a pixel-space model, whose cells gather pixels, or else 1.",
}
LATER_FIELDS = ("fold",)  # which older graphs lack


def make_widget(name: str) -> io.Input:
    value = getattr(PAPER, name)
    tooltip = TOOLTIPS[name]
    if isinstance(value, tuple):
        return io.String.Input(name, default=", ".join(map(str, value)), tooltip=tooltip)
    low, high = LIMITS[name]
    if isinstance(value, int):
        return io.Int.Input(name, default=value, min=low, max=high, optional=name in LATER_FIELDS, tooltip=tooltip)
    return io.Float.Input(name, default=value, min=low, max=high, step=0.005, round=0.0001, tooltip=tooltip)


class AnchorMarkSettings(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        options = [io.DynamicCombo.Option(name, []) for name in ("paper", "default")]
        options.append(io.DynamicCombo.Option("custom", [make_widget(name) for name in TOOLTIPS]))
        options.append(io.DynamicCombo.Option("paper, pixel space", []))
        return io.Schema(
            node_id="AnchorMarkSettings",
            display_name="AnchorMark Settings",
            category=sockets.PAPER,
            description="Chooses the paper's settings, the defaults, or your own. Connect it to every node that marks or reads.",
            search_aliases=["preset", "anchor lambda"],
            inputs=[io.DynamicCombo.Input("preset", options, tooltip="'custom' shows every setting, starting from the paper's.")],
            outputs=[sockets.SettingsSocket.Output("settings", tooltip="For the nodes that mark and read.")],
        )

    @classmethod
    def execute(cls, preset: dict[str, Any]) -> io.NodeOutput:
        if preset["preset"] in PRESETS:
            return io.NodeOutput(PRESETS[preset["preset"]])
        frequencies = parse_setting("frequencies", preset["frequencies"])
        phases = parse_setting("phases", preset["phases"])
        values = {name: preset[name] for name in TOOLTIPS if name in preset}
        values.update(frequencies=frequencies, phases=phases)
        return io.NodeOutput(Settings(**values))
