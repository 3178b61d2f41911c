"""Experiments on the ledger, and on removing a mark with no key."""

import random
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import torch
from torch import Tensor

from ....attacks.clips import cut_excerpt, reencode_clip
from ....attacks.pictures import compress
from ....checking.python_api import look_up
from ....imaging.filters import resize_to, shrink_to_fit
from ....imaging.geometry import Pose
from ....learning.known_seed_cases import Case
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
from ....verification.verdict import Verdict
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..keyless_attacks import lift_mark, round_to_8_bits, scrub_mark
from ..sources.replay import ReplaySource
from ..trial import Condition, Edit, Measures, Options, Trial, apply_edits
from .robustness import REPOST
from .seal import count_paintable, derive_seal_key
from .search import KINDS
from .video import EDITS as CLIP_EDITS
from .video import ClipSource, repost_clip

HONEST: dict[str, tuple[Edit, ...]] = {
    "repost": REPOST,
    "cropped, recoloured, JPEG 60": (("crop", 0.8), ("colour", 0.3), ("jpeg", 60)),
}
FORGED_PSNR = 40  # dB
CLIP_FRAMES = 33
RATE = 16  # frames a second
FRAME = 11  # the index of the frame that is taken or patched alone


class Materials(NamedTuple):
    original: Tensor
    sealed: Sealed
    foreign: Tensor  # an unrelated picture of the same size


class ClipMaterials(NamedTuple):
    original: Tensor
    sealed: Sealed
    foreign: Tensor  # as many frames of another scene
    ledger: Original


def paste_patch(pixels: Tensor, foreign: Tensor, rng: random.Random) -> Tensor:
    """Return the picture with a sixteenth of its area taken from another picture of its size."""
    height = pixels.shape[1] // 4
    width = pixels.shape[2] // 4
    top = rng.randint(0, 3 * height)
    left = rng.randint(0, 3 * width)
    foreign_top = rng.randint(0, 3 * height)
    foreign_left = rng.randint(0, 3 * width)
    patch = foreign[:, foreign_top : foreign_top + height, foreign_left : foreign_left + width]
    result = pixels.clone()
    result[:, top : top + height, left : left + width] = patch
    return result


def measure_match(verdict: Verdict) -> Measures:
    measures = {"exact": verdict.message == MESSAGE}
    if match := verdict.ledger:
        for kind in (SAME, ALTERED, OTHER):
            measures[kind] = match.kind == kind
    return measures


