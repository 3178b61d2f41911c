"""The node that looks at the finished picture, and makes sure of its mark."""

from collections import Counter
from dataclasses import replace
from typing import Any

import torch
from comfy_api.latest import io
from comfy_execution.graph_utils import ExecutionBlocker
from comfy_execution.utils import get_executing_context
from torch import Tensor

from ..anchormark_core.common.choices import AUTO
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.graphs.checks import CHECK_ONLY
from ..anchormark_core.keys.families import note_families
from ..anchormark_core.keys.key import Key
from ..anchormark_core.ledger.disappearance import LEDGERS
from ..anchormark_core.ledger.recording import records_of
from ..anchormark_core.ledger.reminder import reminder
from ..anchormark_core.ledger.store import LedgerError
from ..anchormark_core.sealing.clip_sealer import ClipSealer
from ..anchormark_core.sealing.result import PAINTED, Sealed
from ..anchormark_core.sealing.sealer import Sealer
from ..anchormark_core.sealing.strength import STRENGTHS
from .adapters import sockets
from .adapters.host import Bar, alpha_of, home, ledger, notify, pictures, readers, readers_stamp, shown, with_colours, work_device
from .adapters.learning import offer_again
from .adapters.media import sources, with_mask
from .adapters.queued_graph import follows_apply, message_error, refusal, saved_name
from .adapters.records import RECORDS
from .adapters.video import as_video, clip_of, sealed_frames, sealed_video

NO_IMAGE = ExecutionBlocker("AnchorMark Seal was given a video. Use its 'video' output.")
NO_VIDEO = ExecutionBlocker("AnchorMark Seal was given separate pictures. Set its 'frame_rate' to make them a clip.")
FOR_FOLDERS = "To seal many files, and go on past a bad one, choose AnchorMark and then Seal files in the menu."


def checked(result: Sealed) -> Sealed:
    if result.verdict.message is None:
        thing = "clip" if result.verdict.footage else "picture"
        raise InputError(f"The {thing} does not carry your message ({result.verdict.outcome}). Choose a strength to paint it.")
    return result


def of_pictures(sealer: Sealer, image: Tensor, paints: bool) -> tuple[list[Sealed], Tensor]:
    bar = Bar(len(image))
    images = []
    results = []
    for index, (frame, pixels) in enumerate(zip(image, pictures(image), strict=True)):
        alpha = alpha_of(frame)
        progress = bar.part(index)
        try:
            result = sealer.seal(pixels, alpha, progress=progress) if paints else checked(sealer.check(pixels, alpha, progress))
        except InputError as error:
            number = index + 1 if len(image) > 1 else (get_executing_context().list_index or 0) + 1
            raise InputError(f"Picture {number}: {error} {FOR_FOLDERS}" if max(len(image), number) > 1 else str(error)) from None
        images.append(frame if result.psnr is None else with_colours(frame, result.pixels))
        results.append(replace(result, pixels=images[-1]))
    return results, image if all(each.psnr is None for each in results) else torch.stack([each.float() for each in images])


def of_clip(sealer: Sealer, source: Any, frame_rate: float, paints: bool) -> tuple[list[Sealed], Any]:
    clips = ClipSealer(sealer, work_device())
    progress = Bar(1).part(0)
    if not paints and (clip := clip_of(source, frame_rate)):
        return [checked(clips.check(clip, progress))], source
    result, sealed = (
        sealed_frames(clips, source, frame_rate, progress)
        if isinstance(source, Tensor)
        else sealed_video(clips, source, progress)
    )
    return [result], sealed


