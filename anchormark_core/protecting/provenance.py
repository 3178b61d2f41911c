"""Where each node's pictures come from, and where they go. Each question takes one walk over the sorted graph."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..graphs.api_graph import APPLY, SEAL, is_link, read_widget
from ..graphs.node_types import ANY, PICTURES, STOCK
from ..graphs.wiring import BUNDLERS, Connection, Wiring

# By their classes' names: nodes that pass each of their pictures on whole, and nodes that make one of several.
JOINERS = re.compile("batch|list|switch|branch|select|stitch|conca|grid", re.IGNORECASE)
COMPOSITORS = re.compile("composit|blend|overlay|paste|watermark|logo|inpaint|uncrop|insert", re.IGNORECASE)
REFERENCES = re.compile("ref|match|mask", re.IGNORECASE)  # inputs whose picture only lends its size, colours or outline
SEEDS = frozenset(["seed", "noise_seed"])
MAX_MARKERS = 2  # with different marks, which is enough to know that they disagree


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
    loader: str | None = None  # of a file that no sampler has touched, if one of the pictures may be all of that
    tester: str | None = None  # a checking, paper or testing node that they come from
    seal: str | None = None  # a hand-wired Seal, if all of them have passed one since they were made
    marker: str | None = None  # the last Apply or hand-wired Seal that has marked them
    apply: str | None = None  # on the node's model
    switched_kind: str = ANY  # what it passes on, if it takes any type


@dataclass
class OriginTracer:
    wiring: Wiring
    origins: dict[str, Origin] = field(default_factory=dict)

    @cached_property
    def before_samplers(self) -> set[str]:
        return self.wiring.walk_up(self.wiring.samplers, self.wiring.links)

    def is_remote(self, name: str) -> bool:
        node_type = self.wiring.type_of(name)
        return bool(node_type and node_type.is_remote)

    def may_repaint(self, name: str) -> bool:
        """Tell whether a node that is no sampler may still run a model, as other packs' nodes for web services do."""
        kind = self.wiring.kind(name)
        has_seed = bool(SEEDS & self.wiring.graph[name]["inputs"].keys())
        return self.is_remote(name) or (has_seed and kind not in STOCK and not BUNDLERS.search(kind))

    def trace_source(self, name: str) -> Origin:
        """Return the origin of a node that takes no picture."""
        kind = self.wiring.kind(name).lower()
        if not self.wiring.makes(name) & PICTURES or BUNDLERS.search(kind):
            return Origin()
        is_generated = self.may_repaint(name) and "load" not in kind
        return Origin(True, is_generated, loader=None if is_generated or kind.startswith("empty") else name)

    def find_loader(self, name: str, earlier: Sequence[Origin]) -> str | None:
        """A file is part of a generated picture if it is pasted into that, or was sampled from."""
        kind = self.wiring.kind(name)
        generated = [origin for origin in earlier if origin.is_generated]
        if generated and COMPOSITORS.search(kind):
            return find_first(origin.loader for origin in generated)
        if generated and not JOINERS.search(kind):
            earlier = [origin for origin in earlier if origin.is_generated or origin.loader not in self.before_samplers]
        return find_first(origin.loader for origin in earlier)

    def merge(self, name: str, earlier: Sequence[Origin]) -> Origin:
        """Return the origin of a node that edits or passes on pictures."""
        is_prompted = self.is_remote(name) and "prompt" in self.wiring.graph[name]["inputs"]
        keeps_seal = all(origin.seal for origin in earlier) and not self.may_repaint(name)
        return Origin(
            has_pictures=True,
            is_generated=is_prompted or any(origin.is_generated for origin in earlier),
            loader=None if is_prompted else self.find_loader(name, earlier),
            tester=find_first(origin.tester for origin in earlier),
            seal=earlier[0].seal if keeps_seal else None,
            marker=find_first(origin.marker for origin in earlier),
        )

    def find_passed_kind(self, links: Sequence[Connection]) -> str:
        kinds = {self.origins[link.source].switched_kind if link.kind == ANY else link.kind for link in links}
        return kinds.pop() if len(kinds) == 1 else ANY

    def trace(self, name: str) -> Origin:
        wiring = self.wiring
        kind = wiring.kind(name)
        links = [link for link in wiring.picture_links(name) if self.origins[link.source].has_pictures]
        shown = [link for link in links if not REFERENCES.search(link.field)] or links
        origin = self.merge(name, [self.origins[link.source] for link in shown]) if shown else self.trace_source(name)
        apply = name if kind == APPLY else find_first(self.origins[link.source].apply for link in wiring.model_links(name))
        if wiring.is_tester(name):
            origin = replace(origin, has_pictures=True, tester=name)
        elif wiring.is_sampler(name):
            noise_and_model = [link for link in wiring.links(name) if link.kind in ("NOISE", "MODEL", "GUIDER")]
            tester = origin.tester or find_first(self.origins[link.source].tester for link in noise_and_model)
            origin = Origin(True, True, tester=tester, marker=apply or origin.marker)
        elif kind == SEAL:
            origin = replace(origin, has_pictures=True, seal=name, marker=name)
        elif ANY in wiring.outputs(name) or "switch" in kind.lower():
            origin = replace(origin, switched_kind=self.find_passed_kind(links))
        return replace(origin, apply=apply)


def trace_origins(wiring: Wiring, order: Sequence[str]) -> dict[str, Origin]:
    tracer = OriginTracer(wiring)
    for name in order:
        tracer.origins[name] = tracer.trace(name)
    return tracer.origins


@dataclass
class Fate:
    """What becomes of a node's pictures."""

    is_saved: bool = False
    is_shown: bool = False  # or kept as a latent
    is_tested: bool = False
    markers: tuple[str, ...] = ()  # the hand-wired Applies and Seals whose marks they meet

    def add(self, other: "Fate", wiring: Wiring) -> None:
        self.is_saved |= other.is_saved
        self.is_shown |= other.is_shown
        self.is_tested |= other.is_tested
        if other.markers and other.markers != self.markers:
            self.markers = keep_distinct(wiring, self.markers + other.markers)


def find_fate_of_inputs(wiring: Wiring, name: str, own: Fate, origin: Origin) -> Fate:
    if wiring.is_tester(name):
        return Fate(is_tested=True)
    if wiring.is_sampler(name) and origin.apply:
        return Fate(markers=(origin.apply,))  # the user has chosen the pass that marks these pictures
    if wiring.kind(name) == SEAL:
        return replace(own, markers=(name,))
    if wiring.is_saver(name) and origin.marker and not origin.seal:  # its Seal will take that mark, for all of its pictures
        return replace(own, markers=keep_distinct(wiring, [*own.markers, origin.marker]))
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
