"""The graph that is being queued or run, for what depends on how it is wired."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import folder_paths
import nodes as comfy_nodes
from comfy_execution.utils import get_executing_context
from server import PromptServer

from ...anchormark_core.common.errors import InputError
from ...anchormark_core.common.text import PLACEHOLDERS, message_notice, printable
from ...anchormark_core.graphs.api_graph import APPLY, CHECK_SETUP, KEY, SEAL, read_widget
from ...anchormark_core.graphs.checks import find_graph_warnings, find_message_conflicts, find_non_text_messages
from ...anchormark_core.graphs.learning_run import LEARN
from ...anchormark_core.graphs.node_types import NodeType
from ...anchormark_core.graphs.saved_graphs import read_saved_graph, read_texts
from ...anchormark_core.graphs.unmarked_causes import Cause, find_unmarked_cause
from ...anchormark_core.graphs.wiring import Wiring
from ...anchormark_core.protecting.choices import check_message
from .host import announce_error, key_store, notify

# Why each node of the graph that is being queued is refused. ComfyUI validates in the same task, and shows a node no graph.
REFUSALS: ContextVar[dict[str, str]] = ContextVar("refusals")


@contextmanager
def log_malformed_graphs() -> Iterator[None]:
    """Go on without the answer if a graph cannot be followed. ComfyUI reports what is wrong with it."""
    try:
        yield
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        logging.info("AnchorMark could not follow the graph's wiring: %s", printable(repr(error)))


def find_live_type(kind: str) -> NodeType | None:
    node_class = comfy_nodes.NODE_CLASS_MAPPINGS.get(kind)
    if node_class is None:
        return None
    info = {
        "output": getattr(node_class, "RETURN_TYPES", ()),
        "output_node": getattr(node_class, "OUTPUT_NODE", False),
        "api_node": getattr(node_class, "API_NODE", False),
    }
    try:
        return NodeType.from_info({**info, "input": node_class.INPUT_TYPES()})
    except Exception:  # another pack's code. ComfyUI reports it, if the node is used
        return NodeType.from_info(info)


def find_message_error(message: object) -> str | None:
    try:
        check_message(message if isinstance(message, str) else "")
    except InputError as error:
        return str(error)
    return None


def find_key_errors(wiring: Wiring) -> Iterator[str]:
    for node_id in filter(wiring.is_used, wiring.nodes_of_kind(KEY)):
        inputs = wiring.graph[node_id]["inputs"]
        name = inputs["name"]
        creates = inputs["create_if_missing"]
        try:
            if isinstance(name, str) and not creates:
                key_store().load(name)
        except InputError as error:
            yield str(error)


def check_wiring(wiring: Wiring) -> None:
    """Show the warnings and errors of a graph that has nodes of ours, and refuse those whose messages conflict."""
    for warning in find_graph_warnings(wiring):
        notify(warning)
    marking_nodes = wiring.nodes_of_kind(APPLY) + wiring.nodes_of_kind(SEAL)
    messages = {read_widget(wiring.graph, wiring.graph[node_id], "message") for node_id in marking_nodes}
    for message in messages & {"", *PLACEHOLDERS}:
        if notice := message_notice(message):
            notify(notice)
    conflicts = find_message_conflicts(wiring)
    REFUSALS.set(conflicts | REFUSALS.get())
    message_errors = conflicts.values() or map(find_message_error, messages)
    for error in [*message_errors, *find_key_errors(wiring)]:
        if error:
            announce_error(error)


def check_queued_graph(request: dict[str, Any]) -> dict[str, Any]:
    """Look at each graph as it is queued, before ComfyUI has checked it, and change nothing."""
    REFUSALS.set({})
    with log_malformed_graphs():
        graph = request["prompt"]
        kinds = [node["class_type"] for node in graph.values()]
        REFUSALS.set(find_non_text_messages(graph))
        if any(kind.startswith("Anchor") for kind in kinds) and LEARN not in kinds:
            check_wiring(Wiring(graph, find_live_type))
    return request


def get_refusal() -> str | None:
    """Return why the node that is being validated is refused."""
    return REFUSALS.get({}).get(get_executing_context().node_id)


@dataclass(frozen=True)
class Queued:
    """A prompt as it was sent."""

    id: str
    wiring: Wiring
    workflow: Any  # in the frontend's format, if it came from there
    targets: list[str]  # the output nodes that are run


def get_running_prompt() -> Queued:
    """Return the prompt that is running, from ComfyUI's queue.

    A hidden `prompt` would not do: `fingerprint_inputs` gets an empty one, and a sampler's wrapper none.
    """
    running_id = get_executing_context().prompt_id
    prompts, _ = PromptServer.instance.prompt_queue.get_current_queue_volatile()
    prompts_by_id = {prompt_id: rest[:3] for _, prompt_id, *rest in prompts}
    graph, extra, targets = prompts_by_id[running_id]
    wiring = Wiring(graph, find_live_type)
    png_info = extra.get("extra_pnginfo") or {}
    return Queued(running_id, wiring, png_info.get("workflow"), list(targets))


def get_running_node() -> tuple[Wiring, str]:
    """Return the graph and the running node's id."""
    return get_running_prompt().wiring, get_executing_context().node_id


