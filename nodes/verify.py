"""The artist's verifying node."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import torch
from comfy.model_management import throw_exception_if_processing_interrupted
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.batch.plain_findings import overview
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.keys.store import with_left_out
from ..anchormark_core.ledger.lookup import consult
from ..anchormark_core.ledger.store import LedgerError
from ..anchormark_core.media.clips import Clip
from ..anchormark_core.verification.ledger_match import UNRECORDED, Match
from ..anchormark_core.verification.verdict import Verdict
from ..anchormark_core.verification.verifier import Verifier
from .adapters import sockets
from .adapters.host import (
    Bar,
    families_of,
    key_store,
    ledger_if_any,
    listed,
    notify,
    pictures,
    readers,
    readers_stamp,
    to_image,
    work_device,
)
from .adapters.inversion import inversion_reader
from .adapters.video import clip_of
from .register_and_decode import corrected_image


def compared(verdict: Verdict, source: Tensor | Clip) -> Verdict:
    """The verdict with the ledger's word on it. A damaged ledger must not hide the message."""
    try:
        return consult(ledger_if_any(), verdict, source, lambda _: throw_exception_if_processing_interrupted())
    except LedgerError as error:
        notify(str(error))
        return replace(verdict, ledger=Match(UNRECORDED, remark="The ledger could not be read."))


def comparison(match: Match | None) -> Tensor:
    """What was changed, or else the recorded original, or else a blank."""
    pictures = (match.changes, match.original) if match else ()
    return to_image(next((each for each in pictures if each is not None), torch.full((3, 64, 64), 0.2)))


def verdicts(verifier: Verifier, source: Any, frame_rate: float) -> Iterator[tuple[Tensor, Verdict]]:
    """Each picture with its verdict, or a clip's verdict with one of its marked frames."""
    if clip := clip_of(source, frame_rate):
        verdict = compared(verifier.verify_clip(clip, work_device(), Bar(1).part(0)), clip)
        yield clip.at(verdict.moment).to(work_device()), verdict
        return
    bar = Bar(len(source))
    for index, pixels in enumerate(pictures(source)):
        yield pixels, compared(verifier.verify(pixels, progress=bar.part(index)), pixels)


class AnchorMarkVerify(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkVerify",
            display_name="AnchorMark Verify",
            category=sockets.EVERYDAY,
            description="Reads your message from a picture or clip, even a cropped and compressed copy. It needs only your key.",
            search_aliases=["read a hidden watermark", "detect a hidden watermark", "check picture"],
            inputs=[
                sockets.media_input("The pictures or the video to check."),
                sockets.key_input(),
                sockets.family_input(),
                sockets.search_input("full"),
                sockets.rate_input(),
                io.Model.Input(
                    "model", optional=True, tooltip="Optional. With a VAE, inversion is tried when the pixels give no message."
                ),
                io.Vae.Input("vae", optional=True, tooltip="Optional. That model's VAE."),
                sockets.clip_input(),
                sockets.settings_input(),
                sockets.frame_rate_input(),
                io.Boolean.Input(
                    "try_all_keys",
                    default=False,
                    optional=True,
                    tooltip="Also try this ComfyUI's other keys. Each one adds time.",
                ),
            ],
            outputs=[
                io.Boolean.Output("detected", tooltip="Whether a mark was found.", is_output_list=True),
                io.String.Output("verdict", tooltip="One of three verdicts, in words.", is_output_list=True),
                io.String.Output("message", tooltip="The exact message, or empty if it was not read.", is_output_list=True),
                io.Float.Output("p_value", tooltip="The chance of such a match in an unmarked picture.", is_output_list=True),
                sockets.correction_output(),
                io.Image.Output("corrected", tooltip="The picture with that undone.", is_output_list=True),
                io.String.Output(
                    "match",
                    tooltip="From the ledger: same, altered, other or unrecorded. Empty without one.",
                    is_output_list=True,
                ),
                io.Image.Output(
                    "comparison",
                    tooltip="An altered copy's changes in red, or else the recorded original, if any.",
                    is_output_list=True,
                ),
            ],
            is_output_node=True,
        )

    @classmethod
    def fingerprint_inputs(cls, **_: Any) -> str:
        """A stamp of the readers, the keys with their families, and the ledger, so that no verdict outlives a change in them."""
        ledger, families = ledger_if_any(), families_of(key_store().usable().values())
        folder = key_store().folder
        stamps = folder.exists() and folder.stat().st_mtime_ns, ledger and os.stat(ledger.path).st_mtime_ns
        return f"{readers_stamp(cls)} {families} {stamps}"

    @classmethod
    def execute(
        cls,
        image: Any,
        key: Key,
        family: str,
        search: str,
        false_positive_rate: str,
        model: ModelPatcher | None = None,
        vae: Any = None,
        clip: Any = None,
        settings: Settings = DEFAULT,
        frame_rate: float = 0,
        try_all_keys: bool = False,
    ) -> io.NodeOutput:
        if (model is None) != (vae is None):
            raise InputError("Falling back on inversion needs both 'model' and 'vae'. Connect both, or neither.")
        fallback = [] if model is None else [inversion_reader(model, vae, settings.inversion_steps, clip)]
        keys = {each.fingerprint: each for each in (key, *(key_store().usable().values() if try_all_keys else ()))}
        left_out = key_store().problems() if try_all_keys else {}
        verifier = Verifier(
            list(keys.values()),
            [*readers(family), *fallback],
            search=search,
            settings=settings,
            false_positive_rate=float(false_positive_rate),
            families=families_of(keys.values()),
        )
        rows, texts, results = [], [], []
        for pixels, verdict in verdicts(verifier, image, frame_rate):
            if verdict.message is None:
                verdict = replace(verdict, note=with_left_out(verdict.note, left_out))
            correction, corrected = verdict.edits, corrected_image(pixels, verdict, True)
            found = verdict.detected, verdict.outcome, verdict.message or "", verdict.p_value, correction, corrected
            rows.append((*found, verdict.ledger.kind if verdict.ledger else "", comparison(verdict.ledger)))
            texts.append(verdict.describe())
            results.append(verdict.to_json())
        return listed(rows, texts, results, overview(results))
