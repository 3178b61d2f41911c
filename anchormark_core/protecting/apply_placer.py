"""Choosing the passes that get Apply. This decides the picture that a seed makes, so any change is a new placing rule."""

from functools import cached_property

from ..graphs.api_graph import APPLY, SEAL
from .placer import LEFT_BY_CHOICE, Placer
from .provenance import Fate, keep_distinct, trace_fates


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
        return keep_distinct(self.wiring, filter(None, [earlier, *self.fates[sampler].markers]))

    def find_objection(self, sampler: str) -> str | None:
        fate = self.fates[sampler]
        takes = {link.kind for link in self.wiring.links(sampler)}
        if sampler in self.left_alone and not self.wiring.is_saver(sampler):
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
            models = [link for link in links if link.kind == "MODEL"]
            if not models:
                guiders = [link for link in links if link.kind == "GUIDER"]
                waiting += [link.source for link in guiders or links]
            elif not (marker and name in self.before_markers):
                self.refuse_circle(name)
                for link in models:
                    is_passed_on = link.source in self.walked and self.wiring.is_sampler(link.source)  # and so is marked
                    if not is_passed_on:
                        self.draft.insert_apply(name, link.field, marker)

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
