"""Experiments on buyers' copies: how far they are from their master, and whom their leaks name."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from ....attacks.collusion import collude
from ....checking.checker import Checker
from ....common.choices import FALSE_POSITIVE_RATE
from ....common.scratch import scratch_folder
from ....copying.master import prepare_master
from ....ledger.nouns import File
from ....ledger.store import Ledger
from ....media.pictures import encode, load_picture, psnr
from ....media.sources import Source, as_content
from ....readers.carriers import PAINT
from ....readers.store import find_readers
from ....sealing.job import Books
from ....sealing.sealer import Sealer
from ....tracing.naming import name_recipients
from ....verification.result import Result
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, Options
from .recognition import make_copy
from .robustness import P_VALUE_LEVELS
from .seal import PREVIEW, Copies, count_paintable, derive_seal_key
from .search import JPEG

BUYERS = 1000
INNOCENTS_PER_KEY = 100  # buyers in the null trials, for each of the option `keys`
REPEATS = 50  # of one leak
MASTER_QUALITY = 90  # of a master that is given as a JPEG
LEAKS: Copies = {
    "repost": (("repost", 0),),
    "screenshot": (("screenshot", 600), JPEG),
    "photographed": (("photographed", 0.12), JPEG),
    "WebP preview": PREVIEW,
    "320 px thumbnail": (("thumbnail", 320), JPEG),
    "160 px thumbnail": (("thumbnail", 160), JPEG),
    "a tenth, at any angle": (("piece", 0.1), JPEG),
}
POSTED: tuple[Edit, ...] = (("thumbnail", 800), ("jpeg", 75))
NOISE: Edit = ("noise", 3 / 255)
HEAVY_NOISE: Edit = ("noise", 10 / 255)
WAYS = ("mean", "median", "strips", "tiles")


def name_buyer(number: int) -> str:
    return f"buyer {number}"


class Shop:
    """One master in a ledger of its own, with many buyers. Only the copies that leak are really made."""

    def __init__(self, source: ReplaySource, index: int, buyers: int, as_jpeg: bool = False) -> None:
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        folder = stack.enter_context(scratch_folder())
        path = source.paintable[index]
        if as_jpeg:
            data = encode(load_picture(path), "JPEG", quality=MASTER_QUALITY)
            path = folder / "master.jpg"
            path.write_bytes(data)
        key = derive_seal_key(source, 0)
        self.ledger = Ledger(folder / "ledger")
        sealer = Sealer(key, MESSAGE, readers=find_readers(PAINT.family))
        self.copier = prepare_master(path, path.name, sealer, Books(self.ledger)).copier
        self.checker = Checker(Verifier([key], find_readers(), search="quick"), [self.ledger])
        self.master = load_picture("master", self.copier.data)
        self.files: dict[int, bytes] = {}
        with self.ledger.write() as changes:
            for number in range(buyers):
                file = File(path.name, f"{number:064x}", time="2026-01-01T00:00:00+00:00")
                changes.add_copy(self.copier.digest, replace(self.copier.mark, recipient=name_buyer(number)), file)

    def make_copies(self, count: int) -> Tensor:
        for number in set(range(count)) - self.files.keys():
            self.files[number], _ = self.copier.make_copy(name_buyer(number), "copy", self.ledger)
        return torch.stack([load_picture("copy", self.files[number]) for number in range(count)])

    def check(self, pixels: Tensor) -> Result:
        return self.checker.check(Source(as_content((255 * pixels).round() / 255)))


def list_collusions() -> Iterator[tuple[str, str, int, tuple[Edit, ...]]]:
    """Yield each row's name, the way and the count of its colluders, and what is then done to their picture."""
    for count in (5, 10):
        for way in WAYS:
            yield f"{way} of {count}, with noise", way, count, (NOISE, *POSTED)
    yield "mean of 5", "mean", 5, POSTED
    yield "midpoint of 5, with noise", "midpoint", 5, (NOISE, *POSTED)
    for count in (5, 10):
        yield f"mean of {count}, with heavy noise", "mean", count, (HEAVY_NOISE, *POSTED)
    yield "mean of 20, with noise", "mean", 20, (NOISE, *POSTED)


