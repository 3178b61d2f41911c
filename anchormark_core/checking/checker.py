"""Checking one file or picture: find its marks, ask the ledgers about them, and note what was left out."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from ..common.errors import InputError, cause_in_words
from ..common.progress import Progress, ignore_progress
from ..common.text import printable
from ..ledger.catalogue import Catalogue, Original
from ..ledger.errors import LedgerError
from ..ledger.recording import make_entry
from ..ledger.store import Ledger
from ..matching.lookup import Identified, Lookup, WholeFile
from ..matching.recognition import AREA, WorkRecogniser
from ..media.pictures import Still
from ..media.previews import open_reduced
from ..media.sources import Content, Source, invert_tones, open_source
from ..media.unread_parts import describe_unread_parts
from ..publishing.reading import read_file_labels
from ..tracing.naming import name_recipients
from ..tracing.tracer import Tracer
from ..verification.advice import NOT_SEARCHED
from ..verification.ledger_match import UNRECORDED, Match
from ..verification.result import Result, join_notes
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier
from .exhibits import make_exhibits
from .parts import PartFinder, run_verifier
from .sieve import sift_source

UNREAD_LEDGER = Match(UNRECORDED, remark="The ledger could not be read.")


@dataclass(frozen=True)
class Checker:
    verifier: Verifier
    catalogues: Sequence[Catalogue] = ()  # ledgers, and originals that were supplied
    device: torch.device | str | None = None  # by default that of the pixels
    illustrates: bool = False  # whether a result gets exhibits, for a report
    unloaded_keys: Sequence[str] = ()  # the names of those that were wanted, and whose files could not be loaded
    on_ledger_fault: Callable[[LedgerError], None] | None = None  # if it is given, the check goes on without that ledger
    recorded_only: bool = False  # whether `check` searches only what looks like a recorded work
    traces_buyers: bool = True

    def check_file(self, name: str | Path, data: bytes | None = None, progress: Progress = ignore_progress) -> Result:
        """Open a file and check it. Given its `data`, `name` is only a name."""
        preview = open_reduced(name, data, AREA) if self.recorded_only else None
        return self.check(preview or open_source(name, data), progress)

    @torch.inference_mode()
    def check(self, source: Source, progress: Progress = ignore_progress) -> Result:
        if not self.recorded_only:
            return self.reach_verdict(source, progress).result
        sha256 = source.file.sha256() if source.file else None
        sifted = sift_source(self.catalogues, source, sha256, progress)
        if not sifted.may_be_recorded:
            return word_unrecognised(source, sha256)
        source = source.open_in_full()
        return self.try_recorded_keys(source, sifted.fingerprints, progress) or self.reach_verdict(source, progress).result

    def try_recorded_keys(self, source: Source, fingerprints: Collection[str], progress: Progress) -> Result | None:
        """Return a picture's result if its works' own keys give a message. That spares the search for all other keys.

        No test gets a larger share of the false-positive rate than it has among all keys.
        """
        verifier = self.verifier
        keys = [key for key in verifier.keys if key.fingerprint in fingerprints]
        if len(keys) in (0, len(verifier.keys)) or not isinstance(source.content, Still):
            return None
        searches = verifier.searches * math.ceil(len(verifier.keys) / len(keys))
        narrowed = replace(verifier, keys=keys, search="none", searches=searches)
        result = replace(self, verifier=narrowed).reach_verdict(source, progress).result
        return result if result.findings and all(finding.message is not None for finding in result.findings) else None

    @torch.inference_mode()
    def reach_verdict(self, source: Source, progress: Progress = ignore_progress) -> Verdict:
        """Return the result, with the detections behind it."""
        file = WholeFile(source.file.sha256(), describe_unread_parts(source.file)) if source.file else None
        verdict = self.look_up_despite_faults(source.content, file, progress)
        damage = source.content.note if isinstance(source.content, Still) else None
        result = replace(verdict.result, note=join_notes(damage, verdict.note))
        if file and source.name is not None:
            result = replace(result, name=source.name, sha256=file.sha256)
        if source.file:
            result = replace(result, labels=read_file_labels(source.file))
        if file and file.unread_parts:
            result = result.with_notes(f"It has {file.unread_parts}, which could not be searched.")
        if verdict.message is None:
            # These have no paths, since results are sent to others.
            sentences = [f"The key '{name}' was left out, since its file cannot be loaded." for name in self.unloaded_keys]
            result = result.with_notes(*map(printable, sentences))
        if self.illustrates:
            result = replace(result, exhibits=make_exhibits(result, source.content))
        return replace(verdict, result=result)

    def look_up_despite_faults(self, content: Content, file: WholeFile | None, progress: Progress) -> Verdict:
        try:
            return self.look_up(content, file, progress)
        except LedgerError as error:
            if not self.on_ledger_fault:
                raise
            self.on_ledger_fault(error)
        originals = [catalogue for catalogue in self.catalogues if isinstance(catalogue, Original)]
        verdict = replace(self, catalogues=originals).look_up(content, file, progress)
        if verdict.message is None or verdict.ledger:
            return verdict
        findings = [replace(finding, ledger=UNREAD_LEDGER) for finding in verdict.result.findings]
        return replace(verdict, result=verdict.result.with_findings(findings))

    def look_up(self, content: Content, file: WholeFile | None, progress: Progress) -> Verdict:
        if not self.catalogues:
            return run_verifier(self.verifier, content, self.device, progress)
        done = 0.0

        def report(share: float) -> None:
            nonlocal done
            done = share
            progress(share)

        recogniser = WorkRecogniser(self.catalogues, lambda: progress(done))
        verdict = run_verifier(replace(self.verifier, recogniser=recogniser), content, self.device, report)
        lookup = Lookup(self.catalogues, content, file, progress)
        if verdict.message is None:
            likeness = lookup.find_likeness(recogniser.sightings, verdict.result.keys)
            parts = [likeness] if likeness else []
        elif verdict.reading.nonce is None:
            return verdict
        else:
            parts = [lookup.match_mark(detection) for detection in verdict.detections]
        duration = verdict.footage.duration if verdict.footage else 0.0
        finder = PartFinder(self.verifier, lookup, self.device, parts, duration, recogniser.latest)
        verdict = list_parts(verdict, finder.find_all())
        notes = finder.notes if verdict.message is not None else finder.notes | recogniser.notes
        verdict = replace(verdict, result=verdict.result.with_notes(*sorted(notes)))
        return self.trace_buyers(verdict, content, lambda _: progress(done)) if self.traces_buyers else verdict

    def trace_buyers(self, verdict: Verdict, content: Content, progress: Progress) -> Verdict:
        result = verdict.result
        if not any(finding.record for finding in result.findings):
            return verdict
        tracer = Tracer(
            [catalogue for catalogue in self.catalogues if isinstance(catalogue, Ledger)], self.verifier.keys, progress
        )
        result = replace(result, traces=tuple(tracer.trace(content, result.lead.moment, verdict.detections)))
        (result,) = name_recipients([result], self.verifier.false_positive_rate)
        return replace(verdict, result=result.with_notes(*sorted(tracer.notes)))


def list_parts(verdict: Verdict, parts: Sequence[Identified]) -> Verdict:
    """Return the verdict with a finding for each part. Those with a message are given first."""
    findings = [part.finding for part in parts]
    if detections := tuple(part.detection for part in parts if part.detection):
        return Verdict(replace(verdict.result, advice=None).with_findings(findings), detections)
    lead = replace(verdict.result.lead, resembles=findings[0].resembles if findings else None)
    return replace(verdict, result=verdict.result.with_findings([lead, *findings[1:]]))


def word_unrecognised(source: Source, sha256: str | None) -> Result:
    content = source.content
    damage = [content.note] if isinstance(content, Still) else sorted(content.notes)
    result = Result(source.name, sha256=sha256, advice=NOT_SEARCHED, is_searched=False).with_notes(*damage)
    if source.file and (unread_parts := describe_unread_parts(source.file)):
        return result.with_notes(f"It has {unread_parts}, which could not be looked at.")
    return result


def word_failure(name: str, error: Exception) -> Result:
    """Return the result for a file that could not be checked."""
    cause = cause_in_words(error).removeprefix(f"{Path(name)}: ").removeprefix(f"{name}: ")
    return Result(name, error=f"{name}: {cause}")


def take_original(verifier: Verifier, source: Source, name: str, progress: Progress = ignore_progress) -> Original:
    """Return a marked original as a work with its marks. Its own message must be readable."""
    search = verifier.search if verifier.search in ("full", "deep") else "quick"
    verdict = Checker(replace(verifier, search=search)).reach_verdict(Source(source.content), progress)
    if verdict.message is None or verdict.reading.nonce is None:
        raise InputError(
            f"{name}: the original's own message cannot be read ({verdict.outcome}). "
            "Give the file as it was marked or sealed, and the key that marked it."
        )
    content = invert_tones(source.content) if verdict.estimate.negative else source.content
    with torch.inference_mode():
        return Original(make_entry(verdict.detections, content, name, source.file.sha256() if source.file else None))
