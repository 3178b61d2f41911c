"""Where each node's pictures come from, and where they go. Each question takes one walk over the sorted graph."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

from ..graphs.api_graph import APPLY, KEY, SEAL, is_link, read_widget
from ..graphs.node_types import ANY, PICTURES
from ..graphs.wiring import Wiring

PLACED = "anchormark-"  # starts the id of each node that Protect has placed
JOINERS = re.compile("batch|list|switch|stitch|concat|grid", re.IGNORECASE)  # nodes that pass each of their pictures on whole
MAX_MARKERS = 2  # with different marks, which is enough to know that they disagree


def is_placed(wiring: Wiring, name: str) -> bool:
    return name.startswith(PLACED) and wiring.kind(name) in (KEY, APPLY, SEAL)


def is_hand_wired(wiring: Wiring, name: str | None, kind: str) -> bool:
    return name is not None and wiring.kind(name) == kind and not is_placed(wiring, name)


def identify_mark(wiring: Wiring, marker: str) -> Hashable:
    """Return the key's name and the message of an Apply or a Seal, or their links where they are worked out in the run."""
    node = wiring.graph[marker]
    parts = []
    for names in (("key", "name"), ("message",)):
        stated = read_widget(wiring.graph, node, *names)
        given = node["inputs"].get(names[0])
        parts.append(repr(given if stated is None and is_link(wiring.graph, given) else stated))
    return tuple(parts)


def keep_distinct(wiring: Wiring, markers: Iterable[str]) -> tuple[str, ...]:
    by_mark: dict[Hashable, str] = {}
    for marker in markers:
        by_mark.setdefault(identify_mark(wiring, marker), marker)
    return tuple(by_mark.values())[:MAX_MARKERS]


def find_first(values: Iterable[str | None]) -> str | None:
    return next(filter(None, values), None)


@dataclass(frozen=True)
class Origin:
    """What lies before a node's outputs."""

    has_pictures: bool = False
    is_generated: bool = False  # by a sampler, or by a partner's model from words alone
    has_loaded_file: bool = False  # whether one of the pictures may be a whole file, that no sampler has touched
    tester: str | None = None  # a checking, paper or testing node that they come from
    seal: str | None = None  # a hand-wired Seal, if all of them have passed one since they were made
    marker: str | None = None  # the last Apply or hand-wired Seal that has marked them
    apply: str | None = None  # on the node's model
    switched_kind: str = ANY  # what a switch passes on


def trace_source(wiring: Wiring, name: str) -> Origin:
    """Return the origin of a node that takes no picture."""
    if not wiring.makes(name) & PICTURES:
        return Origin()
    kind = wiring.kind(name).lower()
    node_type = wiring.type_of(name)
    has_seed = bool({"seed", "noise_seed"} & wiring.graph[name]["inputs"].keys())
    is_generated = (has_seed or bool(node_type and node_type.is_remote)) and "load" not in kind
    return Origin(True, is_generated, has_loaded_file=not is_generated and not kind.startswith("empty"))


def merge_origins(wiring: Wiring, name: str, earlier: Sequence[Origin]) -> Origin:
    """Return the origin of a node that edits or passes on pictures. A file that is pasted into a generated one is part of it."""
    generated = [origin for origin in earlier if origin.is_generated]
    whole = generated if generated and not JOINERS.search(wiring.kind(name)) else earlier
    node_type = wiring.type_of(name)
    keeps_seal = all(origin.seal for origin in earlier) and not (node_type and node_type.is_remote)
    return Origin(
        has_pictures=True,
        is_generated=bool(generated),
        has_loaded_file=any(origin.has_loaded_file for origin in whole),
        tester=find_first(origin.tester for origin in earlier),
        seal=earlier[0].seal if keeps_seal else None,
        marker=find_first(origin.marker for origin in earlier),
    )


def trace_node(wiring: Wiring, name: str, origins: dict[str, Origin]) -> Origin:
    kind = wiring.kind(name)
    links = wiring.picture_links(name)
    earlier = [origins[link.source] for link in links if origins[link.source].has_pictures]
    origin = merge_origins(wiring, name, earlier) if earlier else trace_source(wiring, name)
    apply = name if kind == APPLY else find_first(origins[link.source].apply for link in wiring.model_links(name))
    if wiring.is_tester(name):
        origin = replace(origin, has_pictures=True, tester=name)
    elif wiring.is_sampler(name):
        noise_and_model = [link for link in wiring.links(name) if link.kind in ("NOISE", "MODEL", "GUIDER")]
        tester = origin.tester or find_first(origins[link.source].tester for link in noise_and_model)
        origin = Origin(True, True, tester=tester, marker=apply or origin.marker)
    elif is_hand_wired(wiring, name, SEAL):
        origin = replace(origin, has_pictures=True, seal=name, marker=name)
    elif "switch" in kind.lower():
        kinds = {origins[link.source].switched_kind if link.kind == ANY else link.kind for link in links}
        origin = replace(origin, switched_kind=kinds.pop() if len(kinds) == 1 else ANY)
    return replace(origin, apply=apply)


def trace_origins(wiring: Wiring, order: Sequence[str]) -> dict[str, Origin]:
    origins: dict[str, Origin] = {}
    for name in order:
        origins[name] = trace_node(wiring, name, origins)
    return origins


@dataclass
class Fate:
    """What becomes of a node's pictures."""

    is_saved: bool = False
    is_shown: bool = False  # or kept as a latent
    is_tested: bool = False
    markers: tuple[str, ...] = ()  # the next hand-wired Applies and Seals

    def add(self, other: "Fate", wiring: Wiring) -> None:
        self.is_saved |= other.is_saved
        self.is_shown |= other.is_shown
        self.is_tested |= other.is_tested
        if other.markers and other.markers != self.markers:
            self.markers = keep_distinct(wiring, self.markers + other.markers)


def find_fate_of_inputs(wiring: Wiring, name: str, own: Fate, origin: Origin) -> Fate:
    if wiring.is_tester(name):
        return Fate(is_tested=True)
    if wiring.is_sampler(name) and origin.apply and is_hand_wired(wiring, origin.apply, APPLY):
        return Fate(markers=(origin.apply,))  # the user has chosen the pass that marks these pictures
    if is_hand_wired(wiring, name, SEAL):
        return replace(own, markers=(name,))
    return own


def trace_fates(wiring: Wiring, order: Sequence[str], origins: dict[str, Origin]) -> dict[str, Fate]:
    fates = {name: Fate() for name in order}
    for name in reversed(order):
        own = fates[name]
        own.is_saved |= wiring.is_saver(name)
        own.is_shown |= wiring.is_output(name)
        passed = find_fate_of_inputs(wiring, name, own, origins[name])
        for link in wiring.picture_links(name):
            fates[link.source].add(passed, wiring)
    return fates
