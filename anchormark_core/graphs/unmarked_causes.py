"""What a graph says of why one of its pictures has no mark."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .api_graph import APPLY, INIT, PROTECT, SEAL, adds_noise, is_fed_by, is_stochastic
from .node_types import NO_PICTURE
from .wiring import Wiring

SWITCHED_OFF = {2: "muted", 4: "bypassed"}  # by a node's mode in a workflow
TITLES = {PROTECT: "AnchorMark Protect", APPLY: "AnchorMark Apply", SEAL: "AnchorMark Seal"}


class Cause(NamedTuple):
    name: str  # for programs
    explanation: str  # with what to change


def list_switched_off(graph: dict[str, Any], subgraphs: dict[str, Any], outer_mode: int = 0) -> Iterator[tuple[str, str]]:
    """Yield the kind and the state of each wired node or Protect node that is switched off, by itself or with its subgraph."""
    for node in graph.get("nodes", ()):
        mode = outer_mode or node.get("mode", 0)
        if node["type"] in subgraphs:
            yield from list_switched_off(subgraphs[node["type"]], subgraphs, mode)
        elif mode in SWITCHED_OFF and (node["type"] == PROTECT or any(output.get("links") for output in node.get("outputs", ()))):
            yield node["type"], SWITCHED_OFF[mode]


def explain_no_marking(wiring: Wiring, sampler: str, workflow: Any) -> Cause:
    """Only the editor's workflow still has the nodes that are switched off."""
    workflow = workflow or {}
    subgraphs = {subgraph["id"]: subgraph for subgraph in workflow.get("definitions", {}).get("subgraphs", ())}
    states = dict(list_switched_off(workflow, subgraphs))
    for kind, title in TITLES.items():
        if kind in states:
            return Cause("bypassed", f"{title} is {states[kind]}, so turn it on and make the picture again")
    if applies := wiring.nodes_of_kind(APPLY):
        remedy = "connect its model to that sampler, or to its guider"
        return Cause("not connected", f"AnchorMark Apply (node {applies[0]}) is not on the model of node {sampler}, so {remedy}")
    return Cause("no Apply", f"its sampler (node {sampler}) has no AnchorMark Apply, so choose Protect this workflow in the menu")


def find_unmarked_cause(wiring: Wiring, origin: str, workflow: Any) -> Cause | None:
    """Return what in the graph leaves the pictures of the node `origin` without a message, if anything does."""
    graph = wiring.graph
    makers = {origin} | wiring.sources(origin, lambda _, __, kind: kind not in NO_PICTURE)
    samplers = sorted(filter(wiring.is_sampler, makers), key=lambda name: len(wiring.sources(name)))
    if not samplers or makers & set(wiring.seals):
        return None
    marking = [name for name in samplers if wiring.applies_of(name) or wiring.has_marked_noise(name)]
    if not marking:
        return explain_no_marking(wiring, samplers[-1], workflow)
    last = marking[-1]
    if not wiring.applies_of(last):
        if is_stochastic(graph, graph[last]):
            return Cause("stochastic sampler", f"the sampler of node {last} is stochastic and erases marked noise, so use euler")
        if is_fed_by(graph, graph[last], INIT, "noise") and not is_fed_by(graph, graph[last], "PayloadEmbed", "noise"):
            return Cause("no Payload Embed", f"the noise of node {last} has only the anchor, so pass it through Payload Embed")
    for later in samplers:
        if last in wiring.sources(later) and adds_noise(graph, graph[later]):
            remedy = "give it a marked model too, or put AnchorMark Seal after it"
            return Cause("later pass", f"node {later} samples the picture again with an unmarked model, so {remedy}")
    return None
