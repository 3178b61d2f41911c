"""Finding, before a graph runs, the ways in which it could leave a picture unmarked."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from .api_graph import APPLY, INIT, SEAL, Graph, adds_noise, fed_by, is_link, is_stochastic, is_switched_off, setting

CHECK_ONLY = "check only"
# Links of these types hold no model. Any other type may, since packs bundle models into pipes and contexts.
NO_MODEL = frozenset(
    ["CONDITIONING", "LATENT", "IMAGE", "VIDEO", "MASK", "SIGMAS", "NOISE", "SAMPLER", "CLIP", "VAE", "CONTROL_NET"]
    + ["INT", "FLOAT", "STRING", "BOOLEAN", "COMBO", "ANCHORMARK_KEY"]
)
# Links of these types hold no picture. Any other type may, since switches take any, and packs have types of their own.
NO_PICTURE = NO_MODEL - {"LATENT", "IMAGE", "VIDEO"} | {"MODEL", "GUIDER", "AUDIO", "ANCHORMARK_SETTINGS"}
PICTURES = ("IMAGE", "LATENT", "VIDEO")
ANIMATORS = ("CreateVideo", "VideoCombine", "SaveAnimated", "SaveWEBM")
SIDE_MODELS = ("model2", "model_negative")  # they lend their weights, and their wrappers are dropped
SAMPLING_INPUTS = frozenset(["seed", "noise_seed", "steps", "sampler", "sampler_name", "denoise"])


@dataclass(frozen=True)
class Wiring:
    """A graph, and the types of each class of node's outputs. Nodes are named by their ids."""

    graph: Graph
    outputs: Callable[[str], Sequence[object]]

    def kind(self, name: str) -> str:
        return self.graph[name]["class_type"]

    def named(self, kind: str) -> list[str]:
        return [name for name in self.graph if self.kind(name) == kind]

    def links(self, name: str) -> Iterator[tuple[str, str, str]]:
        """For each connected input that is used: its name, the node that feeds it, and its type."""
        for field, value in self.graph[name]["inputs"].items():
            if is_link(self.graph, value) and not is_switched_off(self.graph, self.graph[name], field):
                types = self.outputs(self.kind(str(value[0])))[value[1] : value[1] + 1]
                yield field, str(value[0]), "*" if not types else str(types[0]) if isinstance(types[0], str) else "COMBO"

    def sources(self, name: str, follows: Callable[[str, str, str], bool] = lambda *_: True) -> set[str]:
        """Every node upstream, along the links that `follows` accepts."""
        waiting = [name]
        seen = set[str]()
        while waiting:
            new = {link[1] for link in self.links(waiting.pop()) if follows(*link)} - seen
            seen |= new
            waiting += new
        return seen

    def model_chain(self, name: str) -> set[str]:
        return self.sources(name, lambda field, _, kind: kind not in NO_MODEL and field not in SIDE_MODELS)

    def is_sampler(self, name: str) -> bool:
        """Whether a node of any pack takes a model and something like a seed, and makes a latent or a picture."""
        return (
            self.kind(name) != INIT
            and bool(SAMPLING_INPUTS & self.graph[name]["inputs"].keys())
            and any(each in ("LATENT", "IMAGE") for each in self.outputs(self.kind(name)))
            and any(kind not in NO_MODEL for _, _, kind in self.links(name))
        )

    def samplers(self) -> list[str]:
        return [name for name in self.graph if self.is_sampler(name)]

    def applies_of(self, sampler: str) -> list[str]:
        return sorted(name for name in self.model_chain(sampler) if self.kind(name) == APPLY)

    def has_marked_noise(self, sampler: str) -> bool:
        return fed_by(self.graph, self.graph[sampler], INIT, "noise")

    def seals(self) -> list[str]:
        return [name for name in self.named(SEAL) if setting(self.graph, self.graph[name], "strength") != CHECK_ONLY]

    def savers(self) -> list[str]:
        words = {name: self.kind(name).lower() for name in self.graph}
        savers = (name for name, kind in words.items() if "save" in kind or "videocombine" in kind)
        return [name for name in savers if any(kind not in NO_PICTURE | {"LATENT"} for _, _, kind in self.links(name))]

    def unsealed_sources(self, name: str) -> set[str]:
        """The nodes whose pictures reach this one without passing a Seal."""
        seals = self.seals()
        reached = self.sources(name, lambda _, source, kind: source not in seals and kind not in NO_PICTURE)
        return {each for each in reached if any(kind in PICTURES for kind in self.outputs(self.kind(each)))}

    def is_sealed(self, sampler: str) -> bool:
        """Whether a Seal follows, and nothing saves the sampler's pictures without one."""
        followed = any(sampler in self.sources(seal) for seal in self.seals())
        return followed and not any(sampler in self.unsealed_sources(saver) for saver in self.savers())

    def is_marked_again(self, sampler: str) -> bool:
        """Whether a later pass makes a fresh mark, and nothing saves the sampler's pictures from before it."""
        later = {name for name in self.samplers() if sampler in self.sources(name) and self.applies_of(name)}
        later = {name for name in later if adds_noise(self.graph, self.graph[name])}
        before = (self.sources(saver, lambda _, source, __: source not in later) for saver in self.savers())
        return bool(later) and not any(sampler in sources for sources in before)

    def seal_follows(self, apply: str) -> bool:
        """Whether every pass of this Apply is sealed."""
        passes = [name for name in self.samplers() if apply in self.applies_of(name)]
        return bool(passes) and all(map(self.is_sealed, passes))


