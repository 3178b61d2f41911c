"""ComfyUI's folders, pictures, progress bar and notices, in the core's terms."""

import hashlib
import logging
import os
import secrets
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import comfy.model_management
import comfy.utils
import folder_paths
import torch
from comfy.cli_args import args
from comfy_api.latest import io
from server import PromptServer
from torch import Tensor
from torch.nn import functional as F

from ...anchormark_core.common.home import personal_home
from ...anchormark_core.common.progress import Progress
from ...anchormark_core.common.text import printable
from ...anchormark_core.keys.families import known_families
from ...anchormark_core.keys.key import Key
from ...anchormark_core.keys.store import KeyStore
from ...anchormark_core.ledger.store import FILE_NAME, Ledger
from ...anchormark_core.readers.clip import AnyReader
from ...anchormark_core.readers.store import find_readers, reader_files
from ...anchormark_core.schemes import SCHEMES, Scheme, find_scheme, list_scheme_files

STAMP_SALT = secrets.token_bytes(16)
BAR_UNITS_PER_PART = 1000


def home() -> Path:
    """Return our folder under ComfyUI's user directory, which is never served."""
    return Path(folder_paths.get_system_user_directory("anchormark"))


def keeps_spare() -> bool:
    """Tell whether a spare of our folder is kept outside ComfyUI. A portable one leaves nothing on its computer."""
    is_portable = args.windows_standalone_build or Path(sys.executable).parent.name == "python_embeded"
    return not is_portable and not os.environ.get("ANCHORMARK_NO_SPARE")


def readers_folder() -> Path:
    return home() / "readers"


def families_of(keys: Iterable[Key]) -> dict[str, list[str]]:
    return known_families([home(), personal_home()], keys)


def key_store() -> KeyStore:
    return KeyStore(home())


def ledger() -> Ledger:
    return Ledger(home() / FILE_NAME)


def ledger_if_any() -> Ledger | None:
    return ledger() if os.path.exists(ledger().path) else None


def load_host_readers(family: str) -> list[AnyReader]:
    return find_readers(family, [readers_folder()])


def list_host_schemes() -> dict[str, Path]:
    return list_scheme_files([home() / "schemes"])


def load_host_scheme(name: str) -> Scheme:
    return find_scheme(name, [home() / "schemes"])


def stamp_of(*state: object) -> str:
    """Return a value for `fingerprint_inputs` that changes with the state and shows nothing of it. ComfyUI saves it in PNGs."""
    return hashlib.sha256(STAMP_SALT + ascii(state).encode()).hexdigest()[:16]


def stamp_readers(node: Any, /, **inputs: Any) -> str:
    """Serve as a reading node's `fingerprint_inputs`, so that ComfyUI reuses no verdict from before a reader was added."""
    files = reader_files([readers_folder()])
    return stamp_of([(name, path.stat().st_mtime_ns) for name, path in files.items()], stamp_schemes(node, **inputs))


def stamp_schemes(node: Any, /, scheme: object = None, **inputs: Any) -> str:
    """Serve as `fingerprint_inputs` too, so that a node is run again once its scheme's file is edited."""
    files = {} if isinstance(scheme, str) and scheme in SCHEMES else list_host_schemes()
    return stamp_of([(name, path.stat().st_mtime_ns) for name, path in files.items()])


@cache
def work_device() -> torch.device:
    """Return ComfyUI's compute device, unless it lacks an operation that we need, as older Apple and DirectML backends do."""
    device = comfy.model_management.get_torch_device()
    try:
        sample = torch.ones(1, 1, 4, 4, device=device)
        F.grid_sample(sample, sample.new_zeros(1, 2, 2, 2), "bicubic", "border", align_corners=True)
        spectrum = torch.fft.fft2(sample).conj_physical_()
        torch.fft.ifft2(spectrum.addcmul_(spectrum, spectrum)).abs().sum().item()
    except (RuntimeError, TypeError) as error:
        logging.info("AnchorMark works on the CPU, since %s cannot do all that it needs: %s", device, error)
        return torch.device("cpu")
    return device


def colours_of(images: Tensor) -> Tensor:
    """Return an IMAGE as (pictures, 3, height, width)."""
    colours = images.movedim(-1, 1)
    return colours[:, :3] if colours.shape[1] >= 3 else colours[:, :1].expand(-1, 3, -1, -1)


def iterate_pictures(images: Tensor) -> Iterator[Tensor]:
    """Yield each picture of an IMAGE, as float RGB on the compute device."""
    return (colours.to(work_device()).float() for colours in colours_of(images))


def alpha_of(frame: Tensor) -> Tensor | None:
    return frame[..., -1].to(work_device()).float() if frame.shape[-1] in (2, 4) else None


def with_colours(frame: Tensor, pixels: Tensor) -> Tensor:
    """Return one picture of an IMAGE with new colours, in single precision: half is too coarse to hold 8-bit levels exactly."""
    channels = 3 if frame.shape[-1] >= 3 else 1
    colours = pixels[:channels].movedim(0, -1).to(frame.device)
    return torch.cat([colours, frame[..., colours.shape[-1] :].float()], -1)


def to_image(pixels: Tensor) -> Tensor:
    return pixels.movedim(0, -1)[None].to(comfy.model_management.intermediate_device())


class Bar:
    """A progress bar over some equal parts, which is also where a cancel takes effect."""

    def __init__(self, parts: int) -> None:
        self.bar = comfy.utils.ProgressBar(BAR_UNITS_PER_PART * parts)
        self.ticks = 0

    def part(self, index: int) -> Progress:
        def update(done: float) -> None:
            comfy.model_management.throw_exception_if_processing_interrupted()
            self.bar.update_absolute(round(BAR_UNITS_PER_PART * (index + done)))

        return update

    def tick(self) -> None:
        self.part(self.ticks)(1)
        self.ticks += 1


def log_doubt(text: str, sealed: bool) -> None:
    if sealed:
        logging.info("AnchorMark, left to the Seal: %s", printable(text))
    else:
        logging.warning("AnchorMark: %s", printable(text))


def notify(text: str, sealed: bool = False) -> None:
    """Log a warning, and show it in the browser unless a Seal makes up for it."""
    log_doubt(text, sealed)
    if not sealed:
        PromptServer.instance.send_sync("anchormark.warning", {"text": text})


def announce_error(text: str) -> None:
    """Show an error in the browser. ComfyUI logs it when the node fails."""
    PromptServer.instance.send_sync("anchormark.error", {"text": text})


def make_node_ui(texts: Sequence[str], results: Sequence[dict[str, Any]] = (), total: str = "") -> dict[str, Any]:
    """Return what a node shows on itself: one text a picture, below a batch's `total`.

    `results` say the same for programs that read /history.
    """
    paragraphs = texts
    if len(texts) > 1:
        numbered = [f"Picture {number}. {text}" for number, text in enumerate(texts, 1)]
        paragraphs = [total, *numbered]
    return {"text": ["\n\n".join(filter(None, paragraphs))], "results": list(results)}


def make_list_output(
    rows: Sequence[Sequence[Any]], texts: Sequence[str], results: Sequence[dict[str, Any]], total: str = "", **more: Any
) -> io.NodeOutput:
    """Return the output for a node whose outputs are lists, from a row of values for each picture."""
    columns = [list(column) for column in zip(*rows, strict=True)]
    return io.NodeOutput(*columns, ui=make_node_ui(texts, results, total) | more)
