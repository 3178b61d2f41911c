"""The node that looks at the finished picture, and makes sure of its mark."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import torch
from comfy_api.latest import io
from comfy_execution.graph_utils import ExecutionBlocker
from comfy_execution.utils import get_executing_context
from torch import Tensor

from ..anchormark_core.common.choices import AUTO
from ..anchormark_core.common.errors import InputError
from ..anchormark_core.common.text import printable
from ..anchormark_core.graphs.wiring import CHECK_ONLY
from ..anchormark_core.keys.key import Key
from ..anchormark_core.ledger.disappearance import LEDGERS
from ..anchormark_core.ledger.errors import LedgerError
from ..anchormark_core.ledger.nouns import Entry
from ..anchormark_core.ledger.reminder import word_reminder
from ..anchormark_core.sealing.job import Books, Drafter, seal_and_record, seal_or_keep
from ..anchormark_core.sealing.result import PAINTED, SealResult
from ..anchormark_core.sealing.sealer import OtherMessage, Sealer
from ..anchormark_core.sealing.strength import STRENGTHS
from .adapters import sockets
from .adapters.drafters import ClipDrafter, PictureDrafter
from .adapters.host import Bar, home, ledger, load_host_readers, make_node_ui, notify, stamp_readers
from .adapters.learning import offer_again
from .adapters.media import with_mask
from .adapters.pass_notes import find_notes
from .adapters.queued_graph import find_earlier_nodes, find_message_error, follows_apply, get_refusal
from .adapters.records import RECORDS, Handover, RunBooks
from .adapters.video import as_video

NO_IMAGE = ExecutionBlocker("AnchorMark Seal was given a video. Use its 'video' output.")
NO_VIDEO = ExecutionBlocker("AnchorMark Seal was given separate pictures. Set its 'frame_rate' to make them a clip.")
HAS_TWO_MESSAGES = "The {} carries two messages of this key, so it is unsure which is read. Start from one that has one, or none."
FOR_FOLDERS = "To seal many files, and go on past a bad one, choose AnchorMark and then Seal files in the menu."


@dataclass(frozen=True)
class SealJob:
    sealer: Sealer
    books: Books
    paints: bool
    keeps_message: bool

    def run(self, drafter: Drafter, medium: str) -> SealResult:
        seal = seal_or_keep if self.keeps_message else seal_and_record
        try:
            return seal(self.sealer, drafter, self.books).result
        except OtherMessage:
            cause = HAS_TWO_MESSAGES if self.keeps_message else sockets.HAS_ANOTHER_MESSAGE
            raise InputError(cause.format(medium)) from None

    def seal_pictures(self, image: Tensor) -> tuple[list[SealResult], Tensor]:
        bar = Bar(len(image))
        outputs = []
        results = []
        for index, frame in enumerate(image):
            drafter = PictureDrafter(frame, self.paints, bar.part(index))
            try:
                results.append(self.run(drafter, "picture"))
            except InputError as error:
                number = index + 1 if len(image) > 1 else (get_executing_context().list_index or 0) + 1
                if max(len(image), number) == 1:
                    raise InputError(str(error)) from None
                raise InputError(f"Picture {number}: {error} {FOR_FOLDERS}") from None
            outputs.append(drafter.output)
        if all(result.psnr is None for result in results):
            return results, image
        return results, torch.stack([output.float() for output in outputs])

    def seal_clip(self, source: Any, frame_rate: float) -> tuple[list[SealResult], Any]:
        drafter = ClipDrafter(source, frame_rate, self.paints, Bar(1).part(0))
        result = self.run(drafter, "clip")
        return [result], drafter.output


def explain_painting(results: list[SealResult]) -> list[SealResult]:
    """Add why the passes before this Seal may have left no mark, to each result that had none."""
    doubts = []
    for sampler, note in find_notes(find_earlier_nodes()).items():
        doubts += [f"Node {printable(sampler)}: {doubt}" for doubt in note.doubts]
    return [replace(result, notes=(*result.notes, *doubts)) if result.action == PAINTED else result for result in results]


def add_records(results: list[SealResult], entries: list[Entry]) -> list[SealResult]:
    """Record the results, or warn. A ledger that cannot be written must not cost the pictures, which are not saved yet."""
    if lost := LEDGERS.notice(ledger()):
        notify(lost)
    try:
        ids = RECORDS.add(entries)
        due = word_reminder(ledger())
        LEDGERS.notice(ledger())  # so that a ledger which began now is missed if it goes
    except LedgerError as error:
        warning = f"It is sealed, but was not recorded. {error}"
        notify(warning)
        return [replace(result, notes=(*result.notes, warning)) for result in results]
    results = [replace(result, record=number) for result, number in zip(results, ids, strict=True)]
    if due:
        results[-1] = replace(results[-1], notes=(*results[-1].notes, f"{due} Press 'Open the ledger' to export one."))
    return results


def show_results(results: list[SealResult]) -> dict[str, Any]:
    thin = [str(number) for number, result in enumerate(results, 1) if result.is_thin]
    if thin:
        which = f"Picture {', '.join(thin)}: " if len(results) > 1 else ""
        notify(f"{which}The mark can be read, but may not survive some copies: see Seal's report. Try a greater strength.")
    deeds = ", ".join(f"{count} {action}" for action, count in Counter(result.action for result in results).items())
    total = f"All {len(results)} pictures carry the message: {deeds}."
    ui = make_node_ui([result.describe() for result in results], [result.to_json() for result in results], total)
    return ui | {"tone": ["likeness" if thin else "found"]}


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
                sockets.record_input(),
                io.Mask.Input("mask", optional=True, tooltip="Optional. Load Image's mask, to keep the picture's transparency."),
                sockets.another_message_input(),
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
        return f"{stamp_readers(cls)} {RECORDS.count_losses()}"

    @classmethod
    def validate_inputs(cls, message: object) -> bool | str:
        """Refuse a message that does not fit when the graph is queued, before any picture is made."""
        return get_refusal() or find_message_error(message) or True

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
        if_it_has_another_message: str = "stop",
    ) -> io.NodeOutput:
        is_batch = isinstance(image, Tensor)
        image = with_mask(image, mask)
        paints = strength != CHECK_ONLY
        sealer = Sealer(key, message, strength if paints else "normal", load_host_readers(AUTO), any_range=True)
        # A picture that was loaded only to be checked may be a forgery.
        books = RunBooks(home=home(), is_recorded=record and (paints or follows_apply()))
        job = SealJob(sealer, books, paints, keeps_message=if_it_has_another_message == "keep")
        if is_batch and not frame_rate:
            results, output = job.seal_pictures(image)
        else:
            results, output = job.seal_clip(image, frame_rate)
        if any(result.action == PAINTED for result in results):
            offer_again()
            results = explain_painting(results)
        if books.entries:
            results = add_records(results, books.entries)
        ui = show_results(results)
        ids = [result.record for result in results if result.record]
        handover = Handover(key.fingerprint, ids, is_recorded=bool(ids))
        RECORDS.hand_over(output, handover)
        if not is_batch:
            return io.NodeOutput(NO_IMAGE, ui["text"][0], output, ui=ui)
        if not frame_rate:
            return io.NodeOutput(output, ui["text"][0], NO_VIDEO, ui=ui)
        video = as_video(output, frame_rate)
        RECORDS.hand_over(video, handover)
        return io.NodeOutput(output, ui["text"][0], video, ui=ui)
