"""The pixel search: stage by stage, scan for every key's anchor with every reader, and offer what is found."""

import heapq
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, groupby, islice

from ..common.progress import Progress
from ..common.settings import Settings
from ..common.threads import Team
from ..keys.key import Key
from ..media.geometry import Pose
from ..media.warps import Picture
from ..readers.pixel import PixelReader, luma
from .plan import plan
from .scan import Candidate, CentreScanner, FourierScanner, templates_of
from .shortlist import Lead, Seeker
from .stage import Stage

SEEKERS_AT_ONCE = 7  # each holds up to 40 MB of spectra


class PixelSearch:
    def __init__(
        self, picture: Picture, keys: Sequence[Key], readers: Sequence[PixelReader], settings: Settings, search: str, team: Team
    ) -> None:
        self.picture, self.keys, self.readers, self.settings, self.team = picture, keys, readers, settings, team
        cells = sorted({reader.cell for reader in readers}) if search != "none" and settings.anchor_share else []
        self.plans = {cell: plan(picture.size, cell, settings, search, len(readers) == 1) for cell in cells}
        self.done = 0.0

    @cached_property
    def brightness(self) -> Picture:
        return Picture(luma(self.picture.pixels))

    @cached_property
    def seekers(self) -> list[Seeker]:
        return [Seeker(self.brightness, key, reader, self.settings) for reader in self.readers for key in self.keys]

    def rounds(self, progress: Progress) -> Iterator[Iterator[Lead]]:
        """The leads of each stage. The work is done as they are asked for, so a caller that has enough just stops."""
        stages = [stage for each in self.plans.values() for stage in each.stages]
        names = [reader.name for reader in self.readers]
        total = len(self.keys) * sum(
            len(stage.readers(names)) * stage.cost(side) for stage in stages for side, _ in stage.layout(self.picture.size)
        )
        return (self.leads(stage, lambda done: progress(min(done / total, 1))) for stage in stages)

    def scanned(self, stage: Stage, seekers: Sequence[Seeker]) -> Iterator[tuple[float, list[list[Candidate]]]]:
        """The cost of each job, and its peaks for each seeker."""
        templates = list(self.team.map(lambda each: templates_of(stage, each.coarse, each.square(stage.extent)), seekers))
        for side, group in groupby(sorted(stage.layout(self.picture.size), key=lambda tile: tile[0]), lambda tile: tile[0]):
            scanner = (CentreScanner if stage.centred else FourierScanner)(stage, templates, side, self.team)
            tiles: list[Pose] = [pose for _, pose in group]
            jobs = [tiles[start : start + scanner.tiles_at_once] for start in range(0, len(tiles), scanner.tiles_at_once)]
            for job, peaks in zip(jobs, self.team.map(partial(scanner.scan, self.brightness), jobs), strict=True):
                yield len(job) * stage.cost(side), peaks

    def leads(self, stage: Stage, spent: Progress) -> Iterator[Lead]:
        """The most promising reader's come first."""
        names = stage.readers([reader.name for reader in self.readers])
        seekers = [each for each in self.seekers if each.reader.cell == stage.cell and each.reader.name in names]
        peaks: dict[Seeker, list[Candidate]] = {seeker: [] for seeker in seekers}
        for some in (seekers[start : start + SEEKERS_AT_ONCE] for start in range(0, len(seekers), SEEKERS_AT_ONCE)):
            for cost, found in self.scanned(stage, some):
                for seeker, own in zip(some, found, strict=True):
                    peaks[seeker] = heapq.nlargest(stage.keep, peaks[seeker] + own, key=lambda each: each.score)
                self.done += cost * len(some)
                spent(self.done)
        ranked, space = sorted(filter(peaks.get, seekers), key=lambda each: -peaks[each][0].score), self.plans[stage.cell].space

        def begun(seeker: Seeker) -> Iterator[Lead]:
            """Finding the first lead, or that there is none, is most of the work."""
            leads = seeker.leads(peaks[seeker], stage, space)
            return chain(list(islice(leads, 1)), leads)

        for leads in self.team.map(begun, ranked, 1):
            yield from leads
            spent(self.done)
