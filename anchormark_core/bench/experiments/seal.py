"""Experiments on Seal. The pictures are sealed with an ordinary key, so no replay is involved."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache, partial

from torch import Tensor

from ...common.choices import AUTO
from ...keys.key import Key
from ...lab.known_seed_replay import MESSAGE
from ...media.pictures import psnr
from ...readers.store import EMBEDDING_FAMILY, find_readers
from ...sealing.result import Sealed
from ...sealing.sealer import STRENGTHS, Sealer
from ...verification.verifier import Verifier
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, Options, edited
from .baselines import PostHoc
from .robustness import REPOST

EDITS: dict[str, tuple[Edit, ...]] = {
    "JPEG 50": (("jpeg", 50),),
    "half size, JPEG 75": (("resize", 0.5), ("jpeg", 75)),
    "repost": REPOST,
}


def key_for(source: ReplaySource, index: int) -> Key:
    return Key(hashlib.sha256(f"seal/{source.seed}/{index}".encode()).digest())


def message_in(source: ReplaySource, index: int, sealed: Sealed, edits: tuple[Edit, ...], family: str) -> Measures:
    verdict = Verifier([key_for(source, index)], find_readers(family)).verify(edited(sealed.pixels, edits, source.seed, index)[0])
    return {"detected": verdict.detected, "exact": verdict.message == MESSAGE, "wrong": verdict.message not in (None, MESSAGE)}


def reposts(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Seal and repost at the normal strength, on the stochastic and hires pictures too, and read with the family unknown."""
    pictures = [*source.pictures, *source.others]

    def run(index: int) -> Measures:
        sealed = Sealer(key_for(source, index), MESSAGE).seal(pictures[index].load()[0])
        change = {"psnr": sealed.psnr, "least_psnr": sealed.psnr, "margin": sealed.margin}
        return {**change, **message_in(source, index, sealed, REPOST, AUTO)}

    yield Condition({"strength": "normal"}, run, min(options.count or len(pictures), len(pictures)))


def survival(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Seal beside other painted marks. Ours survives if its message is read exactly. The baselines need only be detected."""

    @lru_cache(1)
    def sealed(strength: str, index: int) -> Sealed:
        return Sealer(key_for(source, index), MESSAGE, strength, find_readers(EMBEDDING_FAMILY)).seal(source.picture(index, None))

    def ours(strength: str, edits: tuple[Edit, ...], index: int) -> Measures:
        return {
            "psnr": sealed(strength, index).psnr,
            "survived": message_in(source, index, sealed(strength, index), edits, EMBEDDING_FAMILY)["exact"],
        }

    @lru_cache(1)
    def marked(system: PostHoc, index: int) -> Tensor:
        return system.mark(index)

    def theirs(system: PostHoc, edits: tuple[Edit, ...], index: int) -> Measures:
        original, copy = source.picture(index, None), edited(marked(system, index), edits, source.seed, index)[0]
        return {"psnr": psnr(marked(system, index), original), "survived": system.check(index, copy)["detected"]}

    for strength in STRENGTHS:
        for name, edits in EDITS.items():
            yield Condition({"system": "Seal", "strength": strength, "edit": name}, partial(ours, strength, edits))
    for title, system in {"RivaGAN": PostHoc(source, "rivaGan", 32), "DwtDctSvd": PostHoc(source, "dwtDctSvd", 256)}.items():
        for name, edits in EDITS.items():
            yield Condition({"system": title, "strength": "its own", "edit": name}, partial(theirs, system, edits))
