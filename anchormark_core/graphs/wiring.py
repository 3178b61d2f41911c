"""One reading of a graph: what its links carry, and which of its nodes sample, seal and save."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from .api_graph import APPLY, CHECK_SETUP, INIT, SEAL, Graph, adds_noise, is_fed_by, is_link, is_switched_off, read_widget
from .node_types import ANY, NO_MODEL, NO_PICTURE, PICTURES, STOCK, NodeType, NodeTypes

CHECK_ONLY = "check only"
ANIMATORS = ("CreateVideo", "VideoCombine", "SaveAnimated", "SaveWEBM")
SIDE_MODELS = ("model2", "model_negative")  # they lend their weights, and their wrappers are dropped
SAMPLING_INPUTS = frozenset(["steps", "sampler", "sampler_name", "denoise"])
USUAL_INPUTS = {"image": "IMAGE", "images": "IMAGE", "video": "VIDEO"}  # for a link between two classes that are not known
# Nothing but its names tells what another pack's node does.
SAVER_WORDS = re.compile("save|upload|export|publish|videocombine", re.IGNORECASE)
SENDER_WORDS = re.compile("send|post(?!_?proc)", re.IGNORECASE)  # in the name of an output node
BUNDLERS = re.compile("^(?!.*(sampl|detail)).*(context|pipe|bus)", re.IGNORECASE)  # they carry settings, and run no model
VIEWER_WORDS = re.compile("preview|compar|show|display|viewer|debug", re.IGNORECASE)
FILE_INPUTS = frozenset(["filename_prefix", "save_prefix", "output_path"])
# Our checking, paper and testing nodes. Their pictures may be a stranger's, or an experiment's.
TESTERS = frozenset(
    ["AnchorMarkVerify", "AnchorMarkCalibrate", CHECK_SETUP, "AnchorMarkLearn", "AnchorMarkPlainNoise"]
    + [INIT, "PayloadEmbed", "ImageRotateAttack", "DDIMInvert", "AnchorRegister", "PayloadDecode"]
    + ["AnchorMarkAttack", "AnchorMarkSweep", "AnchorMarkStrengthMap", "AnchorMarkDiagnose"]
    + ["AnchorMarkRingBaseline", "AnchorMarkPixelBaseline", "AnchorMarkBaselineDetect"]
)


class Connection(NamedTuple):
    """A connected input of a node."""

    field: str  # the input's name
    source: str  # the node that feeds it
    kind: str  # the type of what it carries


@dataclass(frozen=True)
class Wiring:
    """A graph, and the types of its nodes. Nodes are named by their ids. The graph must not change, since answers are kept."""

    graph: Graph
    types: NodeTypes
    known_sources: dict[str, set[str]] = field(default_factory=dict, repr=False)
    known_unsealed: dict[str, set[str]] = field(default_factory=dict, repr=False)

    def kind(self, name: str) -> str:
        return self.graph[name]["class_type"]

    def nodes_of_kind(self, kind: str) -> list[str]:
        return [name for name in self.graph if self.kind(name) == kind]

    @cached_property
    def types_by_kind(self) -> dict[str, NodeType | None]:
        return {kind: self.types(kind) for kind in set(map(self.kind, self.graph))}

    def type_of(self, name: str) -> NodeType | None:
        return self.types_by_kind[self.kind(name)]

    def outputs(self, name: str) -> Sequence[str]:
        node_type = self.type_of(name)
        return node_type.outputs if node_type else ()

    def find_link_type(self, name: str, field: str) -> str:
        """Return what a connected input carries, by its source, or else by what the input takes."""
        source, slot = self.graph[name]["inputs"][field]
        stated = self.outputs(str(source))[slot : slot + 1]
        if stated and stated[0] != ANY:
            return stated[0]
        node_type = self.type_of(name)
        return (node_type.inputs if node_type else USUAL_INPUTS).get(field, ANY)

    @cached_property
    def connections(self) -> dict[str, list[Connection]]:
        connections = {name: list[Connection]() for name in self.graph}
        for name, node in self.graph.items():
            for input_name, value in node["inputs"].items():
                if is_link(self.graph, value) and not is_switched_off(self.graph, node, input_name):
                    connections[name].append(Connection(input_name, str(value[0]), self.find_link_type(name, input_name)))
        return connections

    @cached_property
    def used_outputs(self) -> dict[str, set[str]]:
        """The types that each node gives to others."""
        kinds = defaultdict[str, set[str]](set)
        for links in self.connections.values():
            for link in links:
                kinds[link.source].add(link.kind)
        return dict(kinds)

    def links(self, name: str) -> list[Connection]:
        """Return each connected input that is used."""
        return self.connections[name]

    def picture_links(self, name: str) -> list[Connection]:
        return [link for link in self.links(name) if link.kind not in NO_PICTURE]

    def model_links(self, name: str) -> list[Connection]:
        return [link for link in self.links(name) if link.kind not in NO_MODEL and link.field not in SIDE_MODELS]

    def is_used(self, name: str) -> bool:
        return name in self.used_outputs

    def makes(self, name: str) -> set[str]:
        """Return a node's types of output. Those of an unknown class show in what takes them."""
        return set(self.outputs(name) if self.type_of(name) else self.used_outputs.get(name, ()))

    def walk_up(self, names: Iterable[str], links_of: Callable[[str], Iterable[Connection]]) -> set[str]:
        waiting = list(names)
        seen = set[str]()
        while waiting:
            new = {link.source for link in links_of(waiting.pop())} - seen
            seen |= new
            waiting += new
        return seen

    def sources(self, name: str, follows: Callable[[str, str, str], bool] | None = None) -> set[str]:
        """Return every node upstream, along the links that `follows` accepts."""
        if follows:
            return self.walk_up([name], lambda node: (link for link in self.links(node) if follows(*link)))
        if name not in self.known_sources:
            self.known_sources[name] = self.walk_up([name], self.links)
        return self.known_sources[name]

    def is_tester(self, name: str) -> bool:
        return self.kind(name) in TESTERS

    def is_sampler(self, name: str) -> bool:
        """Tell whether a node of any pack takes a diffusion model, and makes a latent or a picture with it."""
        kind = self.kind(name)
        inputs = self.graph[name]["inputs"]
        models = self.model_links(name)
        if not models or self.is_tester(name) or BUNDLERS.search(kind) or not self.makes(name) & {"LATENT", "IMAGE"}:
            return False
        is_seeded = ("seed" in inputs or "noise_seed" in inputs) and any(link.kind == "MODEL" for link in models)
        return is_seeded or "sampler" in kind.lower() or bool(SAMPLING_INPUTS & inputs.keys())

    @cached_property
    def samplers(self) -> list[str]:
        return [name for name in self.graph if self.is_sampler(name)]

    def applies_of(self, sampler: str) -> list[str]:
        return sorted(name for name in self.walk_up([sampler], self.model_links) if self.kind(name) == APPLY)

    def applies_behind(self, names: Iterable[str]) -> set[str]:
        """Return the Apply nodes on the models of those of these nodes that are samplers."""
        chains = self.walk_up(filter(self.is_sampler, names), self.model_links)
        return {name for name in chains if self.kind(name) == APPLY}

    def has_marked_noise(self, sampler: str) -> bool:
        return is_fed_by(self.graph, self.graph[sampler], INIT, "noise")

    @cached_property
    def seals(self) -> list[str]:
        return [name for name in self.nodes_of_kind(SEAL) if read_widget(self.graph, self.graph[name], "strength") != CHECK_ONLY]

    def is_output(self, name: str) -> bool:
        node_type = self.type_of(name)
        return node_type.is_output if node_type else not self.is_used(name)

    def says_it_saves(self, name: str) -> bool:
        inputs = self.graph[name]["inputs"]
        if isinstance(mode := inputs.get("image_output"), str):  # Easy-Use's samplers, which can save or only show
            return "save" in mode.lower()
        names_file = bool(FILE_INPUTS & inputs.keys()) and self.is_output(name)
        return names_file or bool(SAVER_WORDS.search(self.kind(name)))

    def is_meant_for_pictures(self, name: str, link: Connection) -> bool:
        """Tell pictures that a node asks for from those that it takes with any type, as one does that frees memory."""
        node_type = self.type_of(name)
        if not node_type or node_type.inputs.get(link.field) in ("IMAGE", "VIDEO") or SENDER_WORDS.search(self.kind(name)):
            return True
        return link.kind not in PICTURES | {ANY} and not node_type.outputs and not self.says_it_saves(link.source)

    def is_saver(self, name: str) -> bool:
        """Tell whether a node may save or upload pictures. Another pack's output node may, unless it says that it shows them."""
        kind = self.kind(name)
        if kind in STOCK:
            takes_pictures = any(link.kind in ("IMAGE", "VIDEO") for link in self.links(name))
            return takes_pictures and self.is_output(name) and self.says_it_saves(name)
        links = self.picture_links(name)
        if self.says_it_saves(name):
            return bool(links)
        if not self.is_output(name) or VIEWER_WORDS.search(kind) or self.is_sampler(name):
            return False
        return any(self.is_meant_for_pictures(name, link) for link in links)

    @cached_property
    def savers(self) -> list[str]:
        return [name for name in self.graph if self.is_saver(name)]

    def is_animator(self, name: str) -> bool:
        return any(word in self.kind(name) for word in ANIMATORS)

    def unsealed_sources(self, name: str) -> set[str]:
        """Return the nodes whose pictures reach this one without passing a Seal."""
        if name not in self.known_unsealed:
            seals = set(self.seals)
            reached = self.sources(name, lambda _, source, kind: source not in seals and kind not in NO_PICTURE)
            self.known_unsealed[name] = {source for source in reached if self.makes(source) & PICTURES}
        return self.known_unsealed[name]

    def is_sealed(self, sampler: str) -> bool:
        """Tell whether a Seal follows, and nothing saves the sampler's pictures without one."""
        followed = any(sampler in self.sources(seal) for seal in self.seals)
        return followed and not any(sampler in self.unsealed_sources(saver) for saver in self.savers)

    def is_marked_again(self, sampler: str) -> bool:
        """Tell whether a later pass makes a fresh mark, and nothing saves the sampler's pictures from before it."""
        later = {name for name in self.samplers if sampler in self.sources(name) and self.applies_of(name)}
        later = {name for name in later if adds_noise(self.graph, self.graph[name])}
        before = (self.sources(saver, lambda _, source, __: source not in later) for saver in self.savers)
        return bool(later) and not any(sampler in sources for sources in before)

    def seal_follows(self, apply: str) -> bool:
        """Tell whether every pass of this Apply is sealed."""
        passes = [name for name in self.samplers if apply in self.applies_of(name)]
        return bool(passes) and all(map(self.is_sealed, passes))
