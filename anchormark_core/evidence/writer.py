"""Writing a bundle from results, their files and the ledgers."""

import io
import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from zipfile import ZipFile

from ..common.errors import InputError
from ..common.text import format_count
from ..imaging.pose_sampling import Picture
from ..ledger.nouns import SmallCopy
from ..ledger.store import Ledger
from ..matching.recognition import WorkRecogniser
from ..media.clips import ClipFile
from ..media.formats import SUFFIXES
from ..media.sources import open_source, take_still
from ..reporting.claim import Claim
from ..reporting.report import ReportWriter
from ..stamping.stamper import Proof, read_proof
from ..stamping.tree import hash_text, write_path
from ..verification.ledger_match import OTHER
from ..verification.result import Finding, Result
from . import bundle
from .bundle import Find

NO_FINDS = "None of the files shows a work that is in your ledger, so there is no evidence to bundle."
TOO_MUCH = f"A bundle holds at most {bundle.MAX_FINDS} finds and {bundle.MAX_BYTES // 2**20:,} MB. Choose fewer files."


def list_shown(result: Result) -> list[Finding]:
    """Return the findings of recorded works that a file shows. A mark on another picture is none."""
    shown = [finding for finding in result.findings if not (finding.ledger and finding.ledger.kind == OTHER)]
    return [finding for finding in shown if finding.record and finding.record["uid"]]


@dataclass(frozen=True)
class Bundled:
    files: int
    works: int
    unstamped: int  # of those works

    def describe(self) -> str:
        contents = f"The evidence holds {format_count(self.files, 'found file')} and {format_count(self.works, 'work')}."
        if not self.unstamped:
            return contents
        return f"{contents} Without a stamp, and so with no proved date: {self.unstamped}. Stamp your ledger, and make it again."


def choose_copy(ledger: Ledger, copies: Sequence[SmallCopy], file: ClipFile, second: float) -> bytes:
    """Return a picture's small copy, or the frame of a clip that the found file shows at that second."""
    pictures = [copy.picture for copy in copies if copy.picture]
    if len(pictures) > 1:
        still = take_still(open_source(file.path, file.data).content, second)
        for sighting in WorkRecogniser([ledger], lambda: None).sight(Picture(still.pixels)):
            if sighting.copy.picture in pictures:
                return sighting.copy.picture
    return pictures[0]


class BundleWriter:
    """Takes the files that show a recorded work, and passes over all others. A work's finer reference is never read."""

    def __init__(self, file: BinaryIO, ledgers: Sequence[Ledger]) -> None:
        self.file = file
        self.archive = ZipFile(file, "w")
        self.ledgers = ledgers
        self.results = list[Result]()
        self.finds = list[Find]()
        self.folders: dict[tuple[bytes, Proof | None], str] = {}

    def read_work(self, finding: Finding, file: ClipFile) -> tuple[bytes, Proof | None]:
        """Return a finding's small copy and its proof. Of several ledgers with its record, one with a stamp is taken."""
        assert finding.record
        held = []
        for ledger in self.ledgers:
            with ledger.read() as queries:
                number = queries.find_file_by_uid(str(finding.record["uid"]))
                work = queries.find_work_of_file(number) if number else None
                if number and work:
                    held.append((ledger, queries.list_copies(work), read_proof(queries, number)))
        if not held:
            raise InputError(f"The record of {finding.record['name']} was forgotten meanwhile.")
        ledger, copies, proof = min(held, key=lambda holding: holding[2] is None)
        return choose_copy(ledger, copies, file, finding.moment), proof

    def add_work(self, picture: bytes, proof: Proof | None) -> str:
        """Return the work's folder, which is written once."""
        if (picture, proof) not in self.folders:
            folder = f"work-{len(self.folders) + 1}"
            self.folders[picture, proof] = folder
            members = {bundle.SMALL_COPY: picture}
            if proof:
                members |= {bundle.LEAF: proof.leaf, bundle.PATH: write_path(proof.path), bundle.TOKEN: proof.token}
            for name, data in members.items():
                self.archive.writestr(f"{folder}/{name}", data)
        return self.folders[picture, proof]

    def add(self, result: Result, file: ClipFile) -> None:
        findings = list_shown(result)
        if not findings:
            return
        if file.sha256() != result.sha256:
            raise InputError(f"{result.name} changed after it was checked.")
        suffix = file.path.suffix.lower()
        found = f"found-{len(self.results) + 1}{suffix if suffix in SUFFIXES else ''}"
        with file.open() as source, self.archive.open(found, "w") as member:
            shutil.copyfileobj(source, member)
        self.finds += [Find(found, self.add_work(*self.read_work(finding, file)), finding.moment) for finding in findings]
        self.results.append(result.with_notes(f"In this bundle, it is {found}."))
        self.check_size()

    def check_size(self) -> None:
        if len(self.finds) > bundle.MAX_FINDS or self.file.tell() > bundle.MAX_BYTES - bundle.MAX_DIRECTORY_BYTES:
            raise InputError(TOO_MUCH)

    def finish(self, footer: str, claim: Claim) -> Bundled:
        if not self.finds:
            raise InputError(NO_FINDS)
        page = io.StringIO()
        report = ReportWriter(page, footer, len(self.results), claim, in_memory=True)
        for result in self.results:
            report.add(result if claim.name_recipients else result.without_recipients())
        report.close()
        manifest = {
            "format": bundle.FORMAT,
            "version": bundle.VERSION,
            "finds": [find._asdict() for find in self.finds],
            "tokens": {folder: hash_text(proof.token).hex() for (_, proof), folder in self.folders.items() if proof},
        }
        self.archive.writestr(bundle.REPORT, page.getvalue())
        self.archive.writestr(bundle.README, Path(__file__).with_name("readme.txt").read_text("utf-8"))
        self.archive.writestr(bundle.MANIFEST, json.dumps(manifest, indent=1))
        self.check_size()
        return Bundled(len(self.results), len(self.folders), sum(proof is None for _, proof in self.folders))

    def close(self) -> None:
        self.archive.close()
