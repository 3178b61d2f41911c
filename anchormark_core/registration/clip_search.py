"""The search for one key's anchor in a clip: the stages, and the narrowing of their peaks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..common.progress import Progress
from ..common.threads import ThreadPool
from ..imaging.frame_alignment import Timing, list_timings
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..media.segments import Segment
from ..readers.clip import ClipReader
from ..readers.pixel import covering_grid, is_deep
from .candidate import Candidate
from .clip_scan import CentreScan, SideScan, choose_centre_grid, make_weighted_anchor
from .pose_lattice import PoseLattice
from .refine import AFFINE, RIGID, Matcher, simplify_pose

PIXELS_ACROSS = (200, 3000)  # of the original, that the copy may span with its bars, as a geometric mean
CELLS_ACROSS = (10, 232)  # that span in the original's cells. Both limits hold
SCALE_STEP = 0.025
SHORT_SIDES = (320, 1088)  # pixels, of originals that a side crop may come from
SIDE_STEP = 32  # pixels. Models take sides that are multiples of this, or of two cells if that is less
SIDE_FRAMES = 40
FINALISTS = 4
PROMISING = 4.0
WORTH_DECODING = 6.0


def make_clip_lattice(segment: Segment) -> PoseLattice:
    width, height = segment.picture.size
    return PoseLattice((0.02, 4.0), (4.0 * width, 4.0 * height), True, True)


class ClipAnchorSearch:
    """The search for one key's anchor with one video reader. Poses are in a segment's own pixels."""

    def __init__(self, key: Key, reader: ClipReader, threads: ThreadPool) -> None:
        self.key = key
        self.reader = reader
        self.threads = threads

    @cached_property
    def centre(self) -> CentreScan:
        return CentreScan(self.key, self.reader)

    def scan_at(self, segment: Segment, pose: Pose) -> Iterator[Candidate]:
        """Return the candidates at a pose of which only the timing, and perhaps a mirror, is in doubt."""
        peaks = self.centre.find_peaks(segment.picture, pose, list_timings(segment.rate))
        peaks.sort(key=lambda peak: -peak.score)
        return (peak for peak in peaks if peak.score > PROMISING)

    def scan_unedited(self, segment: Segment) -> Iterator[Candidate]:
        grid = segment.size[1] // self.reader.cell, segment.size[0] // self.reader.cell
        pose = segment.to_clip.inverse().after(Pose.about_centre(grid, self.reader.cell))
        yield from self.scan_at(segment, pose)
        if not segment.times[0] and is_deep(self.reader.channels, self.reader.cell):  # the scan sees little of its anchor
            yield Candidate(0.0, pose, Timing())

    def scan_resized(self, segment: Segment, progress: Progress) -> Iterator[Candidate]:
        side = math.sqrt(math.prod(segment.picture.size))
        cell = self.reader.cell
        least = max(PIXELS_ACROSS[0], CELLS_ACROSS[0] * cell)
        most = min(PIXELS_ACROSS[1], CELLS_ACROSS[1] * cell, side * cell)  # a cell that is smaller than a pixel holds nothing
        scales = side / np.exp(np.arange(math.log(least), math.log(most), SCALE_STEP))
        peaks = self.scan_scales(self.centre, segment.picture, scales.tolist(), list_timings(segment.rate), progress)
        return self.narrow(segment, peaks)

    def scan_cropped(self, segment: Segment, progress: Progress) -> Iterator[Candidate]:
        early = Picture(segment.picture.pixels[:SIDE_FRAMES])
        width, height = segment.picture.size
        paces = [timing for timing in list_timings(segment.rate) if timing.pace in (1, 2)]
        original_sides = range(SHORT_SIDES[0], SHORT_SIDES[1] + 1, min(2 * self.reader.cell, SIDE_STEP))
        for upright, side, other in ((False, height, width), (True, width, height)):
            if other < 1.4 * side:
                scan = SideScan(self.key, self.reader, upright)
                scales = [side / original_side for original_side in original_sides]
                peaks = self.scan_scales(scan, early, scales, paces, progress)
                yield from self.narrow(segment, peaks)

    def scan_scales(
        self, scan: CentreScan | SideScan, picture: Picture, scales: Sequence[float], paces: Sequence[Timing], progress: Progress
    ) -> list[Candidate]:
        def scan_scale(scale: float) -> list[Candidate]:
            return scan.find_peaks(picture, Pose(0, scale), paces)

        peaks = []
        for done, peaks_at_scale in enumerate(self.threads.map(scan_scale, scales)):
            peaks += peaks_at_scale
            progress(done / len(scales))
        return peaks

    def narrow(self, segment: Segment, peaks: list[Candidate]) -> Iterator[Candidate]:
        kept: list[Candidate] = []
        for peak in sorted(peaks, key=lambda peak: -peak.score):
            is_new = all((peak.timing, peak.pose.mirror) != (other.timing, other.pose.mirror) for other in kept)
            if peak.score > PROMISING and is_new:
                kept.append(peak)
        for finalists in (kept[:1], kept[1:FINALISTS]):
            refined = self.threads.map(lambda peak: self.refine(segment, peak), finalists, 1)
            yield from (candidate for candidate in refined if candidate.score > WORTH_DECODING)

    def refine(self, segment: Segment, peak: Candidate) -> Candidate:
        """Refine a candidate on the anchor, and then on all of its field, where a slight stretch shows too."""
        reader = self.reader
        picture = segment.picture
        whole = covering_grid(segment.picture.size, peak.pose, self.reader.cell, self.reader.widest)
        along = reader.along(reader.coarse, peak.timing, len(segment))
        groups = reader.groups(peak.timing, len(segment))
        rounds = [(whole, AFFINE, 0.0)]
        if math.hypot(peak.pose.shift_x, peak.pose.shift_y) < 1:
            rounds.insert(0, (choose_centre_grid(reader), RIGID, PROMISING))
        for grid, freedoms, min_score in rounds:
            shown = picture.covers([peak.pose], grid, reader.cell)[0]
            pattern = make_weighted_anchor(self.key, reader, groups, grid) * shown
            (better,) = Matcher(picture, reader.cell, along, pattern, freedoms).climb([peak.pose], 3)
            peak = replace(peak, score=better.score, pose=better.pose)
            if peak.score < min_score:
                break
        return replace(peak, pose=simplify_pose(peak.pose))
