"""Checking many files."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from ..checking.checker import Checker, word_failure
from ..checking.exhibits import make_exhibits
from ..common.errors import InputError
from ..ledger.catalogue import Catalogue
from ..media.clips import ClipFile
from ..media.pictures import read_file
from ..media.sources import open_source
from ..tracing.naming import name_recipients
from ..verification.result import Result
from ..verification.verifier import Verifier
from .workers import Finished, Workers, run_in_order


@lru_cache(1)
def unpickle(verifier: bytes) -> Verifier:
    return pickle.loads(verifier)


@dataclass(frozen=True)
class VerifyTask:
    """The checking of one file.

    The verifier is pickled once, and kept out of the repr that a cluster logs, since it holds the keys.
    """

    path: str
    device: str
    verifier: bytes = field(repr=False)
    catalogues: Sequence[Catalogue] = ()
    illustrates: bool = False
    recorded_only: bool = False
    data: bytes | None = field(default=None, repr=False)
    blind: Result | None = None  # from a search without the ledgers

    def with_file(self) -> "VerifyTask":
        """Return the task for another machine, which has neither the file nor the ledgers."""
        return replace(self, data=read_file(self.path), catalogues=())

    def fail(self, cause: str) -> Result:
        return word_failure(self.path, InputError(cause))

    def check(self, verifier: Verifier) -> Result:
        checker = Checker(verifier, self.catalogues, self.device, self.illustrates, recorded_only=self.recorded_only)
        return checker.check_file(self.path, self.data)

    def add_ledgers_word(self, blind: Result) -> Result:
        """Return the result, given one that has no message. Its search is not repeated."""
        helped = replace(self, recorded_only=False).check(replace(unpickle(self.verifier), search="none"))
        if helped.lead.message is not None:
            return helped
        result = blind.with_findings([replace(blind.lead, resembles=helped.lead.resembles), *helped.findings[1:]])
        return replace(result, note=helped.note or blind.note, exhibits=helped.exhibits, traces=helped.traces)

    def run(self) -> Result:
        try:
            if self.blind and self.blind.lead.message is None:
                return self.add_ledgers_word(self.blind)
            return self.check(unpickle(self.verifier))
        except Exception as error:  # whatever it is, the other files are still checked
            return word_failure(self.path, error)


def check_unchanged(result: Result) -> None:
    if ClipFile(Path(str(result.name))).sha256() != result.sha256:
        raise InputError("The file changed after it was checked.")


def recall_blind(earlier: Result | None) -> Result | None:
    """Return an earlier result, if it is of the file as it is now. An error is always tried again, and so is a ledger."""
    if not earlier or earlier.error is not None or earlier.lead.ledger:
        return None
    try:
        check_unchanged(earlier)
    except InputError:
        return None
    marks = [finding for finding in earlier.findings[1:] if finding.detected]
    return earlier.without_recipients().with_findings([replace(earlier.lead, resembles=None), *marks])


def ensure_exhibits(result: Result) -> Result:
    """Return the result with its exhibits. One that was resumed has none, so they are made from its file."""
    if result.exhibits or result.error is not None or not result.is_searched:
        return result
    try:
        check_unchanged(result)
        return replace(result, exhibits=make_exhibits(result, open_source(str(result.name)).content))
    except (InputError, MemoryError, RuntimeError) as error:
        return result.with_notes(f"The picture is not shown. {error}")


def verify_files(
    paths: Iterable[Path], checker: Checker, workers: Workers, recall: Callable[[str], Result | None] = lambda _: None
) -> Iterator[Result]:
    """Yield a result for each path, in order. Files for which `recall` has one are not searched again.

    Files that show a sold work come last, since their buyers are named by all of them together.
    """
    device = str(checker.device or "cpu")
    verifier = pickle.dumps(checker.verifier)
    template = VerifyTask("", device, verifier, checker.catalogues, checker.illustrates, checker.recorded_only)
    workers_look_up = bool(checker.catalogues) and workers.share_our_disk

    def plan(path: Path) -> VerifyTask | Finished[Result]:
        blind = recall_blind(recall(str(path)))
        if blind and not (workers_look_up and blind.is_searched):
            return Finished(blind)
        return replace(template, path=str(path), blind=blind)

    traced = []
    for result in run_in_order(map(plan, paths), workers):
        if checker.catalogues and not workers_look_up and result.error is None:
            result = replace(template, path=str(result.name), device="cpu", blind=result).run()
        result = ensure_exhibits(result) if checker.illustrates else result
        if result.traces:
            traced.append(result)
        else:
            yield result
    yield from name_recipients(traced, checker.verifier.false_positive_rate)
