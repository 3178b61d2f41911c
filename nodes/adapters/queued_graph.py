"""The graph that is being queued or run, for what depends on how it is wired."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import folder_paths
import nodes as comfy_nodes
from comfy_execution.utils import get_executing_context
from server import PromptServer

from ...anchormark_core.common.errors import InputError
from ...anchormark_core.common.text import ASK_FOR_MESSAGE, PLACEHOLDERS, message_notice, printable
from ...anchormark_core.graphs.api_graph import APPLY, SEAL, setting
from ...anchormark_core.graphs.checks import Wiring, graph_warnings, message_conflicts, messages_that_are_no_text
from ...anchormark_core.graphs.learning_run import LEARN
from ...anchormark_core.schemes import DEFAULT_SCHEME, SCHEMES
from .host import announce_error, key_store, notify

# Why each node of the graph that is being queued is refused. ComfyUI validates in the same task, and shows a node no graph.
REFUSALS: ContextVar[dict[str, str]] = ContextVar("refusals")


@contextmanager
def malformed_graphs_logged() -> Iterator[None]:
    """Go on without the answer if a graph cannot be followed. ComfyUI reports what is wrong with it."""
    try:
        yield
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        logging.info("AnchorMark could not follow the graph's wiring: %s", printable(repr(error)))


def output_types(kind: str) -> Sequence[object]:
    return getattr(comfy_nodes.NODE_CLASS_MAPPINGS.get(kind), "RETURN_TYPES", ())


def message_error(message: object) -> str | None:
    if message == ASK_FOR_MESSAGE:
        return "Type your own message, such as your name. It cannot be changed once a picture is marked."
    try:
        SCHEMES[DEFAULT_SCHEME].payload(message if isinstance(message, str) else "")
    except InputError as error:
        return str(error)
    return None


def key_errors(wiring: Wiring) -> Iterator[str]:
    used = {source for name in wiring.graph for _, source, _ in wiring.links(name)}
    for node in (wiring.graph[each] for each in wiring.named("AnchorMarkKey") if each in used):
        name, creates = (node["inputs"][each] for each in ("name", "create_if_missing"))
        try:
            if isinstance(name, str) and not creates:
                key_store().load(name)
        except InputError as error:
            yield str(error)


def check_queued_graph(request: dict[str, Any]) -> dict[str, Any]:
    """Sees each graph as it is queued, before ComfyUI has checked it, and changes nothing."""
    REFUSALS.set({})
    with malformed_graphs_logged():
        kinds = [node["class_type"] for node in request["prompt"].values()]
        REFUSALS.set(messages_that_are_no_text(request["prompt"]))
        if any(kind.startswith("Anchor") for kind in kinds) and LEARN not in kinds:
            wiring = Wiring(request["prompt"], output_types)
            for text in graph_warnings(wiring):
                notify(text)
            messages = {setting(wiring.graph, wiring.graph[each], "message") for each in wiring.named(APPLY) + wiring.named(SEAL)}
            for text in filter(None, map(message_notice, messages & {"", *PLACEHOLDERS})):
                notify(text)
            conflicts = message_conflicts(wiring)
            REFUSALS.set(conflicts | REFUSALS.get())
            for text in filter(None, [*(conflicts.values() or map(message_error, messages)), *key_errors(wiring)]):
                announce_error(text)
    return request


def refusal() -> str | None:
    """Why the node that is being validated is refused."""
    return REFUSALS.get({}).get(get_executing_context().node_id)


@dataclass(frozen=True)
class Queued:
    """A prompt as it was sent."""

    id: str
    wiring: Wiring
    workflow: Any  # in the frontend's format, if it came from there
    targets: list[str]  # the output nodes that are run


def running_prompt() -> Queued:
    """A hidden `prompt` would not do: `fingerprint_inputs` gets an empty one, and a sampler's wrapper none."""
    wanted = get_executing_context().prompt_id
    prompts, _ = PromptServer.instance.prompt_queue.get_current_queue_volatile()
    graph, extra, targets = {prompt_id: rest[:3] for _, prompt_id, *rest in prompts}[wanted]
    return Queued(wanted, Wiring(graph, output_types), (extra.get("extra_pnginfo") or {}).get("workflow"), list(targets))


def running() -> tuple[Wiring, str]:
    """The graph, and the running node's id."""
    return running_prompt().wiring, get_executing_context().node_id


def seal_follows() -> bool:
    """Whether a Seal follows the Apply node that is running."""
    with malformed_graphs_logged():
        wiring, apply = running()
        return wiring.seal_follows(apply)
    return False


def is_marked_again() -> bool:
    """Whether a later pass makes a fresh mark in the running sampler's pictures."""
    with malformed_graphs_logged():
        wiring, sampler = running()
        return wiring.is_marked_again(sampler)
    return False


def follows_apply() -> bool:
    """Whether the running Seal's pictures are made in its own graph, by a marked model."""
    with malformed_graphs_logged():
        wiring, seal = running()
        return any(wiring.applies_of(each) for each in wiring.sources(seal) if wiring.is_sampler(each))
    return False


def saved_name() -> str:
    """How the names of the files will start that the running Seal's pictures are saved in."""
    with malformed_graphs_logged():
        wiring, seal = running()
        for saver in (each for each in wiring.savers() if seal in wiring.sources(each)):
            if isinstance(prefix := setting(wiring.graph, wiring.graph[saver], "filename_prefix"), str):
                return prefix
    return "ComfyUI"


def loaded_file(field: str) -> str | None:
    """The path of the file that Load Image gives straight to this input of the running node."""
    with malformed_graphs_logged():
        wiring, node = running()
        for name, source, _ in wiring.links(node):
            if (
                name == field
                and wiring.kind(source) == "LoadImage"
                and isinstance(file := wiring.graph[source]["inputs"]["image"], str)
            ):
                return folder_paths.get_annotated_filepath(file)
    return None
