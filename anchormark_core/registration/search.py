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
from .outlines import Outline, find_outlines
from .picture_detail import Details
from .plan import fit_to_edges, fit_to_outlines, make_lattice, make_plan
from .pools import Pool
from .pose_lattice import PoseLattice
from .scans import SCANNERS
from .schedule import Round, choose_effort, schedule_rounds
from .shortlist import CLEAR_SCORE, AnchorSearch
from .stage import ANY_ANGLE, CELL, Paint, Stage
from .template_shelf import SHELVED_KEYS, TemplateShelf, find_shelf, identify_key
from .tilted_edges import find_edge_tilt

POOLS_AT_ONCE = 8  # that share the work on a tile
TURNED_AT_ONCE = 2  # at any angle, where each holds 40 MB of spectra, and a few long jobs would leave a core idle
BRIEF_READERS = 2  # whose peaks a brief search follows up. A strong mark puts its own reader first

Peaks = dict[Pool, list[Candidate]]


class Job(NamedTuple):
    pools: list[Pool]
    cost: float  # for each pool
    scan: Callable[[], list[list[Candidate]]]


class Scanned(NamedTuple):
    pools: list[Pool]
    cost: float  # for each pool
    peaks: list[list[Candidate]]  # for each pool


class PixelSearch:
    """The search of one picture. `families` has those that each key is known to be used with, by its fingerprint."""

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
        has_stages = search != "none" and settings.anchor_share
        self.plan = make_plan(picture.size, self.cells, settings, search, brief) if has_stages else {}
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
        return find_outlines(self.picture.pixels)

    @cached_property
    def tilt(self) -> float | None:
        return find_edge_tilt(self.brightness.pixels)

    @cached_property
    def schedule(self) -> dict[str, list[Round]]:
        efforts = {}
        device = self.picture.device
        for index, key in enumerate(self.keys):
            shelf = find_shelf(identify_key(key), device) if index < SHELVED_KEYS else TemplateShelf(0)
            patterns = AnchorPatterns(key, self.readers, device, shelf)
            known = self.families.get(key.fingerprint, ())
            for reader in self.readers:
                anchor_search = AnchorSearch(self.brightness, self.picture, patterns, reader, self.settings)
                efforts[anchor_search] = choose_effort(reader, self.readers, known, self.search)
        return schedule_rounds(self.plan, efforts, self.search)

    def lattice(self, cell: int) -> PoseLattice:
        return make_lattice(self.picture.size, cell, self.search)

    def estimate_cost(self, stage: Stage) -> float:
        scanner = SCANNERS[stage.scan]
        return sum(scanner.cost(stage, side) for side, _ in scanner.layout(stage, self.picture.size))

    @cached_property
    def cost(self) -> float:
        """The cost of all rounds at all depths."""
        rounds = chain.from_iterable(self.schedule.values())
        return sum(self.estimate_cost(stage) * len(pools) for stage, pools in rounds)

    def run_rounds(self, depth: str, progress: Progress) -> Iterator[tuple[Stage, Iterator[Offer]]]:
        """Yield the stage and the candidates of each round that this depth adds. The work is done only as they are asked for.

        Refining cannot keep all threads busy, so the next round is scanned meanwhile, unless this one is likely to be the last.
        """
        planned = self.schedule[depth] if self.plan and depth != "none" else []
        rounds: list[Round] = []
        for stage, pools in planned:
            rounds += [Round(placed, pools) for placed in self.place_stage(stage)]
        running_scans: dict[int, Iterator[Scanned]] = {}

        def report() -> None:
            progress(min(self.done / self.cost, 1))

        def run_round(index: int) -> Iterator[Offer]:
            stage, pools = rounds[index]
            scans = running_scans.get(index) or self.run_scans(stage, pools)
            peaks = self.collect_peaks(stage, pools, scans, report)
            has_clear_peak = any(peak.score > CLEAR_SCORE for peak in chain.from_iterable(peaks.values()))
            if index + 1 < len(rounds) and not has_clear_peak:
                next_scans = self.run_scans(*rounds[index + 1])
                running_scans[index + 1] = background.enter_context(self.threads.run_in_background(next_scans))
            yield from self.refine_peaks(stage, peaks, report)

        with ExitStack() as background:
            for index, (stage, _) in enumerate(rounds):
                yield stage, run_round(index)

    def place_stage(self, stage: Stage) -> Iterable[Stage]:
        if stage.along_edges:
            return fit_to_edges(stage, self.tilt)
        if stage.outlined:
            return fit_to_outlines(stage, self.outlines, self.cells)
        return [stage]

    def batch_pools(self, stage: Stage, pools: Sequence[Pool]) -> Iterator[tuple[Details, list[Pool]]]:
        """Yield groups that can share a scan, since their readers see the same detail."""
        groups = defaultdict[Details, list[Pool]](list)
        most = TURNED_AT_ONCE if stage.max_tilt_degrees == ANY_ANGLE else POOLS_AT_ONCE
        for pool in pools:
            reader = pool.members[0].reader
            sharp = stage.paint == Paint.SHARP and pool.is_paint
            details = Details(self.picture if stage.in_colour else self.brightness, reader, sharp)
            source = self.sources.setdefault((pool.is_paint, sharp, stage.in_colour), details)
            groups[source].append(pool)
        for source, alike in groups.items():
            for start in range(0, len(alike), most):
                yield source, alike[start : start + most]

    def make_jobs(self, stage: Stage, pools: Sequence[Pool]) -> Iterator[Job]:
        """Yield a job for each tile and batch. The templates for the next are made while the threads are busy with the last."""
        kind = SCANNERS[stage.scan]
        tiles = sorted(kind.layout(stage, self.picture.size), key=lambda tile: -tile.side)
        for source, batch in self.batch_pools(stage, pools):
            prepared = list(self.threads.map(lambda pool: pool.get_templates(stage), batch))
            for side, group in groupby(tiles, lambda tile: tile.side):
                scanner = kind(stage, side, prepared, self.threads)
                for tile in group:
                    yield Job(batch, kind.cost(stage, side), partial(scanner.scan, source, tile.pose))

    def run_scans(self, stage: Stage, pools: Sequence[Pool]) -> Generator[Scanned, None, None]:
        yield from self.threads.map(lambda job: Scanned(job.pools, job.cost, job.scan()), self.make_jobs(stage, pools))

    def collect_peaks(self, stage: Stage, pools: Sequence[Pool], scans: Iterable[Scanned], report: Callable[[], None]) -> Peaks:
        """Return each pool's best peaks, best first."""
        peaks: Peaks = {pool: [] for pool in pools}
        for scan in scans:
            for pool, tile_peaks in zip(scan.pools, scan.peaks, strict=True):
                clear = [peak for peak in tile_peaks if peak.score > stage.min_score]
                peaks[pool] = heapq.nlargest(stage.peaks_kept, peaks[pool] + clear, key=lambda peak: peak.score)
            self.done += scan.cost * len(scan.pools)
            report()
        return peaks

    def refine_peaks(self, stage: Stage, peaks: Peaks, report: Callable[[], None]) -> Iterator[Offer]:
        """Yield the peaks that are worth decoding. The most promising pool's come first."""
        shapes = self.lattice(CELL).shapes
        ranked = [pool for pool in peaks if peaks[pool]]
        ranked.sort(key=lambda pool: -peaks[pool][0].score)
        if self.brief:
            ranked = ranked[:BRIEF_READERS]

        def make_offers(pool: Pool) -> Iterator[Offer]:
            for search, member_peaks in pool.assign_peaks(peaks[pool], stage).items():
                for candidate in search.shortlist(member_peaks, stage, shapes):
                    yield search.offer(candidate)

        def start_offers(pool: Pool) -> Iterator[Offer]:
            """Return the pool's offers, with the first one worked out. That is most of the work, so a thread should do it."""
            offers = make_offers(pool)
            first = list(islice(offers, 1))
            return chain(first, offers)

        for offers in self.threads.map(start_offers, ranked, 1):
            yield from offers
            report()
