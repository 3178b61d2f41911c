"""A copy of a graph, into which nodes are placed."""

from dataclasses import dataclass, field
from itertools import count
from typing import Any

from ..graphs.api_graph import APPLY, KEY, SEAL, Graph, Link
from ..graphs.wiring import Connection
from .choices import Choices
from .removal import PLACED

SEALED_SLOTS = {"IMAGE": 0, "VIDEO": 2}  # Seal's outputs
TITLES = {KEY: "AnchorMark Key", APPLY: "AnchorMark Apply", SEAL: "AnchorMark Seal"}
SHARED_CHOICES = {
    APPLY: ("mark_version", "if_it_has_another_message"),
    SEAL: ("strength", "record", "if_it_has_another_message"),
}


def copy_graph(graph: Graph) -> Graph:
    return {name: {**node, "inputs": dict(node["inputs"])} for name, node in graph.items()}


@dataclass
class Draft:
    graph: Graph
    choices: Choices
    placed: list[str] = field(default_factory=list)
    twins: dict[str, str] = field(default_factory=dict)  # the placed nodes, by their class and inputs
    numbers: dict[str, "count[int]"] = field(default_factory=dict)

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
