"""What the graph that is saved in an output says of the noise and the model that it came from."""

from typing import NamedTuple

from ..common.errors import InputError
from .api_graph import APPLY, INIT, SAMPLERS, SEAL, Graph, Node, adds_noise, is_link, is_stochastic, setting, upstream

SAVERS = ("SaveImage", "PreviewImage", "SaveVideo", "SaveWEBM", "SaveAnimatedWEBP", "SaveAnimatedPNG", "VHS_VideoCombine")
MODEL_INPUTS = ("model", "guider")
WEIGHT_SUFFIXES = (".safetensors", ".sft", ".gguf", ".ckpt", ".pt", ".pth", ".bin")
LARGEST_BATCH = 4096


class Draw(NamedTuple):
    seed: int
    batch: int
    model: frozenset[str]  # see `model_of`


def holds(nodes: list[Node], node: Node) -> bool:
    return any(each is node for each in nodes)


def model_of(graph: Graph, sampler: Node) -> frozenset[str]:
    """What tells a sampler's model from others, apart from LoRAs and patches: its loader's files, or else its kind."""
    loader = sampler
    for _ in graph:
        if not (links := [loader["inputs"][name] for name in MODEL_INPUTS if is_link(graph, loader["inputs"].get(name))]):
            break
        loader = graph[str(links[0][0])]
    texts = {value for node in (loader, *upstream(graph, loader)) for value in node["inputs"].values() if isinstance(value, str)}
    return frozenset({each for each in texts if each.lower().endswith(WEIGHT_SUFFIXES)} or {loader["class_type"], *texts})


def last_pass(graph: Graph, passes: list[Node]) -> Node:
    """The last of the passes that add noise. An output owes its detail to that one's."""
    noisy = [node for node in passes if adds_noise(graph, node)]
    earlier = [each for node in noisy for each in upstream(graph, node)]
    last = [node for node in noisy if not holds(earlier, node)]
    if not last:
        raise InputError("its graph has no stock sampler that adds noise")
    if len(last) > 1:
        raise InputError(f"its graph has {len(last)} samplers side by side, so its seed is in doubt")
    return last[0]


def draw_of(graph: Graph) -> Draw:
    """The noise behind an output, or an InputError that says why it is not known."""
    # Anywhere in the graph, since a reader must never be fitted on a mark.
    if any(node["class_type"] in (APPLY, INIT, SEAL) for node in graph.values()):
        raise InputError("it is marked, and a reader is fitted on plain noise only")
    savers = [node for node in graph.values() if node["class_type"] in SAVERS]
    nodes = list({id(node): node for saver in savers for node in upstream(graph, saver)}.values()) or list(graph.values())
    passes = [node for node in nodes if node["class_type"] in SAMPLERS]
    sampler = last_pass(graph, passes)
    before = list(upstream(graph, sampler))
    if any(is_stochastic(graph, node) for node in passes if not holds(before, node)):
        raise InputError("its sampler is stochastic")
    for first in (node for node in passes if not any(holds(passes, each) for each in upstream(graph, node))):
        if any(setting(graph, node, "denoise") not in (None, 1) for node in (first, *upstream(graph, first, "sigmas"))):
            raise InputError("it starts from another picture, with a denoise below 1")
    seed = setting(graph, sampler, "seed", "noise_seed", "noise")
    batch = next(filter(None, (setting(graph, node, "batch_size") for node in upstream(graph, sampler, "latent_image"))), 1)
    if not (isinstance(seed, int) and 0 <= seed < 2**64 and isinstance(batch, int) and 0 < batch <= LARGEST_BATCH):
        raise InputError("its seed is not in the graph")
    return Draw(seed, batch, model_of(graph, sampler))
