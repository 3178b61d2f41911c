"""Verifying many files."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from ..common.errors import InputError
from ..media.clips import load_clip
from ..media.pictures import load_picture, read_file
from ..verification.verifier import Verifier
from .files import check_unchanged, sha256
from .journal import Record
from .workers import Workers, in_order

UNJUDGED = dict.fromkeys(
    ("detected", "verdict", "message", "p_value", "key_fingerprint", "family", "correction", "advice", "video", "note", "sha256")
) | {"detected": False}


@lru_cache(1)
def unpickled(verifier: bytes) -> Verifier:
    return pickle.loads(verifier)


@dataclass(frozen=True)
class VerifyTask:
    """The verifier is pickled once, and kept out of the repr that a cluster logs, since it holds the keys."""

    path: str
    device: str
    verifier: bytes = field(repr=False)
    data: bytes | None = field(default=None, repr=False)

    def with_file(self) -> "VerifyTask":
        return replace(self, data=read_file(self.path))

    def failure(self, cause: str) -> Record:
        return {"image": self.path, **UNJUDGED, "error": cause}

    def run(self) -> Record:
        try:
            verifier = unpickled(self.verifier)
            if clip := load_clip(self.path, self.data):
                digest, verdict = sha256(self.path, self.data), verifier.verify_clip(clip, self.device)
            else:
                data = read_file(self.path) if self.data is None else self.data
                digest, verdict = sha256(self.path, data), verifier.verify(load_picture(self.path, data).to(self.device))
        except InputError as error:
            return self.failure(f"{self.path}: {str(error).removeprefix(f'{Path(self.path)}: ')}")
        except Exception as error:  # a lack of memory in any of its guises
            return self.failure(f"{self.path}: {error!r}")
        return {"image": self.path, **verdict.to_json(), "sha256": digest}


def still_holds(record: Record) -> bool:
    """Whether an earlier result is of the file as it is now. An error is always tried again."""
    try:
        return "error" not in record and check_unchanged(record) is not None
    except InputError:
        return False


def verify_files(
    paths: Iterable[Path],
    verifier: Verifier,
    workers: Workers,
    device: str = "cpu",
    known: Callable[[str], Record | None] = lambda _: None,
) -> Iterator[Record]:
    """A result for each path, in order. Files for which `known` has one are not verified again."""
    pickled, earlier = pickle.dumps(verifier), ((path, known(path)) for path in map(str, paths))
    return in_order(
        (record if record and still_holds(record) else VerifyTask(path, device, pickled) for path, record in earlier), workers
    )
