"""Testing for the very mark that a recognised picture was recorded with.

Its pose and its whole frame are known, so it needs less than half the score of a blind read.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from torch import Tensor

from ...common.cell_grid import Grid, grid_of, offsets
from ...imaging.filters import luma
from ...imaging.geometry import Pose
from ...imaging.pose_sampling import Picture, shows
from ...keys.key import Key
from ...media.segments import Segment
from ...readers.carriers import sees_paint
from ...readers.paint import PaintFilter, best_for_paint, paint_reader
from ...readers.pixel import PixelReader, read_all
from ...readers.store import embedding_filter
from ...registration.exact_pose import DecodedMark
from ...registration.known_shift import best_shift
from ...registration.plan import lattice_of
from ...registration.refine import simplest
from ...schemes import Reading, is_default
from .. import hypothesis_count
from ..decision import decide_known
from ..detection import Detection, Estimate
from ..known_marks import KnownMark
from ..query import Query
from .base import Detector
from .clip_paint import StaticTrack, static_part

SAME_PLACE = 0.6  # of the mark's pixels, within which the estimate that was read for another record will do
# distinct poses at which a copy is read, and from which the mark itself is sought
MOST_READS = 6
MOST_REFINED = 2
TRACE = 5.3  # a score that the best of all shifts seldom has by chance


def grid_shown(mark: KnownMark, reader: PixelReader, copy: Picture) -> Grid:
    ours = reader.covered(mark.size, mark.in_record)
    theirs = reader.covered(copy.size, mark.pose)
    return min(ours[0], theirs[0]), min(ours[1], theirs[1])


@dataclass(eq=False)
class RecordDetector(Detector[Picture]):
    estimates: dict[Pose, dict[PixelReader, Tensor]] = field(default_factory=dict)

    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.recogniser and query.readers_of(PixelReader)) and is_default(query.scheme)

    @cached_property
    def groups(self) -> list[list[PixelReader]]:
        """The readers that can share their work, and last the paint reader, which is the dearest."""
        plain = [each.to(self.query.device) for each in self.query.readers_of(PixelReader)]
        kinds = sorted({(each.cell, each.frame_channels) for each in plain})
        groups = [[each for each in plain if (each.cell, each.frame_channels) == kind] for kind in kinds]
        if any(sees_paint(each.name) for each in plain):
            groups.append([paint_reader().to(self.query.device)])
        return groups

    @cached_property
    def brightness(self) -> Picture:
        return Picture(luma(self.media.pixels))

    @property
    def count(self) -> float:
        assert self.query.recogniser
        return hypothesis_count.known_marks(self.share, self.query.recogniser.count, sum(map(len, self.groups)))

    def detections(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        if depth == "none" and self.query.recogniser:
            for mark in self.query.recogniser.marks(self.media):
                yield from self.tests(mark)

    def tests(self, mark: KnownMark) -> Iterator[Detection]:
        """With each reader at the picture's pose, and then at the mark's own."""
        key = next((each for each in self.query.keys if each.fingerprint == mark.fingerprint), None)
        pose = next((each for each in self.estimates if each.within(SAME_PLACE, mark.pose, self.media.size)), simplest(mark.pose))
        if key is None or (pose not in self.estimates and len(self.estimates) >= MOST_READS):
            return
        patterns = []
        for readers in self.groups:
            key = readers[0].keyed(key)
            estimates = self.read(mark, readers, pose)
            patterns.append(self.query.scheme.embed(key, max(estimates.values(), key=len), mark.message, mark.nonce))
            each_reader = (Estimate(cells, grid_of(cells), self.count, pose, reader.name) for reader, cells in estimates.items())
            found = min((self.test(key, mark, each, patterns[-1]) for each in each_reader), key=lambda each: each.log_p)
            if self.is_another_mark(found):
                return
            yield found
            self.progress(0)
        if list(self.estimates).index(pose) < MOST_REFINED:
            for readers, pattern in zip(self.groups, patterns, strict=True):
                if not isinstance(readers[0].fine, PaintFilter):
                    yield from self.refined(readers[0].keyed(key), mark, readers, pattern)

    def read(self, mark: KnownMark, readers: Sequence[PixelReader], pose: Pose) -> dict[PixelReader, Tensor]:
        """Each reader's estimate, without what lies around the recorded picture."""
        known = self.estimates.setdefault(pose, {})
        first = readers[0]
        if first not in known:
            grid = grid_shown(mark, first, self.media)
            y, x = offsets(grid, self.query.device)
            inside = shows(mark.size, [mark.in_record], y * first.cell, x * first.cell)
            for each, cells in zip(readers, read_all(readers, self.media, pose, grid), strict=True):
                known[each] = (each.read(self.media, pose, grid) if each.finest else cells) * inside
        return {each: known[each] for each in readers}

    def test(self, key: Key, mark: KnownMark, estimate: Estimate, pattern: Tensor) -> Detection:
        own = pattern[: len(estimate.cells)]
        expected = Reading(0.0, self.query.scheme.payload(mark.message), lambda: own, mark.message, mark.nonce)
        return replace(decide_known(estimate, key, expected, self.share.rate), found_by=mark.found_by, known_level=mark.level)

    def refined(self, key: Key, mark: KnownMark, readers: Sequence[PixelReader], pattern: Tensor) -> Iterator[Detection]:
        """The test at the pose where the mark fits best. That pose depends on the key, so it pays for the search's lattice."""
        finder, found = best_shift(self.brightness, readers, mark.pose, pattern)
        if found.score < TRACE:
            return
        lattice = lattice_of(self.media.size, finder.cell, "full")
        own = pattern[: finder.channels]
        whole = DecodedMark(self.brightness, finder, own, finder.read(self.media, found.pose, grid_of(own)))
        pose = lattice.snap(whole.plainest(found.pose, shapes=True))
        count = self.count * hypothesis_count.lattice_poses(lattice, pose)
        for reader in dict.fromkeys([finder, best_for_paint(finder)]):
            cells = reader.read(self.media, pose, grid_of(own))
            if self.is_another_mark(tested := self.test(key, mark, Estimate(cells, grid_of(own), count, pose, reader.name), own)):
                return
            yield tested

    def is_another_mark(self, found: Detection) -> bool:
        """Whether the test passed on a strong mark with another frame.

        Where two frames have a run of bits in common, so have their payloads. That is too little to matter unless the mark
        is many times as strong as decoding needs, so decoding shows it.
        """
        if not found.detected:
            return False
        decoded = self.query.scheme.decode(found.key, found.estimate.cells, found.estimate.grid)
        return decoded.message is not None and (decoded.message, decoded.nonce) != (found.message, found.reading.nonce)


class ClipRecordDetector(Detector[Segment]):
    """Recognises a segment by its middle frame, and tests for a mark that stands still in it."""

    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.recogniser)

    @cached_property
    def still(self) -> RecordDetector:
        return RecordDetector(
            replace(self.query, readers=[embedding_filter()]), static_part(self.media), self.share, self.progress
        )

    def detections(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        if depth != "none" or not self.query.recogniser:
            return
        segment = self.media
        middle = len(self.media) // 2
        for mark in self.query.recogniser.marks(Picture(segment.levels[middle].expand(3, -1, -1) / 255), segment.times[middle]):
            for found in self.still.tests(replace(mark, to_copy=segment.to_clip.after(mark.to_copy))):
                yield replace(found, track=StaticTrack(self.query, self.share, embedding_filter(), found))
