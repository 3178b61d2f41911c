"""What Protect does with a graph, as plain data and in plain words."""

from dataclasses import asdict, dataclass
from typing import Any

from ..common.text import printable


@dataclass(frozen=True)
class Treatment:
    """What is done for one of the user's nodes."""

    node: str
    title: str
    by: tuple[str, ...]  # the Seals or the Apply before it, if it has any
    text: str

    def describe(self) -> str:
        return printable(f"{self.title} (node {self.node}): {self.text}")


@dataclass(frozen=True)
class Finishing:
    """What is done to a saver's files afterwards, or cannot be."""

    node: str
    title: str
    is_done: bool
    text: str

    def describe(self) -> str:
        return printable(f"{self.title} (node {self.node}): {self.text}")


@dataclass(frozen=True)
class Plan:
    outputs: tuple[Treatment, ...]  # the nodes that save or upload
    passes: tuple[Treatment, ...]  # the samplers
    previews: tuple[str, ...]  # the nodes that only show pictures
    placed: tuple[str, ...]
    unknown_classes: tuple[str, ...]
    unknown_ids: tuple[str, ...]  # in `leave_alone`
    finishing: tuple[Finishing, ...] = ()  # if labels, a signature or no workflow are asked for

    @property
    def unsealed(self) -> list[Treatment]:
        return [output for output in self.outputs if not output.by]

    @property
    def unfinished(self) -> list[Finishing]:
        return [finishing for finishing in self.finishing if not finishing.is_done]

    def sum_up(self) -> str:
        total = len(self.outputs)
        unsealed = len(self.unsealed)
        if not total:
            return "Nothing here saves a picture or a clip, so nothing is sealed."
        if not unsealed:
            return "Protected: its output is sealed." if total == 1 else f"Protected: all {total} outputs are sealed."
        if total == 1:
            return "Its output is not sealed."
        return f"Not sealed: {unsealed} of {total} outputs."

    def list_remarks(self) -> list[str]:
        remarks = []
        if self.previews:
            remarks.append(f"Previews are not sealed (node {', '.join(self.previews)}). Publish the saved files.")
        if self.unknown_ids:
            remarks.append(f"'leave_alone' names no node of this run with: {', '.join(self.unknown_ids)}.")
        return list(map(printable, remarks))

    def describe(self) -> str:
        treatments = [output.describe() for output in self.outputs]
        treatments += [finishing.describe() for finishing in self.finishing]
        treatments += [sampler.describe() for sampler in self.passes]
        return "\n".join([self.sum_up(), *treatments, *self.list_remarks()])

    def to_json(self) -> dict[str, Any]:
        return {
            "summary": self.sum_up(),
            "outputs": [asdict(output) for output in self.outputs],
            "passes": [asdict(sampler) for sampler in self.passes],
            "finishing": [asdict(finishing) for finishing in self.finishing],
            "remarks": self.list_remarks(),
        }
