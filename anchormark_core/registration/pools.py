"""Sharing a scan among several readers.

One scan can look for several readers' anchors at once, as their sum. A pool of n costs what one reader does, and each member's
score falls by the root of n. So the scans' cost has a limit, however many readers there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import grid_of
from ..imaging.geometry import Pose
from ..readers.carriers import PAINT
from ..readers.pixel import FINE
from ..readers.store import DEMO_FAMILY
from .candidate import Candidate
from .scans import SCANNERS
from .shortlist import AnchorSearch
from .stage import CELL, Stage

# Their anchors score highest in real pictures, so that they lose least by sharing.
STRONGEST_FAMILIES = ("sd3", "sdxl")
DEMO_WEIGHT = 0.4  # in a pool. Its marks are that much stronger than a real model's


@dataclass(frozen=True, eq=False)
class Pool:
    members: Sequence[AnchorSearch]  # of one key, and with readers that see the same detail

    @property
    def is_paint(self) -> bool:
        return self.members[0].reader.name == PAINT.name

    def render(self, stage: Stage, weighed: bool) -> Tensor:
        """Return the sum of the members' anchors, if `weighed` under the stage's window."""
        if stage.in_colour:
            anchors = [member.patterns.render_in_colour(member.reader, stage.extent) for member in self.members]
            return torch.stack(anchors).sum(0)
        anchors = []
        for member in self.members:
            weight = DEMO_WEIGHT if member.reader.name == DEMO_FAMILY else 1.0
            anchors.append(member.patterns.render(member.reader, stage.extent, stage.is_turned) * weight)
        total = torch.stack(anchors).sum(0)
        if not weighed:
            return total
        return total * stage.window.make_weights(grid_of(total), total.device, FINE.samples)

    def get_templates(self, stage: Stage) -> Tensor:
        """Return what the stage's scan matches. That is the same for every copy, unless it follows the copy's edges."""
        scanner = SCANNERS[stage.scan]

        def make() -> Tensor:
            return scanner.prepare(stage, self.render(stage, scanner.weighs_anchor))

        if stage.along_edges:
            return make()
        for_any_copy = replace(stage, scales=(), outline=Pose(), max_shift_cells=0)
        readers = tuple(member.identity for member in self.members)
        return self.members[0].patterns.shelf.take((for_any_copy, readers), make)

    def assign_peaks(self, peaks: list[Candidate], stage: Stage) -> dict[AnchorSearch, list[Candidate]]:
        """Return the peaks, by the member whose anchor matches each best."""
        if len(self.members) == 1:
            return {self.members[0]: peaks}
        assigned: dict[AnchorSearch, list[Candidate]] = {}
        for peak, best in zip(peaks, find_best_members(self.members, peaks, stage), strict=True):
            assigned.setdefault(self.members[best], []).append(peak)
        return assigned


def find_best_members(members: Sequence[AnchorSearch], peaks: Sequence[Candidate], stage: Stage) -> list[int]:
    first = members[0]
    grid = (2 * stage.extent, 2 * stage.extent)
    window = stage.window.make_weights(grid, first.picture.device)
    rendered = torch.stack([member.coarse.render(member.patterns.get_cells(member.reader, grid) * window) for member in members])
    details = first.coarse.look(first.picture, [peak.pose for peak in peaks], grid, CELL)
    matches = details.flatten(1) @ F.normalize(rendered.flatten(1)).T
    return matches.abs().argmax(1).tolist()


def make_pools(searches: Sequence[AnchorSearch], most: float) -> list[Pool]:
    """Put one key's searches in at most so many pools, and the paint reader's in one of its own."""
    if len(searches) <= most:
        return [Pool([search]) for search in searches]
    painted = [search for search in searches if search.reader.name == PAINT.name]
    demo = [search for search in searches if search.reader.name == DEMO_FAMILY]
    real = [search for search in searches if search not in (*painted, *demo)]
    real.sort(key=lambda search: search.reader.name not in STRONGEST_FAMILIES)
    runs = np.array_split(range(len(real)), min(int(most), len(real)))
    groups = [real[run[0] : run[-1] + 1] for run in runs]
    min(groups, key=len).extend(demo)  # it weighs so little that it needs no place of its own
    return [Pool(group) for group in (*groups, painted) if group]
