"""Sharing a scan among several readers.

One scan can look for several readers' anchors at once, as their sum. A pool of n costs what one reader does, and each member's
score falls by the root of n. So the scans' cost has a limit, however many readers there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import grid_of
from ..readers.carriers import PAINT
from ..readers.pixel import FINE
from ..readers.store import DEMO_FAMILY
from .candidate import Candidate
from .shortlist import AnchorSearch
from .stage import CELL, Stage

STRONGEST = ("sd3", "sdxl")  # the families whose anchors score highest in real pictures, so that they lose least by sharing
DEMO_WEIGHT = 0.4  # in a pool. Its marks are that much stronger than a real model's


@dataclass(frozen=True, eq=False)
class Pool:
    members: Sequence[AnchorSearch]  # of one key, and with readers that see the same detail

    @property
    def is_paint(self) -> bool:
        return self.members[0].reader.name == PAINT.name

    def rendered(self, stage: Stage, weighed: bool) -> Tensor:
        """The sum of the members' anchors, if `weighed` under the stage's window."""
        if stage.colour:
            return torch.stack([each.patterns.in_colour(each.reader, stage.extent) for each in self.members]).sum(0)
        parts = (
            each.patterns.rendered(each.reader, stage.extent, stage.is_turned)
            * (DEMO_WEIGHT if each.reader.name == DEMO_FAMILY else 1.0)
            for each in self.members
        )
        total = torch.stack(list(parts)).sum(0)
        return total * stage.window.weights(grid_of(total), total.device, FINE.samples) if weighed else total

    def claims(self, peaks: list[Candidate], stage: Stage) -> dict[AnchorSearch, list[Candidate]]:
        """The peaks, by the member whose anchor matches each best."""
        if len(self.members) == 1:
            return {self.members[0]: peaks}
        claims: dict[AnchorSearch, list[Candidate]] = {}
        for peak, best in zip(peaks, best_matches(self.members, peaks, stage), strict=True):
            claims.setdefault(self.members[best], []).append(peak)
        return claims


def best_matches(members: Sequence[AnchorSearch], peaks: Sequence[Candidate], stage: Stage) -> list[int]:
    first = members[0]
    grid = (2 * stage.extent,) * 2
    window = stage.window.weights(grid, first.picture.device)
    rendered = torch.stack([each.coarse.render(each.patterns.cells(each.reader, grid) * window) for each in members])
    details = first.coarse.look(first.picture, [each.pose for each in peaks], grid, CELL)
    return (details.flatten(1) @ F.normalize(rendered.flatten(1)).T).abs().argmax(1).tolist()


def pooled(searches: Sequence[AnchorSearch], most: float) -> list[Pool]:
    """One key's searches in at most so many pools, and the paint reader's in one of its own."""
    if len(searches) <= most:
        return [Pool([each]) for each in searches]
    painted = [each for each in searches if each.reader.name == PAINT.name]
    demo = [each for each in searches if each.reader.name == DEMO_FAMILY]
    real = [each for each in searches if each not in (*painted, *demo)]
    real.sort(key=lambda each: each.reader.name not in STRONGEST)
    groups = [real[some[0] : some[-1] + 1] for some in np.array_split(range(len(real)), min(int(most), len(real)))]
    min(groups, key=len).extend(demo)  # it weighs so little that it needs no place of its own
    return [Pool(each) for each in (*groups, painted) if each]
