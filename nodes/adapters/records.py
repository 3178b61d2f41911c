"""The records that Seal nodes make.

They are made before anything is saved, so they are pending. When the run ends they are confirmed under their files' names, or
withdrawn if it saved nothing.
"""

import logging
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import folder_paths
import nodes as comfy_nodes
from comfy_execution.utils import get_executing_context
from server import PromptServer
from torch.utils.weak import WeakIdKeyDictionary

from ...anchormark_core.graphs.api_graph import read_widget
from ...anchormark_core.ledger.errors import LedgerError
from ...anchormark_core.ledger.nouns import Entry
from ...anchormark_core.sealing.job import Books, Draft
from ...anchormark_core.sealing.sealed import Sealed
from .host import ledger, ledger_if_any
from .queued_graph import find_saved_prefix, get_running_node, log_malformed_graphs

PAUSE = 0.25  # seconds between looks at a run. ComfyUI tells no node of its end
FAILURES = ("execution_error", "execution_interrupted")


@dataclass(frozen=True)
class RunBooks(Books):
    """Gathers the entries of one Seal node, so that all of them are recorded or none."""

    is_recorded: bool = True
    entries: list[Entry] = field(default_factory=list)

    @contextmanager
    def record(self, draft: Draft) -> Iterator[Sealed]:
        if self.is_recorded:
            # A saver will write its own file, so the pixels are hashed.
            self.entries.append(replace(draft, name=find_saved_prefix(), sha256=None).make_entry())
        yield draft.sealed


class Handover(NamedTuple):
    """What a saver is told of the pictures that it gets."""

    fingerprint: str | None  # of the key that has marked them
    ids: Sequence[int] = ()  # of their records, one for each picture or clip
    is_recorded: bool = False


class SaveFolder(NamedTuple):
    path: Path
    changed: int | None  # when it last did before the run


def read_change_time(folder: Path) -> int | None:
    return folder.stat().st_mtime_ns if os.path.isdir(folder) else None


def list_saved_paths(output: dict[str, Any]) -> list[str]:
    """Return the files that a node says it has saved, below the output folder."""
    paths = []
    for values in output.values():
        for shown in values if isinstance(values, list | tuple) else ():
            if isinstance(shown, dict) and shown.get("type") == "output" and isinstance(shown.get("filename"), str):
                paths.append(Path(shown.get("subfolder") or "", shown["filename"]).as_posix())
    return paths


@dataclass(frozen=True)
class Unsaved:
    """Pending records, and the nodes that may save or show their pictures."""

    prompt: str
    seal: str
    ids: Sequence[int]  # one for each picture
    savers: dict[str, SaveFolder | None] | None = None  # each with its folder, if that is known. None if they are not
    namers: Sequence[str] = ()  # those of them that get the pictures as they were sealed, the nearest first

    def find_names(self, history: dict[str, Any]) -> dict[int, str]:
        """Return the records' names, by the nearest saver that wrote one file for each picture."""
        for saver in self.namers:
            paths = list_saved_paths(history["outputs"].get(saver, {}))
            if len(paths) == len(self.ids):
                return dict(reversed(list(zip(self.ids, paths, strict=True))))  # of two files with one record, the first
        return {}

    def is_lost(self, history: dict[str, Any]) -> bool:
        """Tell whether the run surely saved nothing. In doubt records stay, since a picture without one is the greater loss."""
        failure = next((details for event, details in history["status"]["messages"] if event in FAILURES), None)
        if not failure or self.savers is None or self.savers.keys() & set(failure["executed"]):
            return False
        if failure["node_id"] not in self.savers:
            return True
        folder = self.savers[failure["node_id"]]
        return folder is not None and read_change_time(folder.path) == folder.changed

    def settle(self, history: dict[str, Any] | None) -> None:
        if history and self.is_lost(history):
            ledger().withdraw(self.ids)
            return
        names = self.find_names(history) if history else {}
        ledger().confirm({number: names.get(number) for number in self.ids})