def matches(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Compare honest and forged copies with the ledger. The three matches are shares of the copies that were read."""
    pictures = source.paintable

    @lru_cache(1)
    def prepare(index: int) -> Materials:
        original = load_picture(pictures[index % len(pictures)])
        foreign = load_picture(pictures[(index + 1) % len(pictures)])
        sealer = Sealer(derive_seal_key(source, index), MESSAGE, readers=find_readers(PAINT.family))
        sealed = sealer.seal(original)
        return Materials(original, sealed, resize_to(foreign, original.shape[2], original.shape[1]))

    def run(make_copy: Callable[[Materials, int], Tensor], search: str, index: int) -> Measures:
        materials = prepare(index)
        sealed = materials.sealed
        copy = make_copy(materials, index)
        entry = make_entry(sealed.marks, as_content(sealed.pixels), pictures[index].name)
        ledger = Original(entry)
        verifier = Verifier([derive_seal_key(source, index)], find_readers(), search=search)
        return measure_match(look_up(verifier, copy, [ledger]))

    def edit_honestly(edits: tuple[Edit, ...], materials: Materials, index: int) -> Tensor:
        return apply_edits(materials.sealed.pixels, edits, source.seed, index).pixels

    def patch_picture(materials: Materials, index: int) -> Tensor:
        rng = random.Random(f"{source.seed}/{index}")
        patched = paste_patch(materials.sealed.pixels, materials.foreign, rng)
        return compress(patched, "JPEG", 80)

    def replace_half(materials: Materials, index: int) -> Tensor:
        half = materials.foreign.shape[1] // 2
        upper = materials.sealed.pixels[:, :half]
        lower = materials.foreign[:, half:]
        return compress(torch.cat([upper, lower], 1), "JPEG", 80)

    def forge_from_estimate(materials: Materials, index: int) -> Tensor:
        sealed = materials.sealed
        return lift_mark(sealed.pixels, materials.foreign, embedding_filter(), sealed.verdict.estimate.pose, FORGED_PSNR)

    def forge_from_difference(materials: Materials, index: int) -> Tensor:
        return round_to_8_bits(materials.foreign + 2 * (materials.sealed.pixels - materials.original))

    rows: dict[str, Callable[[int], Measures]] = {}
    for name, edits in HONEST.items():
        rows[name] = partial(run, partial(edit_honestly, edits), "full")
    rows["a foreign patch of 1/16, JPEG 80"] = partial(run, patch_picture, "quick")
    rows["the lower half replaced, JPEG 80"] = partial(run, replace_half, "quick")
    rows[f"forged from the reader's estimate, at {FORGED_PSNR} dB"] = partial(run, forge_from_estimate, "quick")
    rows["forged from the difference, doubled"] = partial(run, forge_from_difference, "quick")
    count = count_paintable(source, options)
    return (Condition({"copy": name}, measure, count) for name, measure in rows.items())


def load_first_frames(case: Case) -> Tensor:
    excerpt = cut_excerpt(case.clip(), 0, CLIP_FRAMES)
    return torch.stack([frame.pixels() for frame in excerpt.frames()])


def clip_matches(source: ClipSource, options: Options) -> Iterator[Condition]:
    """Do as `matches` does, with the first frames of real clips."""
    cases = source.cases[: options.count]

    @lru_cache(1)
    def prepare(index: int) -> ClipMaterials:
        case = cases[index]
        other_case = next(other for other in source.cases if other.group != case.group)
        frames = load_first_frames(case)
        other_frames = load_first_frames(other_case)
        length, _, height, width = frames.shape
        foreign = torch.stack([resize_to(other_frames[number % len(other_frames)], width, height) for number in range(length)])
        sealer = Sealer(source.key(index), MESSAGE, readers=find_readers(PAINT.family))
        sealed = ClipSealer(sealer, frames.device).seal_frames(frames, RATE)
        entry = make_entry(sealed.marks, Clip.of(sealed.pixels, RATE), case.image)
        return ClipMaterials(frames, sealed, foreign, Original(entry))

    def run(make_copy: Callable[[Tensor, int], Tensor | Clip], index: int) -> Measures:
        verifier = Verifier([source.key(index)], find_readers(), search="quick")
        materials = prepare(index)
        copy = make_copy(materials.sealed.pixels, index)
        return measure_match(look_up(verifier, copy, [materials.ledger]))

    def edit_honestly(edit: Callable[[Clip], Clip], frames: Tensor, index: int) -> Clip:
        return edit(Clip.of(frames, RATE))

    def take_preview(frames: Tensor, index: int) -> Tensor:
        return compress(shrink_to_fit(frames[FRAME], 480), "WEBP", 75)

    def take_corner(frames: Tensor, index: int) -> Tensor:
        return apply_edits(frames[FRAME], KINDS["turned corner"], source.seed, index).pixels

    def patch_frames(chosen: Collection[int], frames: Tensor, index: int) -> Tensor:
        foreign = prepare(index).foreign
        patched = list(frames)
        for number, frame in enumerate(frames):
            if number in chosen:
                rng = random.Random(f"{source.seed}/{index}")
                patched[number] = paste_patch(frame, foreign[number], rng)
        return torch.stack(patched)

    def take_patched_frame(frames: Tensor, index: int) -> Tensor:
        patched = patch_frames([FRAME], frames, index)
        return compress(patched[FRAME], "JPEG", 80)

    def patch_clip(chosen: Collection[int], frames: Tensor, index: int) -> Clip:
        patched = patch_frames(chosen, frames, index)
        return reencode_clip(Clip.of(patched, RATE))

    def forge_from_difference(frames: Tensor, index: int) -> Clip:
        materials = prepare(index)
        forged = materials.foreign + 2 * (frames - materials.original)
        return Clip.of(forged.clamp(0, 1), RATE)

    rows: dict[str, Callable[[Tensor, int], Tensor | Clip]] = {"reposted": partial(edit_honestly, repost_clip)}
    for name, edit in CLIP_EDITS.items():
        if "CRF" in name or "reposted" in name:
            rows[name] = partial(edit_honestly, edit)
    most_frames = [number for number in range(CLIP_FRAMES) if number % 7]
    rows |= {
        "one frame, as a 480 px WebP": take_preview,
        "a corner of one frame": take_corner,
        "one frame with a patch of 1/16": take_patched_frame,
        "the patch on all frames but each seventh": partial(patch_clip, most_frames),
        "the patch on one frame": partial(patch_clip, [FRAME]),
        "forged from the difference, doubled": forge_from_difference,
    }
    return (Condition({"copy": name}, partial(run, make_copy), len(cases)) for name, make_copy in rows.items())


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
