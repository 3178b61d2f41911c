"""The index of features: an inverted file in the ledger's own database, so that it is written and erased with its records."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch

from ..common.progress import Progress, ignore_progress
from ..imaging.filters import resize
from .catalogue import Catalogue
from .errors import LedgerError
from .nouns import Feature
from .sift import Sift, sift
from .small_copies import decode_brightness
from .store import Ledger
from .vocabulary import count_differing_bits, find_words, make_signatures

PER_VIEW = 500  # features. A tenth of a picture then has about fifty
LEAST_SIDE = 256  # pixels, to which a smaller picture is enlarged for its features
AT_ONCE = 8  # waiting views that are indexed in one transaction
LOOK_UPS = 6000  # words that are looked up for one copy
FEWEST_PROBES = 2  # words for each of its features
MOST_PROBES = 8
NEAR = 15  # bits in which the signatures of a match may differ. Four true ones in five differ in 8 or fewer


class Matches(NamedTuple):
    """Pairs of like features, in one view and in a copy."""

    view: int
    mirror: bool
    ours: np.ndarray  # (n, 4), as `Sift.places`
    theirs: np.ndarray  # in the copy, or in its mirror image


def find_features(picture: bytes) -> list[Feature]:
    brightness = decode_brightness(picture)
    factor = max(LEAST_SIDE / max(brightness.shape), 1)
    places, descriptors = sift(resize(brightness, factor), PER_VIEW).scale(1 / factor)
    packed_places = np.ascontiguousarray(places.numpy(), "<f2").view("<i8")[:, 0]
    words = find_words(descriptors)[:, 0]
    return list(map(Feature, words.tolist(), make_signatures(descriptors).tolist(), packed_places.tolist()))


def count_waiting(ledger: Ledger) -> int:
    """Count the pictures that are not indexed yet."""
    with ledger.read() as queries:
        return queries.count_waiting_views()


def bring_up_to_date(ledger: Ledger, progress: Progress = ignore_progress) -> None:
    """Index the views that are waiting. If that is stopped, the next call goes on from there."""
    total = count_waiting(ledger)
    done = 0
    while total:
        with ledger.write() as changes:  # an older ledger is migrated now, and not after the work on its features
            pictures = changes.list_waiting_views(AT_ONCE)
        if not pictures:
            return
        features_by_view: dict[int, list[Feature]] = {view: [] for view in pictures}
        for view, picture in pictures.items():
            with suppress(LedgerError):  # one damaged picture must not hide the other works
                features_by_view[view] = find_features(picture)
        with ledger.write() as changes:
            for view, features in features_by_view.items():
                changes.add_features(view, features)
        done += len(pictures)
        progress(min(done / total, 1))


def pair_equals(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of all pairs of equal values."""
    order = np.argsort(second)
    starts = np.searchsorted(second[order], first, "left")
    counts = np.searchsorted(second[order], first, "right") - starts
    within_run = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(np.arange(len(first)), counts), order[np.repeat(starts, counts) + within_run]


def match_views(catalogue: Catalogue, copy: Sift) -> Iterator[Matches]:
    """Yield a copy's matches with each view, mirrored or not, from the view that has the most."""
    count = len(copy.places)
    if not count:
        return
    mirrored = copy.mirrored()
    places = torch.cat([copy.places, mirrored.places])
    descriptors = torch.cat([copy.descriptors, mirrored.descriptors])
    probes = min(max(LOOK_UPS // len(places), FEWEST_PROBES), MOST_PROBES)
    words = find_words(descriptors, probes).flatten()
    filed = catalogue.find_features(np.unique(words).tolist())
    filed_words, views, signatures, filed_places = np.fromiter(chain.from_iterable(filed), "<i8").reshape(-1, 4).T
    probe_indices, filed_indices = pair_equals(words, filed_words)
    distances = count_differing_bits(make_signatures(descriptors)[probe_indices // probes], signatures[filed_indices])
    in_copy = probe_indices[distances <= NEAR] // probes
    in_views = filed_indices[distances <= NEAR]
    groups = 2 * views[in_views] + in_copy // count  # one for each view, and one for its match with the mirror image
    # A pattern that repeats in the copy gets one vote for each feature of the view.
    voters = np.unique(np.column_stack([groups, in_views]), axis=0)
    distinct_groups, votes = np.unique(voters[:, 0], return_counts=True)
    for group in distinct_groups[np.argsort(-votes, kind="stable")].tolist():
        members = groups == group
        view_places = filed_places[in_views[members]].view("<f2").reshape(-1, 4)
        copy_places = places.numpy()[in_copy[members]]
        yield Matches(group // 2, bool(group % 2), view_places.astype(float), copy_places.astype(float))
