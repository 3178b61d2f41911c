"""Protecting a graph: Apply goes before its samplers, and Seal before its savers.

It is a pure function, in time that is linear in the graph. Nodes that were placed earlier stay, and take Protect's choices anew.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

from ..common.errors import InputError
from ..common.text import printable
from .api_graph import APPLY, KEY, SEAL, Graph, Link, Node, is_link, read_constant
from .node_types import ANY, NodeTypes
from .parsing import sort_nodes
from .protect_node import Choices, read_choices
from .protection_plan import Plan, Treatment
from .provenance import PLACED, Fate, Origin, is_hand_wired, is_placed, keep_distinct, trace_fates, trace_origins
from .wiring import Connection, Wiring

SEALED_SLOTS = {"IMAGE": 0, "VIDEO": 2}  # Seal's outputs
RATE_INPUTS = ("frame_rate", "fps")
USUAL_RATE = 24.0  # frames a second, if a saver's own cannot be had. The mark is the same at any rate
MAX_RATE = 1000.0  # that Seal takes
TITLES = {KEY: "AnchorMark Key", APPLY: "AnchorMark Apply", SEAL: "AnchorMark Seal"}
SHARED_CHOICES = {
    APPLY: ("mark_version", "if_it_has_another_message"),
    SEAL: ("strength", "record", "if_it_has_another_message"),
}
SEAL_FILES = "Add Protect to this workflow with 'loaded_files' on 'seal', if they are yours."
LEFT_BY_CHOICE = "it is named in Protect's 'leave_alone'."


class Protection(NamedTuple):
    graph: Graph
    plan: Plan


def find_title(node: Node) -> str:
    details = node.get("_meta")
    title = details.get("title") if isinstance(details, dict) else None
    return title if isinstance(title, str) and title else node["class_type"]


@dataclass
class Draft:
    """A copy of the graph, into which nodes are placed."""

    graph: Graph
    choices: Choices
    placed: list[str] = field(default_factory=list)
    twins: dict[str, str] = field(default_factory=dict)  # the placed nodes, by their class and inputs
    numbers: dict[str, "count[int]"] = field(default_factory=dict)

    @classmethod
    def copy_of(cls, wiring: Wiring, choices: Choices) -> "Draft":
        graph = {name: {**node, "inputs": dict(node["inputs"])} for name, node in wiring.graph.items()}
        draft = cls(graph, choices)
        graph[choices.node].pop("is_changed", None)  # which a PNG's graph has, and ComfyUI would believe
        for name in wiring.graph:
            if is_placed(wiring, name):
                draft.refresh(name, wiring)
        return draft

    def refresh(self, name: str, wiring: Wiring) -> None:
        node = self.graph[name]
        node.pop("is_changed", None)
        if node["class_type"] == KEY:
            node["inputs"] = self.make_key_inputs()
        else:
            node["inputs"] |= self.choices.pick(*SHARED_CHOICES[node["class_type"]])
            if any(link.field == "key" and is_placed(wiring, link.source) for link in wiring.links(name)):
                node["inputs"] |= self.choices.pick("message")
        self.twins[repr((node["class_type"], sorted(node["inputs"].items())))] = name

    def place(self, kind: str, inputs: dict[str, Any]) -> str:
        """Return the id of such a node, which is added unless it is there."""
        identity = repr((kind, sorted(inputs.items())))
        if identity not in self.twins:
            stem = PLACED + kind.removeprefix("AnchorMark").lower()
            names = (f"{stem}-{number}" for number in self.numbers.setdefault(kind, count(1)))
            name = next(name for name in names if name not in self.graph)
            self.graph[name] = {"class_type": kind, "inputs": inputs, "_meta": {"title": f"{TITLES[kind]}, placed by Protect"}}
            self.twins[identity] = name
            self.placed.append(name)
        return self.twins[identity]

    def make_key_inputs(self) -> dict[str, Any]:
        return {"name": self.choices.inputs["key_name"], "create_if_missing": False}

    def make_marking_inputs(self, kind: str, marker: str | None) -> dict[str, Any]:
        """A picture has one message, so a node that meets another's mark takes that one's key and message."""
        if marker:
            inputs = self.graph[marker]["inputs"]
            mark = {name: inputs[name] for name in ("key", "message") if name in inputs}
        else:
            mark = {"key": [self.place(KEY, self.make_key_inputs()), 0], **self.choices.pick("message")}
        return mark | self.choices.pick(*SHARED_CHOICES[kind])

    def insert_apply(self, name: str, field: str, marker: str | None) -> None:
        inputs = self.graph[name]["inputs"]
        own = {"model": inputs[field], "if_it_cannot_mark": "warn"}
        inputs[field] = [self.place(APPLY, own | self.make_marking_inputs(APPLY, marker)), 0]

    def insert_seal(self, name: str, link: Connection, marker: str | None, frame_rate: float | Link) -> str:
        inputs = self.graph[name]["inputs"]
        own = {"image": inputs[link.field], "frame_rate": frame_rate}
        seal = self.place(SEAL, own | self.make_marking_inputs(SEAL, marker))
        inputs[link.field] = [seal, SEALED_SLOTS[link.kind]]
        return seal


@dataclass
class Placer:
    """What both steps know of the graph as it was before them."""

    wiring: Wiring
    draft: Draft
    order: Sequence[str]

    @cached_property
    def origins(self) -> dict[str, Origin]:
        return trace_origins(self.wiring, self.order)

    @cached_property
    def left_alone(self) -> set[str]:
        return self.draft.choices.left_alone

    @cached_property
    def before_protect(self) -> set[str]:
        return self.wiring.sources(self.draft.choices.node)

    def refuse_circle(self, name: str) -> None:
        if name in self.before_protect:
            raise InputError(
                f"What is wired into Protect comes from node {printable(name)}, which needs it first. Type it instead."
            )

    def treat(self, name: str, by: Iterable[str], text: str) -> Treatment:
        return Treatment(name, find_title(self.wiring.graph[name]), tuple(by), text)


class ApplyPlacer(Placer):
    @cached_property
    def fates(self) -> dict[str, Fate]:
        return trace_fates(self.wiring, self.order, self.origins)

    @cached_property
    def before_markers(self) -> set[str]:
        """The nodes that some key or message comes from. An Apply before one of them could close a circle."""
        wiring = self.wiring
        sources = set[str]()
        for name in wiring.nodes_of_kind(APPLY) + wiring.nodes_of_kind(SEAL):
            sources.update(link.source for link in wiring.links(name) if link.field in ("key", "message"))
        return sources | wiring.walk_up(sources, wiring.links)

    @cached_property
    def walked(self) -> set[str]:
        return set()

    def list_markers(self, sampler: str) -> tuple[str, ...]:
        """Return the hand-wired nodes that mark this pass's pictures, before or after it."""
        earlier = self.origins[sampler].marker
        is_own = earlier is not None and not is_placed(self.wiring, earlier)
        return keep_distinct(self.wiring, [*([earlier] if earlier and is_own else []), *self.fates[sampler].markers])

    def find_objection(self, sampler: str) -> str | None:
        fate = self.fates[sampler]
        takes = {link.kind for link in self.wiring.links(sampler)}
        if sampler in self.left_alone:
            return LEFT_BY_CHOICE
        if tester := self.origins[sampler].tester:
            return f"it is part of an experiment (node {tester})."
        if not fate.is_saved and fate.is_tested and self.draft.choices.is_cautious:
            return "its pictures are tested, and not saved."
        if not (fate.is_saved or fate.is_shown or fate.is_tested):
            return "your own Apply marks a later pass."
        if "IMAGE" in takes and "LATENT" not in takes | self.wiring.makes(sampler):
            return "it samples parts of a picture, as a detailer or a tiled upscaler does."
        if len(self.list_markers(sampler)) > 1:
            return "its pictures get several marks from your own nodes."
        return None

    def mark_model(self, sampler: str) -> None:
        """Put Apply on the last MODEL links before a sampler, which may go to its guider or into a pipe."""
        marker = next(iter(self.list_markers(sampler)), None)
        waiting = [sampler]
        while waiting:
            name = waiting.pop()
            if name in self.walked:
                continue
            self.walked.add(name)
            links = self.wiring.model_links(name)
            fields = [link.field for link in links if link.kind == "MODEL"]
            if not fields:
                waiting += [link.source for link in links]
            elif not (marker and name in self.before_markers):
                self.refuse_circle(name)
                for field_name in fields:
                    self.draft.insert_apply(name, field_name, marker)

    def place_all(self) -> dict[str, str | None]:
        """Return each pass that makes pictures, with the reason why it was left out."""
        objections = {}
        for name in filter(self.wiring.is_sampler, self.order):
            if self.fates[name] == Fate():
                continue
            objections[name] = self.find_objection(name)
            if not objections[name] and not self.origins[name].apply:
                self.mark_model(name)
        return objections


