"""Protecting a graph: Apply goes before its samplers, and Seal before its savers.

It is a pure function, in time that is linear in the graph. Nodes that were placed earlier are placed anew.
"""

from typing import NamedTuple

from ..graphs.api_graph import Graph
from ..graphs.node_types import NodeTypes
from ..graphs.parsing import sort_nodes
from ..graphs.wiring import Wiring
from .apply_placer import ApplyPlacer
from .choices import read_choices
from .draft import Draft, copy_graph
from .finishing import plan_finishing
from .plan import Plan
from .removal import remove_placed_nodes
from .seal_placer import SealPlacer


class Protection(NamedTuple):
    graph: Graph
    plan: Plan


def protect_graph(graph: Graph, types: NodeTypes) -> Protection:
    """Return a graph that has a Protect node, with the nodes that this asks for. The given graph is not changed."""
    sort_nodes(graph)
    own = Wiring(remove_placed_nodes(Wiring(graph, types)), types)
    choices = read_choices(own.graph)
    draft = Draft(copy_graph(own.graph), choices)
    draft.graph[choices.node].pop("is_changed", None)  # which a PNG's graph has, and ComfyUI would believe
    objections = ApplyPlacer(own, draft).place_all()
    seal_placer = SealPlacer(Wiring(copy_graph(draft.graph), types), draft)
    outputs = seal_placer.place_all()
    plan = Plan(
        outputs=outputs,
        passes=tuple(seal_placer.describe_pass(name, objections[name]) for name in own.graph if name in objections),
        previews=tuple(filter(seal_placer.is_unsealed_preview, own.graph)),
        placed=tuple(draft.placed),
        unknown_classes=tuple(sorted(kind for kind, node_type in own.types_by_kind.items() if node_type is None)),
        unknown_ids=tuple(sorted(choices.left_alone - own.graph.keys())),
        finishing=plan_finishing(draft, outputs),
    )
    return Protection(draft.graph, plan)