def find_savers(ids: Sequence[int]) -> Unsaved:
    """Return the running Seal node's records with the nodes that follow it."""
    wiring, seal = get_running_node()
    prompt = get_executing_context().prompt_id
    if seal not in wiring.graph:  # a loop made this node
        return Unsaved(prompt, seal, ids)
    savers: dict[str, SaveFolder | None] = {}
    for name, node in wiring.graph.items():
        if seal not in wiring.sources(name):
            continue
        kind = wiring.kind(name)
        prefix = read_widget(wiring.graph, node, "filename_prefix")
        is_output = getattr(comfy_nodes.NODE_CLASS_MAPPINGS[kind], "OUTPUT_NODE", False) and not kind.startswith("Anchor")
        if kind == "SaveImage" and isinstance(prefix, str) and "%" not in prefix:
            folder = Path(folder_paths.get_output_directory(), prefix).parent
            savers[name] = SaveFolder(folder, read_change_time(folder))
        elif is_output or name in wiring.savers:
            savers[name] = None

    def leaves_pictures_alone(_node: str, source: str, _field: str) -> bool:
        return source == seal or "Anchor" not in wiring.kind(source)

    chains = {name: wiring.sources(name, leaves_pictures_alone) for name in savers}
    namers = sorted((name for name in savers if seal in chains[name]), key=lambda name: len(chains[name]))
    return Unsaved(prompt, seal, ids, savers, namers)


class Records:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.unsaved = list[Unsaved]()
        self.reported: dict[int, str] = {}  # the uid of each record that a report names, which ComfyUI may have cached
        self.losses = 0
        self.handovers = WeakIdKeyDictionary()  # by Seal's outputs, for as long as ComfyUI keeps those

    def add(self, entries: Sequence[Entry]) -> list[int]:
        """Add all or none, for the Seal node that is running, and return their ids."""
        ids = ledger().add_all(entries, is_pending=True)
        with ledger().read() as queries:
            files = [queries.read_file(number) for number in ids]
        with self.lock, log_malformed_graphs():
            self.reported |= {file.id: file.uid for file in files if file}
            new = find_savers(ids)
            is_watched = bool(self.unsaved)
            if is_watched and (self.unsaved[-1].prompt, self.unsaved[-1].seal) == (new.prompt, new.seal):  # it runs over a list
                new = replace(new, ids=[*self.unsaved.pop().ids, *ids])
            self.unsaved.append(new)
            if not is_watched:
                threading.Thread(target=self.watch, name="anchormark records", daemon=True).start()
        return ids

    def hand_over(self, output: object, handover: Handover) -> None:
        with self.lock:
            self.handovers[output] = handover

    def find_handover(self, pictures: object) -> Handover:
        """Return what is known of the running saver's input. A node between it and Seal leaves only this run's records."""
        with self.lock:
            if pictures is not None and pictures in self.handovers:
                return self.handovers[pictures]
            context = get_executing_context()
            runs = [run for run in self.unsaved if run.prompt == context.prompt_id and context.node_id in run.namers]
            is_plain = len(runs) == 1 and not context.list_index
            return Handover(None, runs[0].ids if is_plain else (), bool(runs))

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
            running_prompts = {prompt for _, prompt, *_ in queue.get_current_queue_volatile()[0]}
            ended = [run for run in self.unsaved if run.prompt not in running_prompts]
            self.unsaved = [run for run in self.unsaved if run.prompt in running_prompts]
            for run in ended:
                try:
                    run.settle(queue.get_history(run.prompt).get(run.prompt))
                except (LedgerError, LookupError, TypeError) as error:
                    logging.warning("AnchorMark could not settle the records of a run: %r", error)

    def find_surviving(self) -> dict[int, str]:
        """Return those of the reported records that are still in the ledger."""
        own_ledger = ledger_if_any()
        if not own_ledger:
            return {}
        try:
            with own_ledger.read() as queries:
                files = [queries.read_file(number) for number in self.reported]
        except LedgerError:
            return {}
        return {file.id: file.uid for file in files if file and file.uid == self.reported[file.id]}

    def count_losses(self) -> int:
        """Return a number that changes when a reported record has gone, so that Seal does not repeat its report."""
        with self.lock:
            self.settle()
            surviving = self.find_surviving()
            if surviving != self.reported:
                self.reported = surviving
                self.losses += 1
            return self.losses


RECORDS = Records()
