"""The records that Seal nodes make. They are made before anything is saved, so those of a run that then fails are withdrawn."""

import logging
import os
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import folder_paths
import nodes as comfy_nodes
from comfy_execution.utils import get_executing_context
from server import PromptServer

from ...anchormark_core.ledger.store import LedgerError, Record
from ...anchormark_core.marking.api_graph import setting
from .host import ledger, ledger_if_any
from .queued_graph import malformed_graphs_logged, running

PAUSE = 0.25  # seconds between looks at a run. ComfyUI tells no node of its end
FAILURES = ("execution_error", "execution_interrupted")


def changed_at(folder: Path) -> int | None:
    return folder.stat().st_mtime_ns if os.path.isdir(folder) else None


@dataclass(frozen=True)
class Unsaved:
    """New records, and the nodes that may save or show their pictures."""

    prompt: str
    ids: Sequence[int]
    savers: dict[str, tuple[Path, int | None] | None]  # each with its folder and when that last changed, if that is known

    def is_lost(self, history: dict[str, Any]) -> bool:
        """Whether the run surely saved nothing. In doubt the records stay, since a picture without one is the greater loss."""
        failure = next((details for event, details in history["status"]["messages"] if event in FAILURES), None)
        if not failure or self.savers.keys() & set(failure["executed"]):
            return False
        if failure["node_id"] not in self.savers:
            return True
        folder = self.savers[failure["node_id"]]
        return folder is not None and changed_at(folder[0]) == folder[1]


def unsaved(ids: Sequence[int]) -> Unsaved:
    wiring, seal = running()
    if seal not in wiring.graph:  # a loop made this node, so what saves its pictures is not known
        ids = ()
    savers: dict[str, tuple[Path, int | None] | None] = {}
    for name in (each for each in wiring.graph if seal in wiring.sources(each)):
        kind, prefix = wiring.kind(name), setting(wiring.graph, wiring.graph[name], "filename_prefix")
        is_output = getattr(comfy_nodes.NODE_CLASS_MAPPINGS[kind], "OUTPUT_NODE", False) and not kind.startswith("Anchor")
        if kind == "SaveImage" and isinstance(prefix, str) and "%" not in prefix:
            folder = Path(folder_paths.get_output_directory(), prefix).parent
            savers[name] = folder, changed_at(folder)
        elif is_output or name in wiring.savers():
            savers[name] = None
    return Unsaved(get_executing_context().prompt_id, ids, savers)


class Records:
    def __init__(self) -> None:
        self.lock, self.unsaved = threading.RLock(), list[Unsaved]()
        self.reported: dict[int, str] = {}  # the SHA-256 of each record that a report names, which ComfyUI may have cached
        self.losses = 0

    def add(self, records: Sequence[Record]) -> list[int]:
        """Add all or none, for the Seal node that is running."""
        added = ledger().add_all(records)
        with self.lock, malformed_graphs_logged():
            self.reported |= {number: record.sha256 for (number, _), record in zip(added, records, strict=True)}
            self.unsaved.append(unsaved([number for number, is_new in added if is_new]))
            if len(self.unsaved) == 1:
                threading.Thread(target=self.watch, name="anchormark records", daemon=True).start()
        return [number for number, _ in added]

    def watch(self) -> None:
        while self.unsaved:
            time.sleep(PAUSE)
            self.settle()

    def settle(self) -> None:
        """Deal with the records of the runs that have ended."""
        queue = PromptServer.instance.prompt_queue
        with self.lock:
            going = {prompt for _, prompt, *_ in queue.get_current_queue_volatile()[0]}
            ended = [each for each in self.unsaved if each.prompt not in going]
            self.unsaved = [each for each in self.unsaved if each.prompt in going]
            for each in ended:
                try:
                    if (history := queue.get_history(each.prompt).get(each.prompt)) and each.is_lost(history):
                        ledger().withdraw(each.ids)
                except (LedgerError, LookupError, TypeError) as error:
                    logging.warning("AnchorMark could not withdraw the records of a failed run: %r", error)

    def stamp(self) -> int:
        """A number that changes when a reported record has gone, so that Seal runs again and does not repeat its report."""
        with self.lock:
            self.settle()
            try:
                there = found.digests(self.reported) if (found := ledger_if_any()) else {}
            except LedgerError:
                there = {}
            if there != self.reported:
                self.reported = dict(there.items() & self.reported.items())
                self.losses += 1
            return self.losses


RECORDS = Records()
