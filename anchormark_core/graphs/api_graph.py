"""Reading ComfyUI graphs in their API format, as they are queued and as they are saved in PNGs."""

from collections.abc import Iterator
from typing import Any

Node = dict[str, Any]
Graph = dict[str, Node]
Link = list[Any]  # a node's id, and which of its outputs

SAMPLERS = ("KSampler", "KSamplerAdvanced", "SamplerCustom", "SamplerCustomAdvanced")
STOCHASTIC = ("ancestral", "sde", "lcm", "ddpm", "seeds", "sa_solver", "sasolver")  # parts of samplers' and their nodes' names
APPLY = "AnchorMarkApply"
INIT = "AnchorLatentInit"
SEAL = "AnchorMarkSeal"


def is_link(graph: Graph, value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and str(value[0]) in graph


def upstream(graph: Graph, node: Node, *inputs: str) -> Iterator[Node]:
    """Every node that feeds these inputs of `node`, or any of its inputs if none is named."""
    waiting = [value for name, value in node["inputs"].items() if name in inputs or not inputs]
    seen = set()
    while waiting:
        if is_link(graph, link := waiting.pop()) and str(link[0]) not in seen:
            seen.add(str(link[0]))
            yield graph[str(link[0])]
            waiting += graph[str(link[0])]["inputs"].values()


def setting(graph: Graph, node: Node, *names: str) -> Any:
    """The first of these widgets that the node has, followed through primitive nodes."""
    value: Any = next((node["inputs"][name] for name in names if name in node["inputs"]), None)
    return setting(graph, graph[str(value[0])], *names, "value") if is_link(graph, value) else value


def fed_by(graph: Graph, node: Node, kind: str, *inputs: str) -> bool:
    return any(each["class_type"] == kind for each in upstream(graph, node, *inputs))


def adds_noise(graph: Graph, sampler: Node) -> bool:
    return setting(graph, sampler, "add_noise") not in ("disable", False) and not fed_by(graph, sampler, "DisableNoise", "noise")


def is_stochastic(graph: Graph, sampler: Node) -> bool:
    nodes = [sampler, *upstream(graph, sampler, "sampler")]
    names = " ".join(f"{node['class_type']} {setting(graph, node, 'sampler_name')}" for node in nodes).lower()
    return any(word in names for word in STOCHASTIC)


def is_switched_off(graph: Graph, node: Node, field: str) -> bool:
    """Whether a switch that we know is sure not to pass this input on."""
    if node["class_type"] == "ComfySwitchNode" and field in ("on_true", "on_false"):
        choice = setting(graph, node, "switch")
        return isinstance(choice, bool) and choice != (field == "on_true")
    if node["class_type"] == "Any Switch (rgthree)":  # it takes the first that is connected
        return field != min(name for name, value in node["inputs"].items() if is_link(graph, value))
    return False
