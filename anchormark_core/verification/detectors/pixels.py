"""Finding a mark with pixel readers: in the picture as it stands, then at each pose that the search offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from torch import Tensor

from ...common.cell_grid import WIDEST_READ, capped, grid_of, recentre
from ...keys.key import Key
from ...media.geometry import Pose, Size
from ...media.pose_sampling import Picture
from ...readers.paint import paint_reader
from ...readers.pixel import PixelReader, read_all
from ...readers.store import EMBEDDING_FAMILY
from ...registration.candidate import Candidate
from ...registration.pose_lattice import PoseLattice
from ...registration.refine import PROJECTIVE, RIGID, align, simplest, where_present
from ...registration.search import BRIEF_READERS, PixelSearch
from ...registration.shortlist import neighbours
from .. import hypothesis_count
from ..decision import anchor_log_p
from ..detection import UNREADABLE, Detection, Estimate, best_of
from ..query import Query
from .base import Detector

WINDOWS = (128, 96, 64)  # cells: tried when the whole frame fails, as it does when the picture is a small part of a screenshot
LIKELY = 8.0  # a candidate's score from which more than one decode is worth trying
RANKING_GRID = 72  # cells at the centre, which are enough to tell which reader and key to try first
SMALL_SHEAR = 0.015  # or stretch, which noise alone may give
POLISHES = 6
LEAST_GAIN = 1.03  # in the payload's log p-value, for which polishing goes on
MOST_LOSS = 0.96  # of it, at which the simpler pose is still preferred
SECOND_CHANCES = 2  # further stages for an unreadable mark, in case a stage only grazed its pose


class Trial(NamedTuple):
    key: Key
    reader: PixelReader
    estimate: Estimate


@dataclass(eq=False)
class PixelDetector(Detector[Picture]):
    chances_left: int = 1 + SECOND_CHANCES

    @classmethod
    def applies(cls, query: Query) -> bool:
        return bool(query.readers_of(PixelReader))

    @cached_property
    def readers(self) -> list[PixelReader]:
        """The query's own, and last the paint reader if the embedding filter is among them."""
        readers = self.query.readers_of(PixelReader)
        if any(each.name == EMBEDDING_FAMILY for each in readers):
            readers.append(paint_reader())
        return [each.to(self.query.device) for each in readers]

    @cached_property
    def search(self) -> PixelSearch:
        query = self.query
        return PixelSearch(self.media, query.keys, self.readers, query.settings, query.search, query.threads, query.brief)

    @property
    def size(self) -> Size:
        return self.query.size or self.media.size

    def detections(self, depth: str, best: Detection | None) -> Iterator[Detection]:
        if depth == "none":
            yield from self.unedited()
        for candidates in self.search.rounds(depth, self.progress):
            if not self.chances_left:
                return
            found = []
            for anchor_search, candidate in candidates:
                for reader in (each for each in reversed(self.readers) if each.name == anchor_search.reader.name):
                    yield (detection := PoseDecoder(self, anchor_search.key, reader).polish(candidate))
                    if detection.detected:
                        found.append((detection, reader, candidate.score))
            if found:
                detection, reader, score = min(found, key=lambda each: each[0].log_p)
                # A neighbouring family's reader may have found the pose, and another may read better.
                for other in (each for each in self.readers if each.name != reader.name):
                    yield PoseDecoder(self, detection.key, other).polish(Candidate(score, detection.estimate.pose))
                self.chances_left = self.chances_left - 1 if detection.outcome == UNREADABLE else 0

    def upright(self, readers: Sequence[PixelReader]) -> list[Trial]:
        """The picture as it stands, for each reader and key, with those whose anchor fits best first."""
        search, trials = self.search, list[Trial]()
        count = hypothesis_count.unedited_pixels(self.share, len(search.keys), len(self.readers), bool(search.plans))
        for cell in {reader.cell for reader in readers}:
            alike = [reader for reader in readers if reader.cell == cell]
            grid = alike[0].grid(self.size)
            pose = Pose.about_centre(grid, cell, 0.0, self.media.size[0] / self.size[0])
            for reader, cells in zip(alike, read_all(alike, self.media, pose), strict=True):
                trials += [Trial(key, reader, Estimate(cells, grid, count, pose, reader.name)) for key in search.keys]

        def central_log_p(trial: Trial) -> float:
            cells = trial.estimate.cells
            return anchor_log_p(recentre(cells, capped(grid_of(cells), RANKING_GRID)), trial.key, search.settings)

        return sorted(trials, key=central_log_p) if len(trials) > 1 else trials

    def decoded(self, trials: Sequence[Trial]) -> Iterator[Detection]:
        detections = self.search.threads.map(lambda trial: self.decide(trial.estimate, trial.key), trials, 1)
        for trial, detection in zip(trials, detections, strict=True):
            doubtful = detection.reading.log_p < 0 and self.search.plans
            yield PoseDecoder(self, trial.key, trial.reader).confirm(detection) if doubtful else detection
            self.progress(0)

    def unedited(self) -> Iterator[Detection]:
        """Decode the picture as it stands. The first trial is nearly always the one, so the others are not begun beside it."""
        own = len(self.query.readers_of(PixelReader))
        trials = self.upright(self.readers[:own])
        yield from self.decoded(trials[:1])
        yield from self.decoded(self.upright(self.readers[own:]))
        yield from self.decoded(trials[1:BRIEF_READERS] if self.query.brief else trials[1:])


