"""Experiments on real clips: marks in the noise by replay, sealed marks, and wrong keys."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import torch
from torch.nn import functional as F

from ....attacks.clips import cut_excerpt, double_frame_rate, edit_each_frame, reencode_clip
from ....attacks.pictures import compress
from ....common.errors import InputError
from ....common.scratch import scratch_folder
from ....imaging.filters import shrink_to_fit
from ....keys.key import Key
from ....learning.clip_fitting import fit_clips, measure_clip
from ....learning.known_seed_cases import Case, read_cases
from ....media.clips import Clip, load_clip
from ....readers.clip import ClipReader
from ....readers.store import find_readers
from ....schemes import DEFAULT_SCHEME, SCHEMES
from ....sealing.clip_sealer import ClipSealer
from ....sealing.files import seal_file
from ....sealing.sealed import Sealed
from ....sealing.sealer import Sealer
from ....verification.verdict import Verdict
from ....verification.verifier import Verifier
from ...known_seed_replay import MESSAGE, replay_clip
from ..trial import Condition, Measures, Options
from .robustness import tally

TRIMS = range(1, 7)
SMALL_SIDE = 512
SMALL_FRAMES = 24


def crop_to_portrait(clip: Clip, place: float) -> Clip:
    """Crop a clip to 9:16, from `place` of the way across."""
    width = clip.size[1] * 9 // 32 * 2
    left = round((clip.size[0] - width) * place)
    return edit_each_frame(clip, lambda pixels: pixels[:, :, left : left + width])


def mirror_with_bars(clip: Clip) -> Clip:
    return edit_each_frame(clip, lambda pixels: F.pad(pixels.flip(2), (0, 0, 160, 160)))


def repost_clip(clip: Clip, trim: int = 3) -> Clip:
    return reencode_clip(cut_excerpt(clip, trim), 0.75, 28)


EDITS: dict[str, Callable[[Clip], Clip]] = {
    "as it is": lambda clip: clip,
    "rate doubled by blending, reposted": lambda clip: repost_clip(double_frame_rate(clip)),
    "rate halved, CRF 23": lambda clip: reencode_clip(cut_excerpt(clip, 1, None, 2)),
    "mirrored with black bars, CRF 23": lambda clip: reencode_clip(mirror_with_bars(clip), 0.75),
    "portrait from the centre, CRF 23": lambda clip: reencode_clip(crop_to_portrait(clip, 0.5)),
    "portrait from one side, CRF 23": lambda clip: reencode_clip(crop_to_portrait(clip, 0.2)),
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
        self.reader = cache(self.fit_without)

    def find_unrelated(self, case: Case) -> list[Case]:
        family = [other for other in self.cases if other.family == case.family]
        return [other for other in family if other.group != case.group and other.seed != case.seed]

    def fit_without(self, case: Case) -> ClipReader:
        return fit_clips(case.family, [self.moments(other) for other in self.find_unrelated(case)])

    def family(self, index: int) -> str:
        return "video"

    def key(self, index: int) -> Key:
        return Key(hashlib.sha256(f"clip/{self.seed}/{index}".encode()).digest())


def measure_verdict(verdict: Verdict) -> Measures:
    return {"detected": verdict.detected, "exact": verdict.message == MESSAGE, "wrong": verdict.message not in (None, MESSAGE)}


def list_edit_conditions(count: int, run: Callable[[int, Callable[[Clip], Clip]], Measures]) -> Iterator[Condition]:
    """Yield a condition for each edit. The reposts are numbered clip by clip, and then by how much is trimmed."""

    def run_repost(index: int) -> Measures:
        trim_index, clip_index = divmod(index, count)
        return run(clip_index, partial(repost_clip, trim=TRIMS[trim_index]))

    def run_edit(edit: Callable[[Clip], Clip], index: int) -> Measures:
        return run(index, edit)

    yield Condition({"copy": REPOSTED}, run_repost, len(TRIMS) * count)
    for name, edit in EDITS.items():
        yield Condition({"copy": name}, partial(run_edit, edit), count)


def clips(source: ClipSource, options: Options) -> Iterator[Condition]:
    """Replay the clips of families that ship a reader, and that have another scene to fit one on."""
    shipped = {reader.name for reader in find_readers()}
    usable = [case for case in source.cases if case.family in shipped and source.find_unrelated(case)]
    cases = usable[: options.count]

    def run(index: int, edit: Callable[[Clip], Clip]) -> Measures:
        clip, noise = cases[index].load_clip()
        reader = source.reader(cases[index])
        scheme = SCHEMES[DEFAULT_SCHEME]
        result = replay_clip(edit(clip), noise, reader, scheme, "full", others=find_readers())
        return measure_verdict(result.verdict)

    return list_edit_conditions(len(cases), run)


def sealed_clips(source: ClipSource, options: Options) -> Iterator[Condition]:
    """Seal at the normal strength, file to file, and read with the family unknown."""
    cases = source.cases[: options.count]

    @cache
    def seal_case(index: int) -> tuple[Sealed, Clip]:
        with scratch_folder() as folder:
            target = Path(folder, "sealed")
            result = seal_file(cases[index].path, target, source.key(index), MESSAGE)
            clip = load_clip(target, target.read_bytes())
        assert clip
        return result, clip

    def make_verifier(index: int) -> Verifier:
        return Verifier([source.key(index)], find_readers())

    def run(index: int, edit: Callable[[Clip], Clip]) -> Measures:
        verifier = make_verifier(index)
        result, clip = seal_case(index)
        verdict = verifier.verify_clip(edit(clip))
        return {"psnr": result.psnr, "least_psnr": result.psnr, **measure_verdict(verdict)}

    def run_one_frame(index: int) -> Measures:
        _, clip = seal_case(index)
        frame = compress(clip.at(1.0), "JPEG", 80)
        return measure_verdict(make_verifier(index).verify(frame))

    def run_small(index: int) -> Measures:
        clip = cut_excerpt(cases[index].clip(), 0, SMALL_FRAMES)
        frames = torch.stack([shrink_to_fit(frame.pixels(), SMALL_SIDE) for frame in clip.frames()])
        frames.mul_(255).round_().div_(255)
        result = ClipSealer(Sealer(source.key(index), MESSAGE), frames.device).seal_frames(frames, clip.rate)
        verifier = make_verifier(index)
        copy = repost_clip(Clip.of(result.pixels, clip.rate))
        verdict = verifier.verify_clip(copy)
        return {"psnr": result.psnr, "least_psnr": result.psnr, **measure_verdict(verdict)}

    yield from list_edit_conditions(len(cases), run)
    yield Condition({"copy": "one frame, JPEG 80"}, run_one_frame, len(cases))
    yield Condition({"copy": f"{SMALL_FRAMES} frames, sealed at {SMALL_SIDE} px, reposted"}, run_small, len(cases))


def wrong_keys(source: ClipSource, options: Options) -> Iterator[Condition]:
    """Try wrong keys through the whole search, and with many keys through the search in time alone."""
    cases = source.cases[: options.count]

    def count(search: str, keys: int, index: int) -> Measures:
        clip = cases[index].clip()
        readers = [reader for reader in find_readers() if search == "full" or isinstance(reader, ClipReader)]
        clip = Clip.of(torch.stack([frame.pixels() for frame in cut_excerpt(clip, 0, 33).frames()]), clip.rate)
        trials = []
        for number in range(keys):
            key = source.key(1000 * index + number)
            verdict = Verifier([key], readers, search=search).verify_clip(clip)
            trials.append((verdict.p_value, verdict.reading.message is not None))
        return tally(trials)

    for search, keys in (("full", 1), ("none", options.keys)):
        yield Condition({"search": search}, partial(count, search, keys), len(cases))
