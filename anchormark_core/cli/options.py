"""Options that several commands share."""

from pathlib import Path

import click

from ..common.errors import InputError
from ..schemes import DEFAULT_SCHEME, SCHEMES
from ..verification.verifier import SEARCHES

PATH = click.Path(path_type=Path, readable=False)
FOLDER = click.Path(path_type=Path, exists=True, file_okay=False)

search = click.option(
    "--search",
    type=click.Choice(SEARCHES),
    default="full",
    show_default=True,
    help="none: as it is. rotation: turned and resized about its centre. full: also mirrored, cropped or padded.",
)
scheme = click.option(
    "--scheme", type=click.Choice(list(SCHEMES)), default=DEFAULT_SCHEME, show_default=True, help="The payload scheme."
)
readers = click.option("--readers", type=FOLDER, multiple=True, help="A further folder of readers. May be repeated.")


def comfyui_home(folder: Path) -> Path:
    """AnchorMark's private folder in a ComfyUI installation, given that or its user folder."""
    for user in (folder / "user", folder / "ComfyUI" / "user"):
        if user.is_dir() or (user.parent / "folder_paths.py").exists():
            return user / "__anchormark"
    if (folder / "default").is_dir() or (folder / "__anchormark").is_dir():
        return folder / "__anchormark"
    raise InputError(f"{folder} is neither a ComfyUI folder nor its user folder. Name one with --comfyui.")
