"""Choosing the savers whose files are labelled, cleared and signed once they are saved."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from ..common.errors import InputError
from ..graphs.api_graph import Graph, Node, read_constant
from ..publishing.choices import NOTHING, Publishing
from .draft import Draft
from .plan import Finishing, Treatment
from .removal import FINISHING

# Each writes the files that it names in its result, and does no more with them.
STOCK_SAVERS = ("SaveImage", "SaveImageAdvanced", "SaveAnimatedPNG", "SaveAnimatedWEBP", "SaveVideo", "SaveWEBM")
REMEDY = "Use Seal files on it before you publish it."


def find_obstacle(graph: Graph, output: Treatment) -> str | None:
    node = graph[output.node]
    if not output.by:
        return "it is not sealed."
    if node["class_type"] not in STOCK_SAVERS:
        return f"that can be done only for ComfyUI's own savers of pictures and video. {REMEDY}"
    if read_constant(graph, node["inputs"].get("format")) == "exr":
        return "that cannot be done for EXR files."
    return None


def plan_saver(draft: Draft, output: Treatment) -> Iterator[Finishing]:
    asked = draft.choices.publishing
    node = draft.graph[output.node]

    def say(is_done: bool, text: str) -> Finishing:
        return Finishing(output.node, output.title, is_done, text)

    if obstacle := find_obstacle(draft.graph, output):
        yield say(False, f"a file will NOT be {asked.describe('or')}, since {obstacle}")
        return
    done = Publishing(without_workflow=asked.without_workflow) if node["class_type"] == "SaveWEBM" else asked
    if done.is_asked:
        node["inputs"][FINISHING] = json.dumps(asdict(done))
        yield say(True, f"each file is {done.describe()} once it is saved.")
    if done != asked:
        missed = replace(asked, without_workflow=False).describe("or")
        yield say(False, f"a file will NOT be {missed}, since WebM has no place for that. Save Video writes MP4.")


def plan_finishing(draft: Draft, outputs: Sequence[Treatment]) -> tuple[Finishing, ...]:
    """Tell each saver that can what to do with its files, and return what is said of all."""
    if not draft.choices.publishing.is_asked:
        return ()
    return tuple(finishing for output in outputs for finishing in plan_saver(draft, output))


def read_finishing(node: Node) -> Publishing:
    """Return what a saver was told to do."""
    if FINISHING not in node["inputs"]:
        return NOTHING
    try:
        return Publishing.pick_from(json.loads(node["inputs"][FINISHING]))
    except (ValueError, TypeError):
        raise InputError(f"A saver's input '{FINISHING}' is damaged. Remove it, and make your choices on Protect.") from None
