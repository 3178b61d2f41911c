"""Verdicts from readers that are too dear to search with, such as the paper's inversion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...common.cells import WIDEST_READ, capped
from ...common.progress import Progress
from ...keys.key import Key
from ...readers import Reader
from ...registration.latent_rotation import likely_angles, reachable_angles
from ..decision import Judge
from ..verdict import Verdict


@dataclass(frozen=True)
class ByInversion:
    judge: Judge
    keys: Sequence[Key]
    readers: Sequence[Reader]
    searching: bool

    def verdicts(self, progress: Progress) -> Iterator[Verdict]:
        """The paper's recovery: one inversion to find the angle, then one for each angle near it."""
        judge = self.judge
        for reader in self.readers:
            grid = capped(reader.grid(judge.size), WIDEST_READ)
            # A copy of another size was either resized or given another canvas.
            starts = {judge.upright(reader), judge.upright(reader, scale=1.0)}
            looks = {pose: reader.read(judge.picture, pose, grid) for pose in starts}
            for key in self.keys:
                if not self.searching:
                    yield from (judge(key, reader, cells, pose, len(looks)) for pose, cells in looks.items())
                    continue
                start, angles = likely_angles(looks, key, judge.settings)
                for index, angle in enumerate(angles):
                    progress(index / len(angles))
                    pose = judge.upright(reader, angle, start.scale)
                    cells = looks[pose] if pose in looks else reader.read(judge.picture, pose, grid)
                    yield judge(key, reader, cells, pose, len(looks) * reachable_angles(judge.settings))

    def at_pose_of(self, found: Verdict) -> Iterator[Verdict]:
        """A second opinion, where the pixels showed a mark and no message."""
        picture, pose = self.judge.picture, found.estimate.pose
        width, height = (round(side / pose.scale) for side in picture.size)
        size = (width, height) if self.judge.size == picture.size else self.judge.size
        for reader in self.readers:
            cells = reader.read(picture, pose, capped(reader.grid(size), WIDEST_READ))
            yield self.judge(found.key, reader, cells, pose, found.estimate.hypotheses)
