"""Experiments on the ledger, and on removing a mark with no key."""

import random
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache, partial

import torch
from torch import Tensor

from ....attacks.clips import cut_excerpt, reencode_clip
from ....attacks.pictures import compress
from ....checking.python_api import look_up
from ....imaging.filters import resize_to, shrink_to_fit
from ....imaging.geometry import Pose
from ....ledger.catalogue import Original
from ....ledger.recording import make_entry
from ....media.clips import Clip
from ....media.pictures import load_picture, psnr
from ....media.sources import as_content
from ....readers.carriers import PAINT
from ....readers.paint import paint_reader
from ....readers.store import embedding_filter, find_readers
from ....sealing.clip_sealer import ClipSealer
from ....sealing.sealed import Sealed
from ....sealing.sealer import Sealer
from ....verification.ledger_match import ALTERED, OTHER, SAME
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..keyless_attacks import lift_mark, round_to_8_bits, scrub_mark
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, Options, Trial, apply_edits
from .robustness import REPOST
from .seal import derive_seal_key
from .search import KINDS
from .video import EDITS as CLIP_EDITS
from .video import ClipSource, repost_clip

HONEST: dict[str, tuple[Edit, ...]] = {
    "repost": REPOST,
    "cropped, recoloured, JPEG 60": (("crop", 0.8), ("colour", 0.3), ("jpeg", 60)),
}
FORGED_PSNR = 40
CLIP_FRAMES = 33
RATE = 16
FRAME = 11


