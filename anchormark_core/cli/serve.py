"""`anchormark serve`."""

import asyncio
from contextlib import suppress
from functools import partial
from pathlib import Path

import click

from ..common.errors import InputError
from ..common.text import printable
from ..keys.families import known_families
from . import options
from .ledger import index_first


@click.command()
@options.keys
@options.ledger
@click.option("--host", "address", default="127.0.0.1", show_default=True, help="Any but this machine's own needs --public.")
@click.option("--port", type=click.IntRange(0, 65535), default=8190, show_default=True, help="0 is any free one.")
@click.option("--public", is_flag=True, help="For everyone: answer only with the verdict, the message and the match.")
@click.option("--owner", default="", help="Whose marks the page checks for, as it tells its visitors.")
@options.readers
@options.comfyui_readers
def serve(
    key_files: tuple[Path, ...],
    ledger_file: Path | None,
    address: str,
    port: int,
    public: bool,
    owner: str,
    readers: tuple[Path, ...],
    comfyui: Path | None,
) -> None:
    """Serve pages that seal and check files, and POST /api/seal and /api/verify."""
    from ..readers.store import find_readers

    try:
        from ..server.host import Host
        from ..server.standalone import serve_forever
    except ImportError as error:
        raise InputError(f"The page needs the 'serve' extra: pip install aiohttp ({error}).") from None

    keys, own = options.keys_from(key_files, comfyui), options.belongings(ledger_file, comfyui, readers)
    if own.ledger and ledger_file and not public and not ledger_file.exists():
        click.echo(f"Starting a new ledger in {printable(str(own.ledger.create().path))}.", err=True)
    if ledger := options.ledger_from(ledger_file, comfyui):
        index_first(ledger)
    if public and not owner:
        click.echo("The page does not say whose it is. Add --owner with your name.", err=True)
    find = partial(find_readers, folders=options.reader_folders(readers, comfyui))
    find()  # a damaged reader is named now
    problems, families = options.key_problems(key_files, comfyui), partial(known_families, options.homes(comfyui, key_files))
    host = Host(
        lambda: keys,
        find,
        partial(options.ledger_from, ledger_file, comfyui),
        public,
        lambda: problems,
        families,
        lambda: own,
        owner,
    )
    with suppress(KeyboardInterrupt):
        asyncio.run(serve_forever(host, address, port, lambda url: click.echo(f"The page is at {url} (Ctrl+C stops it).")))
