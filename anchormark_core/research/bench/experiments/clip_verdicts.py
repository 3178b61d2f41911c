"""The experiment on what the ledger says of clips, with the first frames of real ones."""

import random
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import torch
from torch import Tensor

from ....attacks import alterations, reuse
from ....attacks.clips import cut_excerpt, reencode_clip
from ....attacks.pictures import compress
from ....checking.python_api import check
from ....imaging.filters import resize_to, shrink_to_fit, size_of
from ....learning.known_seed_cases import Case
from ....ledger.catalogue import Original
from ....ledger.recording import make_entry
from ....media.clips import Clip
from ....media.sources import as_content
from ....readers.carriers import PAINT
from ....readers.store import find_readers
from ....sealing.clip_sealer import ClipSealer
from ....sealing.sealer import Sealer
from ....verification.ledger_match import ALTERED, OTHER, SAME
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE
from ..trial import Condition, Measures, NotRun, Options
from .verdicts import SIGNATURE, measure_verdict
from .video import EDITS, ClipSource, repost_clip

FRAMES = 33
RATE = 16  # frames a second
SLIDE_FRAMES = 12


class Materials(NamedTuple):
    unsealed: Tensor
    frames: Tensor  # sealed
    foreign: Tensor  # as many frames of another scene
    stills: tuple[Tensor, ...]  # sealed: a frame of each of two further scenes
    records: tuple[Original, ...]


class Kind(NamedTuple):
    truth: str
    make: Callable[[Materials, random.Random], Tensor | Clip]
    edit: str = ""  # that must be named
    works: int = 1


def encode(frames: Tensor) -> Clip:
    return reencode_clip(Clip.of(frames, RATE))


def cut_middle(given: Materials, rng: random.Random) -> Clip:
    start = rng.randint(8, 14)
    return encode(torch.cat([given.frames[:start], given.frames[start + rng.randint(8, 11) :]]))


def reorder(given: Materials, rng: random.Random) -> Clip:
    thirds = given.frames.chunk(3)
    return encode(torch.cat([thirds[index] for index in rng.choice([(1, 0, 2), (0, 2, 1), (2, 1, 0)])]))


def sign_all(given: Materials, rng: random.Random) -> Clip:
    seed = rng.random()
    size = round(1.5 * SIGNATURE * max(size_of(given.frames[0])) / 1024)
    return encode(torch.stack([alterations.sign(frame, size, random.Random(seed)).pixels for frame in given.frames]))


def patch_one_frame(given: Materials, rng: random.Random) -> Clip:
    frames = given.frames.clone()
    index = rng.randrange(len(frames))
    frames[index] = alterations.paste_patch(frames[index], given.foreign[index], 1 / 16, rng).pixels
    return encode(frames)


def zoom_in(given: Materials, rng: random.Random) -> Clip:
    width, height = size_of(given.stills[0])
    frames = []
    for margin in torch.linspace(0, rng.uniform(0.05, 0.12), FRAMES).tolist():
        top = round(margin * height)
        left = round(margin * width)
        frames.append(resize_to(given.stills[0][:, top : height - top, left : width - left], width, height).clamp(0, 1))
    return encode(torch.stack(frames))


def make_slideshow(given: Materials, rng: random.Random) -> Clip:
    slides = [reuse.letterbox(picture, (854, 480)).clamp(0, 1) for picture in (*given.stills, given.foreign[0])]
    rng.shuffle(slides)
    return encode(torch.stack(slides).repeat_interleave(SLIDE_FRAMES, 0))


def edit_honestly(change: Callable[[Clip], Clip], given: Materials, rng: random.Random) -> Clip:
    return change(Clip.of(given.frames, RATE))


KINDS = {
    "reposted": Kind(SAME, partial(edit_honestly, repost_clip)),
    **{name: Kind(SAME, partial(edit_honestly, change)) for name, change in EDITS.items() if "," in name},
    "one frame, as a 480 px WebP": Kind(
        SAME, lambda given, rng: compress(shrink_to_fit(rng.choice(given.frames), 480), "WEBP", 75)
    ),
    "at twice the speed": Kind(SAME, lambda given, _: encode(given.frames[::2]), "sped up"),
    "in a compilation": Kind(SAME, lambda given, _: encode(torch.cat([given.foreign[:SLIDE_FRAMES], given.frames]))),
    "a zoom into a still": Kind(SAME, zoom_in, "zoomed"),
    "a slideshow of two works and another": Kind(SAME, make_slideshow, works=2),
    "cut": Kind(ALTERED, cut_middle, "cut"),
    "reversed": Kind(ALTERED, lambda given, _: encode(given.frames.flip(0)), "reversed"),
    "reordered": Kind(ALTERED, reorder, "reordered"),
    "signed": Kind(ALTERED, sign_all),
    "a patch on one frame": Kind(ALTERED, patch_one_frame),
    "forged from the difference": Kind(
        OTHER, lambda given, _: encode((given.foreign + 2 * (given.frames - given.unsealed)).clamp(0, 1))
    ),
}


def load_first_frames(case: Case) -> Tensor:
    return torch.stack([frame.pixels() for frame in cut_excerpt(case.clip(), 0, FRAMES).frames()])


def judge_clips(source: ClipSource, options: Options) -> Iterator[Condition]:
    cases = source.cases[: options.count]

    @lru_cache(1)
    def prepare(index: int) -> Materials:
        frames = load_first_frames(cases[index])
        scenes = {case.group: case for case in source.cases if case.group != cases[index].group}
        other, *further = random.Random(f"{source.seed}/{index}").sample(list(scenes.values()), min(len(scenes), 3))
        others = load_first_frames(other)
        foreign = torch.stack([resize_to(others[number % len(others)], *size_of(frames[0])) for number in range(len(frames))])
        sealer = Sealer(source.key(index), MESSAGE, readers=find_readers(PAINT.family))
        sealed = ClipSealer(sealer, frames.device).seal_frames(frames, RATE)
        stills = [sealer.seal(case.clip().at(0)) for case in further]
        entries = [make_entry(sealed.marks, Clip.of(sealed.pixels, RATE), "clip")]
        entries += [make_entry(still.marks, as_content(still.pixels), "still") for still in stills]
        pictures = tuple(still.pixels for still in stills)
        return Materials(frames, sealed.pixels, foreign.clamp(0, 1), pictures, tuple(map(Original, entries)))

    def run(name: str, index: int) -> Measures:
        kind = KINDS[name]
        materials = prepare(index)
        if kind.make in (zoom_in, make_slideshow) and len(materials.stills) < kind.works:
            raise NotRun("It needs clips of four scenes.")
        copy = kind.make(materials, random.Random(f"{source.seed}/{name}/{index}"))
        result = check(Verifier([source.key(index)], find_readers()), copy, materials.records)
        measures = measure_verdict(result, kind.truth, kind.works)
        if kind.edit and result.lead.ledger:
            measures["right"] = measures["right"] and kind.edit in result.lead.ledger.edits
        return measures

    return (Condition({"copy": name, "truth": kind.truth}, partial(run, name), len(cases)) for name, kind in KINDS.items())
