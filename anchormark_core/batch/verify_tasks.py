"""Verifying many files."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from ..common.errors import InputError, cause_in_words
from ..common.progress import Progress, unwatched
from ..ledger.store import Ledger, Original
from ..matching.lookup import look_up, original_from, with_whole_file
from ..media.clips import Clip, ClipFile, load_clip
from ..media.pictures import read_file, read_still
from ..media.unread_parts import unread_parts
from ..verification.verifier import Verifier
from .file_discovery import check_unchanged
from .journal import Result
from .report_pictures import exhibits
from .workers import Workers, in_order

FIELDS = "detected verdict message p_value key_fingerprint family correction advice video note ledger found_by resembles sha256"
UNJUDGED = dict.fromkeys(FIELDS.split()) | {"detected": False}
LOOKED_UP = "looked up"  # in a task's result, if it had the ledgers at hand


class Opened(NamedTuple):
    file: ClipFile
    source: Tensor | Clip
    alpha: Tensor | None = None
    note: str | None = None

    @classmethod
    def of(cls, name: str, data: bytes | None) -> "Opened":
        """Given the file's `data`, `name` is only a name."""
        if clip := load_clip(name, data):
            return cls(ClipFile(Path(name), data), clip)
        data = read_file(name) if data is None else data
        return cls(ClipFile(Path(name), data), *read_still(name, data))


def original_in(name: str, data: bytes | None, verifier: Verifier, progress: Progress = unwatched) -> Original:
    file, source, alpha, _ = Opened.of(name, data)
    return original_from(verifier, source, Path(name).name, alpha, file.sha256(), progress)


def examine(
    name: str,
    data: bytes | None,
    verifier: Verifier,
    ledgers: Sequence[Ledger],
    illustrated: bool,
    device: str = "cpu",
    progress: Progress = unwatched,
) -> Result:
    """The result for one file. If `illustrated`, it has `exhibits` for a report."""
    file, source, alpha, note = Opened.of(name, data)
    verdict = with_whole_file(look_up(verifier, source, ledgers, alpha, device, progress), file)
    unread = (parts := unread_parts(file)) and f"It has {parts}, which could not be searched."
    verdict = replace(verdict, note=" ".join(filter(None, [note, verdict.note, unread])) or None)
    result = {"image": name, **verdict.to_json(), "sha256": file.sha256()}
    if illustrated:
        if isinstance(source, Clip):
            frame = source.frame_at(verdict.moment)
            source = frame.pixels()
            alpha = frame.alpha()
        result["exhibits"] = exhibits(source, verdict.pose, verdict.ledger, verdict.resembles, alpha)
    return result


def failure(name: str, error: Exception) -> Result:
    cause = cause_in_words(error).removeprefix(f"{Path(name)}: ").removeprefix(f"{name}: ")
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
    ledgers: Sequence[Ledger] = ()
    illustrated: bool = False
    data: bytes | None = field(default=None, repr=False)
    searches: int = 1  # that share the false-positive rate
    earlier: Result | None = None  # from a run without the ledgers

    def with_file(self) -> "VerifyTask":
        """The task with the file's bytes, for another machine, which has neither the file nor the ledger."""
        return replace(self, data=read_file(self.path), ledgers=(), searches=2 if self.ledgers else 1)

    def failure(self, cause: str) -> Result:
        return failure(self.path, InputError(cause))

    def examined(self, **changes: Any) -> Result:
        verifier = replace(unpickled(self.verifier), **{"searches": self.searches, **changes})
        return examine(self.path, self.data, verifier, self.ledgers, self.illustrated, self.device)

    def after(self, earlier: Result) -> Result:
        """The result, given one without the ledgers that has no message. Its search is not repeated."""
        if (result := self.examined(search="none", searches=2))["message"] is not None:
            return result
        result["note"] = result["note"] or earlier["note"]
        return earlier | {name: result[name] for name in ("resembles", "exhibits", "note") if name in result}

    def run(self) -> Result:
        if self.earlier and not self.ledgers:
            return self.earlier
        try:
            result = self.after(self.earlier) if self.earlier and self.earlier["message"] is None else self.examined()
        except Exception as error:  # whatever it is, the other files are still checked
            return failure(self.path, error)
        return result | {LOOKED_UP: True} if self.ledgers else result


def still_holds(result: Result) -> bool:
    """Whether an earlier result is of the file as it is now. An error is always tried again, and so is a ledger."""
    if "error" in result or result.get("ledger"):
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
    ledgers: Sequence[Ledger] = (),
    illustrated: bool = False,
) -> Iterator[Result]:
    """A result for each path, in order. Files for which `known` has one are not verified again."""
    task = VerifyTask("", device, pickle.dumps(verifier), ledgers, illustrated)

    def task_for(path: str) -> VerifyTask | Result:
        if not (earlier := known(path)) or not still_holds(earlier):
            return replace(task, path=path)
        earlier = earlier | {"resembles": None}
        return replace(task, path=path, earlier=earlier) if ledgers else earlier

    for result in in_order(map(task_for, map(str, paths)), workers):
        if ledgers and LOOKED_UP not in result and "error" not in result:  # it came from another machine
            result = replace(task, path=result["image"], device="cpu", earlier=result).run()
        result.pop(LOOKED_UP, None)
        yield result