class SealPlacer(Placer):
    def describe_pass(self, sampler: str, objection: str | None) -> Treatment:
        apply = self.origins[sampler].apply
        if apply is None:
            return self.treat(sampler, (), f"its noise is not marked, since {objection or 'it has no MODEL wire for Apply.'}")
        if is_hand_wired(self.wiring, apply, APPLY):
            return self.treat(sampler, [apply], f"your own Apply (node {apply}) marks its noise.")
        return self.treat(sampler, [apply], "its noise is marked.")

    def list_sealable_links(self, name: str) -> list[Connection]:
        links = []
        for link in self.wiring.picture_links(name):
            kind = self.origins[link.source].switched_kind if link.kind == ANY else link.kind
            if kind in SEALED_SLOTS:
                links.append(link._replace(kind=kind))
        return links

    def find_frame_rate(self, saver: str, link: Connection) -> float | Link:
        """Return 0 for separate pictures, or the rate of a saver that makes them a clip."""
        graph = self.wiring.graph
        inputs = graph[saver]["inputs"]
        rates = [name for name in RATE_INPUTS if name in inputs]
        if link.kind == "VIDEO" or not (rates or self.wiring.is_animator(saver)):
            return 0.0
        given = inputs[rates[0]] if rates else None
        constant = read_constant(graph, given)
        if isinstance(constant, int | float) and 0 < constant <= MAX_RATE:
            return float(constant)
        if given and is_link(graph, given) and self.wiring.find_link_type(saver, rates[0]) == "FLOAT":
            return given
        return USUAL_RATE

    def find_objection(self, saver: str, origin: Origin) -> str | None:
        if saver in self.left_alone:
            return LEFT_BY_CHOICE
        if origin.tester:
            return f"its pictures come from a checking or testing node ({origin.tester}), and may be someone else's."
        if origin.is_generated and not origin.has_loaded_file:
            return None
        if not self.wiring.says_it_saves(saver):
            return "no sampler made its pictures, and it may only be reading them. If it saves them, put Seal before it."
        if self.draft.choices.is_cautious:
            which = "some of its" if origin.is_generated else "its"
            return f"no sampler made {which} pictures, which may be someone else's. {SEAL_FILES}"
        return None

    def treat_unreachable(self, saver: str) -> Treatment:
        origin = self.origins[saver]
        if objection := self.find_objection(saver, origin):
            return self.treat(saver, (), f"NOT sealed, since {objection}")
        if not self.wiring.type_of(saver):
            return self.treat(saver, (), "NOT sealed yet, since its class is not known here. ComfyUI decides when it is queued.")
        cause = "may save or upload pictures, and has no IMAGE or VIDEO wire for Seal."
        remedy = f"Save them with a node that has one, or put {saver} into Protect's 'leave_alone' to go on without a Seal there."
        raise InputError(self.treat(saver, (), f"it {cause} {remedy}").describe())

    def seal_saver(self, saver: str) -> Treatment:
        links = self.list_sealable_links(saver)
        if not links:
            return self.treat_unreachable(saver)
        seals = []
        objections = []
        for link in links:
            origin = self.origins[link.source]
            if self.wiring.kind(link.source) == SEAL:
                seals.append(link.source)
            elif origin.seal and not origin.tester:
                seals.append(origin.seal)
            elif objection := self.find_objection(saver, origin):
                objections.append(objection)
            else:
                self.refuse_circle(saver)
                seals.append(self.draft.insert_seal(saver, link, origin.marker, self.find_frame_rate(saver, link)))
        if objections:
            return self.treat(saver, (), f"NOT {'all ' if seals else ''}sealed, since {objections[0]}")
        if own := [seal for seal in seals if seal in self.wiring.graph and not is_placed(self.wiring, seal)]:
            return self.treat(saver, seals, f"sealed by your own Seal (node {own[0]}).")
        return self.treat(saver, seals, "sealed.")

    def is_unsealed_preview(self, name: str) -> bool:
        wiring = self.wiring
        if not wiring.is_output(name) or wiring.is_saver(name) or wiring.is_tester(name):
            return False
        origins = [self.origins[link.source] for link in self.list_sealable_links(name)]
        if wiring.is_sampler(name):
            origins.append(self.origins[name])
        return any(origin.is_generated and not origin.seal and not origin.tester for origin in origins)


def protect_graph(graph: Graph, types: NodeTypes) -> Protection:
    """Return a graph that has a Protect node, with the nodes that this asks for. The given graph is not changed."""
    order = sort_nodes(graph)
    choices = read_choices(graph)
    wiring = Wiring(graph, types)
    draft = Draft.copy_of(wiring, choices)
    apply_placer = ApplyPlacer(wiring, draft, order)
    for name in graph:
        if is_placed(wiring, name):
            apply_placer.refuse_circle(name)
    objections = apply_placer.place_all()

    with_applies = {name: {**node, "inputs": dict(node["inputs"])} for name, node in draft.graph.items()}
    marked = Wiring(with_applies, types)
    seal_placer = SealPlacer(marked, draft, sort_nodes(with_applies))
    outputs = [seal_placer.seal_saver(saver) for saver in marked.savers]
    passes = [seal_placer.describe_pass(name, objections[name]) for name in graph if name in objections]
    previews = [name for name in graph if seal_placer.is_unsealed_preview(name)]
    unknown = sorted(kind for kind, node_type in wiring.types_by_kind.items() if node_type is None)
    return Protection(draft.graph, Plan(tuple(outputs), tuple(passes), tuple(previews), tuple(draft.placed), tuple(unknown)))
