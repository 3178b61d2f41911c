"""Finding a mark with readers that are too dear to search with, such as the paper's inversion."""

from collections.abc import Iterator

from ...common.cell_grid import WIDEST_READ, capped
from ...imaging.geometry import Pose
from ...imaging.pose_sampling import Picture
from ...readers import Reader
from ...readers.clip import ClipReader
from ...readers.pixel import PixelReader
from ...registration.latent_rotation import likely_angles
from .. import hypothesis_count
from ..detection import UNREADABLE, Detection, Estimate
from ..query import Query
from .base import Detector


def dear_readers(query: Query) -> list[Reader]:
    return [each for each in query.readers if not isinstance(each, PixelReader | ClipReader)]


class InversionDetector(Detector[Picture]):
    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(dear_readers(query))

    def detections(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        """It waits for the last depth, and then does only what the other detectors have left to do."""
        if depth != self.query.search:
            return
        for reader in dear_readers(self.query):
            if best is None or not best.detected:
                yield from self.searched(reader, follows=best is not None)
            elif best.outcome == UNREADABLE:
                yield self.second_opinion(reader, best)

    def searched(self, reader: Reader, follows: bool) -> Iterator[Detection]:
        """The paper's recovery: one inversion to find the angle, then one for each angle near it."""
        query = self.query
        size = self.query.size or self.media.size
        grid = reader.grid(size)
        turns = query.search != "none" and query.settings.anchor_share > 0
        # A copy of another size was either resized or given another canvas.
        starts = {Pose.about_centre(grid, reader.cell, 0.0, scale) for scale in (self.media.size[0] / size[0], 1.0)}
        upright = {pose: reader.read(self.media, pose, capped(grid, WIDEST_READ)) for pose in starts}
        angles = hypothesis_count.inversion_angles(query.settings) if turns else 1
        count = hypothesis_count.inversion(self.share, len(query.keys), len(dear_readers(query)), len(starts), angles, follows)
        for key in query.keys:
            poses = list(upright)
            if turns:
                start, likely = likely_angles(upright, key, query.settings)
                poses = [Pose.about_centre(grid, reader.cell, angle, start.scale) for angle in likely]
            for index, pose in enumerate(poses):
                self.progress(index / len(poses))
                cells = upright[pose] if pose in upright else reader.read(self.media, pose, capped(grid, WIDEST_READ))
                yield self.decide(Estimate(cells, grid, count, pose, reader.name), key)

    def second_opinion(self, reader: Reader, found: Detection) -> Detection:
        """Invert at the pose where another detector found a mark and no message."""
        pose = found.estimate.pose
        size = self.query.size or self.media.size
        width, height = (round(side / pose.scale) for side in self.media.size)
        cells = reader.read(
            self.media, pose, capped(reader.grid((width, height) if size == self.media.size else size), WIDEST_READ)
        )
        count = hypothesis_count.second_opinion(self.share, len(dear_readers(self.query)), found.estimate.hypotheses)
        return self.decide(Estimate(cells, reader.grid(size), count, pose, reader.name), found.key)
