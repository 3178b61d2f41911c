"""`anchormark backup`."""

from pathlib import Path

import click

from ..common.errors import InputError
from ..common.text import printable
from ..ledger.backup import export, restore
from ..ledger.reminder import note_export
from . import options
from .options import FOLDER, PATH

comfyui = click.option(
    "--comfyui", type=FOLDER, help="A ComfyUI folder: its ledger and readers. Without it, your personal readers."
)
ledger = click.option("--ledger", "ledger_file", type=PATH, help="This ledger. By default, that of --comfyui.")


@click.group()
def backup() -> None:
    """Move the ledger and learned readers to another computer. The key is never in a backup."""


@backup.command("export")
@click.argument("file", type=PATH)
@ledger
@comfyui
@options.readers
def export_backup(file: Path, ledger_file: Path | None, comfyui: Path | None, readers: tuple[Path, ...]) -> None:
    """Write a backup to FILE, a zip that must not exist."""
    holdings = options.find_holdings(ledger_file, comfyui, readers)
    ledgers = options.ledgers_from([ledger_file] if ledger_file else [], [comfyui] if comfyui else [])
    if not ledgers and not holdings.list_readers():
        raise InputError("There is no ledger and no learned reader to export. Give --comfyui DIR or --ledger FILE.")
    exported = export(holdings, file)
    if holdings.ledger and exported.newest:
        note_export(holdings.ledger, exported.newest)
    click.echo(exported.describe())


@backup.command("import")
@click.argument("file", type=PATH)
@ledger
@comfyui
def import_backup(file: Path, ledger_file: Path | None, comfyui: Path | None) -> None:
    """Merge the backup FILE, or a ledger's own file, into what is here. Nothing is replaced, and first dates are kept."""
    imported = restore(options.find_holdings(ledger_file, comfyui, ()), file)
    click.echo(imported.describe())
    if imported.keys:
        click.echo(printable(f"To read the marks you also need the key of each fingerprint: {', '.join(imported.keys)}."))
