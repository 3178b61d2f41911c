"""The work of `anchormark verify`."""

import hashlib
import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO

import click
from tqdm import tqdm

from ..batch.cluster import ClusterWorkers
from ..batch.file_discovery import Skipped, find_files
from ..batch.journal import Journal
from ..batch.report_pictures import illustrated
from ..batch.verify_tasks import original_in, verify_files
from ..batch.workers import LocalWorkers, Workers
from ..common.atomic_write import replaced_file
from ..common.errors import InputError
from ..common.text import printable
from ..common.version import code_digest
from ..keys.families import known_families
from ..ledger.store import Ledger
from ..readers.clip import AnyReader
from ..readers.file_format import checksum
from ..readers.store import find_readers
from ..reporting.plain_words import ERROR, RESEMBLES, finding_of
from ..reporting.report import HEAD, Claim, ReportWriter, method_of
from ..reporting.tables import TABLE_HEAD, CsvWriter, table_row
from ..verification.detection import UNMARKED
from ..verification.ledger_match import OTHER
from ..verification.verifier import Verifier
from . import options
from .ledger import index_first


def replaceable(path: Path, opening: str) -> Path:
    """The path, if it is free or holds an earlier output of the same kind.

    A slip of the hand must not cost a key or a picture.
    """
    if path.is_file():
        with path.open("rb") as file:
            if not opening.encode().startswith(file.read(len(opening.encode()))):
                raise InputError(f"{path} exists and is not an earlier output of this kind. Choose another name.")
    return path


def job_digest(verifier: Verifier) -> str:
    """A hash of everything but the file that decides a result."""
    readers = [(each.name, checksum("", [each.fine.weights])) for each in verifier.readers if isinstance(each, AnyReader)]
    return hashlib.sha256(f"{code_digest()} {method_of(verifier)} {readers} {verifier.families}".encode()).hexdigest()[:12]


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a draft, which takes the place of `path` only when the run has ended well."""
    with replaced_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


def run(
    paths: tuple[Path, ...],
    key_files: tuple[Path, ...],
    family: str,
    search: str,
    as_json: bool,
    csv: Path | None,
    report: Path | None,
    claimant: str,
    found_at: str,
    original_at: str,
    contact: str,
    statement: str,
    check_at: str,
    ledger_files: tuple[Path, ...],
    originals: tuple[Path, ...],
    output: Path | None,
    jobs: int,
    scheduler: str | None,
    device: str,
    rate: float,
    readers: tuple[Path, ...],
    comfyuis: tuple[Path, ...],
) -> None:
    keys = {key.fingerprint: key for key in options.required_keys(key_files, comfyuis).values()}
    readers = options.reader_folders(readers, comfyuis)
    families = known_families(options.homes(comfyuis, key_files), keys.values())
    verifier = Verifier(
        list(keys.values()), find_readers(family, readers), search=search, false_positive_rate=rate, families=families
    )
    recorded = options.ledgers_from(ledger_files, comfyuis)
    if not scheduler:
        options.usable(device)
    outputs = [os.path.realpath(path) for path in (csv, report, output) if path]
    if len(set(outputs)) < len(outputs):
        raise InputError("--csv, --report and --output each need a file of their own.")
    csv = csv and replaceable(csv, '\ufeff"image"')
    report = report and replaceable(report, HEAD[: HEAD.index("<style>")])
    skipped = Skipped()
    total = sum(1 for _ in find_files(paths, skipped))
    if not total:
        raise InputError(f"There are no pictures in {', '.join(map(str, paths))}. {skipped.describe()}")

    ledgers: list[Ledger] = [original_in(str(each), None, verifier) for each in originals]
    for ledger in recorded:
        index_first(ledger)
        ledgers.append(ledger)

    counts = Counter[str]()
    advice = None
    with ExitStack() as stack:
        journal = stack.enter_context(closing(Journal(output, job_digest(verifier), "image"))) if output else None
        workers = stack.enter_context(
            closing(
                ClusterWorkers(scheduler, partial(click.echo, err=True))
                if scheduler
                else LocalWorkers(jobs)
                if jobs > 1
                else Workers()
            )
        )
        writers: list[CsvWriter | Journal] = [journal] if journal else []
        if csv:
            writers.append(CsvWriter(stack.enter_context(open_text(csv))))
        page = report and ReportWriter(
            stack.enter_context(open_text(report)),
            method_of(verifier),
            total,
            Claim(claimant, found_at, original_at, contact, statement, check_at),
        )
        if page:
            stack.callback(page.close)
        if not as_json:
            click.echo(TABLE_HEAD)
        known = journal.get if journal else lambda _: None
        results = verify_files(find_files(paths), verifier, workers, device, known, ledgers, bool(page))
        for result in tqdm(results, total=total, unit="file", leave=False, disable=None):
            if page:
                page.add(illustrated(result))
                result.pop("exhibits", None)
            for writer in writers:
                writer.add(result)
            tqdm.write(json.dumps(result) if as_json else table_row(result))
            sys.stdout.flush()
            advice = result.get("advice") or advice
            counts[finding_of(result)] += 1
    unmarked = counts[UNMARKED] + counts[RESEMBLES]
    forged = counts[OTHER]
    if not as_json:
        marked = counts.total() - unmarked - counts[ERROR] - forged
        alike = counts[RESEMBLES]
        likenesses = f", of which {alike} with a likeness to a record" if alike else ""
        warning = f"Not the recorded original: {forged}. " if forged else ""
        click.echo(f"\nMarked: {marked}. {warning}No mark found: {unmarked}{likenesses}. Errors: {counts[ERROR]}.")
        if advice:
            click.echo(printable(advice))
    if skipped.counts:
        click.echo(skipped.describe(), err=as_json)
    sys.exit(2 if counts[ERROR] else 1 if unmarked or forged else 0)
