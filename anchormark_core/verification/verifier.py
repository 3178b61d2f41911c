"""The verifier: search, read, decode and judge, from cheap to dear, until a message is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import torch
from torch import Tensor

from ..common.choices import FALSE_POSITIVE_RATE, SEARCHES
from ..common.errors import InputError
from ..common.progress import Progress, unwatched
from ..common.settings import DEFAULT, Settings
from ..common.threads import ThreadPool, thread_pool
from ..keys.key import Key
from ..media.clips import Clip
from ..media.geometry import Size
from ..media.warps import Picture
from ..readers import Reader
from ..readers.clip import ClipReader
from ..readers.pixel import PixelReader
from ..registration.search import PixelSearch
from ..schemes import DEFAULT_SCHEME, SCHEMES, Scheme, is_default
from .advice import advice, clip_advice
from .clip_tracking import ClipSearch
from .decision import Judge
from .detectors.inversion import ByInversion
from .detectors.pixels import ByPixels
from .verdict import UNREADABLE, Verdict, best_of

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


@dataclass(frozen=True)
class Verifier:
    """Looks for the mark of any of `keys` with any of `readers`. Pixel readers go first, and inversion last."""

    keys: Sequence[Key]
    readers: Sequence[Reader | ClipReader]
    scheme: Scheme = SCHEMES[DEFAULT_SCHEME]
    search: str = "full"
    settings: Settings = DEFAULT
    false_positive_rate: float = FALSE_POSITIVE_RATE

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            raise InputError(f"There is no search {self.search!r}. Choose from: {', '.join(SEARCHES)}.")
        if not self.keys or not self.readers:
            raise InputError("Verifying needs at least one key and one reader.")

    @torch.inference_mode()
    def verify(self, pixels: Tensor, size: Size | None = None, progress: Progress = unwatched) -> Verdict:
        """`size` is the original's, for schemes whose layout depends on it. The work runs on the picture's device."""
        if not self.picture_readers:
            raise InputError(f"The reader '{self.readers[0].name}' reads clips, and this is a picture. Choose the family 'auto'.")
        with thread_pool(pixels.device) as threads:
            verdict = self.best_verdict(checked_picture(pixels), size, threads, progress)
        progress(1.0)
        return verdict if verdict.detected else replace(verdict, advice=advice(self.search, len(self.keys), self.picture_readers))

    @torch.inference_mode()
    def verify_clip(self, clip: Clip, device: torch.device | str = "cpu", progress: Progress = unwatched) -> Verdict:
        """The frames are streamed, so memory does not depend on the clip's length."""
        checked_size(clip.size)
        if not is_default(self.scheme):
            raise InputError(f"Clips carry only the {DEFAULT_SCHEME} scheme.")
        with thread_pool(torch.device(device)) as threads:
            verdict = ClipSearch(self, threads, torch.device(device)).verdict(clip, progress)
        progress(1.0)
        return replace(verdict, advice=None if verdict.detected else clip_advice(self.search, len(self.keys), self.readers))

    @property
    def picture_readers(self) -> list[Reader]:
        return [each for each in self.readers if not isinstance(each, ClipReader)]

    def best_verdict(self, picture: Picture, size: Size | None, threads: ThreadPool, progress: Progress) -> Verdict:
        quick = [each.to(picture.device) for each in self.readers if isinstance(each, PixelReader)]
        dear = [each for each in self.picture_readers if not isinstance(each, PixelReader)]
        search = PixelSearch(picture, self.keys, quick, self.settings, self.search, threads)
        sets_of_poses = 1 + len(search.plans) + bool(quick and dear)
        shares = len(self.keys) * len(self.picture_readers) * sets_of_poses
        judge = Judge(picture, size or picture.size, self.scheme, self.settings, self.false_positive_rate, shares)
        by_inversion = ByInversion(judge, self.keys, dear, self.search != "none" and self.settings.anchor_share > 0)

        found = [best_of(ByPixels(judge, self.keys, quick, search).verdicts(progress))] if quick else []
        if not found or not found[0].detected:
            found = [best_of(chain(found, by_inversion.verdicts(progress)))]
        elif found[0].outcome == UNREADABLE:
            found += by_inversion.at_pose_of(found[0])
        return best_of(found)

    def reader_of(self, verdict: Verdict) -> Reader:
        return next(reader for reader in self.picture_readers if reader.name == verdict.estimate.reader)
