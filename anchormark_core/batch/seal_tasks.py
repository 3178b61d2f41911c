"""Sealing many files."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..common.errors import InputError, cause_in_words
from ..keys.families import note_families
from ..ledger.store import Ledger
from ..sealing.earlier_run import finished_copy
from ..sealing.files import sealed_as_typed, sealed_copy
from ..sealing.result import Sealed
from ..sealing.sealer import Sealer
from .file_discovery import Skipped, files_by_root, real_path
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

    def seal_with(self, sealer: Sealer) -> Sealed:
        if self.target and os.path.lexists(self.target):
            return finished_copy(sealer, Path(self.path), self.target, self.device, self.ledger)
        return sealed_copy(sealer, Path(self.path), self.target, self.device, self.ledger)

    def run(self) -> Result:
        try:
            sealed = sealed_as_typed(self.sealer, self.seal_with)
        except InputError as error:
            return self.failure(str(error))
        except Exception as error:  # whatever it is, the other files are still sealed
            return self.failure(f"{self.path}: {cause_in_words(error)}")
        if self.home:
            note_families(self.home, self.sealer.key, sealed.families)
        return {"image": self.path, "output": self.target and str(self.target), **sealed.to_json()}


@dataclass
class SealPlan:
    tasks: list[SealTask | Result] = field(default_factory=list)
    skipped: Skipped = field(default_factory=Skipped)
    passed_over: list[Path] = field(default_factory=list)  # files in the output folder that are no input's copy

    @property
    def folders(self) -> set[Path]:
        """The folders that the copies go into."""
        return {task.target.parent for task in self.tasks if isinstance(task, SealTask) and task.target}


def plan_sealing(paths: Sequence[Path], out: Path | None, task_for: Callable[[str, Path | None], SealTask]) -> SealPlan:
    """Make a task for each file, from its path and its target.

    A folder's pictures keep their places below it. What `out` holds is not sealed again, if it lies inside such a folder.
    """
    plan = SealPlan()
    taken: dict[str, Path] = {}
    inside_out = []
    real_out = out and real_path(out)
    for root, path in files_by_root(paths, plan.skipped):
        if real_out and real_path(root) in real_out.parents and real_out in real_path(path).parents:
            inside_out.append(path)
            continue
        target = out and out / (path.relative_to(root) if path != root else path.name)
        task = task_for(str(path), target)
        name = os.path.normcase(target or path)
        if name not in taken:
            taken[name] = path
            plan.tasks.append(task)
        elif taken[name] != path:
            plan.tasks.append(task.failure(f"{path}: {taken[name]} has the same name, and goes to {target}. Rename one of them."))
    targets = {real_path(Path(name)) for name in taken} if inside_out else set()
    plan.passed_over = [path for path in inside_out if real_path(path) not in targets]
    return plan
