"""The verifier: it runs the detectors on pixels, and picks a detection for each mark."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ..common.choices import FALSE_POSITIVE_RATE, SEARCHES
from ..common.errors import InputError
from ..common.progress import Progress, ignore_progress, split_progress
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
from . import budget, detectors
from .advice import advise_on_clip, advise_on_picture
from .budget import Share
from .clip_tracking import Tracked, track_clip
from .detection import UNREADABLE, Detection, best_or_none
from .detectors.base import Detector, Media
from .known_marks import BY_SEARCH, Recogniser
from .query import Query
from .verdict import Verdict

SMALLEST_SIDE = 64  # pixels

Search = Callable[[Query, Progress], Detection | None]


def check_size(size: Size) -> None:
    if min(size) < SMALLEST_SIDE:
        raise InputError(f"{size[0]}x{size[1]} is too small to hold a mark: each side needs {SMALLEST_SIDE} pixels.")


def check_picture(pixels: Tensor) -> None:
    if pixels.ndim != 3 or len(pixels) != 3 or not pixels.is_floating_point():
        raise InputError(f"A picture is (3, height, width) in floating point, not {tuple(pixels.shape)} in {pixels.dtype}.")
    check_size((pixels.shape[2], pixels.shape[1]))
    if not pixels.sum(dtype=torch.float32).isfinite():
        raise InputError("The picture holds NaN or infinite values.")


def choose_further_depth(query: Query, first: Detection) -> str | None:
    """Return how deep to search for other keys' marks. They have been through the same edits as the first."""
    if query.search == "deep":
        return None
    if first.found_by == BY_SEARCH:
        return first.depth
    return query.depths[:2][-1]  # a ledger finds an edited copy before any search


def find_marks(search: Search, query: Query, progress: Progress) -> list[Detection]:
    """Return a detection for each key whose message is read, or else only the best one."""
    first = search(query, progress)
    assert first
    marks = [first]
    keys = list(query.keys)
    while marks[-1].message is not None:
        keys = [key for key in keys if key.fingerprint != marks[-1].key.fingerprint]
        if not keys:
            break
        further_query = replace(query, keys=keys, deepest=choose_further_depth(query, first), kept={})
        further = search(further_query, lambda _: progress(1.0))
        if not further or further.message is None:
            break
        marks.append(further)
    return marks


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
    recogniser: Recogniser | None = None  # of one file, among recorded works. A `Checker` gives it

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
    def verify(self, pixels: Tensor, size: Size | None = None, progress: Progress = ignore_progress) -> Verdict:
        """Check a picture, on its device. `size` is the original's, for schemes whose layout depends on it."""
        if not self.picture_readers:
            raise InputError(f"The reader '{self.readers[0].name}' reads clips, and this is a picture. Choose the family 'auto'.")
        pixels, _ = as_still(pixels)
        check_picture(pixels)
        picture = Picture(pixels)

        def search(query: Query, progress: Progress) -> Detection | None:
            return self.run_detectors(detectors.FOR_PICTURES, query, picture, self.share, progress)

        with self.open_query(pixels.device, size) as query:
            verdict = Verdict.of(*find_marks(search, query, progress), keys=self.keys)
        progress(1.0)
        if verdict.detected:
            return verdict
        advice = advise_on_picture(self.search, len(self.keys), self.picture_readers, self.known_families)
        return verdict.with_result(advice=advice)

    @torch.inference_mode()
    def verify_clip(self, clip: Clip, device: torch.device | str = "cpu", progress: Progress = ignore_progress) -> Verdict:
        """Check a clip. Its frames are streamed, so memory does not depend on its length."""
        if not isinstance(clip, Clip):
            raise InputError(f"A clip is a Clip, and not {type(clip).__name__}. Use load_clip or Clip.of.")
        check_size(clip.size)
        if not is_default(self.scheme):
            raise InputError(f"Clips carry only the {DEFAULT_SCHEME} scheme.")
        notes = []

        def search(query: Query, progress: Progress) -> Detection | None:
            tracked = self.track_either_sign(clip, query, progress)
            notes.append(tracked.note)
            return tracked.detection

        with replace(self, negatives=False).open_query(torch.device(device)) as query:
            verdict = Verdict.of(*find_marks(search, query, progress), keys=self.keys)
        progress(1.0)
        advice = None if verdict.detected else advise_on_clip(self.search, len(self.keys), self.readers)
        return verdict.with_result(note=notes[0], advice=advice)

    def track_either_sign(self, clip: Clip, query: Query, progress: Progress) -> Tracked:
        """Go through a clip, and through its negative if that may help: a negative has the anchor, and no message."""

        def detect(segment: Segment, number: int, progress: Progress) -> Detection | None:
            # Most marks show in the first seconds, and a long unmarked clip must not cost a full search for each segment.
            is_cut_short = number > 1 and self.search in ("full", "deep")
            segment_query = replace(query, search="quick") if is_cut_short else query
            share = budget.share_with_segment(self.share, number)
            return self.run_detectors(detectors.FOR_CLIPS, segment_query, segment, share, progress)

        tracked = track_clip(clip, query.device, detect, self.share, progress)
        if not (self.negatives and tracked.detection and tracked.detection.outcome == UNREADABLE):
            return tracked
        inverted, note = track_clip(clip.negative(), query.device, detect, self.share, lambda _: progress(1.0))
        if not inverted or inverted.message is None:
            return tracked
        return Tracked(replace(inverted, estimate=replace(inverted.estimate, negative=True)), note)

    def run_detectors(
        self, table: Sequence[type[Detector[Media]]], query: Query, media: Media, share: Share, progress: Progress
    ) -> Detection | None:
        """Run the detectors in turn, depth by depth, until one reads a message."""
        kinds = [kind for kind in table if kind.applies(query)]
        blind_share = budget.share_with_detector(share, len(self.keys), sum(kind.is_blind for kind in kinds))
        running = []
        for kind, own_progress in zip(kinds, split_progress(progress, len(kinds)), strict=True):
            own_share = blind_share if kind.is_blind else budget.share_with_ledger(share)
            running.append(kind(query, media, own_share, own_progress))
        best = None
        for depth in query.depths:
            for detector in running:
                best = best_or_none(detector.detect(depth, best), best)
                if best and best.message is not None:
                    return replace(best, depth=depth)
        return best

    @property
    def share(self) -> Share:
        return Share(self.false_positive_rate, self.searches)

    @property
    def picture_readers(self) -> list[Reader]:
        return [reader for reader in self.readers if not isinstance(reader, ClipReader)]

    @property
    def known_families(self) -> list[str]:
        """The families that any of the keys is known to be used with, and that there is a reader for."""
        readable = {PAINT.name, *(reader.name for reader in self.readers)}
        noted = set[str]()
        for key in self.keys:
            noted.update(self.families.get(key.fingerprint, ()))
        return sorted(noted & readable)

    @contextmanager
    def open_query(self, device: torch.device, size: Size | None = None) -> Iterator[Query]:
        with thread_pool(device) as threads:
            yield Query(
                keys=self.keys,
                readers=self.readers,
                scheme=self.scheme,
                search=self.search,
                settings=self.settings,
                device=device,
                threads=threads,
                size=size,
                brief=self.brief,
                negatives=self.negatives,
                families=self.families,
                recogniser=self.recogniser,
            )

    def reader_of(self, verdict: Verdict) -> Reader:
        return next(reader for reader in self.picture_readers if reader.name == verdict.family)
