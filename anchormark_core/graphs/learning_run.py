"""Rewriting a user's graph so that it makes one unmarked picture or clip, and saves nothing."""

from ..common.errors import InputError
from .api_graph import APPLY, SEAL, Graph, Link, is_link, upstream
from .checks import NO_PICTURE, Wiring

PLAIN_NOISE = "AnchorMarkPlainNoise"
LEARN = "AnchorMarkLearn"
LEARN_ID = "anchormark-learn"
SEALS_PICTURES = (0, 2)  # its outputs that are its input, sealed


def makes_latent(wiring: Wiring, sampler: str) -> bool:
    """A detailer or a tiled upscaler does not. Its noise is that of a part of its picture."""
    return sampler in wiring.graph and "LATENT" in wiring.outputs(wiring.kind(sampler))


def decoded(wiring: Wiring, sampler: str) -> dict[str, Link]:
    """The `images` that are decoded from this sampler's latent, after as many marked passes as there are, and their `latent`."""
    ranks = {}
    for name in wiring.graph:
        chain = {name, *wiring.sources(name, lambda _, __, kind: kind not in NO_PICTURE | {"IMAGE", "VIDEO"})}
        if sampler in chain and "IMAGE" in wiring.outputs(wiring.kind(name)):
            ranks[name] = sum(bool(wiring.applies_of(each)) for each in chain if wiring.is_sampler(each)), -len(chain)
    if not ranks:
        raise InputError("This graph does not decode the sampler's latent, so there is nothing to learn from. Add VAE Decode.")
    decoder = max(ranks, key=lambda name: ranks[name])
    links = {"images": [decoder, list(wiring.outputs(wiring.kind(decoder))).index("IMAGE")]}
    latent = wiring.graph[decoder]["inputs"].get("samples")
    return links | ({"latent": latent} if is_link(wiring.graph, latent) else {})


def learning_step(offer: str, run: int = 0, **links: Link) -> Graph:
    """The node that learns. Alone, it looks at earlier outputs."""
    return {LEARN_ID: {"class_type": LEARN, "inputs": {"offer": offer, "run": run, **links}}}


def unmarked_run(wiring: Wiring, sampler: str, offer: str, run: int) -> Graph:
    """The graph as far as its decoder, with plain noise in the place of each Apply. Other nodes keep their ids."""
    source = wiring.graph

    def rewired(value: object) -> object:
        if not (isinstance(value, list) and is_link(source, value)):
            return value
        name = str(value[0])
        slot = value[1]
        if wiring.kind(name) == SEAL and slot in SEALS_PICTURES:
            return rewired(source[name]["inputs"]["image"])
        return [f"{LEARN_ID}-{name}", 0] if wiring.kind(name) == APPLY and slot == 0 else value

    graph = {
        name: {**node, "inputs": {field: rewired(value) for field, value in node["inputs"].items()}}
        for name, node in source.items()
    }
    for name in wiring.named(APPLY):
        inputs = {"model": graph[name]["inputs"]["model"], "offer": offer, "run": run}
        graph[f"{LEARN_ID}-{name}"] = {"class_type": PLAIN_NOISE, "inputs": inputs}
    graph |= learning_step(offer, run, **decoded(wiring, sampler))
    needed = {id(node) for node in (graph[LEARN_ID], *upstream(graph, graph[LEARN_ID]))}
    return {
        name: {"class_type": node["class_type"], "inputs": node["inputs"]} for name, node in graph.items() if id(node) in needed
    }
