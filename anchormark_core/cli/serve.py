"""`anchormark serve`."""

import asyncio
import os
from contextlib import suppress
from functools import partial
from pathlib import Path

import click

from ..common.errors import InputError
from ..common.text import printable
from ..keys.families import known_families
from ..ledger.store import Ledger
from . import options
from .ledger import index_first


@click.command()
@options.keys
@options.ledgers
@click.option("--host", "address", default="127.0.0.1", show_default=True, help="Any but this machine's own needs --public.")
@click.option("--port", type=click.IntRange(0, 65535), default=8190, show_default=True, help="0 is any free one.")
@click.option("--public", is_flag=True, help="For everyone: answer only with the verdict, the message and the match.")
@click.option("--owner", default="", help="Whose marks the page checks for, as it tells its visitors.")
@options.readers
@options.comfyuis
def serve(
    key_files: tuple[Path, ...],
    ledger_files: tuple[Path, ...],
    address: str,
    port: int,
    public: bool,
    owner: str,
    readers: tuple[Path, ...],
    comfyuis: tuple[Path, ...],
) -> None:
    """Serve pages that seal and check files, and POST /api/seal and /api/verify."""
    from ..readers.store import find_readers
    from ..stamping.habit import DailyStamper

    try:
        from ..server.host import Host
        from ..server.standalone import serve_forever
    except ImportError as error:
        raise InputError(f"The page needs the 'serve' extra: pip install aiohttp ({error}).") from None

    keys = options.required_keys(key_files, comfyuis)
    last_ledger_file = ledger_files[-1] if ledger_files else None
    last_comfyui = comfyuis[-1] if comfyuis else None
    holdings = options.find_holdings(last_ledger_file, last_comfyui, readers)
    main_ledger = holdings.ledger
    if main_ledger and ledger_files and not public and not os.path.exists(main_ledger.path):
        created = main_ledger.create()
        click.echo(f"Starting a new ledger in {printable(str(created.path))}.", err=True)
    for ledger in options.ledgers_from(ledger_files, comfyuis):
        index_first(ledger)
    if public and not owner:
        click.echo("The page does not say whose it is. Add --owner with your name.", err=True)
    find = partial(find_readers, folders=options.reader_folders(readers, comfyuis))
    find()  # a damaged reader is named now
    further = [Ledger(path) for path in options.ledger_paths(ledger_files, comfyuis)[1:]]

    def find_ledger() -> Ledger | None:
        return main_ledger if main_ledger and os.path.exists(main_ledger.path) else None

    daily_stamper = DailyStamper(find_ledger)
    if not public:
        daily_stamper.start()
    host = Host(
        keys=(lambda: keys) if key_files else partial(options.keys_from, (), comfyuis),
        readers=find,
        ledger=find_ledger,
        public=public,
        key_problems=partial(options.key_problems, key_files, comfyuis),
        families=partial(known_families, options.family_note_folders(comfyuis, key_files)),
        holdings=lambda: holdings,
        owner=owner,
        further_ledgers=further,
        daily_stamper=daily_stamper,
    )
    host.ledger_notice()  # from now on, a ledger that goes is missed

    def announce(url: str) -> None:
        click.echo(f"The page is at {url} (Ctrl+C stops it).")

    with suppress(KeyboardInterrupt):
        asyncio.run(serve_forever(host, address, port, announce))
