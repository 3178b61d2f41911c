"""The node that protects a whole workflow, with no wires."""

import secrets
from typing import Any

from comfy_api.latest import io

from ..anchormark_core.common.choices import STRENGTH_NAMES
from ..anchormark_core.protecting.choices import LOADED_FILES, PLACING_RULES
from .adapters import sockets
from .adapters.host import make_node_ui, notify
from .adapters.protection import is_only_valid_output, review_running_graph, stop_if_left_out
from .adapters.queued_graph import get_refusal


class AnchorMarkProtect(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkProtect",
            display_name="AnchorMark Protect",
            category=sockets.EVERYDAY,
            description="Hides your message in every picture and clip that this workflow saves. It needs no wires.",
            search_aliases=["watermark", "invisible watermark", "sign picture", "mark"],
            inputs=[
                # These two are lazy, so that the node runs first even if they are wired.
                io.String.Input("key_name", default="my-key", lazy=True, tooltip="Your key's name, never the secret."),
                sockets.message_input(lazy=True),
                io.Combo.Input(
                    "strength",
                    list(STRENGTH_NAMES),
                    default="normal",
                    optional=True,
                    advanced=True,
                    tooltip="How much Seal paints if the mark is weak or missing.",
                ),
                sockets.record_input(advanced=True),
                sockets.another_message_input(),
                io.Combo.Input(
                    "loaded_files",
                    list(LOADED_FILES),
                    optional=True,
                    advanced=True,
                    tooltip="For a saved file that no sampler has touched. Leave it alone if it may be someone else's.",
                ),
                io.String.Input(
                    "leave_alone",
                    default="",
                    optional=True,
                    advanced=True,
                    tooltip="The ids of savers that get no Seal and of samplers that get no Apply, with commas between.",
                ),
                sockets.version_input(),
                io.Int.Input(
                    "placing_rule",
                    default=PLACING_RULES[-1],
                    min=1,
                    max=PLACING_RULES[-1],
                    optional=True,
                    advanced=True,
                    tooltip="The version of the rule that places Apply. A saved workflow keeps its own, and so its pictures.",
                ),
            ],
            outputs=[],
            is_output_node=True,
        )

    @classmethod
    def fingerprint_inputs(cls, **_: Any) -> str:
        """Run every time. ComfyUI saves this in PNGs, where the usual NaN would spoil the JSON."""
        stop_if_left_out()
        return secrets.token_hex(4)

    @classmethod
    async def validate_inputs(cls, message: object) -> bool | str:
        if refusal := get_refusal():
            return refusal
        return (
            "There is nothing to protect until the workflow has an output with no errors."
            if await is_only_valid_output()
            else True
        )

    @classmethod
    def execute(cls, **_: Any) -> io.NodeOutput:
        plan = review_running_graph()
        for output in plan.unsealed:
            notify(output.describe())
        return io.NodeOutput(ui=make_node_ui([plan.describe()], [plan.to_json()]))
