"""Options that several commands share."""

from pathlib import Path

import click
import torch

from ..common.errors import InputError
from ..registration.plan import SEARCH_HELP, SEARCHES
from ..schemes import DEFAULT_SCHEME, SCHEMES

PATH = click.Path(path_type=Path, readable=False)
FOLDER = click.Path(path_type=Path, exists=True, file_okay=False)

search = click.option(
    "--search",
    type=click.Choice(list(SEARCHES)),
    default="full",
    show_default=True,
    help=SEARCH_HELP,
)
scheme = click.option(
    "--scheme", type=click.Choice(list(SCHEMES)), default=DEFAULT_SCHEME, show_default=True, help="The payload scheme."
)
readers = click.option("--readers", type=FOLDER, multiple=True, help="A further folder of readers. May be repeated.")
comfyui_readers = click.option("--comfyui", type=FOLDER, help="Also use the readers that were calibrated in this ComfyUI.")
ledger = click.option("--ledger", "ledger_file", type=PATH, help="Compare marked files with their records in this ledger.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON line a file.")
jobs = click.option("--jobs", type=click.IntRange(1), default=1, show_default=True, help="Local processes.")
device = click.option("--device", default="cpu", show_default=True, help="A torch device, such as cuda.")


def usable(device: str) -> str:
    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"The device {device!r} cannot be used: {str(error).splitlines()[0]}") from None
    return device


def reader_folders(readers: tuple[Path, ...], comfyui: Path | None) -> tuple[Path, ...]:
    return (*readers, comfyui_home(comfyui) / "readers") if comfyui else readers


def comfyui_home(folder: Path) -> Path:
    """AnchorMark's private folder in a ComfyUI installation, given that or its user folder."""
    for user in (folder / "user", folder / "ComfyUI" / "user"):
        if user.is_dir() or (user.parent / "folder_paths.py").exists():
            return user / "__anchormark"
    if (folder / "default").is_dir() or (folder / "__anchormark").is_dir():
        return folder / "__anchormark"
    raise InputError(f"{folder} is neither a ComfyUI folder nor its user folder. Name one with --comfyui.")
