"""The work of `anchormark seal`."""

import json
import sys
import textwrap
from collections import Counter
from contextlib import closing
from pathlib import Path

import click
from tqdm import tqdm

from ..batch.file_discovery import Skipped
from ..batch.journal import Result
from ..batch.seal_tasks import seal_tasks
from ..batch.workers import LocalWorkers, Workers, in_order
from ..common.errors import InputError
from ..common.text import message_notice, printable
from ..ledger.reminder import reminder
from ..ledger.store import Ledger
from ..readers.store import find_readers
from ..sealing.sealer import Sealer
from . import options


def in_words(result: Result) -> str:
    if "error" in result:
        return f"Error: {printable(result['error'])}"
    return f"{printable(result['output'] or result['image'])}\n{textwrap.indent(result['report'], '    ')}"


def run(
    paths: tuple[Path, ...],
    key_file: Path,
    message: str,
    out: Path | None,
    strength: str,
    check: bool,
    ledger_file: Path | None,
    as_json: bool,
    jobs: int,
    device: str,
    readers: tuple[Path, ...],
    comfyui: Path | None,
) -> None:
    if check == bool(out):
        raise click.UsageError("Give either --out DIR for the sealed files, or --check to write none.")
    if check and ledger_file:
        raise click.UsageError("--check records nothing. To compare files with a ledger, use 'anchormark verify --ledger'.")
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out takes a folder.")
    sealer = Sealer(
        options.key_from(key_file, comfyui), message, strength, find_readers(folders=options.reader_folders(readers, comfyui))
    )
    if notice := message_notice(message):
        click.echo(notice, err=True)
    ledger = Ledger(ledger_file).create() if ledger_file else None
    home = None if check else options.homes(comfyui, ())[0]
    tasks = list(seal_tasks(paths, out, sealer, options.usable(device), ledger, skipped := Skipped(), home))
    if not tasks:
        raise InputError(f"There are no pictures in {', '.join(map(str, paths))}. {skipped.describe()}")
    counts = Counter[str]()
    with closing(LocalWorkers(jobs) if jobs > 1 else Workers()) as workers:
        for result in tqdm(in_order(tasks, workers), total=len(tasks), unit="file", leave=False, disable=None):
            tqdm.write(json.dumps(result) if as_json else in_words(result))
            sys.stdout.flush()
            counts["errors" if "error" in result else "unmarked" if result["message"] is None else "marked"] += 1
    if not as_json:
        unmarked = f"Not marked: {counts['unmarked']}. " if check else ""
        click.echo(f"\nMarked: {counts['marked']}. {unmarked}Errors: {counts['errors']}.")
    if skipped.count:
        click.echo(skipped.describe(), err=as_json)
    if due := reminder(ledger):
        click.echo(f"{due} Make one with 'anchormark backup export'.", err=True)
    sys.exit(2 if counts["errors"] else 1 if counts["unmarked"] else 0)
