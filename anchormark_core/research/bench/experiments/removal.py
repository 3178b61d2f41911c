"""The experiment on removing a mark with no key."""

from collections.abc import Iterator
from functools import lru_cache, partial

from ....imaging.geometry import Pose
from ....media.pictures import psnr
from ....readers.carriers import PAINT
from ....readers.paint import paint_reader
from ....readers.store import embedding_filter, find_readers
from ....sealing.sealed import Sealed
from ....sealing.sealer import Sealer
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..keyless_attacks import scrub_mark
from ..sources.replay import ReplaySource
from ..trial import Condition, Measures, Options, Trial
from .seal import derive_seal_key


def removal(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Remove ever more of each kind of mark.

    The attacker has the very readers that the verifier uses. Nothing is moved, so the quick search loses nothing.
    """

    @lru_cache(1)
    def seal_picture(index: int) -> Sealed:
        sealer = Sealer(derive_seal_key(source, index), MESSAGE, readers=find_readers(PAINT.family))
        return sealer.seal(source.picture(index, None))

    def run_painted(left: float, index: int) -> Measures:
        sealed = seal_picture(index)
        copy = sealed.pixels
        for reader in (embedding_filter(), paint_reader()):
            copy = scrub_mark(copy, reader, sealed.verdict.estimate.pose, left, sealed.pixels)
        verifier = Verifier([derive_seal_key(source, index)], find_readers(), search="quick")
        verdict = verifier.verify(copy)
        return {"psnr": psnr(copy, sealed.pixels), "detected": verdict.detected, "exact": verdict.message == MESSAGE}

    def run_in_noise(left: float, index: int) -> Measures:
        pixels = source.picture(index, None)
        copy = scrub_mark(pixels, source.pictures[index].reader(), Pose(), left, pixels)
        result = source.check(index, Trial(search="quick"), copy)
        return {"psnr": psnr(copy, pixels), "detected": result["detected"], "exact": result["message"] == MESSAGE}

    for kind, run in {"painted": run_painted, "in the noise": run_in_noise}.items():
        for left in (0.75, 0.5, 0.25, 0):
            yield Condition({"mark": kind, "estimate left": left}, partial(run, left))