def leaks(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Verify leaks as the command does, with the quick search. `named` is the share that name all who leaked."""
    open_shop = lru_cache(2)(partial(Shop, source, buyers=BUYERS))

    def run(way: str, count: int, edits: tuple[Edit, ...], index: int, as_jpeg: bool = False) -> Measures:
        shop = open_shop(index, as_jpeg=as_jpeg)
        result = shop.check(make_copy(collude(shop.make_copies(count), way), edits, source.seed, index).pixels)
        guilty = set(map(name_buyer, range(count)))
        named = {recipient.name for recipient in result.recipients or ()}
        return {"named": guilty <= named, "one_named": bool(guilty & named), "misnamed": len(named - guilty)}

    def run_copy(as_jpeg: bool, index: int) -> Measures:
        shop = open_shop(index, as_jpeg=as_jpeg)
        (copy,) = shop.make_copies(1)
        change = psnr(shop.master, copy)
        measures = {"psnr": change, "least_psnr": change, "growth": len(shop.files[0]) / len(shop.copier.data)}
        return measures | {"exact": shop.check(copy).lead.message == MESSAGE}

    rows: dict[str, Callable[[int], Measures]] = {"the copy itself": partial(run_copy, False)}
    rows |= {name: partial(run, "mean", 1, edits) for name, edits in LEAKS.items()}
    rows |= {name: partial(run, way, count, edits) for name, way, count, edits in list_collusions()}
    rows["JPEG master: the copy itself"] = partial(run_copy, True)
    rows["JPEG master: WebP preview"] = partial(run, "mean", 1, PREVIEW, as_jpeg=True)
    rows["JPEG master: mean of 5, with noise"] = partial(run, "mean", 5, (NOISE, *POSTED), as_jpeg=True)
    count = count_paintable(source, options)
    return (Condition({"leak": name}, measure, count) for name, measure in rows.items())


def innocents(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Score buyers whose copies were not used. The p-values are each score's own, with no other buyer to pay for."""
    open_shop = lru_cache(1)(partial(Shop, source, buyers=INNOCENTS_PER_KEY * options.keys))

    def run(count: int, edits: tuple[Edit, ...], repeats: int, index: int) -> Measures:
        shop = open_shop(index)
        pixels = collude(shop.make_copies(count), "mean") if count else shop.master
        result = shop.check(make_copy(pixels, edits, source.seed, index).pixels)
        guilty = set(map(name_buyer, range(count)))
        scores = np.array(
            [
                score
                for trace in result.traces
                for buyer, score in zip(trace.buyers, trace.whole, strict=True)
                if buyer not in guilty
            ]
        )
        p_values = np.exp(-np.square(scores.clip(0)) / 2)
        repeated = name_recipients(
            [replace(result, traces=tuple(map(replace, result.traces))) for _ in range(repeats)], FALSE_POSITIVE_RATE
        )
        named = {recipient.name for given in repeated for recipient in given.recipients or ()}
        measures: Measures = {f"below_{level:g}": int((p_values < level).sum()) for level in P_VALUE_LEVELS}
        measures |= {"trials": len(scores), "smallest_p": float(p_values.min(initial=1)), "misnamed": len(named - guilty)}
        return measures | ({"spread": math.sqrt(float(np.square(scores).mean()))} if len(scores) else {})

    rows = {
        "an unsold master": partial(run, 0, (), 1),
        "an unsold master, reposted": partial(run, 0, LEAKS["repost"], 1),
        "the mean of 10 copies": partial(run, 10, POSTED, 1),
        f"one leak, given {REPEATS} times": partial(run, 1, PREVIEW, REPEATS),
    }
    count = count_paintable(source, options)
    return (Condition({"trial": name}, measure, count) for name, measure in rows.items())
