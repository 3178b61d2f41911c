"""What the placing of Apply and of Seal have in common."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ..common.errors import InputError
from ..common.text import printable
from ..graphs.api_graph import Node
from ..graphs.parsing import sort_nodes
from ..graphs.wiring import Wiring
from .draft import Draft
from .plan import Treatment
from .provenance import Origin, trace_origins

LEFT_BY_CHOICE = "it is named in Protect's 'leave_alone'."


def find_title(node: Node) -> str:
    details = node.get("_meta")
    title = details.get("title") if isinstance(details, dict) else None
    return title if isinstance(title, str) and title else node["class_type"]


@dataclass
class Placer:
    """What both steps know of the graph as it was before them."""

    wiring: Wiring
    draft: Draft

    @cached_property
    def order(self) -> list[str]:
        return sort_nodes(self.wiring.graph)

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
