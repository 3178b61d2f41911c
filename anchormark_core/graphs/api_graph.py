"""Reading ComfyUI graphs in their API format, as they are queued and as they are saved in PNGs."""

from collections.abc import Iterable, Iterator
from typing import Any

Node = dict[str, Any]
Graph = dict[str, Node]
Link = list[Any]  # a node's id, and which of its outputs

SAMPLERS = ("KSampler", "KSamplerAdvanced", "SamplerCustom", "SamplerCustomAdvanced")
STOCHASTIC = ("ancestral", "sde", "lcm", "ddpm", "seeds", "sa_solver", "sasolver")  # parts of samplers' and their nodes' names
APPLY = "AnchorMarkApply"
INIT = "AnchorLatentInit"
SEAL = "AnchorMarkSeal"
KEY = "AnchorMarkKey"
PROTECT = "AnchorMarkProtect"
CHECK_SETUP = "AnchorMarkCheckSetup"


def is_link(graph: Graph, value: Any) -> bool:
    match value:
        case [str(source), int()]:
            return source in graph
    return False


def upstream(graph: Graph, node: Node, *inputs: str) -> Iterator[Node]:
    """Yield every node that feeds these inputs of `node`, or any of its inputs if none is named."""
    waiting = [value for name, value in node["inputs"].items() if name in inputs or not inputs]
    seen = set()
    while waiting:
        link = waiting.pop()
        if not is_link(graph, link):
            continue
        source = str(link[0])
        if source not in seen:
            seen.add(source)
            yield graph[source]
            waiting += graph[source]["inputs"].values()


def keep_sources(graph: Graph, names: Iterable[str]) -> Graph:
    """Return the part of a graph that these nodes need."""
    needed = set[int]()
    for name in names:
        needed.update(map(id, (graph[name], *upstream(graph, graph[name]))))
    return {name: node for name, node in graph.items() if id(node) in needed}


def read_widget(graph: Graph, node: Node, *names: str) -> Any:
    """Return the first of these widgets that the node has, followed through primitive nodes."""
    for step, _ in enumerate(graph):
        fields = (*names, "value") if step else names
        value: Any = next((node["inputs"][name] for name in fields if name in node["inputs"]), None)
        if not is_link(graph, value):
            return value
        node = graph[value[0]]
    return None


def is_fed_by(graph: Graph, node: Node, kind: str, *inputs: str) -> bool:
    return any(source["class_type"] == kind for source in upstream(graph, node, *inputs))


def adds_noise(graph: Graph, sampler: Node) -> bool:
    if read_widget(graph, sampler, "add_noise") in ("disable", False):
        return False
    return not is_fed_by(graph, sampler, "DisableNoise", "noise")


def is_stochastic(graph: Graph, sampler: Node) -> bool:
    nodes = [sampler, *upstream(graph, sampler, "sampler")]
    names = " ".join(f"{node['class_type']} {read_widget(graph, node, 'sampler_name')}" for node in nodes).lower()
    return any(word in names for word in STOCHASTIC)


def read_constant(graph: Graph, value: Any) -> Any:
    """Return an input's value, followed through ComfyUI's primitive nodes alone. Any other node may change it."""
    for _ in graph:
        if not is_link(graph, value):
            return value
        source = graph[value[0]]
        if not source["class_type"].startswith("Primitive"):
            break
        value = source["inputs"].get("value")
    return None


def is_switched_off(graph: Graph, node: Node, field: str) -> bool:
    """Tell whether a switch that we know is sure not to pass this input on."""
    if node["class_type"] == "ComfySwitchNode" and field in ("on_true", "on_false"):
        choice = read_constant(graph, node["inputs"].get("switch"))
        return isinstance(choice, bool) and choice != (field == "on_true")
    if node["class_type"] == "Any Switch (rgthree)":  # it takes the first that is connected
        connected = [name for name, value in node["inputs"].items() if is_link(graph, value)]
        return field != min(connected)
    return False
