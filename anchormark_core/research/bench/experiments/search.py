"""The measure of the search: of the copies whose message is strong at the true pose, how many does it miss?"""

import random
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import torch
from torch import Tensor

from ....attacks.edited import Edited
from ....attacks.pictures import ATTACKS
from ....common.cell_grid import Grid, grid_of
from ....common.p_values import score
from ....imaging.filters import shrink_to_fit, size_of
from ....imaging.geometry import Pose, Size
from ....imaging.pose_sampling import Picture
from ....keys.key import Key
from ....marking.marker import Marker
from ....media.pictures import load_picture
from ....readers.carriers import PAINT
from ....readers.paint import PaintFilter, best_for_paint
from ....readers.pixel import PixelReader
from ....readers.store import embedding_filter, find_readers, for_pictures
from ....sealing.patterns import SCHEME
from ....sealing.rehearsal import FULL_SIZE
from ....sealing.sealer import Sealer
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE, replay_key
from ..sources.replay import ReplaySource, load_with_noise
from ..trial import Condition, Edit, Measures, Options, apply_edits
from .paper import ANY_ANGLE
from .robustness import COPIES, REPOST
from .seal import count_paintable, derive_seal_key

MIN_STRONG_SCORE = 30.0  # half as much again as a message of 16 bytes needs
PAINTED = "painted"
VERSIONS = {"version 1": 1, "version 2": 2}
# Rows and columns of cells. Every other original is cut to one that it holds, so that not all are the models' usual squares.
SHAPES: tuple[Grid, ...] = ((64, 56), (56, 64), (67, 120), (120, 67), (75, 100), (96, 96), (112, 84), (90, 128))
JPEG: Edit = ("jpeg", 80)
KINDS: dict[str, tuple[Edit, ...]] = {
    "rotation": ANY_ANGLE,
    "combined": (("paper_combination", 0),),
    **{name: ((name, ATTACKS[name].usual), JPEG) for name in COPIES},
    "crop": (("crop", 0.6), JPEG),
    "repost": REPOST,
    "turned corner": (("corner", 0), ("quarter_turn", 0), JPEG),
}


@dataclass(frozen=True)
class Original:
    """A marked picture, and all that is needed to read it without a search."""

    pixels: Tensor
    key: Key
    reader: PixelReader
    origin: Pose
    payload: Tensor

    def measure_true_score(self, copy: Edited) -> float:
        """Return the message's score at the true pose."""
        true_pose = copy.pose.after(self.origin)
        estimate = self.reader.read(Picture(copy.pixels), true_pose, grid_of(self.payload))
        return float(score(estimate, self.payload))


def choose_window(grid: Grid, seed: int, index: int) -> tuple[slice, slice]:
    """Return the rows and columns of cells that an original keeps."""
    rng = random.Random(f"shape/{seed}/{index}")
    fitting = [shape for shape in SHAPES if shape[0] <= grid[0] and shape[1] <= grid[1]]
    rows, columns = rng.choice(fitting) if fitting and (seed + index) % 2 else grid
    top = rng.randint(0, grid[0] - rows)
    left = rng.randint(0, grid[1] - columns)
    return slice(top, top + rows), slice(left, left + columns)


