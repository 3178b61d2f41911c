"""What the graph that is saved in an output says of the noise and the model that it came from."""

from typing import NamedTuple

from ..common.errors import InputError
from .api_graph import APPLY, INIT, SAMPLERS, SEAL, Graph, Node, adds_noise, is_link, is_stochastic, read_widget, upstream

SAVERS = ("SaveImage", "PreviewImage", "SaveVideo", "SaveWEBM", "SaveAnimatedWEBP", "SaveAnimatedPNG", "VHS_VideoCombine")
MODEL_INPUTS = ("model", "guider")
WEIGHT_SUFFIXES = (".safetensors", ".sft", ".gguf", ".ckpt", ".pt", ".pth", ".bin")
MAX_BATCH = 4096


class Draw(NamedTuple):
    seed: int
    batch: int
    model: frozenset[str]  # see `model_of`


def has_node(nodes: list[Node], node: Node) -> bool:
    return any(candidate is node for candidate in nodes)


def model_of(graph: Graph, sampler: Node) -> frozenset[str]:
    """Return what tells a sampler's model from others, apart from LoRAs and patches: its loader's files, or else its kind."""
    loader = sampler
    for _ in graph:
        inputs = loader["inputs"]
        links = [inputs[name] for name in MODEL_INPUTS if is_link(graph, inputs.get(name))]
        if not links:
            break
        source, _slot = links[0]
        loader = graph[str(source)]
    texts = set[str]()
    for node in (loader, *upstream(graph, loader)):
        texts.update(value for value in node["inputs"].values() if isinstance(value, str))
    weight_files = {text for text in texts if text.lower().endswith(WEIGHT_SUFFIXES)}
    return frozenset(weight_files or {loader["class_type"], *texts})


def find_last_pass(graph: Graph, passes: list[Node]) -> Node:
    """Return the last of the passes that add noise. An output owes its detail to that one's."""
    noisy = [node for node in passes if adds_noise(graph, node)]
    earlier = list[Node]()
    for node in noisy:
        earlier += upstream(graph, node)
    last = [node for node in noisy if not has_node(earlier, node)]
    if not last:
        raise InputError("its graph has no stock sampler that adds noise")
    if len(last) > 1:
        raise InputError(f"its graph has {len(last)} samplers side by side, so its seed is in doubt")
    return last[0]


def find_saved_nodes(graph: Graph) -> list[Node]:
    """Return each node that feeds a saver, once."""
    savers = [node for node in graph.values() if node["class_type"] in SAVERS]
    nodes = dict[int, Node]()
    for saver in savers:
        for node in upstream(graph, saver):
            nodes[id(node)] = node
    return list(nodes.values())


def find_batch_size(graph: Graph, sampler: Node) -> object:
    for node in upstream(graph, sampler, "latent_image"):
        if batch := read_widget(graph, node, "batch_size"):
            return batch
    return 1


def recover_draw(graph: Graph) -> Draw:
    """Return the noise behind an output, or raise an InputError that says why it is not known."""
    # Anywhere in the graph, since a reader must never be fitted on a mark.
    if any(node["class_type"] in (APPLY, INIT, SEAL) for node in graph.values()):
        raise InputError("it is marked, and a reader is fitted on plain noise only")
    nodes = find_saved_nodes(graph) or list(graph.values())
    passes = [node for node in nodes if node["class_type"] in SAMPLERS]
    sampler = find_last_pass(graph, passes)
    before = list(upstream(graph, sampler))
    if any(is_stochastic(graph, node) for node in passes if not has_node(before, node)):
        raise InputError("its sampler is stochastic")
    for candidate in passes:
        is_first = not any(has_node(passes, node) for node in upstream(graph, candidate))
        if not is_first:
            continue
        scheduling = (candidate, *upstream(graph, candidate, "sigmas"))
        if any(read_widget(graph, node, "denoise") not in (None, 1) for node in scheduling):
            raise InputError("it starts from another picture, with a denoise below 1")
    seed = read_widget(graph, sampler, "seed", "noise_seed", "noise")
    batch = find_batch_size(graph, sampler)
    if not (isinstance(seed, int) and 0 <= seed < 2**64 and isinstance(batch, int) and 0 < batch <= MAX_BATCH):
        raise InputError("its seed is not in the graph")
    return Draw(seed, batch, model_of(graph, sampler))
