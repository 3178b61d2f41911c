"""The work of `anchormark copies`."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import click
from tqdm import tqdm

from ..batch.copy_tasks import Copied, CopyPlanner, CopyTask
from ..batch.file_discovery import Skipped
from ..batch.placing import Placed, place_files
from ..batch.workers import Finished, LocalWorkers, Workers, count_usual_jobs, run_in_order
from ..common.atomic_write import check_writable
from ..common.errors import InputError
from ..common.scratch import scratch_folder
from ..common.text import clean_typed_message, printable
from ..copying.buyer_lists import MAX_BYTES, BuyerList, NeedsColumn, read_buyers
from ..copying.delivery import Delivery, list_existing
from ..copying.folder_names import name_folders
from ..publishing.choices import Publishing
from ..publishing.publisher import Publisher
from ..readers.store import find_readers
from ..sealing.job import Books
from ..sealing.sealer import Sealer
from . import options

NAMED_ERRORS = 3  # of one master
KEEP_THE_LEDGER = "Only the ledger can trace these copies, so make a backup with 'anchormark backup export'."


def load_buyers(path: Path, column: str | None) -> BuyerList:
    try:
        with path.open("rb") as file:
            return read_buyers(str(path), file.read(MAX_BYTES + 1), column)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except NeedsColumn as error:
        raise InputError(f"{error} Give it as --column.") from None


def list_tasks(planner: CopyPlanner, masters: Iterable[Placed]) -> Iterator[CopyTask | Finished[Copied]]:
    for path, place, clash in masters:
        if clash:
            yield Finished(Copied(str(path), failed=len(planner.delivery.folders), errors=[clash], is_last=True))
        else:
            yield from planner.plan(path, place)


def word_master(last: Copied, counts: Counter[str], errors: list[str]) -> str:
    lines = [f"{last.source}: {counts['made']:,} made, {counts['known']:,} there already, {counts['failed']:,} failed."]
    if last.message is not None:
        lines.append(f'They carry your message "{last.message}".')
    lines += [*last.notes, *(f"Error: {error}" for error in errors)]
    return "\n    ".join(map(printable, lines))


def report_masters(outcomes: Iterable[Copied], total: int, as_json: bool) -> Counter[str]:
    """Print a line for each master, and return the counts of all copies."""
    totals = Counter[str]()
    counts = Counter[str]()
    errors = list[str]()
    with tqdm(total=total, unit="copy", leave=False, disable=None) as bar:
        for outcome in outcomes:
            counts.update(made=outcome.made, known=outcome.known, failed=outcome.failed)
            errors = list(dict.fromkeys([*errors, *outcome.errors]))[:NAMED_ERRORS]
            bar.update(outcome.made + outcome.known + outcome.failed)
            if outcome.is_last:
                psnr = outcome.psnr and round(outcome.psnr, 2)
                remarks = {"message": outcome.message, "psnr": psnr, "notes": outcome.notes, "errors": errors}
                fields = {"image": outcome.source, **counts, **remarks}
                tqdm.write(json.dumps(fields) if as_json else word_master(outcome, counts, errors))
                sys.stdout.flush()
                totals.update(counts)
                counts.clear()
                errors = []
    return totals


def pack_all(planner: CopyPlanner) -> int:
    """Return how many zips could not be written."""
    delivery = planner.delivery
    failures = 0
    for buyer in tqdm(delivery.folders, unit="zip", leave=False, disable=None):
        try:
            delivery.pack(buyer, planner.list_places(buyer))
        except (InputError, OSError) as error:
            click.echo(printable(f"Error: {delivery.locate_zip(buyer)}: {error}"), err=True)
            failures += 1
    return failures


def run(
    paths: tuple[Path, ...],
    list_file: Path,
    column: str | None,
    key_file: Path,
    ledger_file: Path | None,
    out: Path,
    as_zips: bool,
    message: str | None,
    strength: str,
    publishing: Publishing,
    as_json: bool,
    jobs: int | None,
    readers: tuple[Path, ...],
    comfyui: Path | None,
) -> None:
    holdings = options.find_holdings(ledger_file, comfyui, readers)
    ledger = holdings.ledger
    if not ledger:
        raise click.UsageError("Give --ledger FILE or --comfyui DIR. Only a ledger can trace the copies.")
    comfyuis = (comfyui,) if comfyui else ()
    key = options.keys_named(key_file, comfyuis)[0]
    buyers = load_buyers(list_file, column)
    skipped = Skipped()
    masters = place_files(paths, out, skipped).files
    if not masters:
        raise InputError(f"There are no pictures in {', '.join(map(str, paths))}. {skipped.describe()}")
    publisher = Publisher.prepare(publishing, holdings.home)
    ledger.check_writable()
    known_readers = find_readers(folders=options.reader_folders(readers, comfyuis))
    usual_message = next((record["message"] for record in ledger.newest(1, fingerprint=key.fingerprint)), "")
    sealer = Sealer(key, usual_message if message is None else clean_typed_message(message), strength, known_readers)
    check_writable(out)
    delivery = Delivery(out, name_folders(buyers.names, ledger.list_buyers(), list_existing(out)), as_zips)
    click.echo(buyers.describe(), err=True)

    total = len(masters) * len(buyers.names)
    jobs = jobs or count_usual_jobs(total)
    try:
        with scratch_folder() as scratch, closing(LocalWorkers(jobs) if jobs > 1 else Workers()) as workers:
            planner = CopyPlanner(sealer, Books(ledger, holdings.home), ledger, publisher, delivery, scratch, message is not None)
            counts = report_masters(run_in_order(list_tasks(planner, masters), workers), total, as_json)
        unpacked = pack_all(planner) if as_zips else 0
    finally:
        delivery.tidy()
    click.echo(
        f"\nCopies made: {counts['made']:,}. There already: {counts['known']:,}. Failed: {counts['failed']:,}.", err=as_json
    )
    for name, folder in delivery.folders.items():
        if folder != name:
            click.echo(printable(f'The copies for "{name}" are in "{folder}{".zip" if as_zips else ""}".'), err=as_json)
    if skipped.counts:
        click.echo(skipped.describe(), err=as_json)
    if counts["made"]:
        click.echo(KEEP_THE_LEDGER, err=True)
    sys.exit(2 if counts["failed"] or unpacked else 0)
