"""Sealing many files."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..common.errors import InputError
from ..keys.families import note_families
from ..ledger.store import Ledger
from ..sealing.files import sealed_copy
from ..sealing.sealer import Sealer
from .file_discovery import Skipped, find_files
from .journal import Result
from .verify_tasks import UNJUDGED

UNSEALED = {
    **dict.fromkeys(("output", "action", "psnr", "margin")),
    **{k: v for k, v in UNJUDGED.items() if k != "sha256"},
    "report": None,
    "record": None,
    "margins": None,
    "learned_reader": None,
}


@dataclass(frozen=True)
class SealTask:
    path: str
    target: Path | None  # None only checks
    device: str
    sealer: Sealer = field(repr=False)
    ledger: Ledger | None = None
    home: Path | None = None  # where the key's families are noted

    def failure(self, cause: str) -> Result:
        return {"image": self.path, **UNSEALED, "error": cause}

    def run(self) -> Result:
        try:
            sealed = sealed_copy(self.sealer, Path(self.path), self.target, self.device, self.ledger)
        except InputError as error:
            return self.failure(str(error))
        except Exception as error:  # a lack of memory in any of its guises
            return self.failure(f"{self.path}: {error!r}")
        if self.home:
            note_families(self.home, self.sealer.key, sealed.families)
        return {"image": self.path, "output": self.target and str(self.target), **sealed.to_json()}


def seal_tasks(
    paths: Sequence[Path],
    out: Path | None,
    sealer: Sealer,
    device: str,
    ledger: Ledger | None,
    skipped: Skipped,
    home: Path | None = None,
) -> Iterator[SealTask | Result]:
    """A task for each file.

    A folder's pictures keep their places below it. What `out` holds is passed over, if it lies inside such a folder.
    """
    taken: dict[str, Path] = {}
    for root in dict.fromkeys(paths):
        inner = out and root.is_dir() and root.resolve() in out.resolve().parents and out.resolve()
        for path in (each for each in find_files([root], skipped) if not inner or inner not in each.resolve().parents):
            target = out and out / (path.relative_to(root) if path != root else path.name)
            task, name = SealTask(str(path), target, device, sealer, ledger, home), os.path.normcase(target or path)
            if name not in taken:
                taken[name] = path
                yield task
            elif taken[name] != path:
                yield task.failure(f"{path}: {taken[name]} has the same name, and goes to {target}. Rename one of them.")
