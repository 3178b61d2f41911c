"""Verifying many files."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from ..common.errors import InputError
from ..common.progress import Progress, unwatched
from ..ledger.lookup import consult
from ..ledger.store import Ledger
from ..media.clips import ClipFile, load_clip
from ..media.pictures import read_file, read_picture
from ..verification.verifier import Verifier
from .file_discovery import check_unchanged
from .journal import Result
from .report_pictures import exhibits
from .workers import Workers, in_order

FIELDS = "detected verdict message p_value key_fingerprint family correction advice video note ledger sha256"
UNJUDGED = dict.fromkeys(FIELDS.split()) | {"detected": False}


def examine(
    name: str,
    data: bytes | None,
    verifier: Verifier,
    ledger: Ledger | None,
    illustrated: bool,
    device: str = "cpu",
    progress: Progress = unwatched,
) -> Result:
    """The result for one file. Given its `data`, `name` is only a name. If `illustrated`, it has `exhibits` for a report."""
    if clip := load_clip(name, data):
        digest, verdict = ClipFile(Path(name), data).sha256(), verifier.verify_clip(clip, device, progress)
        verdict = consult(ledger, verdict, clip, progress)
    else:
        data = read_file(name) if data is None else data
        digest, (pixels, note) = ClipFile(Path(name), data).sha256(), read_picture(name, data)
        verdict = consult(ledger, replace(verifier.verify(pixels.to(device), progress=progress), note=note), pixels)
    result = {"image": name, **verdict.to_json(), "sha256": digest}
    if illustrated:
        result["exhibits"] = exhibits(clip.at(verdict.moment) if clip else pixels, verdict.pose, verdict.ledger)
    return result


def failure(name: str, error: Exception) -> Result:
    cause = str(error).removeprefix(f"{Path(name)}: ").removeprefix(f"{name}: ") if isinstance(error, InputError) else repr(error)
    return {"image": name, **UNJUDGED, "error": f"{name}: {cause}"}


@lru_cache(1)
def unpickled(verifier: bytes) -> Verifier:
    return pickle.loads(verifier)


@dataclass(frozen=True)
class VerifyTask:
    """The verifying of one file.

    The verifier is pickled once, and kept out of the repr that a cluster logs, since it holds the keys.
    """

    path: str
    device: str
    verifier: bytes = field(repr=False)
    ledger: Ledger | None = None
    illustrated: bool = False
    data: bytes | None = field(default=None, repr=False)

    def with_file(self) -> "VerifyTask":
        """The task with the file's bytes, for another machine, which has neither the file nor the ledger."""
        return replace(self, data=read_file(self.path), ledger=None)

    def failure(self, cause: str) -> Result:
        return failure(self.path, InputError(cause))

    def run(self) -> Result:
        try:
            return examine(self.path, self.data, unpickled(self.verifier), self.ledger, self.illustrated, self.device)
        except Exception as error:  # bad input, or a lack of memory in any of its guises
            return failure(self.path, error)


def still_holds(result: Result, ledger: Ledger | None) -> bool:
    """Whether an earlier result is of the file as it is now. An error is always tried again, and so is a ledger."""
    if "error" in result or result.get("ledger") or (ledger and result["message"] is not None):
        return False
    try:
        return check_unchanged(result) is not None
    except InputError:
        return False


def verify_files(
    paths: Iterable[Path],
    verifier: Verifier,
    workers: Workers,
    device: str = "cpu",
    known: Callable[[str], Result | None] = lambda _: None,
    ledger: Ledger | None = None,
    illustrated: bool = False,
) -> Iterator[Result]:
    """A result for each path, in order. Files for which `known` has one are not verified again."""
    task, earlier = (
        VerifyTask("", device, pickle.dumps(verifier), ledger, illustrated),
        ((path, known(path)) for path in map(str, paths)),
    )
    tasks = (result if result and still_holds(result, ledger) else replace(task, path=path) for path, result in earlier)
    for result in in_order(tasks, workers):
        from_afar = ledger and result["message"] is not None and not result["ledger"]
        yield replace(task, path=result["image"], device="cpu").run() if from_afar else result
