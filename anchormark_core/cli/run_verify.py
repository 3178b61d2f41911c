"""The work of `anchormark verify`."""

import hashlib
import json
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

import click
from tqdm import tqdm

from ..batch.cluster import ClusterWorkers
from ..batch.file_discovery import Skipped, find_files
from ..batch.found_files import FoundFiles, TypedAddresses
from ..batch.journal import Journal
from ..batch.verify_tasks import verify_files
from ..batch.workers import LocalWorkers, Workers, count_usual_jobs
from ..checking.checker import Checker, take_original
from ..checking.sieve import require_records
from ..common.atomic_write import draft_new_file, draft_replacement
from ..common.choices import RECORDED
from ..common.errors import InputError
from ..common.settings import PRESETS
from ..common.text import format_count, printable
from ..common.version import code_digest
from ..evidence.bundle import MAX_FINDS
from ..evidence.writer import BundleWriter, list_shown
from ..keys.families import known_families
from ..ledger.catalogue import Catalogue, hash_holdings
from ..ledger.store import Ledger
from ..media.clips import ClipFile
from ..media.sources import open_source
from ..readers.clip import AnyReader
from ..readers.file_format import checksum
from ..readers.store import find_readers
from ..reporting.claim import Claim
from ..reporting.method import word_method
from ..reporting.notice import OPENING as NOTICE_OPENING
from ..reporting.notice import count_without_address, is_evidence, write_notice
from ..reporting.plain_words import ERROR, RESEMBLES, classify
from ..reporting.report import HEAD, ReportWriter
from ..reporting.tables import TABLE_HEAD, CsvWriter, format_row
from ..schemes import as_scheme
from ..verification.detection import UNMARKED, UNRECOGNISED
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


def check_outputs(csv: Path | None, report: Path | None, notice: Path | None, evidence: Path | None, output: Path | None) -> None:
    real_paths = [os.path.realpath(path) for path in (csv, report, notice, evidence, output) if path]
    if len(set(real_paths)) < len(real_paths):
        raise InputError("--csv, --report, --notice, --evidence and --output each need a file of their own.")
    if evidence and os.path.lexists(evidence):  # an earlier one may be all that is left of a file that was found
        raise InputError(f"{evidence} exists, and evidence is never overwritten. Choose another name.")
    check_replaceable(csv, CSV_OPENING)
    check_replaceable(report, REPORT_OPENING)
    check_replaceable(notice, NOTICE_OPENING)


def hash_job(verifier: Verifier, search: str) -> str:
    """Return a hash of everything but the file that decides a result."""
    readers = [(reader.name, checksum("", [reader.fine.weights])) for reader in verifier.readers if isinstance(reader, AnyReader)]
    method = word_method(verifier, search)
    decisive = code_digest(), method, readers, verifier.families, verifier.scheme.identity, verifier.settings
    return hashlib.sha256(str(decisive).encode()).hexdigest()[:12]


def choose_jobs(search: str, files: int) -> int:
    """Return the count of processes. The other searches fill the cores with threads of their own."""
    return count_usual_jobs(files) if search == RECORDED else 1


def start_workers(scheduler: str | None, jobs: int) -> Workers:
    if scheduler:
        return ClusterWorkers(scheduler, partial(click.echo, err=True))
    return LocalWorkers(jobs) if jobs > 1 else Workers()


def recall(journal: Journal | None, holdings: str, name: str) -> Result | None:
    row = journal.get(name) if journal else None
    if row and row.get("holdings", holdings) != holdings:  # it may look like a work that was recorded since
        return None
    try:
        return Result.from_json(row) if row else None
    except (TypeError, ValueError):  # someone has edited the line, so the file is checked again
        return None


def word_total(counts: Counter[str]) -> str:
    unmarked = counts[UNMARKED] + counts[RESEMBLES]
    marked = counts.total() - unmarked - counts[ERROR] - counts[OTHER] - counts[UNRECOGNISED]
    likenesses = f", of which {counts[RESEMBLES]} with a likeness to a record" if counts[RESEMBLES] else ""
    sentences = [f"Marked: {marked}."]
    if counts[OTHER]:
        sentences.append(f"Not the recorded original: {counts[OTHER]}.")
    if unmarked or not counts[UNRECOGNISED]:
        sentences.append(f"No mark found: {unmarked}{likenesses}.")
    if counts[UNRECOGNISED]:
        sentences.append(f"Not among your recorded works: {counts[UNRECOGNISED]}.")
    return " ".join([*sentences, f"Errors: {counts[ERROR]}."])