def seal_follows() -> bool:
    """Tell whether a Seal follows the Apply node that is running."""
    with log_malformed_graphs():
        wiring, apply = get_running_node()
        return wiring.seal_follows(apply)
    return False


def find_setup_check() -> str | None:
    """Return the running prompt's id, if it checks the set-up."""
    with log_malformed_graphs():
        prompt = get_running_prompt()
        return prompt.id if prompt.wiring.nodes_of_kind(CHECK_SETUP) else None
    return None


def is_marked_again() -> bool:
    """Tell whether a later pass makes a fresh mark in the running sampler's pictures."""
    with log_malformed_graphs():
        wiring, sampler = get_running_node()
        return wiring.is_marked_again(sampler)
    return False


def follows_apply() -> bool:
    """Tell whether the running Seal's pictures are made in its own graph, by a marked model."""
    with log_malformed_graphs():
        wiring, seal = get_running_node()
        return any(wiring.applies_of(source) for source in wiring.sources(seal) if wiring.is_sampler(source))
    return False


def find_earlier_nodes() -> set[str]:
    with log_malformed_graphs():
        wiring, node = get_running_node()
        return wiring.sources(node)
    return set()


def find_saved_prefix() -> str:
    """Return the file name prefix under which the running Seal's pictures will be saved."""
    with log_malformed_graphs():
        wiring, seal = get_running_node()
        for saver in wiring.savers:
            if seal not in wiring.sources(saver):
                continue
            prefix = read_widget(wiring.graph, wiring.graph[saver], "filename_prefix")
            if isinstance(prefix, str):
                return prefix
    return "ComfyUI"


def find_loaded_file(field: str) -> str | None:
    """Return the path of the file that Load Image gives straight to this input of the running node."""
    with log_malformed_graphs():
        wiring, node = get_running_node()
        for name, source, _ in wiring.links(node):
            if name != field or wiring.kind(source) != "LoadImage":
                continue
            file = wiring.graph[source]["inputs"]["image"]
            if isinstance(file, str):
                return folder_paths.get_annotated_filepath(file)
    return None


def find_cause_in_graph(field: str) -> Cause | None:
    """Return why the pictures at this input of the running node have no message, by this graph or the one saved in their file."""
    with log_malformed_graphs():
        if path := find_loaded_file(field):
            return find_cause_in_file(Path(path))
        prompt = get_running_prompt()
        origin = prompt.wiring.graph[get_executing_context().node_id]["inputs"][field][0]
        return find_unmarked_cause(prompt.wiring, str(origin), prompt.workflow)
    return None


def find_cause_in_file(path: Path) -> Cause | None:
    """A file does not say which of its graph's savers wrote it, so all of them must have one cause."""
    try:
        graph = read_saved_graph(path)
        workflow = json.loads(read_texts(path).get("workflow", "{}"))
    except (InputError, ValueError):
        return None
    wiring = Wiring(graph, find_live_type)
    causes = {find_unmarked_cause(wiring, saver, workflow) for saver in wiring.savers}
    return causes.pop() if len(causes) == 1 else None
