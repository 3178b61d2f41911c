"""Sealing many files."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..common.errors import InputError, cause_in_words
from ..ledger.errors import LedgerError
from ..publishing.publisher import NO_PUBLISHER, Publisher
from ..sealing.earlier_run import FinishedCopy
from ..sealing.files import FileDrafter
from ..sealing.job import Books, Drafter, seal_as_typed
from ..sealing.result import SealResult
from ..sealing.sealer import Sealer
from .file_discovery import Skipped, real_path
from .placing import place_files
from .workers import Finished


@dataclass(frozen=True)
class SealTask:
    path: str
    target: Path | None  # None only checks
    device: str
    sealer: Sealer = field(repr=False)
    books: Books
    publisher: Publisher = NO_PUBLISHER

    def fail(self, cause: str) -> SealResult:
        return SealResult(name=self.path, error=cause)

    def choose_drafter(self) -> Drafter:
        if self.target and os.path.lexists(self.target):
            return FinishedCopy(Path(self.path), self.target, self.device, self.publisher)
        return FileDrafter(Path(self.path), self.target, self.device, publisher=self.publisher)

    def run(self) -> SealResult:
        try:
            sealed = seal_as_typed(self.sealer, self.choose_drafter(), self.books)
        except LedgerError as error:
            return self.fail(f"{self.path}: {error}")
        except InputError as error:
            return self.fail(str(error))
        except Exception as error:  # whatever it is, the other files are still sealed
            return self.fail(f"{self.path}: {cause_in_words(error)}")
        return replace(sealed.result, name=self.path, output=str(self.target) if self.target else None)


@dataclass
class SealPlan:
    tasks: list[SealTask | Finished[SealResult]] = field(default_factory=list)
    skipped: Skipped = field(default_factory=Skipped)
    passed_over: list[Path] = field(default_factory=list)  # files in the output folder that are no input's copy

    @property
    def folders(self) -> set[Path]:
        """The folders that the copies go into."""
        return {task.target.parent for task in self.tasks if isinstance(task, SealTask) and task.target}


def plan_sealing(paths: Sequence[Path], out: Path | None, make_task: Callable[[str, Path | None], SealTask]) -> SealPlan:
    """Make a task for each file, from its path and its target."""
    plan = SealPlan()
    placing = place_files(paths, out, plan.skipped)
    for path, place, clash in placing.files:
        task = make_task(str(path), out / place if out else None)
        plan.tasks.append(Finished(task.fail(clash)) if clash else task)
    targets = {real_path(out / placed.place) for placed in placing.files} if out and placing.inside_out else set()
    plan.passed_over = [path for path in placing.inside_out if real_path(path) not in targets]
    return plan
