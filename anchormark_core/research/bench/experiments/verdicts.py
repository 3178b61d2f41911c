"""The experiment on what the ledger says of pictures: each kind of copy is made at random, and its truth is known."""

import random
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import torch
from torch import Tensor

from ....attacks import alterations, reuse
from ....attacks.alterations import Altered
from ....attacks.pictures import attack, compress
from ....checking.python_api import check
from ....imaging.filters import resize, resize_to, size_of
from ....ledger.catalogue import Original
from ....ledger.recording import make_entry
from ....media.pictures import load_picture
from ....media.sources import as_content
from ....readers.carriers import PAINT
from ....readers.store import embedding_filter, find_readers
from ....sealing.sealed import Sealed
from ....sealing.sealer import Sealer
from ....verification.ledger_match import ALTERED, OTHER, SAME, Box, Match
from ....verification.result import Result
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..keyless_attacks import lift_mark, round_to_8_bits
from ..sources.replay import ReplaySource
from ..trial import Condition, Measures, Options
from .seal import count_paintable, derive_seal_key

SIDE = 1024  # pixels of a work
SIGNATURE = 20  # pixels
FORGED_PSNR = 40  # dB
PATCH_SHARES = (0.01, 0.03, 0.064, 0.15, 0.3)
QUALITIES = (70, 80, 90)  # of the JPEG that each copy ends as


class Work(NamedTuple):
    unsealed: Tensor
    signature: Box
    sealed: Sealed
    record: Original


class Materials(NamedTuple):
    work: Work
    sibling: Work  # another recorded work
    foreign: Tensor  # an unrecorded picture, of the work's size
    rng: random.Random

    @property
    def pixels(self) -> Tensor:
        return self.work.sealed.pixels


class Kind(NamedTuple):
    truth: str
    make: Callable[[Materials], Tensor | Altered]
    works: int = 1  # that it shows
    is_patch: bool = False  # whether all of its box is changed


def edit(materials: Materials, *edits: tuple[str, float]) -> Tensor:
    pixels = materials.pixels
    for name, amount in edits:
        pixels = attack(pixels, name, amount, materials.rng).pixels
    return pixels


def make_collage(materials: Materials) -> Tensor:
    pictures = [materials.pixels, materials.sibling.sealed.pixels, materials.foreign, materials.foreign.flip(1).roll(1, 0)]
    materials.rng.shuffle(pictures)
    return reuse.make_collage(pictures, 1440, materials.rng)[0].pixels


def erase_signature(materials: Materials) -> Altered:
    return Altered(alterations.erase(materials.pixels, materials.work.signature), materials.work.signature)


def paste_patch(materials: Materials) -> Altered:
    return alterations.paste_patch(materials.pixels, materials.foreign, materials.rng.choice(PATCH_SHARES), materials.rng)


def replace_half(materials: Materials) -> Tensor:
    half = materials.foreign.shape[1] // 2
    return torch.cat([materials.pixels[:, :half], materials.foreign[:, half:]], 1)


def forge_from_estimate(materials: Materials) -> Tensor:
    pose = materials.work.sealed.verdict.estimate.pose
    return lift_mark(materials.pixels, materials.foreign, embedding_filter(), pose, FORGED_PSNR)


def forge_from_difference(materials: Materials) -> Tensor:
    return round_to_8_bits(materials.foreign + 2 * (materials.pixels - materials.work.unsealed))


