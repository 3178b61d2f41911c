"""The search `recorded`: asking whether a file shows any recorded work, before its mark is looked for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..common.errors import InputError
from ..common.progress import Progress
from ..common.threads import thread_pool
from ..imaging.pose_sampling import Picture
from ..ledger.catalogue import Catalogue
from ..ledger.store import Ledger
from ..matching.recognition import AREA, WorkRecogniser
from ..media.clips import Clip
from ..media.previews import sample_frames
from ..media.sources import Source
from ..verification.verifier import check_picture, check_size

LEAST_AREA = 512 * 512  # pixels in which features are found. It takes a quarter less time than `AREA`, which a screen needs
NOTHING_RECORDED = "The search 'recorded' needs a ledger with records, or an original. Choose another search."


class Sifted(NamedTuple):
    may_be_recorded: bool
    fingerprints: set[str]  # of the keys that the works which it shows were marked with


def require_records(catalogues: Sequence[Catalogue]) -> None:
    if not any(catalogue.count_marks() for catalogue in catalogues):
        raise InputError(NOTHING_RECORDED)


def list_views(source: Source) -> Iterator[Tensor]:
    content = source.content
    if isinstance(content, Clip):
        check_size(content.size)
        yield from (frame.pixels() for frame in sample_frames(content, source.file))
    else:
        check_picture(content.pixels)
        yield content.pixels


def choose_area(pixels: Tensor) -> int:
    """Return the area of the picture at half its size, within limits."""
    return min(max(pixels[0].numel() // 4, LEAST_AREA), AREA)


def is_recorded_file(catalogues: Sequence[Catalogue], sha256: str) -> bool:
    """Tell whether a ledger has this very file. A plain picture has too few features to be recognised by."""
    return any(isinstance(catalogue, Ledger) and catalogue.has_file(sha256) for catalogue in catalogues)


def sift_source(catalogues: Sequence[Catalogue], source: Source, sha256: str | None, progress: Progress) -> Sifted:
    require_records(catalogues)
    recogniser = WorkRecogniser(catalogues, lambda: progress(0))
    with thread_pool(torch.device("cpu")):  # its operations are too small for torch to share among cores
        for pixels in list_views(source):
            progress(0)
            recogniser.area = choose_area(pixels)
            if sightings := recogniser.sight(Picture(pixels)):
                return Sifted(True, {held.mark.fingerprint for sighting in sightings for held in sighting.work.marks})
    is_in_doubt = bool(recogniser.notes)  # some works could not be asked
    return Sifted(is_in_doubt or (sha256 is not None and is_recorded_file(catalogues, sha256)), set())
