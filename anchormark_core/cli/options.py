"""Options that several commands share."""

import glob
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..common.choices import SEARCH_HELP, SEARCHES
from ..common.errors import InputError
from ..common.home import personal_home
from ..keys.files import load_key
from ..keys.key import Key
from ..keys.store import KeyStore
from ..ledger.store import FILE_NAME, Ledger

if TYPE_CHECKING:
    from ..ledger.backup import Belongings


class HomePath(click.Path):
    """A path that may start with ~, which Windows' shells pass on as it is."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(value if os.path.lexists(value) else os.path.expanduser(value), param, ctx)


def matching(context: click.Context, parameter: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
    """The paths, with * and ? expanded, which Windows' shells leave to programs. Brackets are part of a name."""
    found: list[Path] = []
    for path in paths:
        matches = [] if os.path.lexists(path) else sorted(glob.glob(str(path).replace("[", "[[]"), recursive=True))
        found += map(Path, matches) if matches else [path]
    return tuple(found)


PATH = HomePath(path_type=Path, readable=False)
FOLDER = HomePath(path_type=Path, exists=True, file_okay=False)

paths = click.argument("paths", nargs=-1, required=True, type=PATH, metavar="PATH...", callback=matching)

search = click.option(
    "--search",
    type=click.Choice(list(SEARCHES)),
    default="full",
    show_default=True,
    help=SEARCH_HELP,
)
readers = click.option("--readers", type=FOLDER, multiple=True, help="A further folder of readers. May be repeated.")
comfyui_readers = click.option("--comfyui", type=FOLDER, help="A ComfyUI folder: use its readers, and its keys by name.")
ledger = click.option(
    "--ledger",
    "ledger_file",
    type=PATH,
    help="Recognise files among the records of this ledger, and compare them. By default, that of --comfyui.",
)
keys = click.option(
    "--key",
    "key_files",
    type=PATH,
    multiple=True,
    help="A key file, or with --comfyui a name. May be repeated; by default, all of ComfyUI's.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON line a file.")
jobs = click.option("--jobs", type=click.IntRange(1), default=1, show_default=True, help="Local processes.")
device = click.option("--device", default="cpu", show_default=True, help="A torch device, such as cuda.")


def usable(device: str) -> str:
    import torch

    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"The device {device!r} cannot be used: {str(error).splitlines()[0]}") from None
    return device


def reader_folders(readers: tuple[Path, ...], comfyui: Path | None) -> tuple[Path, ...]:
    return (*readers, comfyui_home(comfyui) / "readers") if comfyui else readers


def homes(comfyui: Path | None, key_files: tuple[Path, ...]) -> list[Path]:
    """The folders in which these keys' families may be noted. A key file in a ComfyUI's folder has its notes beside it."""
    beside = [each.resolve().parent.parent for each in key_files if each.resolve().parent.name == "keys"]
    return [*([comfyui_home(comfyui)] if comfyui else []), personal_home(), *beside]


def key_from(given: Path, comfyui: Path | None) -> Key:
    is_name = comfyui and (given.is_dir() or not given.exists()) and len(given.parts) == 1
    return KeyStore(comfyui_home(comfyui)).load(given.name) if comfyui and is_name else load_key(given)


def key_problems(given: tuple[Path, ...], comfyui: Path | None) -> dict[str, str]:
    """Why `keys_from` leaves out some of a ComfyUI's keys."""
    return KeyStore(comfyui_home(comfyui)).problems() if comfyui and not given else {}


def keys_from(given: tuple[Path, ...], comfyui: Path | None) -> dict[str, Key]:
    """The keys to verify with, by fingerprint."""
    if not given and not comfyui:
        raise click.UsageError("Give --key FILE, or --comfyui DIR for all of that ComfyUI's keys.")
    keys = [key_from(each, comfyui) for each in given]
    for problem in key_problems(given, comfyui).values():
        click.echo(problem, err=True)
    if comfyui and not given:
        store = KeyStore(comfyui_home(comfyui))
        if not (keys := list(store.usable().values())):
            raise InputError(f"There is no usable key in {store.folder}.")
    return {key.fingerprint: key for key in keys}


def ledger_from(given: Path | None, comfyui: Path | None) -> Ledger | None:
    if not given and comfyui and os.path.exists(comfyui_home(comfyui) / FILE_NAME):
        given = comfyui_home(comfyui) / FILE_NAME
    return Ledger(given).existing() if given else None


def belongings(ledger_file: Path | None, comfyui: Path | None, readers: tuple[Path, ...]) -> "Belongings":
    from ..ledger.backup import Belongings

    path = ledger_file or (comfyui and comfyui_home(comfyui) / FILE_NAME)
    return Belongings(Ledger(path) if path else None, homes(comfyui, ())[0], readers)


def comfyui_home(folder: Path) -> Path:
    """AnchorMark's private folder in a ComfyUI installation, given that or its user folder."""
    for user in (folder / "user", folder / "ComfyUI" / "user"):
        if user.is_dir() or (user.parent / "folder_paths.py").exists():
            return user / "__anchormark"
    if (folder / "default").is_dir() or (folder / "__anchormark").is_dir():
        return folder / "__anchormark"
    raise InputError(f"{folder} is neither a ComfyUI folder nor its user folder. Name one with --comfyui.")
