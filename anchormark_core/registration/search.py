"""The pixel search: stage by stage, scan for every key's anchor with every reader, and offer what is found."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, groupby, islice

from ..common.progress import Progress
from ..common.settings import Settings
from ..common.threads import ThreadPool
from ..keys.key import Key
from ..media.filters import luma
from ..media.geometry import Pose
from ..media.pose_sampling import Picture
from ..readers.paint import PaintFilter
from ..readers.pixel import PixelReader
from .candidate import Candidate
from .picture_detail import PaintDetails, PlainDetails
from .plan import plan
from .scan import CentreScanner, FourierScanner, templates_of
from .shortlist import AnchorSearch
from .stage import Stage

ANCHORS_AT_ONCE = 7  # each holds up to 40 MB of spectra
BRIEF_READERS = 2  # whose peaks a brief search follows up. A strong mark puts its own reader first


class PixelSearch:
    def __init__(
        self,
        picture: Picture,
        keys: Sequence[Key],
        readers: Sequence[PixelReader],
        settings: Settings,
        search: str,
        threads: ThreadPool,
        brief: bool = False,
    ) -> None:
        self.picture, self.keys, self.readers, self.settings, self.threads = picture, keys, readers, settings, threads
        cells = sorted({reader.cell for reader in readers}) if search != "none" and settings.anchor_share else []
        self.plans = {
            cell: plan(picture.size, cell, settings, search, len({each.name for each in readers}) == 1, brief) for cell in cells
        }
        self.brief, self.done = brief, 0.0

    @cached_property
    def brightness(self) -> Picture:
        return Picture(luma(self.picture.pixels))

    @cached_property
    def anchor_searches(self) -> list[AnchorSearch]:
        return [AnchorSearch(self.brightness, key, reader, self.settings) for reader in self.readers for key in self.keys]

    @cached_property
    def cost(self) -> float:
        """The cost of all stages at all depths."""
        stages = [stage for each in self.plans.values() for stages in each.stages.values() for stage in stages]
        names = [reader.name for reader in self.readers]
        return len(self.keys) * sum(
            sum(name in stage.readers(names) for name in names) * stage.cost(side)
            for stage in stages
            for side, _ in stage.layout(self.picture.size)
        )

    def rounds(self, depth: str, progress: Progress) -> Iterator[Iterator[tuple[AnchorSearch, Candidate]]]:
        """The candidates of each stage that this depth adds. The work is done only as they are asked for."""
        for stage in (stage for each in self.plans.values() for stage in each.stages[depth]):
            yield self.candidates(stage, lambda done: progress(min(done / self.cost, 1)))

    @cached_property
    def sources(self) -> dict[PixelReader, PlainDetails]:
        plain = PlainDetails(self.brightness)
        return {
            each: PaintDetails(self.brightness, each.coarse) if isinstance(each.coarse, PaintFilter) else plain
            for each in self.readers
        }

    def batches(self, searches: Sequence[AnchorSearch]) -> Iterator[tuple[PlainDetails, list[AnchorSearch]]]:
        """Groups that can share a scan, since their readers see the same detail."""
        for source, group in groupby(searches, lambda each: self.sources[each.reader]):
            alike = list(group)
            yield from ((source, alike[start : start + ANCHORS_AT_ONCE]) for start in range(0, len(alike), ANCHORS_AT_ONCE))

    def scanned(
        self, stage: Stage, source: PlainDetails, anchor_searches: Sequence[AnchorSearch]
    ) -> Iterator[tuple[float, list[list[Candidate]]]]:
        """The cost of each job, and its peaks for each anchor."""
        templates = list(
            self.threads.map(lambda each: templates_of(stage, each.coarse, each.square(stage.extent)), anchor_searches)
        )
        for side, group in groupby(sorted(stage.layout(self.picture.size), key=lambda tile: tile[0]), lambda tile: tile[0]):
            scanner = (CentreScanner if stage.centred else FourierScanner)(stage, templates, side, self.threads)
            tiles: list[Pose] = [pose for _, pose in group]
            jobs = [tiles[start : start + scanner.tiles_at_once] for start in range(0, len(tiles), scanner.tiles_at_once)]
            for job, peaks in zip(jobs, self.threads.map(partial(scanner.scan, source), jobs), strict=True):
                yield len(job) * stage.cost(side), peaks

    def candidates(self, stage: Stage, spent: Progress) -> Iterator[tuple[AnchorSearch, Candidate]]:
        """Scan one stage, and refine its peaks. The most promising reader's come first."""
        names = stage.readers([reader.name for reader in self.readers])
        searches = [each for each in self.anchor_searches if each.reader.cell == stage.cell and each.reader.name in names]
        peaks: dict[AnchorSearch, list[Candidate]] = {search: [] for search in searches}
        for source, some in self.batches(searches):
            grid = replace(stage, slip=min(stage.slip, stage.paint_slip)) if isinstance(source, PaintDetails) else stage
            for cost, found in self.scanned(grid, source, some):
                for search, own in zip(some, found, strict=True):
                    peaks[search] = heapq.nlargest(stage.keep, peaks[search] + own, key=lambda each: each.score)
                self.done += cost * len(some)
                spent(self.done)
        ranked = sorted(filter(peaks.get, searches), key=lambda each: -peaks[each][0].score)
        if self.brief:
            ranked = ranked[:BRIEF_READERS]

        def begun(search: AnchorSearch) -> Iterator[Candidate]:
            """Its shortlist, with the first one worked out. That is most of the work, so a thread should do it."""
            shortlist = search.shortlist(peaks[search], stage, self.plans[stage.cell].lattice.shapes)
            return chain(list(islice(shortlist, 1)), shortlist)

        for search, shortlist in zip(ranked, self.threads.map(begun, ranked, 1), strict=True):
            yield from ((search, candidate) for candidate in shortlist)
            spent(self.done)
