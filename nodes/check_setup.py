"""The node behind Check my set-up. It is in no menu: that command queues it."""

import platform
import secrets
from importlib import metadata
from typing import Any

import comfy.model_management
import comfyui_version
import torch
from comfy_api.latest import io

from ..anchormark_core.common.choices import AUTO
from ..anchormark_core.common.version import __version__
from ..anchormark_core.diagnosis.setup_check import SetupChecker
from ..anchormark_core.keys.key import Key
from ..anchormark_core.media.clips import Clip
from ..anchormark_core.verification.verifier import Verifier
from .adapters import sockets
from .adapters.host import Bar, families_of, iterate_pictures, load_host_readers, make_node_ui, work_device
from .adapters.learning import offer_again
from .adapters.pass_notes import find_notes
from .adapters.queued_graph import find_earlier_nodes
from .adapters.video import clip_of

PACKAGES = ("av", "kornia", "kornia-rs", "numpy", "pillow")


def describe_computer() -> list[str]:
    device = comfy.model_management.get_torch_device()
    memory = comfy.model_management.get_total_memory(device) / 2**30
    packages = []
    for name in PACKAGES:
        found = next(iter(metadata.distributions(name=name)), None)
        packages.append(f"{name} {found.version if found else 'missing'}")
    return [
        f"AnchorMark {__version__}, ComfyUI {comfyui_version.__version__}",
        f"{platform.system()} {platform.machine()}, Python {platform.python_version()}, torch {torch.__version__}",
        ", ".join(packages),
        f"Device: {comfy.model_management.get_torch_device_name(device)}, {memory:.0f} GB. AnchorMark works on {work_device()}",
    ]


def describe_passes() -> list[str]:
    lines = []
    for number, note in enumerate(find_notes(find_earlier_nodes()).values(), 1):
        lines += [f"Pass {number}: {note.facts}", *(f"  {doubt}" for doubt in note.doubts)]
    return lines or ["No pass went through Apply."]


def take_first(output: Any, frame_rate: float) -> torch.Tensor | Clip:
    return clip_of(output, frame_rate) or next(iterate_pictures(output)).clamp(0, 1)


class AnchorMarkCheckSetup(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkCheckSetup",
            display_name="AnchorMark Check Set-up",
            category=sockets.TESTING,
            description="Edits an output in the usual ways, and reports what is read. Alone, it reports on the computer.",
            inputs=[
                io.MultiType.Input("made", [io.Image, io.Video], optional=True, tooltip="What went into Seal."),
                io.MultiType.Input("sealed", [io.Image, io.Video], optional=True, tooltip="What came out of it."),
                sockets.KeySocket.Input("key", optional=True, tooltip="Seal's key."),
                sockets.frame_rate_input(),
            ],
            outputs=[],
            is_output_node=True,
            is_dev_only=True,
        )

    @classmethod
    def fingerprint_inputs(cls, **_: Any) -> str:
        return secrets.token_hex(4)

    @classmethod
    def execute(cls, made: Any = None, sealed: Any = None, key: Key | None = None, frame_rate: float = 0) -> io.NodeOutput:
        if made is None or sealed is None or key is None:
            return io.NodeOutput(ui=make_node_ui(["\n".join(describe_computer())]))
        verifier = Verifier([key], load_host_readers(AUTO), families=families_of([key]))
        checker = SetupChecker(verifier, work_device())
        check = checker.check(take_first(made, frame_rate), take_first(sealed, frame_rate), Bar(1).part(0))
        if not check.has_noise_mark:
            offer_again(doubts_shipped=True)
        result = {
            "summary": check.sum_up(),
            "has_noise_mark": check.has_noise_mark,
            "all_read": check.read_copies == check.copies,
        }
        return io.NodeOutput(ui=make_node_ui(["\n".join([*describe_passes(), *check.lines])], [result]))
