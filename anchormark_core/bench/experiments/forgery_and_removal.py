"""Experiments on the ledger, and on removing a mark with no key."""

import random
import tempfile
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path

from torch import Tensor

from ...lab.known_seed_replay import MESSAGE
from ...ledger.lookup import consult
from ...ledger.recording import record_of
from ...ledger.store import Ledger
from ...media.attacks import compress
from ...media.filters import sized
from ...media.geometry import Pose
from ...media.pictures import load_picture, psnr
from ...readers.paint import paint_reader
from ...readers.store import EMBEDDING_FAMILY, embedding_filter, find_readers
from ...sealing.result import Sealed
from ...sealing.sealer import Sealer
from ...verification.ledger_match import ALTERED, OTHER, SAME
from ...verification.verifier import Verifier
from ..keyless_attacks import in_eight_bits, lifted, scrubbed
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, Options, Trial, edited
from .robustness import REPOST
from .seal import key_for

HONEST: dict[str, tuple[Edit, ...]] = {
    "repost": REPOST,
    "cropped, recoloured, JPEG 60": (("crop", 0.8), ("colour", 0.3), ("jpeg", 60)),
}
FORGED_PSNR = 40


def patched(pixels: Tensor, foreign: Tensor, rng: random.Random) -> Tensor:
    """The picture with a sixteenth of its area taken from another picture of its size."""
    (height, width), result = (side // 4 for side in pixels.shape[1:]), pixels.clone()
    (top, left), (y, x) = ((rng.randint(0, 3 * height), rng.randint(0, 3 * width)) for _ in range(2))
    result[:, top : top + height, left : left + width] = foreign[:, y : y + height, x : x + width]
    return result


def matches(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Compare honest and forged copies with the ledger. The three matches are shares of the copies that were read."""
    pictures = source.paintable

    @lru_cache(1)
    def materials(index: int) -> tuple[Tensor, Sealed, Tensor]:
        """The original, its seal, and an unrelated picture of the same size."""
        original, foreign = (load_picture(pictures[each % len(pictures)]) for each in (index, index + 1))
        sealed = Sealer(key_for(source, index), MESSAGE, readers=find_readers(EMBEDDING_FAMILY)).seal(original)
        return original, sealed, sized(foreign, original.shape[2], original.shape[1])

    def run(make: Callable[[int, Tensor, Sealed, Tensor], Tensor], search: str, index: int) -> Measures:
        sealed, copy = materials(index)[1], make(index, *materials(index))
        verdict = Verifier([key_for(source, index)], find_readers(EMBEDDING_FAMILY), search=search).verify(copy)
        with tempfile.TemporaryDirectory() as folder:
            (ledger := Ledger(Path(folder, "ledger"))).add(record_of(sealed.verdict, sealed.pixels, pictures[index].name))
            match = consult(ledger, verdict, copy).ledger
        return {"exact": verdict.message == MESSAGE} | {kind: match.kind == kind for kind in (SAME, ALTERED, OTHER) if match}

    def honest(edits: tuple[Edit, ...], index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return edited(sealed.pixels, edits, source.seed, index).pixels

    def altered(index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return compress(patched(sealed.pixels, foreign, random.Random(f"{source.seed}/{index}")), "JPEG", 80)

    def from_estimate(index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return lifted(sealed.pixels, foreign, embedding_filter(), sealed.verdict.estimate.pose, FORGED_PSNR)

    def from_difference(index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return in_eight_bits(foreign + 2 * (sealed.pixels - original))

    rows: dict[str, tuple[Callable[..., Tensor], str]] = {
        name: (partial(honest, edits), "full") for name, edits in HONEST.items()
    }
    rows["a foreign patch of 1/16, JPEG 80"] = altered, "quick"
    rows[f"forged from the reader's estimate, at {FORGED_PSNR} dB"] = from_estimate, "quick"
    rows["forged from the difference, doubled"] = from_difference, "quick"
    count = min(options.count or len(pictures), len(pictures))
    return (Condition({"copy": name}, partial(run, *row), count) for name, row in rows.items())


def removal(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Remove ever more of each kind of mark.

    The attacker has the very readers that the verifier uses. Nothing is moved, so the quick search loses nothing.
    """

    @lru_cache(1)
    def sealed(index: int) -> Sealed:
        return Sealer(key_for(source, index), MESSAGE, readers=find_readers(EMBEDDING_FAMILY)).seal(source.picture(index, None))

    def painted(left: float, index: int) -> Measures:
        copy = sealed(index).pixels
        for reader in (embedding_filter(), paint_reader()):
            copy = scrubbed(copy, reader, sealed(index).verdict.estimate.pose, left, sealed(index).pixels)
        verdict = Verifier([key_for(source, index)], find_readers(), search="quick").verify(copy)
        return {"psnr": psnr(copy, sealed(index).pixels), "detected": verdict.detected, "exact": verdict.message == MESSAGE}

    def in_noise(left: float, index: int) -> Measures:
        pixels = source.picture(index, None)
        copy = scrubbed(pixels, source.pictures[index].reader(), Pose(), left, pixels)
        result = source.check(index, Trial(search="quick"), copy)
        return {"psnr": psnr(copy, pixels), "detected": result["detected"], "exact": result["message"] == MESSAGE}

    for kind, run in {"painted": painted, "in the noise": in_noise}.items():
        yield from (Condition({"mark": kind, "estimate left": left}, partial(run, left)) for left in (0.75, 0.5, 0.25, 0))
