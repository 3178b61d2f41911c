"""The artist's verifying node."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from comfy.model_management import throw_exception_if_processing_interrupted
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.batch.report_pictures import side_by_side
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.progress import Progress
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.keys.store import with_left_out
from ..anchormark_core.ledger.store import Ledger, LedgerError
from ..anchormark_core.matching.lookup import Source, look_up, original_from, with_whole_file
from ..anchormark_core.media.clips import Clip
from ..anchormark_core.reporting.plain_words import overview, tone_of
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
    readers,
    readers_stamp,
    stamp_of,
    to_image,
    work_device,
)
from .adapters.inversion import inversion_reader
from .adapters.media import loaded_mask, sources, with_mask
from .adapters.video import whole_file_of
from .register_and_decode import corrected_image


def originals_in(media: Any, frame_rate: float, verifier: Verifier) -> list[Ledger]:
    def check(done: float) -> None:
        throw_exception_if_processing_interrupted()

    given = () if media is None else sources(with_mask(media, loaded_mask(media, "original")), frame_rate)
    return [original_from(verifier, source, "original", alpha, progress=check) for source, alpha in given]


def looked_up(verifier: Verifier, source: Source, originals: list[Ledger], alpha: Tensor | None, progress: Progress) -> Verdict:
    """The verdict with the ledger's word on it. A damaged ledger must not hide the message."""
    try:
        return look_up(verifier, source, [*originals, *filter(None, [ledger_if_any()])], alpha, work_device(), progress)
    except LedgerError as error:
        notify(str(error))
    verdict = look_up(verifier, source, originals, alpha, work_device(), progress)
    if verdict.message is None or verdict.ledger:
        return verdict
    return replace(verdict, ledger=Match(UNRECORDED, remark="The ledger could not be read."))


def comparison(pixels: Tensor, verdict: Verdict) -> Tensor:
    """A likeness side by side, or what was changed, or else the recorded original, or else a blank."""
    if verdict.resembles:
        return to_image(side_by_side(pixels, verdict.resembles))
    pictures = (verdict.ledger.changes, verdict.ledger.original) if verdict.ledger else ()
    return to_image(next((each for each in pictures if each is not None), torch.full((3, 64, 64), 0.2)))


class Outputs(NamedTuple):
    detected: bool
    verdict: str
    message: str
    p_value: float
    correction: str
    corrected: Tensor
    match: str
    comparison: Tensor
    found_by: str
    resembles: str


def outputs_of(verdict: Verdict, pixels: Tensor) -> Outputs:
    return Outputs(
        detected=verdict.detected,
        verdict=verdict.outcome,
        message=verdict.message or "",
        p_value=verdict.p_value,
        correction=verdict.edits,
        corrected=corrected_image(pixels, verdict, True),
        match=verdict.ledger.kind if verdict.ledger else "",
        comparison=comparison(pixels, verdict),
        found_by=verdict.found_by if verdict.detected else "",
        resembles=verdict.resembles.record["name"] if verdict.resembles else "",
    )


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
                io.MultiType.Input(
                    "original",
                    [io.Image, io.Video],
                    optional=True,
                    tooltip="Optional. The marked original, if it is not in the ledger. It helps to find a damaged copy.",
                ),
                io.Mask.Input(
                    "mask",
                    optional=True,
                    tooltip="Optional. The file's transparency, if the picture does not come straight from Load Image.",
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
                    tooltip="A likeness side by side, or an altered copy's changes in red, or else the recorded original.",
                    is_output_list=True,
                ),
                io.String.Output(
                    "found_by", tooltip="How the mark was found: search, ledger or original. Else empty.", is_output_list=True
                ),
                io.String.Output(
                    "resembles",
                    tooltip="With no message, the name of a record that it looks like. That is a likeness, and no mark.",
                    is_output_list=True,
                ),
            ],
            is_output_node=True,
        )

    @classmethod
    def fingerprint_inputs(cls, **_: Any) -> str:
        """A stamp of the readers, the keys with their families, and the ledger, so that no verdict outlives a change in them."""
        ledger = ledger_if_any()
        families = families_of(key_store().usable().values())
        folder = key_store().folder
        stamps = folder.exists() and folder.stat().st_mtime_ns, ledger and os.stat(ledger.path).st_mtime_ns
        return stamp_of(readers_stamp(cls), families, stamps)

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
        original: Any = None,
        mask: Tensor | None = None,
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
        originals = originals_in(original, frame_rate, verifier)
        bar = Bar(len(image) if isinstance(image, Tensor) and not frame_rate else 1)
        rows = []
        texts = []
        results = []
        for index, (source, alpha) in enumerate(
            sources(with_mask(image, loaded_mask(image, "image") if mask is None else mask), frame_rate)
        ):
            verdict = looked_up(verifier, source, originals, alpha, bar.part(index))
            if file := whole_file_of(image):
                verdict = with_whole_file(verdict, file)
            if verdict.message is None:
                verdict = replace(verdict, note=with_left_out(verdict.note, left_out))
            shown = source.at(verdict.moment).to(work_device()) if isinstance(source, Clip) else source
            rows.append(outputs_of(verdict, shown))
            texts.append(verdict.describe())
            results.append(verdict.to_json())
        return listed(rows, texts, results, overview(results), tone=[tone_of(results)])
