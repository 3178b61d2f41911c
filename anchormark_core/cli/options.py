"""Options that several commands share."""

import glob
import os
from collections.abc import Sequence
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
    from ..ledger.backup import Holdings


class HomePath(click.Path):
    """A path that may start with ~, which Windows' shells pass on as it is."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not os.path.lexists(value):
            value = os.path.expanduser(value)
        return super().convert(value, param, ctx)


def expand_wildcards(context: click.Context, parameter: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
    """Expand * and ? in the paths, which Windows' shells leave to programs. Brackets are part of a name."""
    expanded: list[Path] = []
    for path in paths:
        pattern = str(path).replace("[", "[[]")
        matches = [] if os.path.lexists(path) else sorted(glob.glob(pattern, recursive=True))
        if matches:
            expanded += map(Path, matches)
        else:
            expanded.append(path)
    return tuple(expanded)


PATH = HomePath(path_type=Path, readable=False)
FOLDER = HomePath(path_type=Path, exists=True, file_okay=False)

paths = click.argument("paths", nargs=-1, required=True, type=PATH, metavar="PATH...", callback=expand_wildcards)

search = click.option(
    "--search",
    type=click.Choice(list(SEARCHES)),
    default="full",
    show_default=True,
    help=SEARCH_HELP,
)
SCHEME_HELP = "anchormark, gaussian_shading, shapemark, or a Python file with your own scheme."
scheme = click.option("--scheme", default="anchormark", show_default=True, metavar="NAME|FILE", help=SCHEME_HELP)
readers = click.option("--readers", type=FOLDER, multiple=True, help="A further folder of readers. May be repeated.")
comfyuis = click.option(
    "--comfyui",
    "comfyuis",
    type=FOLDER,
    multiple=True,
    help="A ComfyUI folder: use its ledger, its readers, and its keys by name. May be repeated.",
)
ledgers = click.option(
    "--ledger",
    "ledger_files",
    type=PATH,
    multiple=True,
    help="Recognise files among the records of this ledger, and compare them. May be repeated; by default, those of --comfyui.",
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


def require_usable_device(device: str) -> str:
    import torch

    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"The device {device!r} cannot be used: {str(error).splitlines()[0]}") from None
    return device


def comfyui_homes(comfyuis: Sequence[Path]) -> list[Path]:
    """Return AnchorMark's folder in each ComfyUI. The last one that was named comes first, and takes new records."""
    return list(dict.fromkeys(comfyui_home(folder) for folder in reversed(comfyuis)))


def reader_folders(readers: tuple[Path, ...], comfyuis: Sequence[Path]) -> tuple[Path, ...]:
    return (*readers, *(home / "readers" for home in comfyui_homes(comfyuis)))


def family_note_folders(comfyuis: Sequence[Path], key_files: tuple[Path, ...]) -> list[Path]:
    """Return the folders in which these keys' families may be noted. A key file in a ComfyUI's folder has its notes beside it."""
    key_folders = [key_file.resolve().parent for key_file in key_files]
    beside = [folder.parent for folder in key_folders if folder.name == "keys"]
    return [*comfyui_homes(comfyuis), personal_home(), *beside]


def is_key_name(given: Path, comfyuis: Sequence[Path]) -> bool:
    return bool(comfyuis) and (given.is_dir() or not given.exists()) and len(given.parts) == 1


def keys_named(given: Path, comfyuis: Sequence[Path]) -> list[Key]:
    """Return the key in a file, or the key of this name in each ComfyUI that has one."""
    if not is_key_name(given, comfyuis):
        return [load_key(given)]
    stores = [KeyStore(home) for home in comfyui_homes(comfyuis)]
    holders = [store for store in stores if store.has(given.name)]
    return [store.load(given.name) for store in holders or stores]


def key_problems(given: tuple[Path, ...], comfyuis: Sequence[Path]) -> dict[str, str]:
    """Say why `keys_from` leaves out some of a ComfyUI's keys."""
    problems: dict[str, str] = {}
    if not given:
        for home in comfyui_homes(comfyuis):
            problems.update(KeyStore(home).find_problems())
    return problems


def keys_from(given: tuple[Path, ...], comfyuis: Sequence[Path]) -> dict[str, Key]:
    """Return the keys to verify with, by name. A key from a file, or one whose name is taken, goes by its fingerprint."""
    named_keys: list[tuple[str, Key]] = []
    for choice in given:
        for key in keys_named(choice, comfyuis):
            name = choice.name if is_key_name(choice, comfyuis) else key.fingerprint
            named_keys.append((name, key))
    if not given:
        for home in comfyui_homes(comfyuis):
            named_keys += KeyStore(home).load_usable().items()
    keys: dict[str, Key] = {}
    for name, key in named_keys:
        is_taken = name in keys and keys[name].fingerprint != key.fingerprint
        keys[key.fingerprint if is_taken else name] = key
    return keys


def required_keys(given: tuple[Path, ...], comfyuis: Sequence[Path]) -> dict[str, Key]:
    """Return `keys_from`, after naming the keys that it leaves out. Having none is an error."""
    if not given and not comfyuis:
        raise click.UsageError("Give --key FILE, or --comfyui DIR for all of that ComfyUI's keys.")
    for problem in key_problems(given, comfyuis).values():
        click.echo(problem, err=True)
    keys = keys_from(given, comfyuis)
    if not keys:
        folders = " or ".join(str(KeyStore(home).folder) for home in comfyui_homes(comfyuis))
        raise InputError(f"There is no usable key in {folders}.")
    return keys


def ledger_paths(given: Sequence[Path], comfyuis: Sequence[Path]) -> list[Path]:
    """Return the ledgers that were named, or else those of the ComfyUIs. The last one that was named comes first."""
    paths = [*reversed(given)] or [home / FILE_NAME for home in comfyui_homes(comfyuis)]
    by_real_path = {os.path.realpath(path): path for path in paths}
    return list(by_real_path.values())


def ledgers_from(given: Sequence[Path], comfyuis: Sequence[Path]) -> list[Ledger]:
    """Return the ledgers to look in. One that was named must exist, while a ComfyUI may have none yet."""
    return [Ledger(path).existing() for path in ledger_paths(given, comfyuis) if given or os.path.exists(path)]


def find_holdings(ledger_file: Path | None, comfyui: Path | None, readers: tuple[Path, ...]) -> "Holdings":
    from ..ledger.backup import Holdings

    home = comfyui_home(comfyui) if comfyui else personal_home()
    path = ledger_file or (comfyui and home / FILE_NAME)
    ledger = Ledger(path) if path else None
    return Holdings(ledger, home, readers)


def comfyui_home(folder: Path) -> Path:
    """Return AnchorMark's private folder in a ComfyUI installation, given that or its user folder."""
    for user in (folder / "user", folder / "ComfyUI" / "user"):
        if user.is_dir() or (user.parent / "folder_paths.py").exists():
            return user / "__anchormark"
    if (folder / "default").is_dir() or (folder / "__anchormark").is_dir():
        return folder / "__anchormark"
    raise InputError(f"{folder} is neither a ComfyUI folder nor its user folder. Name one with --comfyui.")
