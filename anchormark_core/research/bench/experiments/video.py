"""Experiments on real clips: marks in the noise by replay, sealed marks, and wrong keys."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import torch
from torch.nn import functional as F

from ....attacks.clips import doubled, each_frame, excerpt, reencoded
from ....attacks.pictures import compress
from ....common.errors import InputError
from ....common.scratch import scratch_folder
from ....imaging.filters import within
from ....keys.key import Key
from ....learning.clip_fitting import fit_clips, measure_clip
from ....learning.known_seed_cases import Case, read_cases
from ....media.clips import Clip, load_clip
from ....readers.clip import ClipReader
from ....readers.store import find_readers
from ....schemes import DEFAULT_SCHEME, SCHEMES
from ....sealing.clip_sealer import ClipSealer
from ....sealing.files import seal_file
from ....sealing.result import Sealed
from ....sealing.sealer import Sealer
from ....verification.verdict import Verdict
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE, replay_clip
from ..trial import Condition, Measures, Options
from .robustness import tally

TRIMS = range(1, 7)
SMALL_SIDE = 512
SMALL_FRAMES = 24


def portrait(clip: Clip, place: float) -> Clip:
    """A crop to 9:16, from `place` of the way across."""
    width = clip.size[1] * 9 // 32 * 2
    left = round((clip.size[0] - width) * place)
    return each_frame(clip, lambda pixels: pixels[:, :, left : left + width])


def reposted(clip: Clip, trim: int = 3) -> Clip:
    return reencoded(excerpt(clip, trim), 0.75, 28)


EDITS: dict[str, Callable[[Clip], Clip]] = {
    "as it is": lambda clip: clip,
    "rate doubled by blending, reposted": lambda clip: reposted(doubled(clip)),
    "rate halved, CRF 23": lambda clip: reencoded(excerpt(clip, 1, None, 2)),
    "mirrored with black bars, CRF 23": lambda clip: reencoded(
        each_frame(clip, lambda p: F.pad(p.flip(2), (0, 0, 160, 160))), 0.75
    ),
    "portrait from the centre, CRF 23": lambda clip: reencoded(portrait(clip, 0.5)),
    "portrait from one side, CRF 23": lambda clip: reencoded(portrait(clip, 0.2)),
}
REPOSTED = "reposted, less 1 to 6 frames"


class ClipSource:
    kind = "clips"
    description = "real clips, with readers fitted without their scene"

    def __init__(self, path: Path, seed: int) -> None:
        self.cases = [case for case in read_cases(path) if case.is_clip]
        self.seed = seed
        if not self.cases:
            raise InputError(f"{path} holds no clips: their cases have 'frames'.")
        self.available = 10**6  # each condition has its own count
        self.moments = cache(lambda case: measure_clip(*case.load_clip()))
        self.reader = cache(self.fitted_without)

    def others(self, case: Case) -> list[Case]:
        return [each for each in self.cases if each.family == case.family and each.group != case.group and each.seed != case.seed]

    def fitted_without(self, case: Case) -> ClipReader:
        return fit_clips(case.family, [self.moments(each) for each in self.others(case)])

    def family(self, index: int) -> str:
        return "video"

    def key(self, index: int) -> Key:
        return Key(hashlib.sha256(f"clip/{self.seed}/{index}".encode()).digest())


def outcome(verdict: Verdict) -> Measures:
    return {"detected": verdict.detected, "exact": verdict.message == MESSAGE, "wrong": verdict.message not in (None, MESSAGE)}


def edit_conditions(count: int, run: Callable[[int, Callable[[Clip], Clip]], Measures]) -> Iterator[Condition]:
    """A condition for each edit. The reposts are numbered clip by clip, and then by how much is trimmed."""

    def flipped(edit: Callable[[Clip], Clip], index: int) -> Measures:
        return run(index, edit)

    yield Condition(
        {"copy": REPOSTED}, lambda index: run(index % count, partial(reposted, trim=TRIMS[index // count])), len(TRIMS) * count
    )
    for name, edit in EDITS.items():
        yield Condition({"copy": name}, partial(flipped, edit), count)


def replayed(source: ClipSource, options: Options) -> Iterator[Condition]:
    """The clips of families that ship a reader, and that have another scene to fit one on."""
    shipped = {each.name for each in find_readers()}
    cases = [case for case in source.cases if case.family in shipped and source.others(case)][: options.count]

    def run(index: int, edit: Callable[[Clip], Clip]) -> Measures:
        clip, noise = cases[index].load_clip()
        reader = source.reader(cases[index])
        scheme = SCHEMES[DEFAULT_SCHEME]
        return outcome(replay_clip(edit(clip), noise, reader, scheme, "full", others=find_readers()).verdict)

    return edit_conditions(len(cases), run)


def sealed(source: ClipSource, options: Options) -> Iterator[Condition]:
    """Seal at the normal strength, file to file, and read with the family unknown."""
    cases = source.cases[: options.count]

    @cache
    def copy(index: int) -> tuple[Sealed, Clip]:
        with scratch_folder() as folder:
            result = seal_file(cases[index].path, target := Path(folder, "sealed"), source.key(index), MESSAGE)
            clip = load_clip(target, target.read_bytes())
        assert clip
        return result, clip

    def run(index: int, edit: Callable[[Clip], Clip]) -> Measures:
        verdict = Verifier([source.key(index)], find_readers()).verify_clip(edit(copy(index)[1]))
        return {"psnr": copy(index)[0].psnr, "least_psnr": copy(index)[0].psnr, **outcome(verdict)}

    def one_frame(index: int) -> Measures:
        frame = compress(copy(index)[1].at(1.0), "JPEG", 80)
        return outcome(Verifier([source.key(index)], find_readers()).verify(frame))

    def small(index: int) -> Measures:
        clip = excerpt(cases[index].clip(), 0, SMALL_FRAMES)
        frames = torch.stack([within(frame.pixels(), SMALL_SIDE) for frame in clip.frames()]).mul_(255).round_().div_(255)
        result = ClipSealer(Sealer(source.key(index), MESSAGE), frames.device).seal_frames(frames, clip.rate)
        verdict = Verifier([source.key(index)], find_readers()).verify_clip(reposted(Clip.of(result.pixels, clip.rate)))
        return {"psnr": result.psnr, "least_psnr": result.psnr, **outcome(verdict)}

    yield from edit_conditions(len(cases), run)
    yield Condition({"copy": "one frame, JPEG 80"}, one_frame, len(cases))
    yield Condition({"copy": f"{SMALL_FRAMES} frames, sealed at {SMALL_SIDE} px, reposted"}, small, len(cases))


def wrong_keys(source: ClipSource, options: Options) -> Iterator[Condition]:
    """Try wrong keys through the whole search, and with many keys through the search in time alone."""
    cases = source.cases[: options.count]

    def count(search: str, keys: int, index: int) -> Measures:
        clip = cases[index].clip()
        readers = [each for each in find_readers() if search == "full" or isinstance(each, ClipReader)]
        clip = Clip.of(torch.stack([frame.pixels() for frame in excerpt(clip, 0, 33).frames()]), clip.rate)
        verdicts = [Verifier([source.key(1000 * index + each)], readers, search=search).verify_clip(clip) for each in range(keys)]
        return tally([(verdict.p_value, verdict.reading.message is not None) for verdict in verdicts])

    for search, keys in (("full", 1), ("none", options.keys)):
        yield Condition({"search": search}, partial(count, search, keys), len(cases))
