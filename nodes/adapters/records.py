"""The records that Seal nodes make.

They are made before anything is saved. So when the run ends they get their files' names, or if it failed they are withdrawn.
"""

import logging
import os
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import folder_paths
import nodes as comfy_nodes
from comfy_execution.utils import get_executing_context
from server import PromptServer

from ...anchormark_core.graphs.api_graph import setting
from ...anchormark_core.ledger.store import LedgerError, Record
from .host import ledger, ledger_if_any
from .queued_graph import malformed_graphs_logged, running

PAUSE = 0.25  # seconds between looks at a run. ComfyUI tells no node of its end
FAILURES = ("execution_error", "execution_interrupted")


def changed_at(folder: Path) -> int | None:
    return folder.stat().st_mtime_ns if os.path.isdir(folder) else None


def is_saved(shown: object) -> bool:
    return isinstance(shown, dict) and shown.get("type") == "output" and isinstance(shown.get("filename"), str)


@dataclass(frozen=True)
class Unsaved:
    """New records, and the nodes that may save or show their pictures."""

    prompt: str
    seal: str
    pictures: Sequence[Sequence[int]]  # the new records of each
    savers: dict[str, tuple[Path, int | None] | None]  # each with its folder and when that last changed, if that is known
    namers: Sequence[str]  # those of them that get the pictures as they were sealed, the nearest first

    @property
    def ids(self) -> list[int]:
        return [number for numbers in self.pictures for number in numbers]

    def names(self, history: dict[str, Any]) -> dict[int, str]:
        """By the nearest saver that wrote one file for each picture."""
        for output in (history["outputs"].get(saver, {}) for saver in self.namers):
            files = [each for values in output.values() if isinstance(values, list | tuple) for each in values if is_saved(each)]
            if len(files) == len(self.pictures):
                paths = (Path(each.get("subfolder") or "", each["filename"]).as_posix() for each in files)
                return {number: path for numbers, path in zip(self.pictures, paths, strict=True) for number in numbers}
        return {}

    def is_lost(self, history: dict[str, Any]) -> bool:
        """Whether the run surely saved nothing. In doubt the records stay, since a picture without one is the greater loss."""
        failure = next((details for event, details in history["status"]["messages"] if event in FAILURES), None)
        if not failure or self.savers.keys() & set(failure["executed"]):
            return False
        if failure["node_id"] not in self.savers:
            return True
        folder = self.savers[failure["node_id"]]
        return folder is not None and changed_at(folder[0]) == folder[1]


def unsaved(pictures: Sequence[Sequence[int]]) -> Unsaved:
    wiring, seal = running()
    if seal not in wiring.graph:  # a loop made this node, so what saves its pictures is not known
        pictures = ()
    savers: dict[str, tuple[Path, int | None] | None] = {}
    for name in (each for each in wiring.graph if seal in wiring.sources(each)):
        kind = wiring.kind(name)
        prefix = setting(wiring.graph, wiring.graph[name], "filename_prefix")
        is_output = getattr(comfy_nodes.NODE_CLASS_MAPPINGS[kind], "OUTPUT_NODE", False) and not kind.startswith("Anchor")
        if kind == "SaveImage" and isinstance(prefix, str) and "%" not in prefix:
            folder = Path(folder_paths.get_output_directory(), prefix).parent
            savers[name] = folder, changed_at(folder)
        elif is_output or name in wiring.savers():
            savers[name] = None
    chains = {
        name: wiring.sources(name, lambda _, source, __: source == seal or "Anchor" not in wiring.kind(source)) for name in savers
    }
    namers = sorted((name for name in savers if seal in chains[name]), key=lambda name: len(chains[name]))
    return Unsaved(get_executing_context().prompt_id, seal, pictures, savers, namers)


class Records:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.unsaved = list[Unsaved]()
        self.reported: dict[int, str] = {}  # the SHA-256 of each record that a report names, which ComfyUI may have cached
        self.losses = 0

    def add(self, pictures: Sequence[Sequence[Record]]) -> list[int]:
        """Add all or none, for the Seal node that is running. Returns the id of each picture's first record."""
        records = [record for own in pictures for record in own]
        added = ledger().add_all(records)
        remaining = iter(added)
        grouped = [list(islice(remaining, len(own))) for own in pictures]
        with self.lock, malformed_graphs_logged():
            self.reported |= {number: record.sha256 for (number, _), record in zip(added, records, strict=True)}
            new = unsaved([[number for number, is_new in own if is_new] for own in grouped])
            is_watched = bool(self.unsaved)
            if is_watched and (self.unsaved[-1].prompt, self.unsaved[-1].seal) == (new.prompt, new.seal):  # it runs over a list
                new = replace(new, pictures=[*self.unsaved.pop().pictures, *new.pictures])
            self.unsaved.append(new)
            if not is_watched:
                threading.Thread(target=self.watch, name="anchormark records", daemon=True).start()
        return [own[0][0] for own in grouped]

    def watch(self) -> None:
        while True:
            time.sleep(PAUSE)
            with self.lock:
                self.settle()
                if not self.unsaved:
                    return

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
                    elif history and (names := each.names(history)):
                        ledger().rename(names)
                except (LedgerError, LookupError, TypeError) as error:
                    logging.warning("AnchorMark could not settle the records of a run: %r", error)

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
