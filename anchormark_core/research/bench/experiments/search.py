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
from ....imaging.filters import within
from ....imaging.geometry import Pose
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
from ..sources.replay import ReplaySource, loaded
from ..trial import Condition, Edit, Measures, Options, edited
from .paper import ANY_ANGLE
from .robustness import COPIES, REPOST
from .seal import key_for, paintable

STRONG = 30.0  # half as much again as a message of 16 bytes needs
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

    def score_in(self, copy: Edited) -> float:
        """The message's score at the true pose."""
        estimate = self.reader.read(Picture(copy.pixels), copy.pose.after(self.origin), grid_of(self.payload))
        return float(score(estimate, self.payload))


def window(grid: Grid, seed: int, index: int) -> tuple[slice, slice]:
    """The rows and columns of cells that an original keeps."""
    rng = random.Random(f"shape/{seed}/{index}")
    fitting = [shape for shape in SHAPES if shape[0] <= grid[0] and shape[1] <= grid[1]]
    rows, columns = rng.choice(fitting) if fitting and (seed + index) % 2 else grid
    top = rng.randint(0, grid[0] - rows)
    left = rng.randint(0, grid[1] - columns)
    return slice(top, top + rows), slice(left, left + columns)


def pixels_under(pixels: Tensor, rows: slice, columns: slice, cell: int) -> Tensor:
    return pixels[:, rows.start * cell : rows.stop * cell, columns.start * cell : columns.stop * cell]


def in_noise(source: ReplaySource, version: int, index: int) -> Original:
    pixels, noise = loaded(source.pictures[index])
    reader = source.pictures[index].reader()
    rows, columns = window(grid_of(noise), source.seed, index)
    noise = noise[:, rows, columns].contiguous()
    key = replay_key(noise, SCHEME, MESSAGE, version=version, frame_channels=reader.frame_channels)
    version = max(version, 2) if reader.frame_channels else version  # video has no version 1
    payload = SCHEME.embed(reader.keyed(key), noise, MESSAGE, Marker(key, version=version).variant(noise).nonce)
    origin = Pose.about_centre(grid_of(noise), reader.cell)
    return Original(pixels_under(pixels, rows, columns, reader.cell), key, reader, origin, payload)


def painted(source: ReplaySource, index: int) -> Original:
    """A sealed picture. A large one is then shrunk, as a site would."""
    pixels = load_picture(source.paintable[index])
    key = key_for(source, index)
    reader = best_for_paint(embedding_filter())
    pixels = pixels_under(pixels, *window(reader.grid((pixels.shape[2], pixels.shape[1])), source.seed, index), reader.cell)
    sealed = Sealer(key, MESSAGE, readers=find_readers(PAINT.family)).seal(pixels)
    posted = Edited(sealed.pixels)
    verdict = sealed.verdict
    if verdict.ruler_level:
        posted = posted.then(lambda each: within(each, FULL_SIZE))
    return Original(posted.pixels, key, reader, posted.pose.after(verdict.estimate.pose), verdict.reading.pattern())


@lru_cache(1)
@torch.inference_mode()
def original_of(source: ReplaySource, mark: str, index: int) -> Original:
    return painted(source, index) if mark == PAINTED else in_noise(source, VERSIONS[mark], index)


def copy_of(original: Original, kind: str, mark: str, seed: int, index: int) -> Edited:
    """Each kind of mark meets edits of its own."""
    return edited(original.pixels, KINDS[kind], 3 * seed + VERSIONS.get(mark, 0), index)


def false_edits(found: Pose, true: Pose) -> list[str]:
    """The edits that a report of the `found` pose would name, and that were not made."""
    named = found.departures(Pose())
    made = true.departures(Pose())
    wrong = found.departures(true)
    return [name for name in named if named[name] and wrong[name] and not made[name]]


def searched(original: Original, copy: Edited, search: str = "full") -> Measures:
    """Search with every reader. For a mark in the noise, its own family's is the one that was fitted without the picture."""
    readers = {each.name: each for each in for_pictures(find_readers())}
    if not isinstance(original.reader.fine, PaintFilter):
        readers[original.reader.name] = original.reader
    start = time.perf_counter()
    true_score = original.score_in(copy)
    verdict = Verifier([original.key], list(readers.values()), search=search).verify(copy.pixels)
    read = verdict.message == MESSAGE
    measures = {"score": true_score, "exact": read, "wrong": verdict.message not in (None, MESSAGE)}
    measures |= {"strong": true_score >= STRONG, "missed": true_score >= STRONG and not read}
    if read:
        true = copy.pose.after(original.origin)
        measures["misreported"] = bool(false_edits(verdict.estimate.pose, true))
    return {**measures, "seconds": time.perf_counter() - start}


def misses(source: ReplaySource, options: Options) -> Iterator[Condition]:
    def run(mark: str, kind: str, index: int) -> Measures:
        original = original_of(source, mark, index)
        return searched(original, copy_of(original, kind, mark, source.seed, index))

    for mark in (*VERSIONS, PAINTED):
        count = paintable(source, options) if mark == PAINTED else None
        yield from (Condition({"copy": kind, "mark": mark}, partial(run, mark, kind), count) for kind in KINDS)
