"""`anchormark serve`."""

import asyncio
from contextlib import suppress
from functools import partial
from pathlib import Path

import click

from ..common.errors import InputError
from ..keys.families import known_families
from . import options
from .ledger import index_first


@click.command()
@options.keys
@options.ledger
@click.option("--host", "address", default="127.0.0.1", show_default=True, help="Any but this machine's own needs --public.")
@click.option("--port", type=click.IntRange(0, 65535), default=8190, show_default=True, help="0 is any free one.")
@click.option("--public", is_flag=True, help="For everyone: answer only with the verdict, the message and the match.")
@options.readers
@options.comfyui_readers
def serve(
    key_files: tuple[Path, ...],
    ledger_file: Path | None,
    address: str,
    port: int,
    public: bool,
    readers: tuple[Path, ...],
    comfyui: Path | None,
) -> None:
    """Serve a page that checks files, and POST /api/verify."""
    from ..readers.store import find_readers

    try:
        from ..server.page_routes import Host
        from ..server.standalone import serve_forever
    except ImportError as error:
        raise InputError(f"The page needs the 'serve' extra: pip install aiohttp ({error}).") from None

    keys, ledger = options.keys_from(key_files, comfyui), options.ledger_from(ledger_file, comfyui)
    if ledger:
        index_first(ledger)
    found = find_readers(folders=options.reader_folders(readers, comfyui))
    problems = options.key_problems(key_files, comfyui)
    host = Host(
        lambda: keys,
        lambda: found,
        lambda: ledger,
        public,
        lambda: problems,
        partial(known_families, options.homes(comfyui, key_files)),
    )
    with suppress(KeyboardInterrupt):
        asyncio.run(serve_forever(host, address, port, lambda url: click.echo(f"The page is at {url} (Ctrl+C stops it).")))
