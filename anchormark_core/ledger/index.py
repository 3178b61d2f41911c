"""The index of features: an inverted file in the ledger's own database, so that it is written and erased with its records."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch

from ..common.progress import Progress, unwatched
from ..imaging.filters import resize
from .sift import Sift, sift
from .small_copies import brightness_of
from .store import Feature, Ledger, LedgerError, add_features, version_of
from .vocabulary import hamming, signatures_of, words_of

PER_VIEW = 500  # features. A tenth of a picture then has about fifty
LEAST_SIDE = 256  # pixels, to which a smaller picture is enlarged for its features
AT_ONCE = 8  # waiting views that are indexed in one transaction
# words that are looked up for one copy, and the fewest and most for each of its features
LOOK_UPS = 6000
PROBES = (2, 8)
NEAR = 15  # bits in which the signatures of a match may differ. Four true ones in five differ in 8 or fewer
VARIABLES = 900  # in one statement, which older builds of SQLite limit


class Matches(NamedTuple):
    """Pairs of like features, in one view and in a copy."""

    view: int
    mirror: bool
    ours: np.ndarray  # (n, 4), as `Sift.places`
    theirs: np.ndarray  # in the copy, or in its mirror image


class ViewRow(NamedTuple):
    record: int
    nonce: bytes
    seconds: float
    level: int | None


def features_of(picture: bytes) -> list[Feature]:
    brightness = brightness_of(picture)
    factor = max(LEAST_SIDE / max(brightness.shape), 1)
    places, descriptors = sift(resize(brightness, factor), PER_VIEW).scaled(1 / factor)
    packed = np.ascontiguousarray(places.numpy(), "<f2").view("<i8")[:, 0]
    return list(map(Feature, words_of(descriptors)[:, 0].tolist(), signatures_of(descriptors).tolist(), packed.tolist()))


def waiting(ledger: Ledger) -> int:
    """How many pictures are not indexed yet."""
    with ledger.opened() as database:
        table = "copies WHERE length(picture)" if version_of(database) == 1 else "views WHERE words IS NULL"
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def bring_up_to_date(ledger: Ledger, progress: Progress = unwatched) -> None:
    """Migrate a ledger, and index the views that are waiting. If that is stopped, the next call goes on from there."""
    query = """SELECT id, (SELECT picture FROM copies WHERE (record, seconds) = (views.record, views.seconds) AND length(picture))
        FROM views WHERE words IS NULL LIMIT ?"""
    total = waiting(ledger)
    done = 0
    while total:
        with ledger.opened(writing=True) as database:
            rows = database.execute(query, (AT_ONCE,)).fetchall()
        if not rows:
            return
        found: dict[int, list[Feature]] = {view: [] for view, _ in rows}
        for view, picture in rows:
            with suppress(LedgerError):  # one damaged picture must not hide the other records
                found[view] = features_of(picture or b"")
        with ledger.opened(writing=True) as database:
            for view, features in found.items():
                add_features(database, view, features)
        done += len(rows)
        progress(min(done / total, 1))


def view_count(ledger: Ledger) -> int:
    with ledger.opened() as database:
        return 0 if version_of(database) == 1 else database.execute("SELECT count(*) FROM views").fetchone()[0]


def filed_under(ledger: Ledger, words: np.ndarray) -> np.ndarray:
    """Each feature with one of these words, as a row of its word, view, signature and place."""
    unique = np.unique(words).tolist()
    with ledger.opened() as database:
        database.row_factory = None
        parts = (unique[start : start + VARIABLES] for start in range(0, len(unique), VARIABLES))
        rows = (database.execute(f"SELECT * FROM features WHERE word IN ({','.join('?' * len(some))})", some) for some in parts)
        return np.fromiter(chain.from_iterable(chain.from_iterable(rows)), "<i8").reshape(-1, 4)


def joined(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of all pairs of equal values."""
    order = np.argsort(second)
    starts, ends = (np.searchsorted(second[order], first, side) for side in ("left", "right"))
    counts = ends - starts
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(np.arange(len(first)), counts), order[np.repeat(starts, counts) + within]


def matches_in(ledger: Ledger, copy: Sift) -> Iterator[Matches]:
    """A copy's matches with each view, mirrored or not, from the view that has the most."""
    count = len(copy.places)
    if not count:
        return
    places, descriptors = (torch.cat(each) for each in zip(copy, copy.mirrored(), strict=True))
    words = words_of(descriptors, probes := min(max(LOOK_UPS // len(places), PROBES[0]), PROBES[1])).flatten()
    rows = filed_under(ledger, words)
    probe, row = joined(words, rows[:, 0])
    near = hamming(signatures_of(descriptors)[probe // probes], rows[row, 2]) <= NEAR
    theirs = probe[near] // probes
    row = row[near]
    groups = 2 * rows[row, 1] + theirs // count
    # A pattern that repeats in the copy gets one vote for each feature of the view.
    names, votes = np.unique(np.unique(np.column_stack([groups, row]), axis=0)[:, 0], return_counts=True)
    for name in names[np.argsort(-votes, kind="stable")].tolist():
        own = groups == name
        ours = rows[row[own], 3].view("<f2").reshape(-1, 4)
        yield Matches(name // 2, bool(name % 2), ours.astype(float), places.numpy()[theirs[own]].astype(float))


def view_of(ledger: Ledger, view: int) -> ViewRow | None:
    query = "SELECT record, nonce, seconds, level FROM views JOIN records ON record = records.id WHERE views.id = ?"
    with ledger.opened() as database:
        row = database.execute(query, (view,)).fetchone()
        return row and ViewRow(*row)


def level_of(ledger: Ledger, record: int) -> int | None:
    """The level of a record's ruler, which a weak copy does not show. Version 1 did not keep it."""
    with ledger.opened() as database:
        if version_of(database) == 1:
            return None
        return database.execute("SELECT max(level) FROM views WHERE record = ?", (record,)).fetchone()[0]
