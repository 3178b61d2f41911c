"""The types of nodes' inputs and outputs, which an API graph does not state. They come in the form of ComfyUI's /object_info."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.text import read_text

ANY = "*"
WILDCARDS = (ANY, "COMFY_MATCHTYPE_V3")
PICTURES = frozenset(["IMAGE", "LATENT", "VIDEO"])
STOCK_FILE = Path(__file__).with_name("stock_nodes.json")  # ComfyUI's own nodes and ours, from `scripts/stock_nodes.py`


@dataclass(frozen=True)
class NodeType:
    outputs: tuple[str, ...]
    inputs: Mapping[str, str]  # only those that take a picture or a model, and nothing else
    is_output: bool
    is_remote: bool  # a partner node, whose model runs on its maker's computers

    @classmethod
    def from_info(cls, info: Mapping[str, Any]) -> "NodeType":
        inputs = {}
        for group in ("required", "optional"):
            for name, (kind, *_) in (info.get("input", {}).get(group) or {}).items():
                if name_type(kind) in PICTURES | {"MODEL"}:
                    inputs[name] = name_type(kind)
        outputs = tuple(map(name_type, info["output"] or ()))
        return cls(outputs, inputs, bool(info.get("output_node")), bool(info.get("api_node")))

    def to_info(self) -> dict[str, Any]:
        required = {name: [kind] for name, kind in self.inputs.items()}
        inputs = {"required": required} if required else None
        details = {"input": inputs, "output_node": self.is_output, "api_node": self.is_remote}
        return {"output": list(self.outputs)} | {name: value for name, value in details.items() if value}


NodeTypes = Callable[[str], NodeType | None]  # by a node's class, if that is known


def name_type(kind: object) -> str:
    """Return a socket's type as plain text. A list of choices is a COMBO, and some packs' types claim to equal any other."""
    if not isinstance(kind, str):
        return "COMBO"
    name = str.__str__(kind)
    return ANY if name in WILDCARDS else name


def load_node_types(path: Path) -> dict[str, NodeType]:
    text = read_text(path)
    try:
        return {kind: NodeType.from_info(info) for kind, info in json.loads(text).items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a table of nodes. Save it from ComfyUI's address, with /object_info after it.") from None


STOCK = load_node_types(STOCK_FILE)
# What ComfyUI's own types hold is known. Any other may hold anything, since packs bundle models and pictures into pipes.
STOCK_TYPES = frozenset(kind for node_type in STOCK.values() for kind in node_type.outputs) - {ANY} | {"COMBO"}
NO_MODEL = STOCK_TYPES - {"MODEL", "GUIDER"}
NO_PICTURE = STOCK_TYPES - PICTURES
