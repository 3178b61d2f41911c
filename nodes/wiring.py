"""The graph that is being queued or run, for what depends on how it is wired."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import nodes as comfy_nodes
from comfy_execution.utils import get_executing_context
from server import PromptServer

from ..anchormark_core.marking.hazards import Wiring, hazards
from .host import notify

MALFORMED = (LookupError, TypeError, AttributeError, RecursionError)


def output_types(kind: str) -> Sequence[object]:
    return getattr(comfy_nodes.NODE_CLASS_MAPPINGS.get(kind), "RETURN_TYPES", ())


def warn_of_hazards(request: dict[str, Any]) -> dict[str, Any]:
    """Sees each graph as it is queued, before ComfyUI has checked it, and changes nothing."""
    with suppress(*MALFORMED):
        if any(node["class_type"].startswith("Anchor") for node in request["prompt"].values()):
            for text in hazards(Wiring(request["prompt"], output_types)):
                notify(text)
    return request


def seal_follows() -> bool:
    """For the Apply node that is running. Its hidden `prompt` would not do, since `fingerprint_inputs` gets an empty one."""
    context, (running, _) = get_executing_context(), PromptServer.instance.prompt_queue.get_current_queue_volatile()
    with suppress(*MALFORMED):
        for _, prompt_id, graph, *_ in running:
            if prompt_id == context.prompt_id:
                return Wiring(graph, output_types).seal_follows(context.node_id)
    return False
