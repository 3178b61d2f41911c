"""Rewriting a user's graph so that it checks their set-up: it makes its main output as usual, and saves nothing."""

from ..common.errors import InputError
from ..graphs.api_graph import CHECK_SETUP, Graph, is_link, keep_sources
from ..graphs.node_types import NodeTypes
from ..graphs.parsing import sort_nodes
from ..graphs.wiring import Wiring
from .choices import add_protect_node, find_protect_nodes, read_choices
from .protection import protect_graph
from .provenance import trace_origins
from .removal import remove_placed_nodes

# The first reports on the computer, also if the run then fails. The second reports on the output.
COMPUTER_ID = "anchormark-check-computer"
OUTPUT_ID = "anchormark-check-output"


def is_setup_request(graph: Graph) -> bool:
    return OUTPUT_ID not in graph and any(node.get("class_type") == CHECK_SETUP for node in graph.values())


def choose_output(wiring: Wiring, left_alone: set[str]) -> str:
    """Return the saver, or else the preview, that has the most passes before it."""
    origins = trace_origins(wiring, sort_nodes(wiring.graph))
    ranks = {}
    for name in wiring.graph:
        if name in left_alone or wiring.is_tester(name) or wiring.is_sampler(name) or not wiring.is_output(name):
            continue
        before = [origins[link.source] for link in wiring.links(name) if link.kind in ("IMAGE", "VIDEO")]
        if any(origin.is_generated and not origin.tester for origin in before):
            ranks[name] = (wiring.is_saver(name), len(wiring.sources(name).intersection(wiring.samplers)))
    if not ranks:
        raise InputError("Open a workflow that samples a picture or a clip, and saves or previews it. This one does not.")
    return max(ranks, key=lambda name: ranks[name])


def bypass_savers(wiring: Wiring) -> Graph:
    """Return the graph with the links that pass through a saver led around it."""

    def lead_around(value: object) -> object:
        while isinstance(value, list) and is_link(wiring.graph, value) and wiring.is_saver(saver := str(value[0])):
            given = wiring.outputs(saver)[value[1] : value[1] + 1]
            fields = [link.field for link in wiring.picture_links(saver) if link.kind in given]
            if not fields or wiring.is_sampler(saver):
                break
            value = wiring.graph[saver]["inputs"][fields[0]]
        return value

    graph = {}
    for name, node in wiring.graph.items():
        graph[name] = {**node, "inputs": {field: lead_around(value) for field, value in node["inputs"].items()}}
    return graph


def build_setup_run(graph: Graph, types: NodeTypes) -> Graph:
    """Return the run for a graph that has a Protect node. Other nodes keep their ids."""
    wiring = Wiring(remove_placed_nodes(Wiring(graph, types)), types)
    output = choose_output(wiring, read_choices(graph).left_alone)
    graph = bypass_savers(wiring)
    link = next(link for link in wiring.links(output) if link.kind in ("IMAGE", "VIDEO"))
    if not wiring.is_saver(output):
        kind, field = ("SaveImage", "images") if link.kind == "IMAGE" else ("SaveVideo", "video")
        graph[output] = {"class_type": kind, "inputs": {field: graph[output]["inputs"][link.field]}}
        link = link._replace(field=field)
    graph = add_protect_node(graph, {"loaded_files": "seal", "record": False})
    protected, plan = protect_graph(keep_sources(graph, [output, *find_protect_nodes(graph)]), types)
    seal = next((treatment.by[0] for treatment in plan.outputs if treatment.node == output and treatment.by), None)
    if seal is None:
        raise InputError(f"Nothing can be checked here. {plan.describe()}")
    sealing = protected[seal]["inputs"]
    sealing["record"] = False
    inputs = {"made": sealing["image"], "sealed": protected[output]["inputs"][link.field], "key": sealing["key"]}
    protected[OUTPUT_ID] = {"class_type": CHECK_SETUP, "inputs": {**inputs, "frame_rate": sealing.get("frame_rate", 0)}}
    return {COMPUTER_ID: {"class_type": CHECK_SETUP, "inputs": {}}, **keep_sources(protected, [OUTPUT_ID])}
