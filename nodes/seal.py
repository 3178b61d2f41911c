"""The node that looks at the finished picture, and makes sure of its mark."""

import torch
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.progress import Progress
from ..anchormark_core.keys.key import Key
from ..anchormark_core.marking.hazards import CHECK_ONLY
from ..anchormark_core.readers.store import AUTO
from ..anchormark_core.sealing.outcome import Sealed
from ..anchormark_core.sealing.sealer import STRENGTHS, Sealer
from . import sockets
from .host import Bar, alpha_of, notify, pictures, readers, readers_stamp, shown, with_colours


def checked(sealer: Sealer, pixels: Tensor, alpha: Tensor | None, progress: Progress) -> Sealed:
    result = sealer.check(pixels, alpha, progress)
    if result.verdict.message is None:
        raise InputError(f"The picture does not carry your message ({result.verdict.outcome}). Choose a strength to paint it.")
    return result


class AnchorMarkSeal(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkSeal",
            display_name="AnchorMark Seal",
            category=sockets.EVERYDAY,
            description="Makes sure that a finished picture carries your message, from any source. Put it last before saving.",
            search_aliases=["watermark", "invisible watermark", "watermark image", "sign picture"],
            inputs=[
                io.Image.Input("image", tooltip="Finished pictures, with or without alpha."),
                sockets.key_input(),
                sockets.message_input(),
                io.Combo.Input(
                    "strength",
                    [*STRENGTHS, CHECK_ONLY],
                    default="normal",
                    tooltip="How much to paint if the mark is weak or missing. 'check only' paints nothing, and stops the run.",
                ),
            ],
            outputs=[
                io.Image.Output("image", tooltip="The pictures to save."),
                io.String.Output("report", tooltip="What was found and done."),
            ],
            has_intermediate_output=True,
        )

    fingerprint_inputs = classmethod(readers_stamp)

    @classmethod
    def execute(cls, image: Tensor, key: Key, message: str, strength: str) -> io.NodeOutput:
        sealer = Sealer(key, message, "normal" if strength == CHECK_ONLY else strength, readers(AUTO))
        bar, images, texts, results = Bar(len(image)), [], [], []
        for index, (frame, pixels) in enumerate(zip(image, pictures(image), strict=True)):
            alpha, progress, which = alpha_of(frame), bar.part(index), f"Picture {index + 1}: " * (len(image) > 1)
            try:
                result = (
                    checked(sealer, pixels, alpha, progress)
                    if strength == CHECK_ONLY
                    else sealer.seal(pixels, alpha, progress=progress)
                )
            except InputError as error:
                raise InputError(f"{which}{error}") from None
            if result.is_thin:
                notify(f"{which}The mark can be read, but is too weak to be sure of surviving a repost. Try a greater strength.")
            images.append(frame if result.psnr is None else with_colours(frame, result.pixels))
            texts.append(result.describe())
            results.append(result.to_json())
        ui, untouched = shown(texts, results), all(each["psnr"] is None for each in results)
        return io.NodeOutput(image if untouched else torch.stack([each.float() for each in images]), ui["text"][0], ui=ui)
