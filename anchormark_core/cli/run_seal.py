"""The work of `anchormark seal`."""

import json
import sys
import textwrap
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path

import click
from tqdm import tqdm

from ..batch.seal_tasks import SealPlan, SealTask, plan_sealing
from ..batch.workers import LocalWorkers, Workers, run_in_order
from ..common.atomic_write import check_writable
from ..common.errors import InputError
from ..common.scratch import sweep_drafts
from ..common.text import clean_typed_message, message_notice, printable, trim_message
from ..ledger.reminder import word_reminder
from ..publishing.choices import Publishing
from ..publishing.publisher import Publisher
from ..readers.store import find_readers
from ..sealing.job import Books
from ..sealing.result import DONE, SealResult
from ..sealing.sealer import Sealer
from . import options

NOT_RECORDED = (
    "Nothing was recorded, so copies that you find cannot be compared with these files. "
    "To record them, run this again with --ledger FILE or --comfyui DIR."
)


def word_result(result: SealResult) -> str:
    if result.error is not None:
        return f"Error: {result.describe()}"
    return f"{printable(result.output or str(result.name))}\n{textwrap.indent(result.describe(), '    ')}"


def classify(result: SealResult) -> str:
    if result.error is not None:
        return "errors"
    return "unmarked" if result.message is None else "marked"


def seal_all(plan: SealPlan, jobs: int, as_json: bool) -> Counter[str]:
    """Run the tasks, print each result, and count them by their outcome."""
    counts = Counter[str]()
    try:
        with closing(LocalWorkers(jobs) if jobs > 1 else Workers()) as workers:
            results = run_in_order(plan.tasks, workers)
            for result in tqdm(results, total=len(plan.tasks), unit="file", leave=False, disable=None):
                tqdm.write(json.dumps(result.to_json()) if as_json else word_result(result))
                sys.stdout.flush()
                counts[classify(result)] += 1
                counts[DONE] += result.action == DONE
    finally:
        for folder in plan.folders:  # for the drafts of an earlier run, and of workers that were stopped
            sweep_drafts(folder)
    return counts


def report_passed_over(plan: SealPlan, as_json: bool) -> None:
    for path in plan.passed_over:
        click.echo(
            f"Passed over, since it lies in the output folder, and it may be unsealed: {printable(str(path))}", err=as_json
        )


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
    publishing: Publishing,
) -> None:
    if check == bool(out):
        raise click.UsageError("Give either --out DIR for the sealed files, or --check to write none.")
    if check and ledger_file:
        raise click.UsageError("--check records nothing. To compare files with a ledger, use 'anchormark verify --ledger'.")
    if check and publishing.is_asked:
        raise click.UsageError("--check writes nothing, so it takes no labels. 'anchormark verify' shows those that a file has.")
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out takes a folder.")
    message = trim_message(message) if check else clean_typed_message(message)
    comfyuis = (comfyui,) if comfyui else ()
    key = options.keys_named(key_file, comfyuis)[0]
    sealer = Sealer(key, message, strength, find_readers(folders=options.reader_folders(readers, comfyuis)))
    if notice := message_notice(message):
        click.echo(notice, err=True)
    holdings = options.find_holdings(ledger_file, comfyui, readers)
    books = Books() if check else Books(holdings.ledger, holdings.home)
    ledger = books.ledger
    publisher = Publisher.prepare(publishing, holdings.home)
    make_task = partial(SealTask, device=options.require_usable_device(device), sealer=sealer, books=books, publisher=publisher)
    plan = plan_sealing(paths, out, make_task)
    if not plan.tasks:
        report_passed_over(plan, as_json)
        raise InputError(f"There are no pictures in {', '.join(map(str, paths))}. {plan.skipped.describe()}")
    if ledger:
        ledger.check_writable()
    if out:
        check_writable(out)

    if publisher.certificate:
        click.echo(publisher.certificate.describe(), err=True)

    counts = seal_all(plan, jobs, as_json)
    if not as_json:
        unmarked = f"Not marked: {counts['unmarked']}. " if check else ""
        earlier = f", of which {counts[DONE]} by an earlier run" if counts[DONE] else ""
        click.echo(f"\nMarked: {counts['marked']}{earlier}. {unmarked}Errors: {counts['errors']}.")
    if plan.skipped.counts:
        click.echo(plan.skipped.describe(), err=as_json)
    report_passed_over(plan, as_json)
    if out and not ledger and counts["marked"]:
        click.echo(NOT_RECORDED, err=True)
    if due := word_reminder(ledger):
        click.echo(f"{due} Make one with 'anchormark backup export'.", err=True)
    if counts["errors"]:
        sys.exit(2)
    sys.exit(1 if counts["unmarked"] else 0)
