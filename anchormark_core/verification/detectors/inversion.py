"""Finding a mark with readers that are too dear to search with, such as the paper's inversion."""

from collections.abc import Iterator
from dataclasses import replace

from ...common.cell_grid import MAX_READ_CELLS, cap_grid
from ...imaging.geometry import Pose
from ...imaging.pose_sampling import Picture
from ...keys.key import Key
from ...readers import Reader
from ...readers.clip import ClipReader
from ...readers.pixel import PixelReader
from ...registration.latent_rotation import find_likely_angles, find_nearest, measure_remaining_turn
from .. import budget
from ..detection import UNREADABLE, Detection, Estimate, best_of
from ..query import Query
from .base import Detector


def list_dear_readers(query: Query) -> list[Reader]:
    return [reader for reader in query.readers if not isinstance(reader, PixelReader | ClipReader)]


class InversionDetector(Detector[Picture]):
    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(list_dear_readers(query))

    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        """Wait for the last depth, and then do only what the other detectors have left to do."""
        if depth != self.query.search:
            return
        for reader in list_dear_readers(self.query):
            if best is None or not best.detected:
                yield from self.recover(reader, follows=bool(self.query.readers_of(PixelReader)))
            elif best.outcome == UNREADABLE:
                yield self.give_second_opinion(reader, best)

    def recover(self, reader: Reader, follows: bool) -> Iterator[Detection]:
        """Recover as the paper does: one inversion to find the angle, and then one for each angle near it."""
        query = self.query
        size = query.size or self.media.size
        grid = reader.grid(size)
        read_grid = cap_grid(grid, MAX_READ_CELLS)
        may_be_turned = query.search != "none" and query.settings.anchor_share > 0
        # A copy of another size was either resized or given another canvas.
        scales = (self.media.size[0] / size[0], 1.0)
        starts = {Pose.about_centre(grid, reader.cell, 0.0, scale) for scale in scales}
        upright = {pose: reader.read(self.media, pose, read_grid) for pose in starts}
        angle_count = budget.count_inversion_angles(query.settings) if may_be_turned else 1
        count = budget.count_inversions(self.share, len(list_dear_readers(query)), len(starts), angle_count, follows)

        def decode_at(key: Key, start: Pose, angle: float) -> Detection:
            pose = Pose.about_centre(grid, reader.cell, angle, start.scale)
            cells = upright[pose] if pose in upright else reader.read(self.media, pose, read_grid)
            return self.decide(Estimate(cells, grid, count, pose, reader.name), key)

        for key in query.keys:
            if not may_be_turned:
                yield from (decode_at(key, start, 0.0) for start in upright)
                continue
            start, angles = find_likely_angles(upright, key, query.settings)
            for index, angle in enumerate(angles):
                self.progress(index / len(angles))
                detection = decode_at(key, start, angle)
                exact = self.find_exact_angle(detection)
                nearest = find_nearest(angles, exact)
                if detection.message is not None and nearest != angle:  # a message is read a degree off too, and ends the search
                    detection = best_of([decode_at(key, start, nearest), detection])
                    exact = self.find_exact_angle(detection)
                pose = Pose.about_centre(grid, reader.cell, exact, start.scale)
                yield replace(detection, estimate=replace(detection.estimate, pose=pose))

    def find_exact_angle(self, detection: Detection) -> float:
        """Return the angle at which the decoded payload fits best. It is only reported, and no test is made there."""
        estimate = detection.estimate
        if detection.reading.log_p >= 0:
            return estimate.pose.angle
        turn = measure_remaining_turn(estimate.cells, detection.reading.pattern(), self.query.settings.refine_range)
        return estimate.pose.angle + turn

    def give_second_opinion(self, reader: Reader, first: Detection) -> Detection:
        """Invert at the pose where another detector found a mark and no message."""
        pose = first.estimate.pose
        size = self.query.size or self.media.size
        read_size = size
        if size == self.media.size:
            read_size = round(size[0] / pose.scale), round(size[1] / pose.scale)
        cells = reader.read(self.media, pose, cap_grid(reader.grid(read_size), MAX_READ_CELLS))
        count = budget.count_second_opinions(self.share, len(list_dear_readers(self.query)), first.estimate.hypotheses)
        return self.decide(Estimate(cells, reader.grid(size), count, pose, reader.name), first.key)
