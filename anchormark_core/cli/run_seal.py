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

from ..batch.journal import Result
from ..batch.seal_tasks import SealPlan, SealTask, plan_sealing
from ..batch.workers import LocalWorkers, Workers, in_order
from ..common.atomic_write import check_writable
from ..common.errors import InputError
from ..common.scratch import sweep_drafts
from ..common.text import message_notice, printable, trimmed, typed_message
from ..ledger.reminder import reminder
from ..readers.store import find_readers
from ..sealing.result import DONE
from ..sealing.sealer import Sealer
from . import options

NOT_RECORDED = (
    "Nothing was recorded, so copies that you find cannot be compared with these files. "
    "To record them, run this again with --ledger FILE or --comfyui DIR."
)


def in_words(result: Result) -> str:
    if "error" in result:
        return f"Error: {printable(result['error'])}"
    return f"{printable(result['output'] or result['image'])}\n{textwrap.indent(result['report'], '    ')}"


def seal_all(plan: SealPlan, jobs: int, as_json: bool) -> Counter[str]:
    """Run the tasks, print each result, and count them by their outcome."""
    counts = Counter[str]()
    try:
        with closing(LocalWorkers(jobs) if jobs > 1 else Workers()) as workers:
            for result in tqdm(in_order(plan.tasks, workers), total=len(plan.tasks), unit="file", leave=False, disable=None):
                tqdm.write(json.dumps(result) if as_json else in_words(result))
                sys.stdout.flush()
                counts["errors" if "error" in result else "unmarked" if result["message"] is None else "marked"] += 1
                counts[DONE] += result["action"] == DONE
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
) -> None:
    if check == bool(out):
        raise click.UsageError("Give either --out DIR for the sealed files, or --check to write none.")
    if check and ledger_file:
        raise click.UsageError("--check records nothing. To compare files with a ledger, use 'anchormark verify --ledger'.")
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out takes a folder.")
    message = trimmed(message) if check else typed_message(message)
    comfyuis = (comfyui,) if comfyui else ()
    key = options.keys_named(key_file, comfyuis)[0]
    sealer = Sealer(key, message, strength, find_readers(folders=options.reader_folders(readers, comfyuis)))
    if notice := message_notice(message):
        click.echo(notice, err=True)
    own = options.belongings(ledger_file, comfyui, readers)
    ledger, home = (None, None) if check else (own.ledger, own.home)
    plan = plan_sealing(paths, out, partial(SealTask, device=options.usable(device), sealer=sealer, ledger=ledger, home=home))
    if not plan.tasks:
        report_passed_over(plan, as_json)
        raise InputError(f"There are no pictures in {', '.join(map(str, paths))}. {plan.skipped.describe()}")
    if ledger:
        ledger.writable()
    if out:
        check_writable(out)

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
    if due := reminder(ledger):
        click.echo(f"{due} Make one with 'anchormark backup export'.", err=True)
    sys.exit(2 if counts["errors"] else 1 if counts["unmarked"] else 0)
