"""Taking out the nodes that Protect has placed, so that a protected graph follows its Protect node anew."""

from typing import Any

from ..graphs.api_graph import APPLY, KEY, SEAL, Graph, is_link
from ..graphs.parsing import sort_nodes
from ..graphs.wiring import Wiring

PLACED = "anchormark-"  # starts the id of each node that Protect has placed
FINISHING = "anchormark_finishing"  # an input that Protect gives to a saver. ComfyUI passes it to no node, but caches by it
PASSED_ON = {APPLY: "model", SEAL: "image"}


def is_placed(graph: Graph, name: str) -> bool:
    return name.startswith(PLACED) and graph[name]["class_type"] in (KEY, APPLY, SEAL)


def is_as_placed(wiring: Wiring, user: str, source: str, slot: int) -> bool:
    """Tell whether Protect could have made this link from one of its nodes."""
    if PASSED_ON.get(wiring.kind(source)) not in wiring.graph[source]["inputs"]:
        return False
    if wiring.kind(source) == APPLY:
        return slot == 0
    makes_clip = slot == 2 and wiring.graph[source]["inputs"].get("frame_rate")
    return wiring.is_saver(user) and slot != 1 and not makes_clip


def remove_placed_nodes(wiring: Wiring) -> Graph:
    """Return the user's own graph. A placed node that they have wired to something else is theirs now, and stays."""
    graph = wiring.graph
    removed = {name for name in graph if is_placed(graph, name)}
    if not removed and not any(FINISHING in node["inputs"] for node in graph.values()):
        return graph
    for name in reversed(sort_nodes(graph)):
        if name in removed:
            continue
        for value in graph[name]["inputs"].values():
            if is_link(graph, value) and value[0] in removed and not is_as_placed(wiring, name, *value):
                removed.remove(value[0])

    def lead_around(value: Any) -> Any:
        while is_link(graph, value) and value[0] in removed:
            value = graph[value[0]]["inputs"].get(PASSED_ON.get(wiring.kind(value[0])))
        return value

    own = {}
    for name, node in graph.items():
        if name not in removed:
            inputs = {field: lead_around(value) for field, value in node["inputs"].items() if field != FINISHING}
            own[name] = {**node, "inputs": inputs}
    return own


def has_lost_placed_nodes(graph: Graph, protected: Graph) -> bool:
    """Tell whether protecting a graph has put a node before an input that had none of ours, or has a saver finish its files."""

    def is_from_placed(nodes: Graph, value: Any) -> bool:
        return is_link(nodes, value) and is_placed(nodes, value[0])

    for name in graph.keys() & protected.keys():
        if is_placed(graph, name):
            continue
        if FINISHING in protected[name]["inputs"].keys() - graph[name]["inputs"].keys():
            return True
        for field, value in protected[name]["inputs"].items():
            if is_from_placed(protected, value) and not is_from_placed(graph, graph[name]["inputs"][field]):
                return True
    return False
