"""Protecting a graph: Apply goes before its samplers, and Seal before its savers.

It is a pure function, in time that is linear in the graph. Nodes that were placed earlier stay, and take Protect's choices anew.
"""

from typing import NamedTuple

from ..graphs.api_graph import Graph
from ..graphs.node_types import NodeTypes
from ..graphs.parsing import sort_nodes
from ..graphs.wiring import Wiring
from .apply_placer import ApplyPlacer
from .choices import read_choices
from .draft import Draft
from .plan import Plan
from .provenance import is_placed
from .seal_placer import SealPlacer


class Protection(NamedTuple):
    graph: Graph
    plan: Plan


def protect_graph(graph: Graph, types: NodeTypes) -> Protection:
    """Return a graph that has a Protect node, with the nodes that this asks for. The given graph is not changed."""
    order = sort_nodes(graph)
    choices = read_choices(graph)
    wiring = Wiring(graph, types)
    draft = Draft.copy_of(wiring, choices)
    apply_placer = ApplyPlacer(wiring, draft, order)
    for name in graph:
        if is_placed(wiring, name):
            apply_placer.refuse_circle(name)
    objections = apply_placer.place_all()

    with_applies = {name: {**node, "inputs": dict(node["inputs"])} for name, node in draft.graph.items()}
    marked = Wiring(with_applies, types)
    seal_placer = SealPlacer(marked, draft, sort_nodes(with_applies))
    outputs = [seal_placer.seal_saver(saver) for saver in marked.savers]
    passes = [seal_placer.describe_pass(name, objections[name]) for name in graph if name in objections]
    previews = [name for name in graph if seal_placer.is_unsealed_preview(name)]
    unknown = sorted(kind for kind, node_type in wiring.types_by_kind.items() if node_type is None)
    return Protection(draft.graph, Plan(tuple(outputs), tuple(passes), tuple(previews), tuple(draft.placed), tuple(unknown)))