def recorded(results: list[Sealed], sealed: Any, frame_rate: float) -> list[Sealed]:
    """Record the results, or warn. A ledger that cannot be written must not cost the pictures, which are not saved yet."""
    name = saved_name()
    pairs = zip(results, sources(sealed, frame_rate), strict=True)
    made = [records_of(each.marks, source, name, alpha=alpha) for each, (source, alpha) in pairs]
    if lost := LEDGERS.notice(ledger()):
        notify(lost)
    try:
        ids = RECORDS.add(made)
        due = reminder(ledger())
        LEDGERS.notice(ledger())  # so that a ledger which began now is missed if it goes
    except LedgerError as error:
        notify(warning := f"It is sealed, but was not recorded. {error}")
        return [replace(result, notes=(*result.notes, warning)) for result in results]
    results = [replace(result, record=number) for result, number in zip(results, ids, strict=True)]
    if due:
        results[-1] = replace(results[-1], notes=(*results[-1].notes, f"{due} Press 'Open the ledger' to export one."))
    return results


class AnchorMarkSeal(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkSeal",
            display_name="AnchorMark Seal",
            category=sockets.EVERYDAY,
            description="Makes sure that a finished picture or clip carries your message. Put it last before saving.",
            search_aliases=["invisible watermark", "sign picture"],
            inputs=[
                sockets.media_input("Finished pictures, with or without alpha, or a video."),
                sockets.key_input(),
                sockets.message_input(),
                io.Combo.Input(
                    "strength",
                    [*STRENGTHS, CHECK_ONLY],
                    default="normal",
                    tooltip="How much to paint if the mark is weak or missing. 'check only' paints nothing, and stops the run.",
                ),
                sockets.frame_rate_input(),
                io.Boolean.Input(
                    "record",
                    default=True,
                    optional=True,
                    label_on="keep a small copy",
                    label_off="keep nothing",
                    tooltip="Keeps a small copy of your work in the ledger, by which Verify knows its copies, and forgeries.",
                ),
                io.Mask.Input("mask", optional=True, tooltip="Optional. Load Image's mask, to keep the picture's transparency."),
            ],
            outputs=[
                io.Image.Output("image", tooltip="The pictures to save."),
                io.String.Output("report", tooltip="What was found and done."),
                io.Video.Output("video", tooltip="The video to save, with its sound."),
            ],
            has_intermediate_output=True,
        )

    @classmethod
    def fingerprint_inputs(cls, **_: Any) -> str:
        return f"{readers_stamp(cls)} {RECORDS.stamp()}"

    @classmethod
    def validate_inputs(cls, message: object) -> bool | str:
        """Refuse a message that does not fit when the graph is queued, before any picture is made."""
        return refusal() or message_error(message) or True

    @classmethod
    def execute(
        cls,
        image: Any,
        key: Key,
        message: str,
        strength: str,
        frame_rate: float = 0,
        record: bool = True,
        mask: Tensor | None = None,
    ) -> io.NodeOutput:
        image, paints, is_batch = with_mask(image, mask), strength != CHECK_ONLY, isinstance(image, Tensor)
        sealer = Sealer(key, message, strength if paints else "normal", readers(AUTO), any_range=True)
        results, sealed = (
            of_pictures(sealer, image, paints) if is_batch and not frame_rate else of_clip(sealer, image, frame_rate, paints)
        )
        note_families(home(), key, {family for each in results for family in each.families})
        if any(each.action == PAINTED for each in results):
            offer_again()
        if record and (paints or follows_apply()):  # a picture that was loaded only to be checked may be a forgery
            results = recorded(results, sealed, frame_rate)
        if thin := [str(number) for number, each in enumerate(results, 1) if each.is_thin]:
            which = f"Picture {', '.join(thin)}: " if len(results) > 1 else ""
            notify(f"{which}The mark can be read, but may not survive some copies: see Seal's report. Try a greater strength.")
        deeds = ", ".join(f"{count} {action}" for action, count in Counter(each.action for each in results).items())
        total = f"All {len(results)} pictures carry the message: {deeds}."
        ui = shown([each.describe() for each in results], [each.to_json() for each in results], total)
        ui["tone"] = ["likeness" if thin else "found"]
        video = sealed if not is_batch else as_video(sealed, frame_rate) if frame_rate else NO_VIDEO
        return io.NodeOutput(sealed if is_batch else NO_IMAGE, ui["text"][0], video, ui=ui)
