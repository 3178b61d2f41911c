"""Finding, before a graph runs, the ways in which it could leave a picture unmarked."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from .api_graph import APPLY, SEAL, Graph, adds_noise, is_link, is_stochastic, read_widget
from .node_types import NO_PICTURE
from .wiring import Wiring


class Difference(NamedTuple):
    """A Seal with an Apply before it."""

    seal: str
    apply: str
    differing: set[str]  # which of "message" and "key" differ, where the graph spells them out


def find_idle_applies(wiring: Wiring) -> Iterator[str]:
    used = wiring.applies_behind(wiring.graph)
    for name in wiring.nodes_of_kind(APPLY):
        if name not in used:
            yield (
                f"AnchorMark Apply (node {name}) reaches no sampler, so it marks nothing. Its model must go to the sampler or "
                "its guider: a scheduler is not enough, and a merge keeps only the mark of model1."
            )


def find_unmarked_passes(wiring: Wiring) -> Iterator[str]:
    graph = wiring.graph
    samplers = wiring.samplers
    used = wiring.applies_behind(samplers)
    marked = {name for name in samplers if wiring.applies_of(name) or wiring.has_marked_noise(name)}
    marked.update(wiring.seals)
    for name in samplers:
        if wiring.applies_of(name) or wiring.is_sealed(name):
            continue
        node = graph[name]
        earlier = wiring.sources(name)
        if wiring.has_marked_noise(name):
            if is_stochastic(graph, node):
                yield f"The sampler of node {name} is stochastic, and will erase marked noise. Use euler, or AnchorMark Apply."
        elif earlier & marked:
            if adds_noise(graph, node) or is_stochastic(graph, node):
                yield (
                    f"Node {name} samples a marked picture again and may erase the mark. "
                    "Give it a marked model too, or put AnchorMark Seal after it."
                )
        elif earlier & used and not any(name in wiring.sources(later) for later in marked):
            yield f"Node {name} will not mark its pictures: AnchorMark Apply leads to it, but is not on its model."


def find_bypassed_seals(wiring: Wiring) -> Iterator[str]:
    saved = set[str]()
    for saver in wiring.savers:
        saved |= wiring.sources(saver)
    for seal in wiring.seals:
        for saver in wiring.savers:
            # Saving both is a choice, unless one saver gets either, as behind a switch.
            if seal in saved and seal not in wiring.sources(saver):
                continue
            if wiring.unsealed_sources(saver) & wiring.unsealed_sources(seal):
                yield f"Node {saver} saves the picture from before AnchorMark Seal (node {seal}). Give it Seal's output."


def compare_marks(wiring: Wiring) -> Iterator[Difference]:
    """Compare the message and key of each Seal with those of each Apply before it."""

    def read_marking(name: str) -> dict[str, object]:
        node = wiring.graph[name]
        message = read_widget(wiring.graph, node, "message")
        key = read_widget(wiring.graph, node, "key", "name")
        return {"message": message, "key": key}

    for seal in wiring.nodes_of_kind(SEAL):
        applies = wiring.applies_behind(wiring.sources(seal))
        for apply in sorted(applies):
            ours = read_marking(seal)
            theirs = read_marking(apply)
            stated = [what for what in ours if None not in (ours[what], theirs[what])]
            differing = {what for what in stated if ours[what] != theirs[what]}
            yield Difference(seal, apply, differing)


def describe_mismatch(seal: str, apply: str, what: str) -> str:
    return (
        f"AnchorMark Seal (node {seal}) has another {what} than AnchorMark Apply (node {apply}). "
        f"Connect Apply's '{what}' output to it."
    )


def find_message_conflicts(wiring: Wiring) -> dict[str, str]:
    """Return a refusal for each Apply node whose message a Seal contradicts.

    A key has one message a picture, so a Seal that runs would stop once the picture is made.
    """
    differences = list(compare_marks(wiring))

    def keeps_mark(_: str, source: str, kind: str) -> bool:
        if kind in NO_PICTURE:
            return False
        return not wiring.is_sampler(source) or bool(wiring.applies_of(source))

    def has_mark_of(seal: str, apply: str) -> bool:
        sources = wiring.sources(seal, keeps_mark)
        return any(apply in wiring.applies_of(source) for source in sources if wiring.is_sampler(source))

    agreed = {seal for seal, _, differing in differences if not differing}  # an earlier pass's message may well be sampled away
    refusals = dict[str, str]()
    for seal, apply, differing in differences:
        if differing == {"message"} and wiring.is_used(seal) and seal not in agreed and has_mark_of(seal, apply):
            refusals[apply] = describe_mismatch(seal, apply, "message")
    return refusals


def find_non_text_messages(graph: Graph) -> dict[str, str]:
    """Return a refusal for each node whose message is null or the like. ComfyUI would turn that into the text "None"."""
    refusals = {}
    for name, node in graph.items():
        if node["class_type"] not in (APPLY, SEAL, "PayloadEmbed"):
            continue
        message = node["inputs"].get("message", "")
        if is_link(graph, message):
            source = graph[str(message[0])]
            message = source["inputs"].get("value", "")
        if message is None or isinstance(message, bool | dict):
            refusals[name] = f"The message must be text, and not {json.dumps(message)[:20]}."
    return refusals


def find_mismatched_seals(wiring: Wiring) -> Iterator[str]:
    """Warn of the mismatches that can work, such as a studio's mark over an artist's."""
    refused = find_message_conflicts(wiring)
    for seal, apply, differing in compare_marks(wiring):
        if apply not in refused:
            for what in sorted(differing, reverse=True):
                yield describe_mismatch(seal, apply, what)


def find_flickering_seals(wiring: Wiring) -> Iterator[str]:
    seals = wiring.seals
    animators = [name for name in wiring.graph if wiring.is_animator(name)]

    def passes_frames(_: str, source: str, kind: str) -> bool:
        """Follow no link through a sampler or a video, since a sealed picture may well be the start of a clip."""
        return source not in seals and kind not in NO_PICTURE | {"LATENT", "VIDEO"} and not wiring.is_sampler(source)

    handlers = set(animators)
    for name in animators:
        handlers |= wiring.sources(name, passes_frames)
    feeding = set[str]()
    for name in handlers:
        feeding.update(link.source for link in wiring.links(name) if link.kind == "IMAGE")
    for seal in seals:
        if seal in feeding and not read_widget(wiring.graph, wiring.graph[seal], "frame_rate"):
            yield f"AnchorMark Seal (node {seal}) would mark each frame apart, which flickers. Set its 'frame_rate'."


def find_graph_warnings(wiring: Wiring) -> Iterator[str]:
    for find in (find_idle_applies, find_unmarked_passes, find_bypassed_seals, find_mismatched_seals, find_flickering_seals):
        yield from find(wiring)