def choose_status(counts: Counter[str]) -> int:
    if counts[ERROR]:
        return 2
    return 1 if counts[UNMARKED] or counts[RESEMBLES] or counts[OTHER] or counts[UNRECOGNISED] else 0


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a draft, which takes the place of `path` only when the run has ended well."""
    with draft_replacement(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


def save_notice(path: Path, copies: Sequence[Result], claim: Claim) -> None:
    """Write the notice, or say why there is none. The results stand either way."""
    try:
        text = write_notice(copies, claim)
    except InputError as error:
        is_stale = " The file there is from an earlier run." if path.exists() else ""
        click.echo(printable(f"{path} was not written. {error}{is_stale}"), err=True)
        return
    with open_text(path) as file:
        file.write(text)
    if unplaced := count_without_address(copies, claim):
        click.echo(f"Copies whose address is still missing in the notice: {unplaced}.", err=True)


def save_evidence(path: Path, shown: Sequence[Result], ledgers: Sequence[Ledger], footer: str, claim: Claim) -> None:
    try:
        with (
            draft_new_file(path, private=False) as draft,
            draft.open("wb") as file,
            closing(BundleWriter(file, ledgers)) as writer,
        ):
            for result in shown:
                writer.add(result, ClipFile(Path(str(result.name))))
            bundled = writer.finish(footer, claim)
    except InputError as error:
        raise InputError(f"{path} was not written. {error}") from None
    click.echo(bundled.describe(), err=True)


def gather_addresses(
    paths: Sequence[Path], address_lists: Sequence[Path], found_at: Sequence[str], original_at: Sequence[str]
) -> FoundFiles:
    typed_found_at = TypedAddresses.parse("--found-at", found_at, paths)
    typed_original_at = TypedAddresses.parse("--original-at", original_at, paths)
    found = FoundFiles(list(find_files(paths)), typed_found_at, typed_original_at)
    found.read_neighbours(paths)
    for path in address_lists:
        found.read_list(path)
    for problem in dict.fromkeys(found.book.problems):
        click.echo(problem, err=True)
    return found


def run(
    paths: tuple[Path, ...],
    key_files: tuple[Path, ...],
    family: str,
    search: str,
    as_json: bool,
    csv: Path | None,
    report: Path | None,
    notice: Path | None,
    evidence: Path | None,
    claimant: str,
    found_at: tuple[str, ...],
    original_at: tuple[str, ...],
    address_lists: tuple[Path, ...],
    contact: str,
    statement: str,
    check_at: str,
    name_recipients: bool,
    ledger_files: tuple[Path, ...],
    originals: tuple[Path, ...],
    output: Path | None,
    jobs: int | None,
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
    depth = "full" if search == RECORDED else search
    verifier = Verifier(list(keys.values()), chosen_readers, as_scheme(scheme), depth, PRESETS[preset], rate, families=families)
    recorded = options.ledgers_from(ledger_files, comfyuis)
    if not scheduler:
        options.require_usable_device(device)
    elif search == RECORDED:
        raise InputError("The search 'recorded' needs the ledger, which stays on this machine. Use --jobs, and not --scheduler.")
    if evidence and not recorded:
        raise click.UsageError("--evidence needs your ledger. Give --ledger FILE or --comfyui DIR.")
    check_outputs(csv, report, notice, evidence, output)
    found = gather_addresses(paths, address_lists, found_at, original_at)
    claim = Claim(claimant, found.found_at.for_all, found.original_at.for_all, contact, statement, check_at, name_recipients)
    skipped = Skipped(used=found.used)
    total = sum(1 for _ in find_files(paths, skipped))
    if not total:
        raise InputError(f"There are no pictures in {', '.join(map(str, paths))}. {skipped.describe()}")

    catalogues: list[Catalogue] = [take_original(verifier, open_source(path), path.name) for path in originals]
    for ledger in recorded:
        index_first(ledger)
        catalogues.append(ledger)
    if search == RECORDED:
        require_records(catalogues)
    checker = Checker(verifier, catalogues, device, illustrates=bool(report or evidence), recorded_only=search == RECORDED)
    holdings = hash_holdings(catalogues) if search == RECORDED else ""

    counts = Counter[str]()
    copies = list[Result]()
    shown = list[Result]()
    recipients = Counter[str]()
    advice = None
    with ExitStack() as stack:
        journal = stack.enter_context(closing(Journal(output, hash_job(verifier, search), "image"))) if output else None
        workers = stack.enter_context(closing(start_workers(scheduler, jobs or choose_jobs(search, total))))
        writers = list[CsvWriter | ReportWriter]()
        if csv:
            writers.append(CsvWriter(stack.enter_context(open_text(csv)), claim))
        if report:
            page = ReportWriter(stack.enter_context(open_text(report)), word_method(verifier, search), total, claim)
            writers.append(stack.enter_context(closing(page)))
        if not as_json:
            click.echo(TABLE_HEAD)
        results = map(found.add_addresses, verify_files(found.files, checker, workers, partial(recall, journal, holdings)))
        for result in tqdm(results, total=total, unit="file", leave=False, disable=None):
            for writer in writers:
                writer.add(result)
            if evidence and list_shown(result) and len(shown) <= MAX_FINDS:
                shown.append(result)
            result = replace(result, exhibits=None)
            fields = result.to_json()
            if journal:
                journal.add(fields if result.is_searched else fields | {"holdings": holdings})
            if notice and is_evidence(result):
                copies.append(result)
            tqdm.write(json.dumps(fields) if as_json else format_row(result))
            sys.stdout.flush()
            advice = result.advice or advice
            counts[classify(result)] += 1
            recipients.update(recipient.name for recipient in result.recipients or ())
    if not as_json:
        click.echo(f"\n{word_total(counts)}")
        for name, count in recipients.most_common():
            click.echo(printable(f'From the copies for "{name}": {format_count(count, "file")}.'))
        if advice:
            click.echo(printable(advice))
    if notice:
        save_notice(notice, copies, claim)
    if skipped.counts:
        click.echo(skipped.describe(), err=as_json)
    if evidence:
        save_evidence(evidence, shown, recorded, word_method(verifier, search), claim)
    sys.exit(choose_status(counts))
