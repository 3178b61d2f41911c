"""Finishing the files of ComfyUI's own savers, before ComfyUI tells anyone of them.

A saver's method is wrapped when a prompt first asks for that. The wrapper does nothing for a node that Protect has not told to.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import folder_paths
import nodes as comfy_nodes
from comfy_execution.utils import get_executing_context

from ...anchormark_core.common.errors import InputError, cause_in_words
from ...anchormark_core.common.text import printable
from ...anchormark_core.graphs.api_graph import Graph
from ...anchormark_core.ledger.errors import LedgerError
from ...anchormark_core.media.clips import ClipFile
from ...anchormark_core.protecting.finishing import STOCK_SAVERS, read_finishing
from ...anchormark_core.publishing.choices import NOTHING, Publishing
from ...anchormark_core.publishing.publisher import Publisher
from .host import home, ledger, notify
from .queued_graph import get_running_node, log_malformed_graphs
from .records import RECORDS, list_saved_paths

WRAPPED = "finishes_for_anchormark"  # an attribute of our wrappers
RESULTS = "anchormark_finished"  # in a saver's result
NO_FILES = "This saver has not said which file it saved, so that is NOT {}. Use Seal files on it."
NOT_RECORDED = "It is sealed, but its hash is not in the ledger."


def find_choices(kind: str) -> Publishing:
    """Return what the running node was told to do. Another node may be calling a saver's method."""
    if get_executing_context() is None:
        return NOTHING
    with log_malformed_graphs():
        wiring, name = get_running_node()
        if name in wiring.graph and wiring.kind(name) == kind:
            return read_finishing(wiring.graph[name])
    return NOTHING


def record_file(number: int | None, name: str, path: Path) -> int | None:
    try:
        saved = ledger().add_saved_file(number, name, ClipFile(path).sha256()) if number else None
    except LedgerError as error:
        notify(f"{name}: {NOT_RECORDED} {error}")
        return None
    if not saved:
        notify(f"{name}: {NOT_RECORDED} Use Seal files on it, or put Seal straight before its saver.")
    return saved


def finish_files(names: list[str], choices: Publishing, inputs: dict[str, Any]) -> list[dict[str, Any]]:
    """Finish each file that can be, and then raise if any could not."""
    handover = RECORDS.find_handover(inputs.get("images", inputs.get("video")))
    numbers = handover.ids if len(handover.ids) == len(names) else [None] * len(names)
    results = []
    failures = []
    for name, number in zip(names, numbers, strict=True):
        path = Path(folder_paths.get_output_directory(), name)
        try:
            published = Publisher.prepare(choices, home()).finish_saved_file(path, handover.fingerprint)
        except Exception as error:
            failures.append(f"{name} was saved, and is NOT {choices.describe('or')}: {cause_in_words(error).rstrip('.')}.")
            continue
        for note in published.notes:
            notify(f"{name}: {note}")
        record = record_file(number, name, path) if handover.is_recorded else None
        results.append({"name": name, "record": record, **published.to_json()})
    if failures:
        raise InputError(printable(" ".join(failures)))
    return results


def finish_output(kind: str, output: Any, inputs: dict[str, Any]) -> Any:
    """Return a saver's result, which is a dictionary or a NodeOutput, with what was then done to its files."""
    choices = find_choices(kind)
    if not choices.is_asked:
        return output
    shown = output.get("ui") if isinstance(output, dict) else getattr(output, "ui", None)
    shown = shown if isinstance(shown, dict) else shown.as_dict() if shown else {}
    names = list(dict.fromkeys(list_saved_paths(shown)))
    if not names:
        raise InputError(NO_FILES.format(choices.describe("or")))
    shown = {**shown, RESULTS: finish_files(names, choices, inputs)}
    if isinstance(output, dict):
        return {**output, "ui": shown}
    output.ui = shown
    return output


def wrap(kind: str, save: Callable[..., Any]) -> Callable[..., Any]:
    def save_and_finish(*given: Any, **inputs: Any) -> Any:
        return finish_output(kind, save(*given, **inputs), inputs)

    async def await_and_finish(*given: Any, **inputs: Any) -> Any:
        return finish_output(kind, await save(*given, **inputs), inputs)

    wrapper = functools.wraps(save)(await_and_finish if inspect.iscoroutinefunction(save) else save_and_finish)
    setattr(wrapper, WRAPPED, True)
    return wrapper


def wrap_saver(kind: str) -> None:
    node_class = comfy_nodes.NODE_CLASS_MAPPINGS[kind]
    name = "execute" if node_class.FUNCTION.startswith("EXECUTE_NORMALIZED") else node_class.FUNCTION
    method = inspect.getattr_static(node_class, name)
    is_of_class = isinstance(method, classmethod)
    save = method.__func__ if is_of_class else method
    if not getattr(save, WRAPPED, False):
        setattr(node_class, name, classmethod(wrap(kind, save)) if is_of_class else wrap(kind, save))


def prepare_savers(graph: Graph) -> None:
    """Make a queued graph's savers finish their files, or refuse now what would fail on all of them."""
    for node in graph.values():
        kind = node.get("class_type") if isinstance(node, dict) and isinstance(node.get("inputs"), dict) else None
        if kind in STOCK_SAVERS and (choices := read_finishing(node)).is_asked:
            Publisher.prepare(choices, home())
            wrap_saver(kind)
