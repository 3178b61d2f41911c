"""The artist's marking node."""

from typing import Any

from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io

from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.marking.marker import Marker
from .adapters import sockets
from .adapters.queued_graph import find_message_error, find_setup_check, get_refusal, seal_follows
from .adapters.sampler_hook import SamplerHook, clone_with_hook


class AnchorMarkApply(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkApply",
            display_name="AnchorMark Apply",
            category=sockets.EVERYDAY,
            description="Hides your message in every picture or clip that this model makes. Put it before the sampler.",
            search_aliases=["watermark in the noise", "sign picture", "mark"],
            inputs=[
                io.Model.Input("model", tooltip="Your model, before or after LoRAs."),
                sockets.key_input(),
                sockets.message_input(),
                io.Combo.Input(
                    "if_it_cannot_mark",
                    ["stop", "warn"],
                    tooltip="What to do when a pass could not carry the mark, as at a very low denoise, and no Seal follows.",
                    advanced=True,
                ),
                sockets.settings_input(),
                sockets.version_input(),
                sockets.another_message_input(),
            ],
            outputs=[
                io.Model.Output("model", tooltip="For any stock sampler node."),
                sockets.KeySocket.Output("key", tooltip="The same key, for AnchorMark Seal."),
                io.String.Output("message", tooltip="The same message, for AnchorMark Seal."),
            ],
        )

    @classmethod
    def fingerprint_inputs(cls, **_: Any) -> bool | str:
        """Return whether a Seal follows. A check of the set-up always samples afresh.

        A pass that was let through because of a Seal must not come back from the cache once the Seal is gone.
        """
        return find_setup_check() or seal_follows()

    @classmethod
    def validate_inputs(cls, message: object) -> bool | str:
        return get_refusal() or find_message_error(message) or True

    @classmethod
    def execute(
        cls,
        model: ModelPatcher,
        key: Key,
        message: str,
        if_it_cannot_mark: str,
        settings: Settings = DEFAULT,
        mark_version: int = 1,
        if_it_has_another_message: str = "stop",
    ) -> io.NodeOutput:
        marker = Marker(key, message, settings=settings, version=mark_version)
        keeps_message = if_it_has_another_message == "keep"
        hook = SamplerHook(marker, strict=if_it_cannot_mark == "stop", sealed=seal_follows(), keeps_message=keeps_message)
        return io.NodeOutput(clone_with_hook(model, hook), key, message)