def choose_middle(grid: Grid, size: Size, cell: int) -> tuple[slice, slice]:
    """Return the central rows and columns of cells that fit into so many pixels."""
    width, height = size
    rows = min(grid[0], height // cell)
    columns = min(grid[1], width // cell)
    top = (grid[0] - rows) // 2
    left = (grid[1] - columns) // 2
    return slice(top, top + rows), slice(left, left + columns)


def crop_to_cells(pixels: Tensor, rows: slice, columns: slice, cell: int) -> Tensor:
    return pixels[:, rows.start * cell : rows.stop * cell, columns.start * cell : columns.stop * cell]


def mark_in_noise(source: ReplaySource, version: int, index: int, size: Size | None = None) -> Original:
    pixels, noise = load_with_noise(source.pictures[index])
    reader = source.pictures[index].reader()
    grid = grid_of(noise)
    rows, columns = choose_middle(grid, size, reader.cell) if size else choose_window(grid, source.seed, index)
    noise = noise[:, rows, columns].contiguous()
    key = replay_key(noise, SCHEME, MESSAGE, version=version, frame_channels=reader.frame_channels)
    if reader.frame_channels:
        version = max(version, 2)  # video has no version 1
    nonce = Marker(key, version=version).variant(noise).nonce
    payload = SCHEME.embed(reader.adapt_key(key), noise, MESSAGE, nonce)
    origin = Pose.about_centre(grid_of(noise), reader.cell)
    return Original(crop_to_cells(pixels, rows, columns, reader.cell), key, reader, origin, payload)


def mark_with_paint(source: ReplaySource, index: int, size: Size | None = None) -> Original:
    """Seal a picture. A large one is then shrunk, as a site would."""
    pixels = load_picture(source.paintable[index])
    key = derive_seal_key(source, index)
    reader = best_for_paint(embedding_filter())
    grid = reader.grid(size_of(pixels))
    rows, columns = choose_middle(grid, size, reader.cell) if size else choose_window(grid, source.seed, index)
    pixels = crop_to_cells(pixels, rows, columns, reader.cell)
    sealed = Sealer(key, MESSAGE, readers=find_readers(PAINT.family)).seal(pixels)
    posted = Edited(sealed.pixels)
    verdict = sealed.verdict
    if verdict.ruler_level:
        posted = posted.then(lambda large: shrink_to_fit(large, FULL_SIZE))
    origin = posted.pose.after(verdict.estimate.pose)
    return Original(posted.pixels, key, reader, origin, verdict.reading.pattern())


@lru_cache(1)
@torch.inference_mode()
def make_original(source: ReplaySource, mark: str, index: int, size: Size | None = None) -> Original:
    """Mark a picture. With a `size`, only so much of its middle is kept, and marked as if it were the whole."""
    if mark == PAINTED:
        return mark_with_paint(source, index, size)
    return mark_in_noise(source, VERSIONS[mark], index, size)


def make_copy(original: Original, kind: str, mark: str, seed: int, index: int) -> Edited:
    """Edit the original. Each kind of mark meets edits of its own."""
    return apply_edits(original.pixels, KINDS[kind], 3 * seed + VERSIONS.get(mark, 0), index)


def find_false_edits(estimated: Pose, true: Pose) -> list[str]:
    """Return the edits that a report of the `estimated` pose would name, and that were not made."""
    named = estimated.departures(Pose())
    made = true.departures(Pose())
    wrong = estimated.departures(true)
    return [name for name in named if named[name] and wrong[name] and not made[name]]


def list_readers(original: Original) -> list[PixelReader]:
    """Return every reader. For a mark in the noise, its own family's is the one that was fitted without the picture."""
    readers = {reader.name: reader for reader in for_pictures(find_readers())}
    if not isinstance(original.reader.fine, PaintFilter):
        readers[original.reader.name] = original.reader
    return list(readers.values())


def search_copy(original: Original, copy: Edited, search: str = "full") -> Measures:
    verifier = Verifier([original.key], list_readers(original), search=search)
    true_score = original.measure_true_score(copy)
    start = time.perf_counter()
    verdict = verifier.verify(copy.pixels)
    read = verdict.message == MESSAGE
    strong = true_score >= MIN_STRONG_SCORE
    measures = {"score": true_score, "exact": read, "wrong": verdict.message not in (None, MESSAGE)}
    measures |= {"strong": strong, "missed": strong and not read}
    if read:
        true = copy.pose.after(original.origin)
        measures["misreported"] = bool(find_false_edits(verdict.estimate.pose, true))
    return {**measures, "seconds": time.perf_counter() - start}


def misses(source: ReplaySource, options: Options) -> Iterator[Condition]:
    def run(mark: str, kind: str, index: int) -> Measures:
        original = make_original(source, mark, index)
        copy = make_copy(original, kind, mark, source.seed, index)
        return search_copy(original, copy)

    for mark in (*VERSIONS, PAINTED):
        count = count_paintable(source, options) if mark == PAINTED else None
        for kind in KINDS:
            yield Condition({"copy": kind, "mark": mark}, partial(run, mark, kind), count)
