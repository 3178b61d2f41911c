"""Putting Seal before each saver, or saying why not."""

from functools import cached_property

from ..common.errors import InputError
from ..graphs.api_graph import SEAL, Link, is_link, read_constant
from ..graphs.node_types import ANY, STOCK
from ..graphs.wiring import Connection
from .draft import SEALED_SLOTS
from .placer import LEFT_BY_CHOICE, Placer
from .plan import Treatment
from .provenance import Origin

RATE_INPUTS = ("frame_rate", "fps")
USUAL_RATE = 24.0  # frames a second, if a saver's own cannot be had. The mark is the same at any rate
MAX_RATE = 1000.0  # that Seal takes
SEAL_FILES = "Add Protect to this workflow with 'loaded_files' on 'seal', if they are yours."


class SealPlacer(Placer):
    @cached_property
    def placed(self) -> set[str]:
        """The Applies and their key."""
        return self.wiring.graph.keys() & set(self.draft.placed)

    @cached_property
    def stock_seals(self) -> dict[str, tuple[str, float | Link]]:
        """The Seal and the frame rate of each of ComfyUI's own savers, which pass their pictures on."""
        return {}

    def describe_pass(self, sampler: str, objection: str | None) -> Treatment:
        apply = self.origins[sampler].apply
        if apply is None:
            return self.treat(sampler, (), f"its noise is not marked, since {objection or 'it has no MODEL wire for Apply.'}")
        if apply not in self.placed:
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
        if origin.is_generated and not origin.loader:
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
        cause = "may save or upload pictures, and no IMAGE or VIDEO wire brings them, on which Seal could go."
        remedy = f"Save them with a node such as Save Image, or put {saver} into Protect's 'leave_alone' to go on unsealed."
        raise InputError(self.treat(saver, (), f"it {cause} {remedy}").describe())

    def seal_saver(self, saver: str) -> Treatment:
        links = self.list_sealable_links(saver)
        if not links or self.wiring.is_sampler(saver):  # which saves what it makes, and not what it is given
            return self.treat_unreachable(saver)
        seals = []
        objections = []
        for link in links:
            origin = self.origins[link.source]
            frame_rate = self.find_frame_rate(saver, link)
            earlier_seal, earlier_rate = self.stock_seals.get(link.source, (None, None))
            if self.wiring.kind(link.source) == SEAL:
                seals.append(link.source)
            elif earlier_seal and earlier_rate == frame_rate:
                seals.append(earlier_seal)
            elif origin.seal and not origin.tester:
                seals.append(origin.seal)
            elif objection := self.find_objection(saver, origin):
                objections.append(objection)
            else:
                self.refuse_circle(saver)
                seals.append(self.draft.insert_seal(saver, link, origin.marker, frame_rate))
        if objections:
            return self.treat(saver, (), f"NOT {'all ' if seals else ''}sealed, since {objections[0]}")
        if self.wiring.kind(saver) in STOCK:
            self.stock_seals[saver] = (seals[0], frame_rate)
        if own := [seal for seal in seals if seal in self.wiring.graph]:
            return self.treat(saver, seals, f"sealed by your own Seal (node {own[0]}).")
        return self.treat(saver, seals, "sealed." if self.wiring.says_it_saves(saver) else "sealed, in case it saves or uploads.")

    def place_all(self) -> tuple[Treatment, ...]:
        treatments = {name: self.seal_saver(name) for name in filter(self.wiring.is_saver, self.order)}
        return tuple(treatments[name] for name in self.wiring.savers)

    def is_unsealed_preview(self, name: str) -> bool:
        wiring = self.wiring
        if not wiring.is_output(name) or wiring.is_saver(name) or wiring.is_tester(name):
            return False
        origins = [self.origins[link.source] for link in self.list_sealable_links(name)]
        if wiring.is_sampler(name):
            origins.append(self.origins[name])
        return any(origin.is_generated and not origin.seal and not origin.tester for origin in origins)