@dataclass(frozen=True)
class PoseDecoder:
    """Decodes one key's mark with one reader near a pose, and refines the pose on what it has decoded."""

    detector: PixelDetector
    key: Key
    reader: PixelReader

    @property
    def lattice(self) -> PoseLattice:
        return self.detector.search.plans[self.reader.cell].lattice

    def at(self, pose: Pose, score: float = 0.0) -> Iterator[Detection]:
        """The whole frame, and then windows about the origin if the anchor's `score` or the result gives hope."""
        detector, reader, search, pose = self.detector, self.reader, self.detector.search, self.lattice.snap(pose)
        count = hypothesis_count.searched_pixels(
            detector.share, len(search.keys), len(detector.readers), self.lattice, pose, 1 + len(WINDOWS)
        )

        def decided(cells: Tensor) -> Detection:
            return detector.decide(Estimate(cells, reader.grid(detector.size), count, pose, reader.name), self.key)

        cells = reader.read(detector.media, pose, reader.covered(detector.media.size, pose))
        yield (whole := decided(cells))
        if whole.outcome == UNREADABLE or (score > LIKELY and not whole.detected):
            yield from (decided(recentre(cells, (side, side))) for side in WINDOWS if side < 0.8 * max(grid_of(cells)))

    def aligned(self, found: Detection, start: Pose, shapes: bool, steps: int, widest: int = WIDEST_READ) -> Pose:
        """Refine a pose against the decoded mark, which is a far wider target than the anchor."""
        grid, reader = capped(grid_of(found.estimate.cells), widest), self.reader
        mark = where_present(recentre(found.reading.pattern(), grid), recentre(found.estimate.cells, grid))
        brightness, freedoms = self.detector.search.brightness, PROJECTIVE if shapes else RIGID
        return simplest(align(brightness, reader.fine.of_luma(), reader.cell, start, mark, freedoms, steps).pose)

    def polish(self, candidate: Candidate) -> Detection:
        """Decode, align to what was decoded, and decode again, for as long as the pose moves and that helps."""
        best = best_of(self.at(candidate.pose, candidate.score))
        if best.reading.log_p >= 0 and candidate.score > LIKELY:
            best = best_of(chain((next(self.at(pose)) for pose in neighbours(candidate)), [best]))
        for _ in range(POLISHES):
            if best.reading.log_p >= 0:
                break
            pose = self.aligned(best, best.estimate.pose, self.lattice.shapes, 2)
            previous, best = best, best_of(chain(self.at(pose, candidate.score), [best]))
            settled = best.message is not None and pose.resembles(previous.estimate.pose)
            if settled or best.reading.log_p > LEAST_GAIN * previous.reading.log_p:
                break
        return self.simplified(best)

    def simplified(self, found: Detection) -> Detection:
        """Drop a small shear or stretch unless it improves the score."""
        plain = simplest(found.estimate.pose, SMALL_SHEAR)
        if found.message is None or plain == found.estimate.pose:
            return found
        other = next(self.at(self.aligned(found, plain, False, 3)))
        return other if other.message is not None and other.reading.log_p < MOST_LOSS * found.reading.log_p else found

    def confirm(self, found: Detection) -> Detection:
        """Check that a copy which was read as it stands is unedited. A mark can be read even if it is a degree off."""
        pose, shapes = found.estimate.pose, self.lattice.shapes
        if self.aligned(found, pose, shapes, 1, 80).resembles(pose):
            return found
        return best_of([self.polish(Candidate(0.0, self.aligned(found, pose, shapes, 4, 64))), found])
