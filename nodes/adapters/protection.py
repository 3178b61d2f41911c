"""Protecting each prompt as it is queued, and making sure in the run that nothing has undone it.

ComfyUI logs a handler's exception and goes on with the prompt as it was. So ours never raise: they put a refusal in its place.
"""

import copy
import logging
from contextvars import ContextVar
from typing import Any

import comfy.model_management
import execution
from comfy_execution.utils import get_executing_context
from server import PromptServer

from ...anchormark_core.common.errors import InputError, cause_in_words
from ...anchormark_core.common.text import printable
from ...anchormark_core.graphs.api_graph import KEY, PROTECT, Graph
from ...anchormark_core.graphs.parsing import sort_nodes
from ...anchormark_core.protecting.choices import add_protect_node, find_protect_nodes
from ...anchormark_core.protecting.plan import Plan
from ...anchormark_core.protecting.protection import protect_graph
from ...anchormark_core.protecting.removal import PLACED, has_lost_placed_nodes
from ...anchormark_core.protecting.setting import load_setting
from ...anchormark_core.protecting.setup_run import build_setup_run, is_setup_request
from .host import announce_error, home, key_store
from .queued_graph import REFUSALS, check_queued_graph, find_live_type, get_running_prompt
from .savers import prepare_savers

Request = dict[str, Any]

TARGETS = "partial_execution_targets"
UNDONE = (
    "The run was stopped, since it is not protected: something changed the prompt after AnchorMark had placed its nodes, "
    "or queued it past AnchorMark. Another node pack is the likely cause. Disable it, or wire Apply and Seal by hand."
)

# ComfyUI calls the handlers and validates in one task.
SENT_PROTECT_NODES: ContextVar[Graph] = ContextVar("sent Protect nodes")
REQUEST: ContextVar[Request] = ContextVar("request")


def take_both_ends() -> None:
    """Make our handlers the first and the last. Between them, other packs see the user's graph, and can undo nothing."""
    handlers = PromptServer.instance.on_prompt_handlers
    others = [handler for handler in handlers if handler not in (begin_request, finish_request)]
    handlers[:] = [begin_request, *others, finish_request]


def begin_request(request: Request) -> Request:
    take_both_ends()
    graph = request.get("prompt", {})
    SENT_PROTECT_NODES.set({name: copy.deepcopy(graph[name]) for name in find_protect_nodes(graph)})
    return request


def require_placed_keys(graph: Graph) -> None:
    for name, node in graph.items():
        if name.startswith(PLACED) and node["class_type"] == KEY and isinstance(node["inputs"]["name"], str):
            key_store().load(node["inputs"]["name"])


def rewrite_graph(graph: Graph) -> Graph | None:
    """Return the graph to run, or None if it stays as it is."""
    is_asked = bool(find_protect_nodes(graph))
    setting = None if is_asked else load_setting(home())
    if not is_asked and not setting:
        return None
    sort_nodes(graph)
    if setting:
        graph = add_protect_node(graph, setting)
    if is_setup_request(graph):
        return build_setup_run(graph, find_live_type)
    protected, plan = protect_graph(graph, find_live_type)
    return protected if is_asked or plan.outputs or plan.placed else None


def protect_request(request: Request) -> None:
    graph = request["prompt"]
    if not find_protect_nodes(graph):
        graph = graph | SENT_PROTECT_NODES.get({})
    rewritten = rewrite_graph(graph)
    if rewritten is None:
        return
    require_placed_keys(rewritten)
    request["prompt"] = rewritten
    if request.get(TARGETS) is not None:
        request[TARGETS] = [*request[TARGETS], *find_protect_nodes(rewritten)]


def refuse_request(request: Request, cause: str) -> None:
    """Leave only a Protect node that fails with the cause, since one valid output is enough to queue a prompt."""
    name, *_ = [*find_protect_nodes(request["prompt"]), f"{PLACED}protect"]
    request["prompt"] = {name: {"class_type": PROTECT, "inputs": {"key_name": "", "message": ""}}}
    request.pop(TARGETS, None)
    refusal = f"Nothing was run, since it could not be protected. {cause}"
    REFUSALS.set({name: refusal})
    announce_error(refusal)


def finish_request(request: Request) -> Request:
    REQUEST.set(request)
    if not isinstance(request.get("prompt"), dict):
        return request
    try:
        protect_request(request)
        prepare_savers(request["prompt"])
    except Exception as error:
        if not isinstance(error, InputError):
            logging.exception("AnchorMark could not protect a prompt.")
        refuse_request(request, cause_in_words(error))
        return request
    return check_queued_graph(request)


async def is_only_valid_output() -> bool:
    """Tell whether ComfyUI would have refused the prompt that is being queued, but for its Protect nodes."""
    request = REQUEST.get(None)
    if request is None:
        return False
    graph = copy.deepcopy(request["prompt"])  # validation rewrites values
    targets = request.get(TARGETS)
    validated: dict[str, Any] = {}
    for name, node in graph.items():
        node_type = find_live_type(node["class_type"]) if targets is None or name in targets else None
        if not node_type or not node_type.is_output or node["class_type"] == PROTECT:
            continue
        try:
            is_valid, *_ = await execution.validate_inputs(get_executing_context().prompt_id, graph, name, validated)
        except Exception:  # ComfyUI reports it
            return False
        if is_valid:
            return False
    return targets is None or set(targets) != set(find_protect_nodes(graph))


def review_running_graph() -> Plan:
    """Return what was done for the running prompt, or raise if anything is left to do."""
    graph = get_running_prompt().wiring.graph
    protected, plan = protect_graph(graph, find_live_type)
    if has_lost_placed_nodes(graph, protected):
        raise InputError(UNDONE)
    return plan


def stop_if_left_out() -> None:
    """Review a run of chosen outputs from which the Protect node was dropped. ComfyUI ignores an exception here."""
    if get_executing_context().node_id in get_running_prompt().targets:
        return
    try:
        review_running_graph()
    except Exception as error:
        logging.error("AnchorMark: %s", printable(cause_in_words(error)))
        announce_error(cause_in_words(error))
        comfy.model_management.interrupt_current_processing()
