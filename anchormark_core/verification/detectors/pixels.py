"""Finding a mark with pixel readers: in the picture as it stands, then at each pose that the search offers."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from ...common.cell_grid import cap_grid, grid_of, recentre
from ...imaging.geometry import Pose, Size
from ...imaging.pose_sampling import Picture
from ...keys.key import Key
from ...marking import cell_size_ruler
from ...readers.carriers import PAINT, find_family, list_carriers
from ...readers.paint import add_paint_reader
from ...readers.pixel import PixelReader, read_all
from ...registration.candidate import Candidate, Offer
from ...registration.search import BRIEF_READERS, PixelSearch
from ...registration.usual_sizes import find_resized_originals
from ...schemes import is_default
from .. import budget
from ..decision import anchor_log_p
from ..detection import FOUND, UNREADABLE, Detection, Estimate, best_of
from ..pose_decoder import WINDOWS, PoseDecoder
from ..query import Query
from .base import Detector

RANKING_GRID = 72  # cells at the centre, which are enough to tell which reader and key to try first
HOPEFUL = math.log(0.003)  # the anchor's log p-value there, below which a picture is decoded before it is searched
SECOND_CHANCES = 2  # further stages for an unreadable mark, in case a stage only grazed its pose


class Trial(NamedTuple):
    """One way to read the picture as it stands."""

    log_p: float  # of the anchor at the centre
    key: Key
    reader: PixelReader
    pose: Pose


class Lead(NamedTuple):
    """A mark that a stage has found."""

    detection: Detection
    finder: PixelReader
    score: float  # of the anchor


def are_of_one_family(first: PixelReader, second: PixelReader) -> bool:
    return find_family(first.name) == find_family(second.name)


@dataclass(eq=False)
class PixelDetector(Detector[Picture]):
    chances_left: int = 1 + SECOND_CHANCES
    has_bits: bool = False  # whether raw bits were found. They end the search, as a message does
    unlikely: list[Trial] = field(default_factory=list)

    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.readers_of(PixelReader))

    @cached_property
    def readers(self) -> list[PixelReader]:
        return [reader.to(self.query.device) for reader in add_paint_reader(self.query.readers_of(PixelReader))]

    @property
    def plain_readers(self) -> list[PixelReader]:
        return [reader for reader in self.readers if reader.name != PAINT.name]

    @cached_property
    def search(self) -> PixelSearch:
        query = self.query
        return PixelSearch(
            self.media, query.keys, self.readers, query.settings, query.search, query.threads, query.families, query.brief
        )

    @property
    def size(self) -> Size:
        return self.query.size or self.media.size

    @property
    def reads_negatives(self) -> bool:
        """Whether to try a negative. Raw bits could not tell one from another message."""
        return self.query.negatives and self.query.scheme.authenticated

    def make_decoder(self, key: Key, reader: PixelReader) -> PoseDecoder:
        count = partial(
            budget.count_searched, self.share, len(self.readers), windows=budget.count_frame_choices(reader) + len(WINDOWS)
        )
        decide = partial(self.decide, key=reader.adapt_key(key))
        return PoseDecoder(self.search, reader, reader.grid(self.size), decide, count, self.reads_negatives)

    def detect(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        if self.has_bits:
            return
        for detection in self.search_depth(depth):
            self.has_bits = self.has_bits or detection.outcome == FOUND
            yield detection

    def search_depth(self, depth: str) -> Iterator[Detection]:
        if depth == "none":
            yield from self.decode_unedited()
        if depth == "full" and self.search.plan and is_default(self.query.scheme):
            yield from self.search_without_anchor()
        for stage, offers in self.search.run_rounds(depth, self.progress):
            # In a photograph, the other stages find the middle of the mark and cannot reach the rest.
            if self.has_bits or (self.chances_left <= 0 and not stage.outlined):
                return
            yield from self.decode_offers(offers)
        if depth == self.query.search and not self.has_bits:
            trials = sorted(self.unlikely, key=lambda trial: trial.log_p)
            # Only a mark whose anchor is gone is left for these, so the quick search does not try them all.
            if depth == "quick" and self.search.plan:
                trials = trials[:BRIEF_READERS]
            yield from self.decode_trials(trials)

    def decode_offers(self, offers: Iterator[Offer]) -> Iterator[Detection]:
        leads = []
        for key, reader, candidate in offers:
            for detection in self.polish(key, reader, candidate):
                yield detection
                if detection.detected:
                    leads.append(Lead(detection, reader, candidate.score))
            if self.has_bits:
                break
        if not leads:
            return
        detection, finder, score = min(leads, key=lambda lead: lead.detection.log_p)
        if self.chances_left > SECOND_CHANCES:
            for rival in self.list_rivals(detection, finder):
                yield self.make_decoder(detection.key, rival).polish(Candidate(score, detection.estimate.pose))
        self.chances_left = self.chances_left - 1 if detection.outcome == UNREADABLE else 0

    def list_rivals(self, detection: Detection, finder: PixelReader) -> list[PixelReader]:
        """Return the readers that may read better than the one that found a pose, which can be a neighbouring family's."""
        others = [reader for reader in self.readers if reader.cell == finder.cell and not are_of_one_family(reader, finder)]
        if detection.outcome != FOUND:
            return others
        estimate = detection.estimate
        grid = cap_grid(grid_of(estimate.cells), RANKING_GRID)
        log_p_to_beat = anchor_log_p(recentre(estimate.cells, grid), detection.key, self.query.settings)
        rivals = []
        for reader in others:
            cells = reader.read(self.media, estimate.pose, grid)
            if anchor_log_p(cells, reader.adapt_key(detection.key), self.query.settings) < log_p_to_beat:
                rivals.append(reader)
        return rivals

    def search_without_anchor(self) -> Iterator[Detection]:
        search = self.search
        for offer in find_resized_originals(search.brightness, search.keys, self.plain_readers, search.threads):
            yield from self.polish(*offer)

    def polish(self, key: Key, finder: PixelReader, candidate: Candidate) -> Iterator[Detection]:
        """Yield a detection with the reader that found the pose, and then with any other that has its filter."""
        others = [reader for reader in self.readers if reader is not finder and are_of_one_family(reader, finder)]
        for reader in (finder, *others):
            yield self.make_decoder(key, reader).polish(candidate)

    def list_unedited_poses(self, reader: PixelReader, with_rare: bool) -> list[Pose]:
        """Return where a mark lies in a file that nobody has edited. Paint is enlarged in a large picture, a strip or a clip."""
        plain = Pose.about_centre(reader.grid(self.size), reader.cell, 0.0, self.media.size[0] / self.size[0])
        if not any(carrier.is_enlarged for carrier in list_carriers(reader.name)):
            return [plain]
        longest = max(self.media.size)
        if with_rare:
            highest = cell_size_ruler.level_for(round(cell_size_ruler.CLIP_CELLS * longest))
            levels = list(range(highest + 1))
        else:
            usual = cell_size_ruler.level_for(longest)
            levels = [usual] if usual else []
        enlarged = [Pose(scale=cell_size_ruler.enlargement(level)) for level in levels]
        return list(dict.fromkeys([plain, *enlarged]))

    def rank_trials(self, readers: Sequence[PixelReader]) -> list[Trial]:
        """Return the trials of readers of one kind, with those whose anchor fits best first."""
        groups = defaultdict[tuple[int, Pose], list[PixelReader]](list)
        for reader in readers:
            for pose in self.list_unedited_poses(reader, with_rare=not self.search.plan):  # a search finds the rare ones
                groups[reader.cell, pose].append(reader)
        trials = []
        for (_, pose), group in groups.items():
            grid = cap_grid(group[0].covering_grid(self.media.size, pose), RANKING_GRID)
            for reader, cells in zip(group, read_all(group, self.media, pose, grid), strict=True):
                for key in map(reader.adapt_key, self.query.keys):
                    trials.append(Trial(anchor_log_p(cells, key, self.query.settings), key, reader, pose))
        return sorted(trials, key=lambda trial: trial.log_p)

    def decode_trial(self, trial: Trial) -> Detection:
        _, key, reader, pose = trial
        poses = self.list_unedited_poses(reader, with_rare=True)
        count = budget.count_unedited(self.share, len(self.readers), len(poses) * budget.count_frame_choices(reader))
        cells = reader.read(self.media, pose, reader.covering_grid(self.media.size, pose))
        estimate = Estimate(cells, reader.grid(self.size), count, pose, reader.name)
        detection = self.decide(estimate, key)
        if detection.message is None and trial.log_p < HOPEFUL and reader.frame_channels:
            detection = best_of([detection, self.decide(estimate.keep_first_frame(reader.frame_channels), key)])
        if detection.message is None and trial.log_p < HOPEFUL and self.reads_negatives:
            return best_of([detection, self.decide(estimate.negate(), key)])
        return detection

    def decode_trials(self, trials: Sequence[Trial]) -> Iterator[Detection]:
        detections = self.search.threads.map(self.decode_trial, trials, 1)
        for trial, detection in zip(trials, detections, strict=True):
            if detection.estimate.negative:
                detection = self.make_decoder(trial.key, trial.reader).doubt_negative(detection)
            may_be_edited = detection.reading.log_p < 0 and self.search.plan
            yield self.make_decoder(trial.key, trial.reader).confirm(detection) if may_be_edited else detection
            self.progress(0)

    def decode_unedited(self) -> Iterator[Detection]:
        """Decode the picture as it stands, where its anchor shows. The first trial is nearly always the one."""
        paint_readers = [reader for reader in self.readers if reader.name == PAINT.name]
        for readers in (self.plain_readers, paint_readers):
            for trial in self.rank_trials(readers):
                if trial.log_p >= HOPEFUL:
                    self.unlikely.append(trial)
                    continue
                yield from self.decode_trials([trial])
                if self.has_bits:
                    return
