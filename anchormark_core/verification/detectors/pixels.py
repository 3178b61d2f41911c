"""Finding a mark with pixel readers: in the picture as it stands, then at each pose that the search offers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from ...common.cell_grid import capped, grid_of, recentre
from ...imaging.geometry import Pose, Size
from ...imaging.pose_sampling import Picture
from ...keys.key import Key
from ...marking import cell_size_ruler
from ...readers.carriers import find_family, list_carriers
from ...readers.paint import add_paint_reader
from ...readers.pixel import PixelReader, read_all
from ...registration.candidate import Candidate, Offer
from ...registration.search import BRIEF_READERS, PixelSearch
from ...registration.usual_sizes import resized_originals
from ...schemes import is_default
from .. import hypothesis_count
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
        readers = add_paint_reader(self.query.readers_of(PixelReader))
        return [each.to(self.query.device) for each in readers]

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
        """Raw bits could not tell a negative from another message."""
        return self.query.negatives and self.query.scheme.authenticated

    def decoder(self, key: Key, reader: PixelReader) -> PoseDecoder:
        keys = len(self.query.keys)
        readers = len(self.readers)
        count = partial(hypothesis_count.searched_pixels, self.share, keys, readers, windows=1 + len(WINDOWS))
        decide = partial(self.decide, key=reader.keyed(key))
        return PoseDecoder(self.search, reader, reader.grid(self.size), decide, count, self.reads_negatives)

    def detections(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        if self.has_bits:
            return
        for detection in self.at_depth(depth):
            self.has_bits = self.has_bits or detection.outcome == FOUND
            yield detection

    def at_depth(self, depth: str) -> Iterator[Detection]:
        if depth == "none":
            yield from self.unedited()
        if depth == "full" and self.search.plan and is_default(self.query.scheme):
            yield from self.without_anchor()
        for stage, candidates in self.search.rounds(depth, self.progress):
            # In a photograph, the other stages find the middle of the mark and cannot reach the rest.
            if self.has_bits or (self.chances_left <= 0 and not stage.outlined):
                return
            yield from self.decoded_candidates(candidates)
        if depth == self.query.search and not self.has_bits:
            # Only a mark whose anchor is gone is left for these, so the quick search does not try them all.
            few = depth == "quick" and self.search.plan
            yield from self.decoded(sorted(self.unlikely, key=lambda each: each.log_p)[: BRIEF_READERS if few else None])

    def decoded_candidates(self, offers: Iterator[Offer]) -> Iterator[Detection]:
        found = []
        for key, reader, candidate in offers:
            for detection in self.polished(key, reader, candidate):
                yield detection
                if detection.detected:
                    found.append((detection, reader, candidate.score))
            if self.has_bits:
                break
        if not found:
            return
        detection, finder, score = min(found, key=lambda each: each[0].log_p)
        if self.chances_left > SECOND_CHANCES:
            for other in self.rivals(detection, finder):
                yield self.decoder(detection.key, other).polish(Candidate(score, detection.estimate.pose))
        self.chances_left = self.chances_left - 1 if detection.outcome == UNREADABLE else 0

    def rivals(self, found: Detection, finder: PixelReader) -> list[PixelReader]:
        """The readers that may read better than the one that found a pose, which can be a neighbouring family's."""
        others = [
            each for each in self.readers if find_family(each.name) != find_family(finder.name) and each.cell == finder.cell
        ]
        if found.outcome != FOUND:
            return others
        pose = found.estimate.pose
        grid = capped(grid_of(found.estimate.cells), RANKING_GRID)
        own = anchor_log_p(recentre(found.estimate.cells, grid), found.key, self.query.settings)
        return [
            each
            for each in others
            if anchor_log_p(each.read(self.media, pose, grid), each.keyed(found.key), self.query.settings) < own
        ]

    def without_anchor(self) -> Iterator[Detection]:
        plain = self.readers[: len(self.query.readers_of(PixelReader))]
        search = self.search
        for offer in resized_originals(search.brightness, search.keys, plain, search.threads):
            yield from self.polished(*offer)

    def polished(self, key: Key, finder: PixelReader, candidate: Candidate) -> Iterator[Detection]:
        """A detection with the reader that found the pose, and then with its family's other one, if it has the paint reader."""
        others = (each for each in self.readers if find_family(each.name) == find_family(finder.name) and each is not finder)
        return (self.decoder(key, each).polish(candidate) for each in (finder, *others))

    def unedited_poses(self, reader: PixelReader) -> list[Pose]:
        """Where a mark lies in a file that nobody has edited. Seal enlarges its cells in a large picture, a strip or a clip."""
        plain = Pose.about_centre(reader.grid(self.size), reader.cell, 0.0, self.media.size[0] / self.size[0])
        if not any(carrier.is_enlarged for carrier in list_carriers(reader.name)):
            return [plain]
        longest = max(self.media.size)
        usual, most = (cell_size_ruler.level_for(round(each * longest)) for each in (1, cell_size_ruler.CLIP_CELLS))
        if self.search.plan:  # the search finds the rarer ones
            return [plain, Pose(scale=cell_size_ruler.enlargement(usual))] if usual else [plain]
        return list(dict.fromkeys([plain, *(Pose(scale=cell_size_ruler.enlargement(level)) for level in range(most + 1))]))

    def ranked(self, readers: Sequence[PixelReader]) -> list[Trial]:
        """The trials of readers of one kind, with those whose anchor fits best first."""
        trials = []
        for cell, pose in dict.fromkeys((each.cell, pose) for each in readers for pose in self.unedited_poses(each)):
            alike = [each for each in readers if each.cell == cell and pose in self.unedited_poses(each)]
            grid = capped(alike[0].covered(self.media.size, pose), RANKING_GRID)
            for reader, cells in zip(alike, read_all(alike, self.media, pose, grid), strict=True):
                trials += [
                    Trial(anchor_log_p(cells, key, self.query.settings), key, reader, pose)
                    for key in map(reader.keyed, self.query.keys)
                ]
        return sorted(trials, key=lambda each: each.log_p)

    def as_it_stands(self, trial: Trial) -> Detection:
        _, key, reader, pose = trial
        keys = len(self.query.keys)
        poses = len(self.unedited_poses(reader))
        count = hypothesis_count.unedited_pixels(self.share, keys, len(self.readers), bool(self.search.plan), poses)
        cells = reader.read(self.media, pose, reader.covered(self.media.size, pose))
        found = self.decide(estimate := Estimate(cells, reader.grid(self.size), count, pose, reader.name), key)
        if found.message is None and trial.log_p < HOPEFUL and self.reads_negatives:
            found = best_of([found, self.decide(estimate.negated(), key)])
        return found

    def decoded(self, trials: Sequence[Trial]) -> Iterator[Detection]:
        for trial, detection in zip(trials, self.search.threads.map(self.as_it_stands, trials, 1), strict=True):
            doubtful = detection.reading.log_p < 0 and self.search.plan
            yield self.decoder(trial.key, trial.reader).confirm(detection) if doubtful else detection
            self.progress(0)

    def unedited(self) -> Iterator[Detection]:
        """Decode the picture as it stands, where its anchor shows. The first trial is nearly always the one."""
        own = len(self.query.readers_of(PixelReader))
        for readers in (self.readers[:own], self.readers[own:]):
            for trial in self.ranked(readers):
                if trial.log_p < HOPEFUL:
                    yield from self.decoded([trial])
                    if self.has_bits:
                        return
                else:
                    self.unlikely.append(trial)