def patched(pixels: Tensor, foreign: Tensor, rng: random.Random) -> Tensor:
    """The picture with a sixteenth of its area taken from another picture of its size."""
    height, width = (side // 4 for side in pixels.shape[1:])
    result = pixels.clone()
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
        sealed = Sealer(derive_seal_key(source, index), MESSAGE, readers=find_readers(PAINT.family)).seal(original)
        return original, sealed, resize_to(foreign, original.shape[2], original.shape[1])

    def run(make: Callable[[int, Tensor, Sealed, Tensor], Tensor], search: str, index: int) -> Measures:
        sealed = materials(index)[1]
        copy = make(index, *materials(index))
        ledger = Original(make_entry(sealed.marks, as_content(sealed.pixels), pictures[index].name))
        verdict = look_up(Verifier([derive_seal_key(source, index)], find_readers(), search=search), copy, [ledger])
        match = verdict.ledger
        return {"exact": verdict.message == MESSAGE} | {kind: match.kind == kind for kind in (SAME, ALTERED, OTHER) if match}

    def honest(edits: tuple[Edit, ...], index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return apply_edits(sealed.pixels, edits, source.seed, index).pixels

    def altered(index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return compress(patched(sealed.pixels, foreign, random.Random(f"{source.seed}/{index}")), "JPEG", 80)

    def half_replaced(index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        half = foreign.shape[1] // 2
        return compress(torch.cat([sealed.pixels[:, :half], foreign[:, half:]], 1), "JPEG", 80)

    def from_estimate(index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return lift_mark(sealed.pixels, foreign, embedding_filter(), sealed.verdict.estimate.pose, FORGED_PSNR)

    def from_difference(index: int, original: Tensor, sealed: Sealed, foreign: Tensor) -> Tensor:
        return round_to_8_bits(foreign + 2 * (sealed.pixels - original))

    rows: dict[str, tuple[Callable[..., Tensor], str]] = {
        name: (partial(honest, edits), "full") for name, edits in HONEST.items()
    }
    rows["a foreign patch of 1/16, JPEG 80"] = altered, "quick"
    rows["the lower half replaced, JPEG 80"] = half_replaced, "quick"
    rows[f"forged from the reader's estimate, at {FORGED_PSNR} dB"] = from_estimate, "quick"
    rows["forged from the difference, doubled"] = from_difference, "quick"
    count = min(options.count or len(pictures), len(pictures))
    return (Condition({"copy": name}, partial(run, *row), count) for name, row in rows.items())


def clip_matches(source: ClipSource, options: Options) -> Iterator[Condition]:
    """As `matches`, for the first frames of real clips."""
    cases = source.cases[: options.count]

    @lru_cache(1)
    def materials(index: int) -> tuple[Tensor, Sealed, Tensor, Original]:
        """The frames, their seal, as many frames of another scene, and a ledger."""
        own = cases[index]
        frames, other = (
            torch.stack([each.pixels() for each in cut_excerpt(case.clip(), 0, CLIP_FRAMES).frames()])
            for case in (own, next(each for each in source.cases if each.group != own.group))
        )
        foreign = torch.stack(
            [resize_to(other[each % len(other)], frames.shape[3], frames.shape[2]) for each in range(len(frames))]
        )
        sealer = ClipSealer(Sealer(source.key(index), MESSAGE, readers=find_readers(PAINT.family)), frames.device)
        sealed = sealer.seal_frames(frames, RATE)
        return frames, sealed, foreign, Original(make_entry(sealed.marks, Clip.of(sealed.pixels, RATE), own.image))

    def run(make: Callable[[Tensor, int], Tensor | Clip], index: int) -> Measures:
        verifier = Verifier([source.key(index)], find_readers(), search="quick")
        verdict = look_up(verifier, make(materials(index)[1].pixels, index), [materials(index)[3]])
        kinds = {kind: verdict.ledger.kind == kind for kind in (SAME, ALTERED, OTHER) if verdict.ledger}
        return {"exact": verdict.message == MESSAGE, **kinds}

    def honest(edit: Callable[[Clip], Clip], frames: Tensor, index: int) -> Clip:
        return edit(Clip.of(frames, RATE))

    def with_patch(chosen: Collection[int], frames: Tensor, index: int) -> Tensor:
        foreign = materials(index)[2]
        return torch.stack(
            [
                patched(each, foreign[n], random.Random(f"{source.seed}/{index}")) if n in chosen else each
                for n, each in enumerate(frames)
            ]
        )

    def patched_clip(chosen: Collection[int], frames: Tensor, index: int) -> Clip:
        return reencode_clip(Clip.of(with_patch(chosen, frames, index), RATE))

    def from_difference(frames: Tensor, index: int) -> Clip:
        return Clip.of((materials(index)[2] + 2 * (frames - materials(index)[0])).clamp(0, 1), RATE)

    rows: dict[str, Callable[[Tensor, int], Tensor | Clip]] = {"reposted": partial(honest, repost_clip)}
    rows |= {name: partial(honest, edit) for name, edit in CLIP_EDITS.items() if "CRF" in name or "reposted" in name}
    rows |= {
        "one frame, as a 480 px WebP": lambda frames, _: compress(shrink_to_fit(frames[FRAME], 480), "WEBP", 75),
        "a corner of one frame": lambda frames, index: (
            apply_edits(frames[FRAME], KINDS["turned corner"], source.seed, index).pixels
        ),
        "one frame with a patch of 1/16": lambda frames, index: compress(with_patch([FRAME], frames, index)[FRAME], "JPEG", 80),
        "the patch on all frames but each seventh": partial(patched_clip, [each for each in range(CLIP_FRAMES) if each % 7]),
        "the patch on one frame": partial(patched_clip, [FRAME]),
        "forged from the difference, doubled": from_difference,
    }
    return (Condition({"copy": name}, partial(run, make), len(cases)) for name, make in rows.items())


def removal(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Remove ever more of each kind of mark.

    The attacker has the very readers that the verifier uses. Nothing is moved, so the quick search loses nothing.
    """

    @lru_cache(1)
    def sealed(index: int) -> Sealed:
        return Sealer(derive_seal_key(source, index), MESSAGE, readers=find_readers(PAINT.family)).seal(
            source.picture(index, None)
        )

    def painted(left: float, index: int) -> Measures:
        copy = sealed(index).pixels
        for reader in (embedding_filter(), paint_reader()):
            copy = scrub_mark(copy, reader, sealed(index).verdict.estimate.pose, left, sealed(index).pixels)
        verdict = Verifier([derive_seal_key(source, index)], find_readers(), search="quick").verify(copy)
        return {"psnr": psnr(copy, sealed(index).pixels), "detected": verdict.detected, "exact": verdict.message == MESSAGE}

    def in_noise(left: float, index: int) -> Measures:
        pixels = source.picture(index, None)
        copy = scrub_mark(pixels, source.pictures[index].reader(), Pose(), left, pixels)
        result = source.check(index, Trial(search="quick"), copy)
        return {"psnr": psnr(copy, pixels), "detected": result["detected"], "exact": result["message"] == MESSAGE}

    for kind, run in {"painted": painted, "in the noise": in_noise}.items():
        yield from (Condition({"mark": kind, "estimate left": left}, partial(run, left)) for left in (0.75, 0.5, 0.25, 0))
