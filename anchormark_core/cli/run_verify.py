"""The work of `anchormark verify`."""

import hashlib
import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

import click
from tqdm import tqdm

from ..batch.cluster import ClusterWorkers
from ..batch.file_discovery import Skipped, find_files
from ..batch.journal import Journal
from ..batch.verify_tasks import verify_files
from ..batch.workers import LocalWorkers, Workers
from ..checking.checker import Checker, take_original
from ..common.atomic_write import draft_replacement
from ..common.errors import InputError
from ..common.settings import PRESETS
from ..common.text import printable
from ..common.version import code_digest
from ..keys.families import known_families
from ..ledger.catalogue import Catalogue
from ..media.sources import open_source
from ..readers.clip import AnyReader
from ..readers.file_format import checksum
from ..readers.store import find_readers
from ..reporting.plain_words import ERROR, RESEMBLES, classify
from ..reporting.report import HEAD, Claim, ReportWriter, word_method
from ..reporting.tables import TABLE_HEAD, CsvWriter, format_row
from ..schemes import as_scheme
from ..verification.detection import UNMARKED
from ..verification.ledger_match import OTHER
from ..verification.result import Result
from ..verification.verifier import Verifier
from . import options
from .ledger import index_first

CSV_OPENING = '\ufeff"image"'
REPORT_OPENING = HEAD[: HEAD.index("<style>")]


def check_replaceable(path: Path | None, opening: str) -> None:
    """Refuse a path unless it is free or holds an earlier output of the same kind. A slip must not cost a key or a picture."""
    if path and path.is_file():
        expected = opening.encode()
        with path.open("rb") as file:
            if not expected.startswith(file.read(len(expected))):
                raise InputError(f"{path} exists and is not an earlier output of this kind. Choose another name.")


def check_outputs(csv: Path | None, report: Path | None, output: Path | None) -> None:
    real_paths = [os.path.realpath(path) for path in (csv, report, output) if path]
    if len(set(real_paths)) < len(real_paths):
        raise InputError("--csv, --report and --output each need a file of their own.")
    check_replaceable(csv, CSV_OPENING)
    check_replaceable(report, REPORT_OPENING)


def hash_job(verifier: Verifier) -> str:
    """Return a hash of everything but the file that decides a result."""
    readers = [(reader.name, checksum("", [reader.fine.weights])) for reader in verifier.readers if isinstance(reader, AnyReader)]
    decisive = code_digest(), word_method(verifier), readers, verifier.families, verifier.scheme.identity, verifier.settings
    return hashlib.sha256(str(decisive).encode()).hexdigest()[:12]


def start_workers(scheduler: str | None, jobs: int) -> Workers:
    if scheduler:
        return ClusterWorkers(scheduler, partial(click.echo, err=True))
    return LocalWorkers(jobs) if jobs > 1 else Workers()


def recall(journal: Journal | None, name: str) -> Result | None:
    row = journal.get(name) if journal else None
    try:
        return Result.from_json(row) if row else None
    except (TypeError, ValueError):  # someone has edited the line, so the file is checked again
        return None


def word_total(counts: Counter[str]) -> str:
    unmarked = counts[UNMARKED] + counts[RESEMBLES]
    marked = counts.total() - unmarked - counts[ERROR] - counts[OTHER]
    likenesses = f", of which {counts[RESEMBLES]} with a likeness to a record" if counts[RESEMBLES] else ""
    warning = f"Not the recorded original: {counts[OTHER]}. " if counts[OTHER] else ""
    return f"Marked: {marked}. {warning}No mark found: {unmarked}{likenesses}. Errors: {counts[ERROR]}."


def choose_status(counts: Counter[str]) -> int:
    if counts[ERROR]:
        return 2
    return 1 if counts[UNMARKED] or counts[RESEMBLES] or counts[OTHER] else 0


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a draft, which takes the place of `path` only when the run has ended well."""
    with draft_replacement(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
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
    scheme: str,
    preset: str,
    readers: tuple[Path, ...],
    comfyuis: tuple[Path, ...],
) -> None:
    keys = {key.fingerprint: key for key in options.required_keys(key_files, comfyuis).values()}
    readers = options.reader_folders(readers, comfyuis)
    families = known_families(options.family_note_folders(comfyuis, key_files), keys.values())
    chosen_readers = find_readers(family, readers)
    verifier = Verifier(list(keys.values()), chosen_readers, as_scheme(scheme), search, PRESETS[preset], rate, families=families)
    recorded = options.ledgers_from(ledger_files, comfyuis)
    if not scheduler:
        options.require_usable_device(device)
    check_outputs(csv, report, output)
    skipped = Skipped()
    total = sum(1 for _ in find_files(paths, skipped))
    if not total:
        raise InputError(f"There are no pictures in {', '.join(map(str, paths))}. {skipped.describe()}")

    catalogues: list[Catalogue] = [take_original(verifier, open_source(path), path.name) for path in originals]
    for ledger in recorded:
        index_first(ledger)
        catalogues.append(ledger)
    checker = Checker(verifier, catalogues, device, illustrates=bool(report))

    counts = Counter[str]()
    advice = None
    with ExitStack() as stack:
        journal = stack.enter_context(closing(Journal(output, hash_job(verifier), "image"))) if output else None
        workers = stack.enter_context(closing(start_workers(scheduler, jobs)))
        writers = list[CsvWriter | ReportWriter]()
        if csv:
            writers.append(CsvWriter(stack.enter_context(open_text(csv))))
        if report:
            claim = Claim(claimant, found_at, original_at, contact, statement, check_at)
            page = ReportWriter(stack.enter_context(open_text(report)), word_method(verifier), total, claim)
            writers.append(stack.enter_context(closing(page)))
        if not as_json:
            click.echo(TABLE_HEAD)
        results = verify_files(find_files(paths), checker, workers, partial(recall, journal))
        for result in tqdm(results, total=total, unit="file", leave=False, disable=None):
            for writer in writers:
                writer.add(result)
            fields = replace(result, exhibits=None).to_json()
            if journal:
                journal.add(fields)
            tqdm.write(json.dumps(fields) if as_json else format_row(result))
            sys.stdout.flush()
            advice = result.advice or advice
            counts[classify(result)] += 1
    if not as_json:
        click.echo(f"\n{word_total(counts)}")
        if advice:
            click.echo(printable(advice))
    if skipped.counts:
        click.echo(skipped.describe(), err=as_json)
    sys.exit(choose_status(counts))
