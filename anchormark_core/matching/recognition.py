"""Recognising a copy among the recorded pictures: by its features in the index, and then by aligning the two."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, takewhile
from typing import Any

from ..common.errors import MissingExtra
from ..imaging.filters import luma, resize
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..ledger.index import bring_up_to_date, matches_in, view_count, view_of, waiting
from ..ledger.sift import Sift, sift
from ..ledger.small_copies import LARGEST, SIDE, brightness_of, pose_in, shrunk
from ..ledger.store import Ledger, LedgerError, Original, SmallCopy
from ..verification.known_marks import BY_LEDGER, BY_ORIGINAL, MARKS_EACH, KnownMark
from .alignment import align
from .consensus import FEWEST, consensus

AREA = 600 * 600  # pixels in which a copy's features are found: enough for a picture that is a third of a screen wide
MOST_ENLARGED = 2.0  # for a copy that is smaller than a record
FEATURES = 1500
# views with the most matches, and of those with the most that agree
CONSIDERED = 48
ALIGNED = 16
WEAKER = 0.15  # of the most agreeing matches, below which a view is not worth aligning
ALIKE = 0.45  # the likeness of aligned detail. Unrelated pictures that share a few features stay well below it
NEIGHBOURS = 6  # frames on each side of a recognised one, among which the copy's own is sought
LESS_ALIKE = 0.05  # than the best of those, from which the rest of that side are not tried
SAME_SHAPE = 0.015  # by which the aspect ratios of a whole frame and its record differ at most, from rounding


@dataclass(frozen=True)
class Recognised:
    record: dict[str, Any]
    copy: SmallCopy
    size: Size  # of that small copy
    pose: Pose  # from its pixels to those of `shown`
    likeness: float
    shown: Picture = field(repr=False)
    moment: float  # of that, in a clip


def features_in(brightness: Picture) -> Sift:
    factor = min(math.sqrt(AREA / math.prod(brightness.size)), max(SIDE / max(brightness.size), 1), MOST_ENLARGED)
    return sift(resize(brightness.pixels, factor), FEATURES).scaled(1 / factor)


def nearby_frames(found: Recognised, copies: Sequence[SmallCopy], brightness: Picture) -> list[Recognised]:
    """The recognised frame and its neighbours, the likest first. What a clip shows moves, and its mark does not."""
    frames = [found]
    place = copies.index(found.copy)
    for side in (copies[place + 1 :], copies[:place][::-1]):
        last = found
        for copy in takewhile(lambda each: each.picture, side[:NEIGHBOURS]):
            record = Picture(brightness_of(copy.picture))
            if not (aligned := align(record, brightness, last.pose.after(Pose.resizing(record.size, last.size)))):
                break
            frames.append(last := replace(found, copy=copy, size=record.size, pose=aligned.pose, likeness=aligned.likeness))
            if last.likeness < max(each.likeness for each in frames) - LESS_ALIKE:
                break
    return sorted(frames, key=lambda each: -each.likeness)


def whole_frame(found: Recognised) -> Iterator[Recognised]:
    """The pose of a copy that shows all of a frame, if it has that shape. It holds whichever frame that is."""
    pose = Pose(mirror=found.pose.mirror).after(Pose.resizing(found.size, found.shown.size))
    if abs(pose.stretch - 1) < SAME_SHAPE:
        yield replace(found, pose=pose)


@dataclass(eq=False)
class LedgerRecogniser:
    """The recogniser for one file. It keeps what it has `seen`, and `notes` on what kept it from looking."""

    ledgers: Sequence[Ledger]
    check: Callable[[], None]  # may raise, to cancel
    seen: list[Recognised] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)

    @cached_property
    def counts(self) -> list[int]:
        for ledger in self.ledgers:
            try:
                bring_up_to_date(ledger, lambda _: self.check())
            except (LedgerError, MissingExtra) as error:
                count = waiting(ledger)
                cause = str(error).rstrip(".")
                self.notes.add(f"{count} of the ledger's pictures could not be indexed, so they cannot be recognised. {cause}.")
        return list(map(view_count, self.ledgers))

    @property
    def count(self) -> int:
        return sum(self.counts)

    def marks(self, copy: Picture, moment: float = 0.0) -> Iterator[KnownMark]:
        if not self.count:
            return
        small, to_small = shrunk(copy.pixels, Pose(), LARGEST)
        shown = Picture(small)
        brightness = Picture(luma(small))
        try:
            features = features_in(brightness)
        except MissingExtra as error:
            self.notes.add(f"{error}.")
            return
        for ledger in (each for each, count in zip(self.ledgers, self.counts, strict=True) if count):
            for view, pose in likely_views(ledger, features):
                self.check()
                for mark in islice(self.marks_of(ledger, view, pose, shown, brightness, moment), MARKS_EACH):
                    yield replace(mark, to_copy=to_small.inverse().after(mark.to_copy))

    def marks_of(
        self, ledger: Ledger, view: int, pose: Pose, shown: Picture, brightness: Picture, moment: float
    ) -> Iterator[KnownMark]:
        """The marks that a view's record may have in the copy, if the two are alike at about this pose."""
        if not (row := view_of(ledger, view)) or not (stored := ledger.record(row.record)):
            return
        record, copies = stored
        own = [each for each in copies if each.seconds == row.seconds and each.picture]
        if not (aligned := align(picture := Picture(brightness_of(own[0].picture)), brightness, pose)):
            return
        found = Recognised(record, own[0], picture.size, aligned.pose, aligned.likeness, shown, moment)
        if record["duration"] is None:
            # Of a strip's tiles, the one in the middle of the copy comes first.
            tiles = sorted(own, key=lambda each: abs(complex(*aligned.pose.after(pose_in(each)).homography()[:2, 2])))
            options = [replace(found, copy=each) for each in tiles]
        else:
            found, *others = nearby_frames(found, copies, brightness)
            options = [*whole_frame(found), found, *others]
        if found.likeness < ALIKE:
            return
        self.seen.append(found)
        found_by = BY_ORIGINAL if isinstance(ledger, Original) else BY_LEDGER
        for each in options:
            mark = record["fingerprint"], record["message"], row.nonce
            yield KnownMark(*mark, row.level, each.size, pose_in(each.copy), each.pose, found_by)


def likely_views(ledger: Ledger, features: Sift) -> list[tuple[int, Pose]]:
    """The views whose matches agree on a pose, with that, the best first. Each record gives only its best."""
    enough = takewhile(lambda each: len(each.ours) >= FEWEST["similar"], islice(matches_in(ledger, features), CONSIDERED))
    agreed = sorted(((*found, each.view) for each in enough if (found := consensus(each))), key=lambda each: -each[0])
    best: dict[tuple[int, bool], tuple[int, Pose]] = {}
    for count, pose, view in agreed:
        if count >= WEAKER * agreed[0][0] and (row := view_of(ledger, view)):
            best.setdefault((row.record, pose.mirror), (view, pose))
    return list(best.values())[:ALIGNED]
