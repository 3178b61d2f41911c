"""The verifier: it shares the false-positive rate out among the detectors, and picks the verdict."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ..common.choices import FALSE_POSITIVE_RATE, SEARCHES, depths_of
from ..common.errors import InputError
from ..common.progress import Progress, averaged, unwatched
from ..common.settings import DEFAULT, Settings
from ..common.threads import thread_pool
from ..imaging.geometry import Size
from ..imaging.pose_sampling import Picture
from ..keys.key import Key, check_key
from ..media.clips import Clip
from ..media.pictures import as_still
from ..media.segments import Segment
from ..readers import Reader
from ..readers.carriers import PAINT
from ..readers.clip import ClipReader
from ..schemes import DEFAULT_SCHEME, SCHEMES, Scheme, as_scheme, is_default
from . import detectors
from .advice import advice, clip_advice
from .clip_tracking import clip_verdict
from .detection import UNREADABLE, Detection, best_or_none
from .detectors.base import Detector, Media
from .hypothesis_count import Share, share_of_detector, share_of_segment
from .known_marks import Recogniser
from .query import Query
from .verdict import Verdict

SMALLEST_SIDE = 64  # pixels


def checked_size(size: Size) -> None:
    if min(size) < SMALLEST_SIDE:
        raise InputError(f"{size[0]}x{size[1]} is too small to hold a mark: each side needs {SMALLEST_SIDE} pixels.")


def checked_picture(pixels: Tensor) -> Picture:
    if pixels.ndim != 3 or len(pixels) != 3 or not pixels.is_floating_point():
        raise InputError(f"A picture is (3, height, width) in floating point, not {tuple(pixels.shape)} in {pixels.dtype}.")
    checked_size((pixels.shape[2], pixels.shape[1]))
    if not pixels.sum(dtype=torch.float32).isfinite():
        raise InputError("The picture holds NaN or infinite values.")
    return Picture(pixels)


def best_detection(
    table: Sequence[type[Detector[Media]]], query: Query, media: Media, share: Share, progress: Progress
) -> Detection:
    """Run the detectors in turn, depth by depth, until one reads a message."""
    kinds = [kind for kind in table if kind.applies(query)]
    share = share_of_detector(share, len(kinds))
    best = None
    running = [kind(query, media, share, own) for kind, own in zip(kinds, averaged(progress, len(kinds)), strict=True)]
    for depth in depths_of(query.search):
        for detector in running:
            best = best_or_none(detector.detections(depth, best), best)
            if best and best.message is not None:
                return best
    assert best
    return best


@dataclass(frozen=True)
class Verifier:
    """Looks for the mark of any of `keys` with any of `readers`."""

    keys: Sequence[Key]
    readers: Sequence[Reader | ClipReader]
    scheme: Scheme = SCHEMES[DEFAULT_SCHEME]
    search: str = "full"
    settings: Settings = DEFAULT
    false_positive_rate: float = FALSE_POSITIVE_RATE
    brief: bool = False  # for Seal: leave out the quick stages for pieces, collages and very weak marks
    searches: int = 1  # of one picture's parts, which share the rate with this one
    # The families that each key is known to be used with, by its fingerprint. They are searched first and deepest.
    families: Mapping[str, Collection[str]] = field(default_factory=dict)
    negatives: bool = True  # whether a copy with its tones inverted is read. Seal would paint against such a mark
    recogniser: Recogniser | None = None  # of one file, among recorded pictures. `look_up` gives it

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            raise InputError(f"There is no search {self.search!r}. Choose from: {', '.join(SEARCHES)}.")
        if not self.keys or not self.readers:
            raise InputError("Verifying needs at least one key and one reader.")
        if isinstance(self.keys, Key):
            object.__setattr__(self, "keys", [self.keys])
        for key in self.keys if isinstance(self.keys, Collection) else [self.keys]:
            check_key(key)
        if isinstance(self.readers, str):
            raise InputError(f"The readers are a list, such as find_readers({self.readers!r}).")
        object.__setattr__(self, "scheme", as_scheme(self.scheme))

    @torch.inference_mode()
    def verify(self, pixels: Tensor, size: Size | None = None, progress: Progress = unwatched) -> Verdict:
        """Check a picture, on its device. `size` is the original's, for schemes whose layout depends on it."""
        if not self.picture_readers:
            raise InputError(f"The reader '{self.readers[0].name}' reads clips, and this is a picture. Choose the family 'auto'.")
        pixels, _ = as_still(pixels)
        with self.query(pixels.device, size) as query:
            share = Share(self.false_positive_rate, self.searches)
            verdict = Verdict.of(best_detection(detectors.FOR_PICTURES, query, checked_picture(pixels), share, progress))
        progress(1.0)
        if verdict.detected:
            return verdict
        return replace(verdict, advice=advice(self.search, len(self.keys), self.picture_readers, self.known_families))

    @torch.inference_mode()
    def verify_clip(self, clip: Clip, device: torch.device | str = "cpu", progress: Progress = unwatched) -> Verdict:
        """Check a clip. Its frames are streamed, so memory does not depend on its length."""
        if not isinstance(clip, Clip):
            raise InputError(f"A clip is a Clip, and not {type(clip).__name__}. Use load_clip or Clip.of.")
        checked_size(clip.size)
        if not is_default(self.scheme):
            raise InputError(f"Clips carry only the {DEFAULT_SCHEME} scheme.")

        def detect(segment: Segment, number: int, progress: Progress) -> Detection:
            # Most marks show in the first seconds, and a long unmarked clip must not cost a full search for each segment.
            own = replace(query, search="quick") if number > 1 and self.search in ("full", "deep") else query
            return best_detection(detectors.FOR_CLIPS, own, segment, share_of_segment(self.false_positive_rate, number), progress)

        with replace(self, negatives=False).query(torch.device(device)) as query:
            verdict = clip_verdict(clip, query.device, detect, progress)
            if verdict.outcome == UNREADABLE and self.negatives:  # a negative has the anchor, and no message
                other = clip_verdict(clip.negative(), query.device, detect, lambda _: progress(1.0))
                verdict = verdict if other.message is None else replace(other, estimate=replace(other.estimate, negative=True))
        progress(1.0)
        return replace(verdict, advice=None if verdict.detected else clip_advice(self.search, len(self.keys), self.readers))

    @property
    def picture_readers(self) -> list[Reader]:
        return [each for each in self.readers if not isinstance(each, ClipReader)]

    @property
    def known_families(self) -> list[str]:
        """Those that any of the keys is known to be used with, and that there is a reader for."""
        names = {PAINT.name, *(each.name for each in self.readers)}
        return sorted({name for key in self.keys for name in self.families.get(key.fingerprint, ()) if name in names})

    @contextmanager
    def query(self, device: torch.device, size: Size | None = None) -> Iterator[Query]:
        with thread_pool(device) as threads:
            yield Query(
                self.keys,
                self.readers,
                self.scheme,
                self.search,
                self.settings,
                device,
                threads,
                size,
                self.brief,
                self.negatives,
                self.families,
                self.recogniser,
            )

    def reader_of(self, verdict: Verdict) -> Reader:
        return next(reader for reader in self.picture_readers if reader.name == verdict.family)
