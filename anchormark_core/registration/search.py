"""The pixel search: stage by stage, scan for every key's anchor with every reader, and offer what is found."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from itertools import chain, groupby, islice
from typing import NamedTuple

from ..common.progress import Progress
from ..common.settings import Settings
from ..common.threads import ThreadPool
from ..imaging.filters import luma
from ..imaging.pose_sampling import Picture
from ..keys.key import Key
from ..readers.pixel import PixelReader
from .anchor_patterns import AnchorPatterns
from .candidate import Candidate, Offer
from .outlines import Outline, outlines_in
from .picture_detail import Details
from .plan import along, lattice_of, plan, within
from .pools import Pool
from .pose_lattice import PoseLattice
from .scans import SCANNERS
from .schedule import Round, effort_for, schedule
from .shortlist import CLEAR, AnchorSearch
from .stage import ANY_ANGLE, CELL, Paint, Stage
from .tilted_edges import tilt_of_edges

POOLS_AT_ONCE = 8  # that share the work on a tile
TURNED_AT_ONCE = 2  # at any angle, where each holds 40 MB of spectra, and a few long jobs would leave a core idle
BRIEF_READERS = 2  # whose peaks a brief search follows up. A strong mark puts its own reader first

Peaks = dict[Pool, list[Candidate]]


class Job(NamedTuple):
    pools: list[Pool]
    cost: float  # for each
    scan: Callable[[], list[list[Candidate]]]


class Scanned(NamedTuple):
    pools: list[Pool]
    cost: float  # for each
    found: list[list[Candidate]]  # for each


class PixelSearch:
    """`families` has those that each key is known to be used with, by its fingerprint."""

    def __init__(
        self,
        picture: Picture,
        keys: Sequence[Key],
        readers: Sequence[PixelReader],
        settings: Settings,
        search: str,
        threads: ThreadPool,
        families: Mapping[str, Collection[str]],
        brief: bool = False,
    ) -> None:
        self.picture = picture
        self.keys = keys
        self.readers = readers
        self.settings = settings
        self.threads = threads
        self.cells = {reader.cell for reader in readers}
        self.plan = plan(picture.size, self.cells, settings, search, brief) if search != "none" and settings.anchor_share else {}
        self.search = search
        self.families = families
        self.brief = brief
        self.done = 0.0
        self.sources: dict[tuple[bool, bool, bool], Details] = {}

    @cached_property
    def brightness(self) -> Picture:
        return Picture(luma(self.picture.pixels))

    @cached_property
    def outlines(self) -> list[Outline]:
        return outlines_in(self.picture.pixels)

    @cached_property
    def tilt(self) -> float | None:
        return tilt_of_edges(self.brightness.pixels)

    @cached_property
    def schedule(self) -> dict[str, list[Round]]:
        efforts = {}
        for key in self.keys:
            patterns = AnchorPatterns(key, self.readers, self.picture.device)
            known = self.families.get(key.fingerprint, ())
            for reader in self.readers:
                anchor_search = AnchorSearch(self.brightness, self.picture, patterns, reader, self.settings)
                efforts[anchor_search] = effort_for(reader, self.readers, known, self.search)
        return schedule(self.plan, efforts, self.search)

    def lattice(self, cell: int) -> PoseLattice:
        return lattice_of(self.picture.size, cell, self.search)

    def cost_of(self, stage: Stage) -> float:
        scanner = SCANNERS[stage.scan]
        return sum(scanner.cost(stage, side) for side, _ in scanner.layout(stage, self.picture.size))

    @cached_property
    def cost(self) -> float:
        """The cost of all rounds at all depths."""
        return sum(self.cost_of(stage) * len(pools) for rounds in self.schedule.values() for stage, pools in rounds)

    def rounds(self, depth: str, progress: Progress) -> Iterator[tuple[Stage, Iterator[Offer]]]:
        """The stage and the candidates of each round that this depth adds. The work is done only as they are asked for.

        Refining cannot keep all threads busy, so the next round is scanned meanwhile, unless this one is likely to be the last.
        """
        planned = self.schedule[depth] if self.plan and depth != "none" else []
        rounds = [Round(each, pools) for stage, pools in planned for each in self.placed(stage)]
        begun: dict[int, Iterator[Scanned]] = {}

        def report() -> None:
            progress(min(self.done / self.cost, 1))

        def candidates(index: int) -> Iterator[Offer]:
            stage, pools = rounds[index]
            peaks = self.peaks(stage, pools, begun.get(index) or self.scanned(stage, pools), report)
            if index + 1 < len(rounds) and not any(each.score > CLEAR for own in peaks.values() for each in own):
                begun[index + 1] = background.enter_context(self.threads.meanwhile(self.scanned(*rounds[index + 1])))
            yield from self.refined(stage, peaks, report)

        with ExitStack() as background:
            yield from ((stage, candidates(index)) for index, (stage, _) in enumerate(rounds))

    def placed(self, stage: Stage) -> Iterable[Stage]:
        if stage.along_edges:
            return along(stage, self.tilt)
        return within(stage, self.outlines, self.cells) if stage.outlined else [stage]

    def batches(self, stage: Stage, pools: Sequence[Pool]) -> Iterator[tuple[Details, list[Pool]]]:
        """Groups that can share a scan, since their readers see the same detail."""
        groups = defaultdict[Details, list[Pool]](list)
        most = TURNED_AT_ONCE if stage.tilt == ANY_ANGLE else POOLS_AT_ONCE
        for pool in pools:
            reader = pool.members[0].reader
            sharp = stage.paint == Paint.SHARP and pool.is_paint
            details = Details(self.picture if stage.colour else self.brightness, reader, sharp)
            source = self.sources.setdefault((pool.is_paint, sharp, stage.colour), details)
            groups[source].append(pool)
        for source, alike in groups.items():
            yield from ((source, alike[start : start + most]) for start in range(0, len(alike), most))

    def jobs(self, stage: Stage, pools: Sequence[Pool]) -> Iterator[Job]:
        """A job for each tile and batch. The templates for the next are made while the threads are busy with the last."""
        kind = SCANNERS[stage.scan]
        tiles = sorted(kind.layout(stage, self.picture.size), key=lambda tile: -tile.side)
        for source, some in self.batches(stage, pools):
            prepared = list(self.threads.map(lambda each: kind.prepare(stage, each.rendered(stage, kind.weighs_anchor)), some))
            for side, group in groupby(tiles, lambda tile: tile.side):
                scanner = kind(stage, side, prepared, self.threads)
                yield from (Job(some, kind.cost(stage, side), partial(scanner.scan, source, tile.pose)) for tile in group)

    def scanned(self, stage: Stage, pools: Sequence[Pool]) -> Generator[Scanned, None, None]:
        yield from self.threads.map(lambda job: Scanned(job.pools, job.cost, job.scan()), self.jobs(stage, pools))

    def peaks(self, stage: Stage, pools: Sequence[Pool], scans: Iterable[Scanned], report: Callable[[], None]) -> Peaks:
        """Each pool's best peaks, best first."""
        peaks: Peaks = {pool: [] for pool in pools}
        for scan in scans:
            for pool, own in zip(scan.pools, scan.found, strict=True):
                clear = [each for each in own if each.score > stage.faintest]
                peaks[pool] = heapq.nlargest(stage.keep, peaks[pool] + clear, key=lambda each: each.score)
            self.done += scan.cost * len(scan.pools)
            report()
        return peaks

    def refined(self, stage: Stage, peaks: Peaks, report: Callable[[], None]) -> Iterator[Offer]:
        """The peaks that are worth decoding. The most promising pool's come first."""
        shapes = self.lattice(CELL).shapes
        ranked = sorted(filter(peaks.get, peaks), key=lambda each: -peaks[each][0].score)

        def begun(pool: Pool) -> Iterator[Offer]:
            """Its shortlist, with the first one worked out. That is most of the work, so a thread should do it."""
            claims = pool.claims(peaks[pool], stage).items()
            shortlist = (search.offer(each) for search, own in claims for each in search.shortlist(own, stage, shapes))
            return chain(list(islice(shortlist, 1)), shortlist)

        for shortlist in self.threads.map(begun, ranked[:BRIEF_READERS] if self.brief else ranked, 1):
            yield from shortlist
            report()
