"""The Protect node as a graph holds it: the user's choices."""

import re
from dataclasses import asdict, dataclass
from typing import Any

from ..common.atomic_write import MAX_NAME_LENGTH
from ..common.choices import IF_ANOTHER_MESSAGE, STRENGTH_NAMES
from ..common.errors import InputError
from ..common.text import ASK_FOR_MESSAGE
from ..graphs.api_graph import PROTECT, Graph, is_link, read_constant
from ..marking.marker import NEWEST, VERSIONS
from ..publishing.choices import NOTHING, Publishing
from ..schemes import DEFAULT_SCHEME, SCHEMES
from .removal import PLACED

PLACING_RULES = (1,)  # which nodes get Apply decides a seed's picture, so a change in that is a new rule
LOADED_FILES = ("seal", "leave alone")
# What a graph gets for an input that it leaves out. These never change.
DEFAULTS = {
    "strength": "normal",
    "record": True,
    "if_it_has_another_message": "stop",
    "loaded_files": "seal",
    "leave_alone": "",
    "mark_version": 4,
    "placing_rule": 1,
    **asdict(NOTHING),
}
OPTIONS: dict[str, tuple[object, ...]] = {
    "strength": STRENGTH_NAMES,
    "record": (True, False),
    "if_it_has_another_message": IF_ANOTHER_MESSAGE,
    "loaded_files": LOADED_FILES,
    "mark_version": VERSIONS,
    "placing_rule": PLACING_RULES,
}
NEWEST_VERSIONS = {"mark_version": NEWEST, "placing_rule": PLACING_RULES[-1]}
PUBLISHING = tuple(asdict(NOTHING))
READ_WHEN_QUEUED = ("loaded_files", "leave_alone", "placing_rule", *PUBLISHING)  # the others may be worked out in the run


@dataclass(frozen=True)
class Choices:
    node: str
    inputs: dict[str, Any]  # values or links

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.inputs[name] for name in names}

    @property
    def is_cautious(self) -> bool:
        """Whether the graph may handle other people's files, as any may under the setting."""
        return self.inputs["loaded_files"] != "seal"

    @property
    def publishing(self) -> Publishing:
        return Publishing.pick_from(self.inputs)

    @property
    def left_alone(self) -> set[str]:
        return set(re.findall(r"[^\s,;#]+", self.inputs["leave_alone"]))


def check_message(message: object) -> None:
    if not isinstance(message, str):
        raise InputError("The message must be text.")
    if message == ASK_FOR_MESSAGE:
        raise InputError("Type your own message, such as your name. It cannot be changed once a picture is marked.")
    SCHEMES[DEFAULT_SCHEME].payload(message)


def check_key_name(name: object) -> None:
    """The name is never repeated, since it may be a pasted secret."""
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH or re.search(r"[/\\]|\.key$", name):
        raise InputError("Protect takes the name that a key has in ComfyUI, such as my-key, and never its file or its secret.")


def check_input(name: str, value: object) -> None:
    if name == "message":
        check_message(value)
    elif name == "key_name":
        check_key_name(value)
    elif name == "leave_alone" and not isinstance(value, str):
        raise InputError("Protect's 'leave_alone' is text: the ids of nodes, with commas between.")
    elif name in PUBLISHING:
        Publishing.pick_from({name: value})
    elif name in OPTIONS and value not in OPTIONS[name]:
        known = ", ".join(map(str, OPTIONS[name]))
        advice = " The workflow may be from a newer AnchorMark." if name in NEWEST_VERSIONS else ""
        raise InputError(f"Protect's '{name}' must be one of: {known}.{advice}")


def read_inputs(graph: Graph, node: str) -> dict[str, Any]:
    inputs = {}
    for name, default in {"key_name": None, "message": None, **DEFAULTS}.items():
        value = graph[node]["inputs"].get(name, default)
        constant = read_constant(graph, value)
        if constant is None and is_link(graph, value):
            if name in READ_WHEN_QUEUED:
                raise InputError(f"Protect's '{name}' is read before the run, so type it on the node, with no wire.")
            inputs[name] = value
            continue
        check_input(name, constant)
        inputs[name] = constant
    return inputs


def find_protect_nodes(graph: Any) -> list[str]:
    """Return their ids, also in a graph that is malformed."""
    if not isinstance(graph, dict):
        return []
    return [name for name, node in graph.items() if isinstance(node, dict) and node.get("class_type") == PROTECT]


def read_choices(graph: Graph) -> Choices:
    first, *others = find_protect_nodes(graph)
    inputs = read_inputs(graph, first)
    for other in others:
        if read_inputs(graph, other) != inputs:
            raise InputError(f"The workflow has two Protect nodes that disagree ({first} and {other}). Remove one.")
    return Choices(first, inputs)


def add_protect_node(graph: Graph, inputs: dict[str, Any]) -> Graph:
    """Return the graph with these choices on its Protect nodes. If it has none, it gets one of the newest versions."""
    if existing := find_protect_nodes(graph):
        return graph | {name: {**graph[name], "inputs": graph[name]["inputs"] | inputs} for name in existing}
    name = f"{PLACED}protect"
    while name in graph:
        name += "+"
    return graph | {name: {"class_type": PROTECT, "inputs": DEFAULTS | NEWEST_VERSIONS | inputs}}
