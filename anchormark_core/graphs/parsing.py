"""Taking a graph from outside: saying what is wrong with it, or else putting its nodes in order."""

import json
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..common.errors import InputError
from ..common.text import printable
from .api_graph import Graph, is_link

EXPORT = "In ComfyUI, choose File and then Export (API)."
SOCKETS = ("image", "images", "video", "model", "samples")  # elsewhere, two numbers may be a widget's value
MAX_NAMED = 8  # nodes of a circle


def refuse(cause: str) -> InputError:
    return InputError(printable(f"The graph is malformed: {cause}"))


def check_node(graph: Graph, name: str, node: Any) -> None:
    if not isinstance(node, dict):
        raise refuse(f"'{name}' is not a node. {EXPORT}")
    if not isinstance(node.get("class_type"), str):
        raise refuse(f"node {name} has no class_type. Its pack may not be installed.")
    if not isinstance(node.get("inputs"), dict):
        raise refuse(f"node {name} has no inputs.")
    for field, value in node["inputs"].items():
        match value:
            case [str(source), int()] if source not in graph:
                raise refuse(f"the input '{field}' of node {name} comes from node {source}, which is not there.")
            case [int(), int()] if field in SOCKETS:
                raise refuse(f"the input '{field}' of node {name} names its source by a number. Put the id in quotes.")


def sort_nodes(graph: Any) -> list[str]:
    """Return the ids of a graph's nodes, each after all that feed it. Raise an InputError if it is no API graph."""
    if not isinstance(graph, dict) or not graph:
        raise refuse(f"it has no nodes. {EXPORT}")
    if isinstance(graph.get("nodes"), list):
        raise InputError(f"This is a workflow in the editor's format, and not an API graph. {EXPORT}")
    sorter = TopologicalSorter[str]()
    for name, node in graph.items():
        check_node(graph, name, node)
        sources = [str(value[0]) for value in node["inputs"].values() if is_link(graph, value)]
        sorter.add(name, *sources)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        circle = error.args[1][1:]
        raise refuse(f"its links run in a circle, through node {', '.join(circle[:MAX_NAMED])}.") from None


def parse_graph(text: str) -> Graph:
    """Return the graph in an exported file, or in the body of a request to ComfyUI."""
    try:
        graph = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise refuse(f"it is not JSON ({error}). {EXPORT}") from None
    if isinstance(graph, dict) and isinstance(graph.get("prompt"), dict) and "class_type" not in graph["prompt"]:
        graph = graph["prompt"]
    sort_nodes(graph)
    return graph
