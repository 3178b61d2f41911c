"""`anchormark ledger`."""

import json
from contextlib import suppress
from pathlib import Path

import click

from ..common.errors import InputError
from ..common.text import format_count, printable
from ..ledger.store import Ledger
from .options import PATH, load_roots

PAGE = 1000  # records read at once


def bring_up_to_date_visibly(ledger: Ledger) -> int:
    """Index the pictures that are waiting, with a progress bar, and return their count."""
    from tqdm import tqdm

    from ..ledger.index import bring_up_to_date, count_waiting

    if count := count_waiting(ledger):
        click.echo(f"Indexing {count} older pictures, once.", err=True)
        with tqdm(total=count, unit="picture", leave=False, disable=None) as bar:
            bring_up_to_date(ledger, lambda done: bar.update(round(done * count) - bar.n))
    return count


def index_first(ledger: Ledger) -> None:
    """Index before any file is checked. A ledger that cannot be written is still of use, and each result says what it lacks."""
    with suppress(InputError):
        bring_up_to_date_visibly(ledger)


@click.group()
def ledger() -> None:
    """List what Seal has recorded, have it stamped, index it, and forget it."""


@ledger.command("list")
@click.argument("file", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON line a record.")
@click.option("--search", default="", help="Only those with these words in their name, message or date.")
@click.option("--message", help="Only those with exactly this message.")
@click.option("--fingerprint", help="Only those of the key with this fingerprint.")
def list_records(file: Path, as_json: bool, search: str, message: str | None, fingerprint: str | None) -> None:
    """Print the records of the ledger FILE, the newest first."""
    before = None
    while records := Ledger(file).newest(PAGE, before, search, message, fingerprint):
        for record in records:
            line = f'{record["id"]:>6}  {record["time"]}  {record["fingerprint"]}  "{record["message"]}"  {record["name"]}'
            if record["stamped"]:
                line += f"  (stamped {record['stamped']})"
            if record["buyers"]:
                line += f"  (the master for {format_count(record['buyers'], 'buyer')})"
            click.echo(json.dumps(record) if as_json else printable(line))
        before = records[-1]["id"]
    if before is None:
        is_narrowed = search or message is not None or fingerprint is not None
        click.echo("No record matches." if is_narrowed else "The ledger is empty.", err=True)


@ledger.command()
@click.argument("file", type=PATH)
@click.option("--authority", metavar="URL", help="An RFC 3161 time-stamping authority. By default, the last one that answered.")
@click.option("--root", "root_files", type=PATH, multiple=True, metavar="PEM", help="Its root certificate. May be repeated.")
@click.option("--daily/--no-daily", default=None, help="Also stamp once a day while ComfyUI or 'serve' runs, or stop that.")
def stamp(file: Path, authority: str | None, root_files: tuple[Path, ...], daily: bool | None) -> None:
    """Have an authority sign the date of all unstamped records in the ledger FILE. Only one hash is sent."""
    from ..stamping.authority import Authority
    from ..stamping.habit import load_habit, require_habit, set_daily, stamp_and_remember

    if bool(authority) != bool(root_files):
        raise click.UsageError("Give --authority and --root together, or neither for the last authority that answered.")
    held = Ledger(file).existing()
    if daily is False and not authority:
        if load_habit(held):
            set_daily(held, False)
        click.echo("The daily stamp is off. Nothing was sent.")
        return
    chosen = Authority(authority.strip(), load_roots(root_files)) if authority else require_habit(held).authority
    click.echo(stamp_and_remember(held, chosen).describe())
    if daily is not None:
        set_daily(held, daily)
        click.echo(f"The daily stamp is {'on, while ComfyUI or a private server has this ledger' if daily else 'off'}.")


@ledger.command()
@click.argument("file", type=PATH)
def index(file: Path) -> None:
    """Index the older records of the ledger FILE now, and not at its first use. It may be stopped and run again."""
    click.echo(f"Indexed: {bring_up_to_date_visibly(Ledger(file))}.")


@ledger.command()
@click.argument("file", type=PATH)
@click.argument("ids", nargs=-1, type=int, metavar="[ID]...")
@click.option("--all", "everything", is_flag=True, help="Every record.")
def forget(file: Path, ids: tuple[int, ...], everything: bool) -> None:
    """Erase records and their small copies from the ledger FILE, for good. A master's buyers' copies go with it."""
    if everything == bool(ids):
        raise click.UsageError("Give either the ids that 'anchormark ledger list' prints, or --all.")
    click.echo(f"Forgotten: {Ledger(file).forget(None if everything else ids)}.")


@ledger.command()
@click.argument("file", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON line a buyer.")
def buyers(file: Path, as_json: bool) -> None:
    """Print the buyers for whom the ledger FILE has copies, each with their count of pictures."""
    listed = Ledger(file).list_buyers()
    for name, pictures in listed.items():
        click.echo(json.dumps({"name": name, "pictures": pictures}) if as_json else printable(f"{pictures:>6}  {name}"))
    if not listed:
        click.echo("The ledger has no buyers.", err=True)


@ledger.command("forget-buyer")
@click.argument("file", type=PATH)
@click.argument("name")
def forget_buyer(file: Path, name: str) -> None:
    """Erase the buyer NAME from the ledger FILE, for good. Their copies can then no longer be traced."""
    count = Ledger(file).forget_buyer(name)
    click.echo(
        f"Forgotten: the buyer, and {format_count(count, 'record')}. Earlier backups, reports and folders still name them."
    )
    click.echo("If the ledger is a ComfyUI's, so does its spare, until that ComfyUI next runs.")
