"""Measuring afresh how much a file looks like a small copy, from the two pictures alone."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import torch
from PIL import Image
from torch import Tensor

from ..common.errors import InputError
from ..imaging.filters import luma, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..ledger.catalogue import Original
from ..ledger.nouns import Entry, File, Mark, SmallCopy, Work
from ..ledger.recording import make_view
from ..ledger.small_copies import LARGEST, decode_brightness, decode_copy, on_page, shrink
from ..matching.alignment import Aligned, align
from ..matching.recognition import ALIKE, WorkRecogniser
from ..matching.region_comparison import compare
from ..media.sources import open_source, take_still
from ..verification.ledger_match import OTHER

MAX_PIXELS = 2**22  # of a small copy
NO_MARK = Mark("", "", b"", {})  # which lets a bare picture be looked up as a work
NO_SMALL_COPY = "Its small copy is not a small WebP picture."


class Resemblance(NamedTuple):
    correlation: float  # of the two pictures' detail
    shown: float  # the share of the small copy that the file shows
    changed: float  # the share of that which differs

    def describe(self) -> str:
        changes = f", and {max(self.changed, 0.01):.0%} of that differs" if self.changed else ""
        return f"shows {self.shown:.0%} of the small copy{changes}. Their detail correlates by {self.correlation:.2f}"


def check_small_copy(small_copy: bytes) -> None:
    try:
        image = Image.open(io.BytesIO(small_copy), formats=["WEBP"])
        if image.width * image.height > MAX_PIXELS or getattr(image, "n_frames", 1) > 1:
            raise InputError(NO_SMALL_COPY)
        image.load()
    except (OSError, Image.DecompressionBombError):
        raise InputError(NO_SMALL_COPY) from None


def list_alignments(small_copy: bytes, shown: Tensor) -> Iterator[Aligned]:
    """Yield poses by the features, and then that of the whole frame, for a picture that has too few."""
    copy = SmallCopy(0.0, {}, b"", small_copy)
    original = Original(Entry(Work("", None, [copy], [make_view(copy)]), [NO_MARK], File("", "")))
    for sighting in WorkRecogniser([original], lambda: None).sight(Picture(shown)):
        yield Aligned(sighting.likeness, sighting.pose)
    recorded = Picture(decode_brightness(small_copy))
    aligned = align(recorded, Picture(luma(shown)), Pose.resizing(recorded.size, size_of(shown)))
    if aligned and aligned.likeness >= ALIKE:
        yield aligned


@torch.inference_mode()
def measure_likeness(small_copy: bytes, pixels: Tensor) -> Resemblance | None:
    check_small_copy(small_copy)
    small, _ = shrink(pixels, Pose(), LARGEST)
    for shown in (small, 1 - small):  # the second is for a negative
        for likeness, pose in list_alignments(small_copy, shown):
            compared = compare(decode_copy(small_copy), shown, pose)
            if compared.kind != OTHER:
                return Resemblance(likeness, compared.shown, compared.changed)
    return None


def measure_in_file(small_copy: bytes, name: str, data: bytes, second: float) -> Resemblance | None:
    return measure_likeness(small_copy, take_still(open_source(name, data).content, second).pixels)


def are_one_picture(first: bytes, second: bytes) -> bool:
    """Tell whether either of two small copies shows the other, or a part of it."""
    try:
        check_small_copy(first)
        check_small_copy(second)
    except InputError:
        return False
    return any(measure_likeness(one, on_page(decode_copy(other))) for one, other in ((first, second), (second, first)))
