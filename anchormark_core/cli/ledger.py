"""`anchormark ledger`."""

import json
from pathlib import Path

import click

from ..common.text import printable
from ..ledger.store import Ledger
from .options import PATH

PAGE = 1000  # records read at once


@click.group()
def ledger() -> None:
    """List what Seal has recorded, and forget it."""


@ledger.command("list")
@click.argument("file", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON line a record.")
def list_records(file: Path, as_json: bool) -> None:
    """Print the records of the ledger FILE, the newest first."""
    before = None
    while records := Ledger(file).newest(PAGE, before):
        for each in records:
            in_words = printable(f'{each["id"]:>6}  {each["time"]}  {each["fingerprint"]}  "{each["message"]}"  {each["name"]}')
            click.echo(json.dumps(each) if as_json else in_words)
        before = records[-1]["id"]
    if before is None:
        click.echo("The ledger is empty.", err=True)


@ledger.command()
@click.argument("file", type=PATH)
@click.argument("ids", nargs=-1, type=int, metavar="[ID]...")
@click.option("--all", "everything", is_flag=True, help="Every record.")
def forget(file: Path, ids: tuple[int, ...], everything: bool) -> None:
    """Erase records and their small copies from the ledger FILE, for good."""
    if everything == bool(ids):
        raise click.UsageError("Give either the ids that 'anchormark ledger list' prints, or --all.")
    click.echo(f"Forgotten: {Ledger(file).forget(None if everything else ids)}.")