KINDS = {
    "repost": Kind(SAME, lambda given: edit(given, ("repost", 0))),
    "cropped and recoloured": Kind(SAME, lambda given: edit(given, ("crop", 0.8), ("colour", 0.3))),
    "filtered": Kind(SAME, lambda given: reuse.apply_filter(given.pixels, given.rng)),
    "blurred or sharpened": Kind(SAME, lambda given: reuse.blur_or_sharpen(given.pixels, given.rng)),
    "padded": Kind(SAME, lambda given: reuse.pad_with_colour(given.pixels, given.rng).pixels),
    "cropped, with blurred bars": Kind(SAME, lambda given: reuse.pad_with_blur(given.pixels, given.rng).pixels),
    "cropped, in a page": Kind(SAME, lambda given: edit(given, ("crop", 0.75), ("screenshot", 600))),
    "photographed": Kind(SAME, lambda given: edit(given, ("photographed", 0.08))),
    "cut out": Kind(SAME, lambda given: reuse.cut_out(given.pixels, given.rng)),
    "on a mug or a cloth": Kind(SAME, lambda given: reuse.print_on_product(given.pixels, given.rng).pixels),
    "in a collage of two works and two others": Kind(SAME, make_collage, works=2),
    "signed": Kind(ALTERED, lambda given: alterations.sign(given.pixels, SIGNATURE, given.rng)),
    "signature erased": Kind(ALTERED, erase_signature),
    "captioned": Kind(ALTERED, lambda given: alterations.add_caption(given.pixels, given.rng)),
    "with a logo": Kind(ALTERED, lambda given: alterations.add_logo(given.pixels, given.rng)),
    "patched": Kind(ALTERED, paste_patch, is_patch=True),
    "half replaced": Kind(ALTERED, replace_half),
    "forged from the reader's estimate": Kind(OTHER, forge_from_estimate),
    "forged from the difference": Kind(OTHER, forge_from_difference),
}


def is_placed(match: Match, box: Box, is_patch: bool) -> bool:
    """Tell whether the largest change has its middle in the true box, and a patch's share is right within a third."""
    if not match.regions:
        return False
    left, top, right, bottom = match.regions[0]
    is_in_box = box[0] <= (left + right) / 2 <= box[2] and box[1] <= (top + bottom) / 2 <= box[3]
    share = (box[2] - box[0]) * (box[3] - box[1])
    return is_in_box and (not is_patch or abs((match.changed or 0) - share) <= share / 3)


def measure_verdict(result: Result, truth: str, works: int = 1) -> Measures:
    """A copy whose message is not read has no match, so it counts for `exact` alone."""
    matches: Sequence[Match] = [finding.ledger for finding in result.findings if finding.ledger]
    measures: Measures = {"exact": result.lead.message == MESSAGE}
    if matches:
        measures["right"] = [match.kind for match in matches] == [truth] * works
        measures |= {kind: any(match.kind == kind for match in matches) for kind in (SAME, ALTERED, OTHER)}
    return measures


def judge_pictures(source: ReplaySource, options: Options) -> Iterator[Condition]:
    paths = source.paintable
    key = derive_seal_key(source, 0)

    def load(index: int) -> Tensor:
        pixels = load_picture(paths[index % len(paths)])
        return resize(pixels, SIDE / max(pixels.shape)).clamp(0, 1)

    @lru_cache(2)
    def prepare(index: int) -> Work:
        signed = alterations.sign(load(index), SIGNATURE, random.Random(f"{source.seed}/{index}"))
        sealed = Sealer(key, MESSAGE, readers=find_readers(PAINT.family)).seal(signed.pixels)
        entry = make_entry(sealed.marks, as_content(sealed.pixels), f"work {index}")
        return Work(signed.pixels, signed.box, sealed, Original(entry))

    def run(name: str, index: int) -> Measures:
        kind = KINDS[name]
        rng = random.Random(f"{source.seed}/{name}/{index}")
        work = prepare(index)
        materials = Materials(work, prepare(index + 1), resize_to(load(index + len(paths) // 2), *size_of(work.unsealed)), rng)
        made = kind.make(materials)
        copy = compress(made.pixels if isinstance(made, Altered) else made, "JPEG", rng.choice(QUALITIES))
        result = check(Verifier([key], find_readers()), copy, [work.record, materials.sibling.record])
        measures = measure_verdict(result, kind.truth, kind.works)
        if isinstance(made, Altered) and result.lead.ledger:
            measures["placed"] = is_placed(result.lead.ledger, made.box, kind.is_patch)
        return measures

    count = count_paintable(source, options)
    return (Condition({"copy": name, "truth": kind.truth}, partial(run, name), count) for name, kind in KINDS.items())
