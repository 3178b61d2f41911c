"""The artist's verifying node."""

import os
from typing import Any, NamedTuple

import torch
from comfy.model_management import throw_exception_if_processing_interrupted
from comfy.model_patcher import ModelPatcher
from comfy_api.latest import io
from torch import Tensor

from ..anchormark_core.checking.checker import Checker, take_original
from ..anchormark_core.checking.exhibits import decode_png, show_side_by_side
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.settings import DEFAULT, Settings
from ..anchormark_core.keys.key import Key
from ..anchormark_core.ledger.catalogue import Catalogue
from ..anchormark_core.media.sources import Content, Source, take_still
from ..anchormark_core.reporting.plain_words import choose_tone, sum_up
from ..anchormark_core.verification.result import Finding
from ..anchormark_core.verification.verdict import Verdict
from ..anchormark_core.verification.verifier import Verifier
from .adapters import sockets
from .adapters.host import (
    Bar,
    families_of,
    key_store,
    ledger_if_any,
    load_host_readers,
    make_list_output,
    notify,
    stamp_of,
    stamp_readers,
    to_image,
    work_device,
)
from .adapters.inversion import make_inversion_reader
from .adapters.media import find_loaded_mask, list_contents, with_mask
from .adapters.video import whole_file_of
from .register_and_decode import to_corrected_image


def list_catalogues(original: Any, frame_rate: float, verifier: Verifier) -> list[Catalogue]:
    """Return each original that was connected, and then this ComfyUI's ledger."""

    def check_cancelled(done: float) -> None:
        throw_exception_if_processing_interrupted()

    catalogues = list[Catalogue]()
    if original is not None:
        for content in list_contents(with_mask(original, find_loaded_mask(original, "original")), frame_rate):
            catalogues.append(take_original(verifier, Source(content), "original", check_cancelled))
    if ledger := ledger_if_any():
        catalogues.append(ledger)
    return catalogues


def draw_comparison(pixels: Tensor, finding: Finding) -> Tensor:
    """Return a likeness side by side, or what was changed, or else the recorded original, or else a blank."""
    if finding.resembles and finding.resembles.original:
        return show_side_by_side(pixels, decode_png(finding.resembles.original))
    picture = finding.ledger and (finding.ledger.changes or finding.ledger.original)
    return decode_png(picture) if picture else torch.full((3, 64, 64), 0.2)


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


def make_outputs(verdict: Verdict, content: Content) -> Outputs:
    """Return the sockets' values, which are those of the first finding."""
    lead = verdict.result.lead
    pixels = take_still(content, lead.moment).pixels.to(work_device())
    return Outputs(
        detected=lead.detected,
        verdict=lead.outcome,
        message=lead.message or "",
        p_value=verdict.p_value,
        correction=lead.correction.describe() if lead.correction else "",
        corrected=to_corrected_image(pixels, verdict, True),
        match=lead.ledger.kind if lead.ledger else "",
        comparison=to_image(draw_comparison(pixels, lead)),
        found_by=lead.found_by or "",
        resembles=lead.resembles.record["name"] if lead.resembles else "",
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
        """Stamp the readers, the keys with their families, and the ledger, so that no verdict outlives a change in them."""
        ledger = ledger_if_any()
        families = families_of(key_store().load_usable().values())
        folder = key_store().folder
        stamps = folder.exists() and folder.stat().st_mtime_ns, ledger and os.stat(ledger.path).st_mtime_ns
        return stamp_of(stamp_readers(cls), families, stamps)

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
        fallback = [] if model is None else [make_inversion_reader(model, vae, settings.inversion_steps, clip)]
        other_keys = key_store().load_usable().values() if try_all_keys else ()
        keys = {candidate.fingerprint: candidate for candidate in (key, *other_keys)}
        verifier = Verifier(
            list(keys.values()),
            [*load_host_readers(family), *fallback],
            search=search,
            settings=settings,
            false_positive_rate=float(false_positive_rate),
            families=families_of(keys.values()),
        )
        checker = Checker(
            verifier,
            list_catalogues(original, frame_rate, verifier),
            work_device(),
            unloaded_keys=list(key_store().find_problems()) if try_all_keys else (),
            on_ledger_fault=lambda error: notify(str(error)),  # a damaged ledger must not hide the message
        )
        bar = Bar(len(image) if isinstance(image, Tensor) and not frame_rate else 1)
        file = whole_file_of(image)
        media = with_mask(image, find_loaded_mask(image, "image") if mask is None else mask)
        rows = []
        results = []
        for index, content in enumerate(list_contents(media, frame_rate)):
            verdict = checker.reach_verdict(Source(content, file), bar.part(index))
            rows.append(make_outputs(verdict, content))
            results.append(verdict.result)
        texts = [result.describe() for result in results]
        return make_list_output(
            rows, texts, [result.to_json() for result in results], sum_up(results), tone=[choose_tone(results)]
        )