def idle_applies(wiring: Wiring) -> Iterator[str]:
    used = {apply for sampler in wiring.samplers() for apply in wiring.applies_of(sampler)}
    for name in wiring.named(APPLY):
        if name not in used:
            yield (
                f"AnchorMark Apply (node {name}) reaches no sampler, so it marks nothing. Its model must go to the sampler or "
                "its guider: a scheduler is not enough, and a merge keeps only the mark of model1."
            )


def unmarked_passes(wiring: Wiring) -> Iterator[str]:
    graph = wiring.graph
    samplers = wiring.samplers()
    used = {apply for sampler in samplers for apply in wiring.applies_of(sampler)}
    marked = {name for name in samplers if wiring.applies_of(name) or wiring.has_marked_noise(name)} | set(wiring.seals())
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


def bypassed_seals(wiring: Wiring) -> Iterator[str]:
    saved = {source for saver in wiring.savers() for source in wiring.sources(saver)}
    for seal in wiring.seals():
        for saver in wiring.savers():
            # Saving both is a choice, unless one saver gets either, as behind a switch.
            if (seal not in saved or seal in wiring.sources(saver)) and wiring.unsealed_sources(saver) & wiring.unsealed_sources(
                seal
            ):
                yield f"Node {saver} saves the picture from before AnchorMark Seal (node {seal}). Give it Seal's output."


def differences(wiring: Wiring) -> Iterator[tuple[str, str, set[str]]]:
    """Each Seal with each Apply before it, and which of their message and key differ, where the graph spells them out."""

    def marking(name: str) -> dict[str, object]:
        node = wiring.graph[name]
        return {"message": setting(wiring.graph, node, "message"), "key": setting(wiring.graph, node, "key", "name")}

    for seal in wiring.named(SEAL):
        applies = {apply for name in wiring.sources(seal) if wiring.is_sampler(name) for apply in wiring.applies_of(name)}
        for apply in sorted(applies):
            ours = marking(seal)
            theirs = marking(apply)
            yield seal, apply, {what for what in ours if None not in (ours[what], theirs[what]) and ours[what] != theirs[what]}


def mismatch(seal: str, apply: str, what: str) -> str:
    return (
        f"AnchorMark Seal (node {seal}) has another {what} than AnchorMark Apply (node {apply}). "
        f"Connect Apply's '{what}' output to it."
    )


def message_conflicts(wiring: Wiring) -> dict[str, str]:
    """By the Apply node. A key has one message a picture, so a Seal that runs would stop once the picture is made."""
    found = list(differences(wiring))
    used = {source for name in wiring.graph for _, source, _ in wiring.links(name)}

    def keeps_mark(_: str, source: str, kind: str) -> bool:
        return kind not in NO_PICTURE and (not wiring.is_sampler(source) or bool(wiring.applies_of(source)))

    def marks(apply: str, seal: str) -> bool:
        return any(apply in wiring.applies_of(each) for each in wiring.sources(seal, keeps_mark) if wiring.is_sampler(each))

    agreed = {seal for seal, _, differing in found if not differing}  # an earlier pass's message may well be sampled away
    return {
        apply: mismatch(seal, apply, "message")
        for seal, apply, differing in found
        if differing == {"message"} and seal in used - agreed and marks(apply, seal)
    }


def messages_that_are_no_text(graph: Graph) -> dict[str, str]:
    """Return a refusal for each node whose message is null or the like. ComfyUI would turn that into the text "None"."""
    refusals = {}
    for name, node in graph.items():
        message = node["inputs"].get("message", "") if node["class_type"] in (APPLY, SEAL, "PayloadEmbed") else ""
        if is_link(graph, message):
            message = graph[str(message[0])]["inputs"].get("value", "")
        if message is None or isinstance(message, bool | dict):
            refusals[name] = f"The message must be text, and not {json.dumps(message)[:20]}."
    return refusals


def mismatched_seals(wiring: Wiring) -> Iterator[str]:
    """Those that can work, such as a studio's mark over an artist's."""
    refused = message_conflicts(wiring)
    for seal, apply, differing in differences(wiring):
        yield from (mismatch(seal, apply, what) for what in sorted(differing, reverse=True) if apply not in refused)


def flickering_seals(wiring: Wiring) -> Iterator[str]:
    seals = wiring.seals()
    animators = [name for name in wiring.graph if any(word in wiring.kind(name) for word in ANIMATORS)]

    def passes_frames(_: str, source: str, kind: str) -> bool:
        """Not through a sampler or a video, since a sealed picture may well be the start of a clip."""
        return source not in seals and kind not in NO_PICTURE | {"LATENT", "VIDEO"} and not wiring.is_sampler(source)

    handlers = {each for name in animators for each in (name, *wiring.sources(name, passes_frames))}
    feeding = {source for name in handlers for _, source, kind in wiring.links(name) if kind == "IMAGE"}
    for seal in (each for each in seals if each in feeding and not setting(wiring.graph, wiring.graph[each], "frame_rate")):
        yield f"AnchorMark Seal (node {seal}) would mark each frame apart, which flickers. Set its 'frame_rate'."


def graph_warnings(wiring: Wiring) -> Iterator[str]:
    for find in (idle_applies, unmarked_passes, bypassed_seals, mismatched_seals, flickering_seals):
        yield from find(wiring)
