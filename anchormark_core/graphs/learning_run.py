"""Rewriting a user's graph so that it makes one unmarked picture or clip, and saves nothing."""

from typing import Any

from ..common.errors import InputError
from .api_graph import APPLY, SEAL, Graph, Link, is_link, keep_sources
from .node_types import NO_PICTURE
from .wiring import Wiring

PLAIN_NOISE = "AnchorMarkPlainNoise"
LEARN = "AnchorMarkLearn"
LEARN_ID = "anchormark-learn"
SEAL_PICTURE_SLOTS = (0, 2)  # Seal's outputs that are its input, sealed


def makes_latent(wiring: Wiring, sampler: str) -> bool:
    """Tell whether the sampler makes a latent.

    A detailer or a tiled upscaler does not. Its noise is that of a part of its picture.
    """
    return sampler in wiring.graph and "LATENT" in wiring.outputs(sampler)


def may_carry_latent(_field: str, _source: str, kind: str) -> bool:
    return kind not in NO_PICTURE | {"IMAGE", "VIDEO"}


def find_decoded_links(wiring: Wiring, sampler: str) -> dict[str, Link]:
    """Return links to the `images` that are decoded from this sampler's latent, and to their `latent`.

    They come after as many marked passes as there are.
    """
    ranks = {}
    for name in wiring.graph:
        chain = {name, *wiring.sources(name, may_carry_latent)}
        if sampler in chain and "IMAGE" in wiring.outputs(name):
            marked_passes = [step for step in chain if wiring.is_sampler(step) and wiring.applies_of(step)]
            ranks[name] = (len(marked_passes), -len(chain))
    if not ranks:
        raise InputError("This graph does not decode the sampler's latent, so there is nothing to learn from. Add VAE Decode.")
    decoder = max(ranks, key=lambda name: ranks[name])
    output_types = list(wiring.outputs(decoder))
    links: dict[str, Link] = {"images": [decoder, output_types.index("IMAGE")]}
    latent: Any = wiring.graph[decoder]["inputs"].get("samples")
    if is_link(wiring.graph, latent):
        links["latent"] = latent
    return links


def build_learning_step(offer: str, run: int = 0, **links: Link) -> Graph:
    """Return the node that learns. Alone, it looks at earlier outputs."""
    return {LEARN_ID: {"class_type": LEARN, "inputs": {"offer": offer, "run": run, **links}}}


def build_unmarked_run(wiring: Wiring, sampler: str, offer: str, run: int) -> Graph:
    """Return the graph as far as its decoder, with plain noise in the place of each Apply. Other nodes keep their ids."""
    source = wiring.graph

    def rewire(value: object) -> object:
        if not (isinstance(value, list) and is_link(source, value)):
            return value
        name = str(value[0])
        slot = value[1]
        if wiring.kind(name) == SEAL and slot in SEAL_PICTURE_SLOTS:
            return rewire(source[name]["inputs"]["image"])
        if wiring.kind(name) == APPLY and slot == 0:
            return [f"{LEARN_ID}-{name}", 0]
        return value

    graph: Graph = {}
    for name, node in source.items():
        inputs = {field: rewire(value) for field, value in node["inputs"].items()}
        graph[name] = {**node, "inputs": inputs}
    for name in wiring.nodes_of_kind(APPLY):
        inputs = {"model": graph[name]["inputs"]["model"], "offer": offer, "run": run}
        graph[f"{LEARN_ID}-{name}"] = {"class_type": PLAIN_NOISE, "inputs": inputs}
    graph |= build_learning_step(offer, run, **find_decoded_links(wiring, sampler))
    needed = keep_sources(graph, [LEARN_ID])
    return {name: {"class_type": node["class_type"], "inputs": node["inputs"]} for name, node in needed.items()}
