"""The verifier: search, read, decode and judge, from cheap to dear, until a message is read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..common.cells import Grid, grid_of, recentre
from ..common.errors import InputError
from ..common.settings import DEFAULT, Settings
from ..keys.key import Key
from ..media.geometry import Picture, Pose, Size
from ..readers import Reader
from ..readers.pixel import PixelReader
from ..registration import latent, search
from ..registration.plan import plan
from ..registration.refine import Matcher, where_present
from ..registration.space import Space
from ..schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from .verdict import FALSE_POSITIVE_RATE, UNREADABLE, Estimate, Verdict, anchor_log_p, judge

SEARCHES = ("none", "rotation", "full")
SMALLEST_SIDE = 64  # pixels
WIDEST_READ = 256  # cells
WINDOWS = (128, 64)  # cells: tried when the whole frame fails, as it does when the picture is a small part of a screenshot
POLISHES = 4

Progress = Callable[[float], None]  # gets the share of the work that is done, and may raise to cancel


def checked_picture(pixels: Tensor) -> Picture:
    if pixels.ndim != 3 or len(pixels) != 3 or not pixels.is_floating_point():
        raise InputError(f"A picture is (3, height, width) in floating point, not {tuple(pixels.shape)} in {pixels.dtype}.")
    if min(pixels.shape[1:]) < SMALLEST_SIDE:
        raise InputError(
            f"{pixels.shape[2]}x{pixels.shape[1]} is too small to hold a mark: each side needs {SMALLEST_SIDE} pixels."
        )
    if not pixels.sum(dtype=torch.float32).isfinite():
        raise InputError("The picture holds NaN or infinite values.")
    return Picture(pixels)


def capped(grid: Grid, widest: int = WIDEST_READ) -> Grid:
    return min(grid[0], widest), min(grid[1], widest)


def best_of(verdicts: Iterable[Verdict]) -> Verdict:
    """The first whose message is read, at which the rest are left undone, or else the one with the most evidence."""
    best = None
    for verdict in verdicts:
        if verdict.message is not None:
            return verdict
        if best is None or verdict.log_p < best.log_p:
            best = verdict
    assert best is not None
    return best


@dataclass(frozen=True)
class Verifier:
    """Looks for the mark of any of `keys` with any of `readers`. Pixel readers go first, and inversion last."""

    keys: Sequence[Key]
    readers: Sequence[Reader]
    scheme: Scheme = SCHEMES[DEFAULT_SCHEME]
    search: str = "full"
    settings: Settings = DEFAULT
    false_positive_rate: float = FALSE_POSITIVE_RATE

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            raise InputError(f"There is no search {self.search!r}. Choose from: {', '.join(SEARCHES)}.")
        if not self.keys or not self.readers:
            raise InputError("Verifying needs at least one key and one reader.")

    @torch.inference_mode()
    def verify(self, pixels: Tensor, size: Size | None = None, progress: Progress = lambda done: None) -> Verdict:
        """`size` is the original's, for schemes whose layout depends on it. The work runs on the picture's device."""
        job = Job(self, checked_picture(pixels), size, progress)
        found = [best_of(job.from_pixels())] if job.pixel_readers else []
        if not found or not found[0].detected:
            found = [best_of(verdict for source in (found, job.by_inversion()) for verdict in source)]
        elif found[0].outcome == UNREADABLE:
            found += job.inverted_at(found[0])
        progress(1.0)
        return best_of(found)

    def reader_of(self, verdict: Verdict) -> Reader:
        return next(reader for reader in self.readers if reader.name == verdict.estimate.reader)


class Job:
    """One picture on its way through a verifier."""

    def __init__(self, verifier: Verifier, picture: Picture, size: Size | None, progress: Progress) -> None:
        self.picture, self.size, self.progress = picture, size or picture.size, progress
        self.verifier, self.keys, self.settings = verifier, verifier.keys, verifier.settings
        self.pixel_readers = [each.to(picture.device) for each in verifier.readers if isinstance(each, PixelReader)]
        self.other_readers = [each for each in verifier.readers if not isinstance(each, PixelReader)]
        self.searching = verifier.search != "none" and self.settings.anchor_share > 0
        cells = sorted({reader.cell for reader in self.pixel_readers}) if self.searching else []
        self.stages = [stage for cell in cells for stage in plan(picture.size, cell, self.settings, verifier.search == "full")]
        # Each key, reader and set of poses gets an equal share of the false-positive rate.
        sets = 1 + len({stage.space for stage in self.stages}) + bool(self.pixel_readers and self.other_readers)
        self.shares = len(self.keys) * len(verifier.readers) * sets

    def judge(self, key: Key, reader: Reader, cells: Tensor, pose: Pose, poses: float) -> Verdict:
        estimate = Estimate(cells, reader.grid(self.size), poses * self.shares, pose, reader.name)
        return judge(estimate, key, self.verifier.scheme, self.settings, self.verifier.false_positive_rate)

    def upright(self, reader: Reader, angle: float = 0.0, scale: float | None = None) -> Pose:
        return Pose.about_centre(reader.grid(self.size), reader.cell, angle, scale or self.picture.size[0] / self.size[0])

    def read_all(self, reader: PixelReader, pose: Pose) -> Tensor:
        left, top, right, bottom = (abs(edge) / reader.cell for edge in pose.bounds(self.picture.size))
        return reader.read(self.picture, pose, capped((2 * round(max(top, bottom, 1)), 2 * round(max(left, right, 1)))))

    def from_pixels(self) -> Iterator[Verdict]:
        for verdict in self.unedited():
            yield verdict if verdict.message is None else self.settle(verdict)
        total, done = sum(stage.cost(side) for stage in self.stages for side, _ in stage.layout(self.picture.size)), 0.0

        def advance(cost: float) -> None:
            nonlocal done
            done += cost
            self.progress(min(done / total, 1))

        seekers = [search.Seeker(self.picture, key, reader, self.settings) for reader in self.pixel_readers for key in self.keys]
        unreadable = False
        for stage in self.stages:
            for seeker, pose in search.run(stage, [each for each in seekers if each.reader.cell == stage.cell], advance):
                verdict = self.polish(seeker.key, seeker.reader, pose, stage.space)
                yield verdict
                if verdict.detected:
                    # A neighbouring family's reader may have found the pose, and another may read better.
                    others = (each for each in self.pixel_readers if each is not seeker.reader)
                    yield from (self.polish(seeker.key, other, verdict.estimate.pose, stage.space) for other in others)
                    # An unreadable mark gets one more stage, in case this one only grazed its pose.
                    if unreadable or verdict.outcome != UNREADABLE:
                        return
                    unreadable = True
                    break

    def unedited(self) -> Iterator[Verdict]:
        """The picture as it stands, with the reader and key whose anchor fits best first."""
        looks = []
        for reader in self.pixel_readers:
            cells = self.read_all(reader, self.upright(reader))
            looks += [(anchor_log_p(cells, key, self.settings), key, reader, cells) for key in self.keys]
        for _, key, reader, cells in sorted(looks, key=lambda look: look[0]):
            yield self.judge(key, reader, cells, self.upright(reader), 1)
            self.progress(0)

    def decode_at(self, key: Key, reader: PixelReader, pose: Pose, space: Space) -> Iterator[Verdict]:
        pose = space.snap(pose)
        cells, count = self.read_all(reader, pose), space.count * (1 + len(WINDOWS))
        whole = self.judge(key, reader, cells, pose, count)
        yield whole
        if whole.outcome == UNREADABLE:
            for side in (side for side in WINDOWS if side < 0.8 * max(grid_of(cells))):
                yield self.judge(key, reader, recentre(cells, (side, side)), pose, count)

    def aligned(self, verdict: Verdict, reader: PixelReader, steps: int, widest: int = WIDEST_READ) -> Pose:
        """Payload-guided refinement: the decoded mark is a far wider target than the anchor."""
        pattern = where_present(verdict.reading.pattern(), verdict.estimate.cells)
        pattern = recentre(pattern, capped(grid_of(pattern), widest))
        return Matcher(self.picture, reader.cell, reader.fine, pattern).climb([verdict.estimate.pose], steps)[0].pose

    def polish(self, key: Key, reader: PixelReader, pose: Pose, space: Space) -> Verdict:
        best = best_of(self.decode_at(key, reader, pose, space))
        for _ in range(POLISHES):
            if best.reading.log_p >= 0:
                break
            previous, best = best, best_of([*self.decode_at(key, reader, self.aligned(best, reader, 2), space), best])
            if best.message is not None or best.log_p > 1.03 * previous.log_p:
                break
        return best

    def settle(self, verdict: Verdict) -> Verdict:
        """A mark can be read in a copy that is a degree off, so check that one read as it stands is truly unedited."""
        reader = next(each for each in self.pixel_readers if each.name == verdict.estimate.reader)
        spaces = [stage.space for stage in self.stages if stage.cell == reader.cell]
        if not spaces or self.aligned(verdict, reader, 1, 96).describe() == verdict.estimate.pose.describe():
            return verdict
        return best_of([self.polish(verdict.key, reader, self.aligned(verdict, reader, 4, 64), spaces[0]), verdict])

    def inverted_at(self, found: Verdict) -> Iterator[Verdict]:
        for reader in self.other_readers:
            width, height = (round(side / found.estimate.pose.scale) for side in self.picture.size)
            grid = capped(reader.grid((width, height) if self.size == self.picture.size else self.size))
            cells = reader.read(self.picture, found.estimate.pose, grid)
            yield self.judge(found.key, reader, cells, found.estimate.pose, found.estimate.hypotheses)

    def by_inversion(self) -> Iterator[Verdict]:
        """The paper's recovery: one inversion to find the angle, then one for each angle near it."""
        for reader in self.other_readers:
            grid = capped(reader.grid(self.size))
            # A copy of another size was either resized or given another canvas.
            looks = {
                pose: reader.read(self.picture, pose, grid) for pose in {self.upright(reader), self.upright(reader, scale=1.0)}
            }
            for key in self.keys:
                if not self.searching:
                    yield from (self.judge(key, reader, cells, pose, len(looks)) for pose, cells in looks.items())
                    continue
                angles = {pose: latent.find_angle(cells, key, self.settings) for pose, cells in looks.items()}
                start = max(angles, key=lambda pose: angles[pose][1])
                nearby = latent.around(angles[start][0], self.settings.refine_range, self.settings.refine_step)
                for index, angle in enumerate(nearby):
                    self.progress(index / len(nearby))
                    pose = self.upright(reader, angle, start.scale)
                    cells = looks[pose] if pose in looks else reader.read(self.picture, pose, grid)
                    yield self.judge(key, reader, cells, pose, len(looks) * latent.reachable_angles(self.settings))
