"""The pixel search: stage by stage, scan for every key's anchor with every reader, and offer what is found."""

import heapq
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, groupby, islice

from ..common.progress import Progress
from ..common.settings import Settings
from ..common.threads import ThreadPool
from ..keys.key import Key
from ..media.filters import luma
from ..media.geometry import Pose
from ..media.warps import Picture
from ..readers.pixel import PixelReader
from .candidate import Candidate
from .plan import plan
from .scan import CentreScanner, FourierScanner, templates_of
from .shortlist import AnchorSearch, Lead
from .stage import Stage

ANCHORS_AT_ONCE = 7  # each holds up to 40 MB of spectra


class PixelSearch:
    def __init__(
        self,
        picture: Picture,
        keys: Sequence[Key],
        readers: Sequence[PixelReader],
        settings: Settings,
        search: str,
        threads: ThreadPool,
    ) -> None:
        self.picture, self.keys, self.readers, self.settings, self.threads = picture, keys, readers, settings, threads
        cells = sorted({reader.cell for reader in readers}) if search != "none" and settings.anchor_share else []
        self.plans = {cell: plan(picture.size, cell, settings, search, len(readers) == 1) for cell in cells}
        self.done = 0.0

    @cached_property
    def brightness(self) -> Picture:
        return Picture(luma(self.picture.pixels))

    @cached_property
    def anchor_searches(self) -> list[AnchorSearch]:
        return [AnchorSearch(self.brightness, key, reader, self.settings) for reader in self.readers for key in self.keys]

    def rounds(self, progress: Progress) -> Iterator[Iterator[Lead]]:
        """The leads of each stage. The work is done as they are asked for, so a caller that has enough just stops."""
        stages = [stage for each in self.plans.values() for stage in each.stages]
        names = [reader.name for reader in self.readers]
        total = len(self.keys) * sum(
            len(stage.readers(names)) * stage.cost(side) for stage in stages for side, _ in stage.layout(self.picture.size)
        )
        return (self.leads(stage, lambda done: progress(min(done / total, 1))) for stage in stages)

    def scanned(self, stage: Stage, anchor_searches: Sequence[AnchorSearch]) -> Iterator[tuple[float, list[list[Candidate]]]]:
        """The cost of each job, and its peaks for each seeker."""
        templates = list(
            self.threads.map(lambda each: templates_of(stage, each.coarse, each.square(stage.extent)), anchor_searches)
        )
        for side, group in groupby(sorted(stage.layout(self.picture.size), key=lambda tile: tile[0]), lambda tile: tile[0]):
            scanner = (CentreScanner if stage.centred else FourierScanner)(stage, templates, side, self.threads)
            tiles: list[Pose] = [pose for _, pose in group]
            jobs = [tiles[start : start + scanner.tiles_at_once] for start in range(0, len(tiles), scanner.tiles_at_once)]
            for job, peaks in zip(jobs, self.threads.map(partial(scanner.scan, self.brightness), jobs), strict=True):
                yield len(job) * stage.cost(side), peaks

    def leads(self, stage: Stage, spent: Progress) -> Iterator[Lead]:
        """The most promising reader's come first."""
        names = stage.readers([reader.name for reader in self.readers])
        anchor_searches = [each for each in self.anchor_searches if each.reader.cell == stage.cell and each.reader.name in names]
        peaks: dict[AnchorSearch, list[Candidate]] = {anchor_search: [] for anchor_search in anchor_searches}
        for some in (
            anchor_searches[start : start + ANCHORS_AT_ONCE] for start in range(0, len(anchor_searches), ANCHORS_AT_ONCE)
        ):
            for cost, found in self.scanned(stage, some):
                for anchor_search, own in zip(some, found, strict=True):
                    peaks[anchor_search] = heapq.nlargest(stage.keep, peaks[anchor_search] + own, key=lambda each: each.score)
                self.done += cost * len(some)
                spent(self.done)
        ranked, lattice = (
            sorted(filter(peaks.get, anchor_searches), key=lambda each: -peaks[each][0].score),
            self.plans[stage.cell].lattice,
        )

        def begun(anchor_search: AnchorSearch) -> Iterator[Lead]:
            """Finding the first lead, or that there is none, is most of the work."""
            leads = anchor_search.leads(peaks[anchor_search], stage, lattice)
            return chain(list(islice(leads, 1)), leads)

        for leads in self.threads.map(begun, ranked, 1):
            yield from leads
            spent(self.done)
