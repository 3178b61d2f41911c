"""Testing for the very marks that a recognised work was recorded with.

Their pose and their whole frames are known, so they need less than half the score of a blind read.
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
from ...readers.carriers import PAINT, sees_paint
from ...readers.paint import add_paint_reader, best_for_paint
from ...readers.pixel import PixelReader, read_all
from ...readers.store import embedding_filter
from ...registration.exact_pose import DecodedMark
from ...registration.known_shift import find_best_shift
from ...registration.plan import make_lattice
from ...registration.refine import simplify_pose
from ...schemes import Reading, anchormark, is_default
from .. import budget
from ..decision import decide_known
from ..detection import Detection, Estimate
from ..known_marks import Alignment, KnownMark
from ..query import Query
from .base import Detector
from .clip_paint import StaticTrack, average_frames

SAME_PLACE = 0.6  # of the mark's pixels, within which the estimate that was read for another work will do
MOST_READS = 6  # distinct poses at which a copy is read
MOST_REFINED_POSES = 2  # of those, from which the marks themselves are sought
MOST_REFINED_MARKS = 256  # at each, the best first. That takes about as long as a blind search
MIN_SHIFT_SCORE = 5.3  # which the best of all shifts seldom has by chance


def find_shown_grid(alignment: Alignment, reader: PixelReader, copy: Picture) -> Grid:
    in_work = reader.covering_grid(alignment.size, alignment.in_work)
    in_copy = reader.covering_grid(copy.size, alignment.pose)
    return min(in_work[0], in_copy[0]), min(in_work[1], in_copy[1])


def choose_readers(mark: KnownMark, readers: Sequence[PixelReader]) -> list[PixelReader]:
    return [reader for reader in readers if sees_paint(reader.name) or not mark.is_paint]


def rank_detection(detection: Detection) -> tuple[bool, float]:
    return not detection.detected, detection.reading.log_p


@dataclass(eq=False)
class RecordDetector(Detector[Picture]):
    signs: int = 1  # of the tones, with which the verifier may run it
    estimates: dict[Pose, dict[PixelReader, Tensor]] = field(default_factory=dict)
    layouts: dict[object, anchormark.Layout] = field(default_factory=dict)

    is_blind = False

    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.recogniser and query.readers_of(PixelReader)) and is_default(query.scheme)

    @cached_property
    def readers(self) -> list[PixelReader]:
        return [reader.to(self.query.device) for reader in add_paint_reader(self.query.readers_of(PixelReader))]

    @cached_property
    def groups(self) -> list[list[PixelReader]]:
        """The readers that can share their work, and last the paint reader, which is the dearest."""
        by_kind: dict[tuple[bool, int, int], list[PixelReader]] = {}
        for reader in self.readers:
            by_kind.setdefault((reader.name == PAINT.name, reader.cell, reader.frame_channels), []).append(reader)
        return [by_kind[kind] for kind in sorted(by_kind)]

    @cached_property
    def keys(self) -> dict[str, Key]:
        return {key.fingerprint: key for key in self.query.keys}

    @cached_property
    def brightness(self) -> Picture:
        return Picture(luma(self.media.pixels))

    def count_hypotheses(self, mark: KnownMark) -> float:
        assert self.query.recogniser
        return budget.count_known(self.share, self.query.recogniser.mark_count, mark, len(self.readers), self.signs)

    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        if depth == "none" and self.query.recogniser:
            for alignment in self.query.recogniser.align(self.media):
                yield from self.test_work(alignment)

    def test_work(self, alignment: Alignment) -> Iterator[Detection]:
        """Test all of a work's marks at the pose that its picture gives, and then each at the pose where it fits best."""
        marks = [mark for mark in alignment.marks if mark.fingerprint in self.keys]
        pose = self.choose_pose(alignment)
        if not marks or (pose not in self.estimates and len(self.estimates) >= MOST_READS):
            return
        self.estimates.setdefault(pose, {})
        log_ps = dict.fromkeys(marks, 0.0)
        for readers in self.groups:
            best: Detection | None = None
            for mark in marks:
                for detection in self.test_mark(alignment, mark, readers, pose):
                    log_ps[mark] = min(log_ps[mark], detection.reading.log_p)
                    # Only the best may speak: a strong mark lifts the scores of its key's other marks a little.
                    best = min(best or detection, detection, key=rank_detection)
                self.progress(0)
            if best and self.is_another_mark(best):
                return
            if best:
                yield best
        if list(self.estimates).index(pose) >= MOST_REFINED_POSES:
            return
        for mark in sorted(marks, key=log_ps.__getitem__)[:MOST_REFINED_MARKS]:
            for readers in self.groups:
                if readers[0].name != PAINT.name and choose_readers(mark, readers):
                    yield from self.test_refined(alignment, mark, readers, pose)
            self.progress(0)

    def choose_pose(self, alignment: Alignment) -> Pose:
        for pose in self.estimates:
            if pose.within(SAME_PLACE, alignment.pose, self.media.size):
                return pose
        return simplify_pose(alignment.pose)

    def read(self, alignment: Alignment, readers: Sequence[PixelReader], pose: Pose) -> dict[PixelReader, Tensor]:
        """Return each reader's estimate, without what lies around the work."""
        estimates = self.estimates[pose]
        first = readers[0]
        if first not in estimates:
            grid = find_shown_grid(alignment, first, self.media)
            y, x = offsets(grid, self.query.device)
            inside = shows(alignment.size, [alignment.in_work], y * first.cell, x * first.cell)
            for reader, cells in zip(readers, read_all(readers, self.media, pose, grid), strict=True):
                if reader.finest:
                    cells = reader.read(self.media, pose, grid)
                estimates[reader] = cells * inside
        return {reader: estimates[reader] for reader in readers}

    def make_pattern(self, mark: KnownMark, reader: PixelReader, like: Tensor) -> Tensor:
        """Return a mark's payload on a reader's cells. The layout is most of the work, and all of a key's marks share it."""
        key = reader.adapt_key(self.keys[mark.fingerprint])
        kind = mark.fingerprint, reader.frame_channels, like.shape
        if kind not in self.layouts:
            self.layouts[kind] = anchormark.Layout(key, like)
        frame = anchormark.make_frame(key, self.query.scheme.payload(mark.message), mark.nonce)
        return self.layouts[kind].carrier * self.layouts[kind].signs(frame)

    def test_mark(self, alignment: Alignment, mark: KnownMark, readers: Sequence[PixelReader], pose: Pose) -> Iterator[Detection]:
        chosen = choose_readers(mark, readers)
        if not chosen:
            return
        estimates = self.read(alignment, readers, pose)
        pattern = self.make_pattern(mark, readers[0], max((estimates[reader] for reader in chosen), key=len))
        for reader in chosen:
            cells = estimates[reader]
            estimate = Estimate(cells, grid_of(cells), self.count_hypotheses(mark), pose, reader.name)
            yield self.decide_mark(alignment, mark, reader, estimate, pattern)

    def decide_mark(
        self, alignment: Alignment, mark: KnownMark, reader: PixelReader, estimate: Estimate, pattern: Tensor
    ) -> Detection:
        readers_pattern = pattern[: len(estimate.cells)]
        expected = Reading(0.0, self.query.scheme.payload(mark.message), lambda: readers_pattern, mark.message, mark.nonce)
        detection = decide_known(estimate, reader.adapt_key(self.keys[mark.fingerprint]), expected, self.share.rate)
        return replace(detection, found_by=alignment.found_by, known_level=mark.level)

    def test_refined(
        self, alignment: Alignment, mark: KnownMark, readers: Sequence[PixelReader], start: Pose
    ) -> Iterator[Detection]:
        """Test at the pose where the mark fits best. That pose depends on the key, so it pays for the search's lattice."""
        chosen = choose_readers(mark, readers)
        estimates = self.read(alignment, readers, start)
        pattern = self.make_pattern(mark, readers[0], max((estimates[reader] for reader in chosen), key=len))
        finder, shifted = find_best_shift(self.brightness, chosen, alignment.pose, pattern)
        if shifted.score < MIN_SHIFT_SCORE:
            return
        pattern = pattern[: finder.channels]
        grid = grid_of(pattern)
        lattice = make_lattice(self.media.size, finder.cell, "full")
        template = DecodedMark(self.brightness, finder, pattern, finder.read(self.media, shifted.pose, grid))
        pose = lattice.snap(template.find_plainest_pose(shifted.pose, shapes=True))
        count = self.count_hypotheses(mark) * budget.count_lattice_poses(lattice, pose)
        for reader in dict.fromkeys([finder, best_for_paint(finder)]):
            estimate = Estimate(reader.read(self.media, pose, grid), grid, count, pose, reader.name)
            detection = self.decide_mark(alignment, mark, reader, estimate, pattern)
            if self.is_another_mark(detection):
                return
            yield detection

    def is_another_mark(self, detection: Detection) -> bool:
        """Tell whether the test passed on a strong mark with another frame.

        Where two frames have a run of bits in common, so have their payloads. That is too little to matter unless the mark
        is many times as strong as decoding needs, so decoding shows it.
        """
        if not detection.detected:
            return False
        decoded = self.query.scheme.decode(detection.key, detection.estimate.cells, detection.estimate.grid)
        if decoded.message is None:
            return False
        return (decoded.message, decoded.nonce) != (detection.message, detection.reading.nonce)


class ClipRecordDetector(Detector[Segment]):
    """Recognises a segment by its middle frame, and tests for a mark that stands still in it."""

    is_blind = False

    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.recogniser)

    @cached_property
    def still(self) -> RecordDetector:
        query = replace(self.query, readers=[embedding_filter()])
        return RecordDetector(query, average_frames(self.media), self.share, self.progress, signs=budget.SIGNS)

    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        if depth != "none" or not self.query.recogniser:
            return
        segment = self.media
        middle = len(segment) // 2
        frame = Picture(segment.levels[middle].expand(3, -1, -1) / 255)
        for alignment in self.query.recogniser.align(frame, segment.times[middle]):
            in_clip = alignment._replace(to_copy=segment.to_clip.after(alignment.to_copy))
            for detection in self.still.test_work(in_clip):
                yield replace(detection, track=StaticTrack(self.query, embedding_filter(), detection))
