"""Recognising a copy among the recorded works: by its features in the index, and then by aligning the two."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, islice, takewhile
from typing import NamedTuple

import numpy as np

from ..common.errors import MissingExtra
from ..imaging.filters import luma, resize
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..ledger.catalogue import Catalogue
from ..ledger.errors import LedgerError
from ..ledger.index import Matches, bring_up_to_date, count_waiting, match_views
from ..ledger.nouns import HeldWork, PoseFields, SmallCopy
from ..ledger.sift import Sift, sift
from ..ledger.small_copies import LARGEST, SIDE, decode_brightness, find_offset, read_pose, shrink
from ..ledger.store import Ledger
from ..readers.carriers import PAINT
from ..verification.known_marks import BY_LEDGER, BY_ORIGINAL, Alignment, KnownMark
from ..verification.ledger_match import Box
from .alignment import align
from .consensus import MIN_MATCHES, find_consensus

AREA = 600 * 600  # pixels in which a copy's features are found: enough for a picture that is a third of a screen wide
MOST_ENLARGED = 2.0  # for a copy that is smaller than a record
FEATURES = 1500
CONSIDERED = 48  # views with the most matches
ALIGNED = 16  # works, of those with the most matches that agree
MIN_AGREEMENT = 0.15  # of the best view's agreeing matches, below which a view is not worth aligning
MIN_FURTHER_PLACES = 4  # that agree, for a further work in a file. Three often do by chance
FRAMES_OFFERED = 8  # of a clip, at whose poses its marks are tested
SAME_POSE = 0.1  # of a mark's pixels, within which two marks of a work are tested together
ALIKE = 0.45  # the likeness of aligned detail. Unrelated pictures that share a few features stay well below it
NEIGHBOURS = 6  # frames on each side of a recognised one, among which the copy's own is sought
LESS_ALIKE = 0.05  # than the best of those, from which the rest of that side are not tried
SAME_SHAPE = 0.015  # by which the aspect ratios of a whole frame and its record differ at most, from rounding


class Agreement(NamedTuple):
    """A view whose matches with a copy agree on a pose."""

    places: int  # that agree
    pose: Pose
    view: int


class Suspect(NamedTuple):
    """A work that a copy may show."""

    work: int
    seconds: float  # of the view that matched
    pose: Pose


class Matched(NamedTuple):
    """A copy's matches with the likest views."""

    size: Size
    views: Sequence[Matches]

    def agrees_outside(self, boxes: Sequence[Box]) -> bool:
        """Tell whether any work may lie outside these boxes. That costs far less than to recognise the rest afresh."""
        for matches in self.views:
            x = 0.5 + matches.theirs[:, 0] / self.size[0] * (-1 if matches.mirror else 1)
            y = 0.5 + matches.theirs[:, 1] / self.size[1]
            is_outside = np.all([(x < left) | (x > right) | (y < top) | (y > bottom) for left, top, right, bottom in boxes], 0)
            if is_outside.sum() < MIN_FURTHER_PLACES:
                continue
            agreed = find_consensus(matches._replace(ours=matches.ours[is_outside], theirs=matches.theirs[is_outside]))
            if agreed and agreed[0] >= MIN_FURTHER_PLACES:
                return True
        return False


class Placement(NamedTuple):
    """Those of a work's marks that lie at one pose."""

    pose: PoseFields
    marks: list[KnownMark]


@dataclass(frozen=True)
class Sighting:
    """A work that a copy shows."""

    work: HeldWork = field(repr=False)
    copy: SmallCopy
    size: Size  # of that small copy
    pose: Pose  # from its pixels to those of `shown`
    likeness: float
    shown: Picture = field(repr=False)
    moment: float  # of that, in a clip

    def find_mark_pose(self, size: Size) -> Pose:
        """Return the pose of the work's first mark, in the copy at this size."""
        return Pose.resizing(self.shown.size, size).after(self.pose).after(read_pose(self.copy.pose))


def find_copy_features(brightness: Picture, area: int = AREA) -> Sift:
    factor = min(math.sqrt(area / math.prod(brightness.size)), max(SIDE / max(brightness.size), 1), MOST_ENLARGED)
    return sift(resize(brightness.pixels, factor), FEATURES).scale(1 / factor)


def list_suspects(catalogue: Catalogue, likest: Sequence[Matches]) -> list[Suspect]:
    """Return each work whose matches agree on a pose, best first. A work is listed at most once mirrored and once not."""
    agreements = []
    for matches in likest:
        if len(matches.ours) < MIN_MATCHES["similar"]:
            break
        if agreed := find_consensus(matches):
            agreements.append(Agreement(*agreed, matches.view))
    agreements.sort(key=lambda agreement: -agreement.places)
    suspects: dict[tuple[int, bool], Suspect] = {}
    for places, pose, view in agreements:
        if places < MIN_AGREEMENT * agreements[0].places:
            break
        if located := catalogue.locate_view(view):
            work, seconds = located
            suspects.setdefault((work, pose.mirror), Suspect(work, seconds, pose))
    return list(suspects.values())[:ALIGNED]


def align_nearby_frames(sighting: Sighting, brightness: Picture) -> list[Sighting]:
    """Return the recognised frame and its neighbours, the likest first. What a clip shows moves, and its mark does not."""
    copies = sighting.work.copies
    place = copies.index(sighting.copy)
    frames = [sighting]
    for side in (copies[place + 1 :], copies[:place][::-1]):
        last = sighting
        for copy in takewhile(lambda neighbour: neighbour.picture, side[:NEIGHBOURS]):
            recorded = Picture(decode_brightness(copy.picture))
            aligned = align(recorded, brightness, last.pose.after(Pose.resizing(recorded.size, last.size)))
            if not aligned:
                break
            last = replace(sighting, copy=copy, size=recorded.size, pose=aligned.pose, likeness=aligned.likeness)
            frames.append(last)
            if last.likeness < max(frame.likeness for frame in frames) - LESS_ALIKE:
                break
    return sorted(frames, key=lambda frame: -frame.likeness)


def try_whole_frame(sighting: Sighting) -> Iterator[Sighting]:
    """Yield the pose of a copy that shows all of a frame, if it has that shape. It holds whichever frame that is."""
    pose = Pose(mirror=sighting.pose.mirror).after(Pose.resizing(sighting.size, sighting.shown.size))
    if abs(pose.stretch - 1) < SAME_SHAPE:
        yield replace(sighting, pose=pose)


def group_by_pose(sighting: Sighting) -> list[Placement]:
    poses_offered = 1 if sighting.work.duration is None else FRAMES_OFFERED
    placements = list[Placement]()
    for mark, _ in sighting.work.marks:
        is_paint = mark.carrier == PAINT.name
        known = KnownMark(mark.fingerprint, mark.message, mark.nonce, mark.level, is_paint, mark.is_in_copies, poses_offered)
        for pose, marks in placements:
            if pose == mark.pose or read_pose(pose).within(SAME_POSE, read_pose(mark.pose), sighting.size):
                marks.append(known)
                break
        else:
            placements.append(Placement(mark.pose, [known]))
    return placements


def place_in_picture(sighting: Sighting, found_by: str) -> list[Alignment]:
    """Return an alignment for each pose of the work's marks. Of a strip's tiles, that in the middle of the copy comes first."""
    alignments = []
    for pose, marks in group_by_pose(sighting):
        alignments.append(Alignment(marks, sighting.size, read_pose(pose), sighting.pose, found_by))
    return sorted(alignments, key=lambda alignment: math.hypot(alignment.pose.shift_x, alignment.pose.shift_y))


def place_in_frames(frames: Sequence[Sighting], found_by: str) -> Iterator[Alignment]:
    copy_poses = [copy.pose for copy in frames[0].work.copies if copy.picture]
    placements = group_by_pose(frames[0])
    for frame in frames[:FRAMES_OFFERED]:
        for pose, marks in placements:
            in_frame = read_pose(frame.copy.pose).after(find_offset(pose, copy_poses))
            yield Alignment(marks, frame.size, in_frame, frame.pose, found_by)


@dataclass(eq=False)
class WorkRecogniser:
    """The recogniser for one file. It keeps its `sightings`, and `notes` on what kept it from looking."""

    catalogues: Sequence[Catalogue]
    check: Callable[[], None]  # may raise, to cancel
    sightings: list[Sighting] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    latest: Matched | None = None
    area: int = AREA

    @cached_property
    def mark_counts(self) -> list[int]:
        for catalogue in self.catalogues:
            if isinstance(catalogue, Ledger):
                self.index(catalogue)
        return [catalogue.count_marks() for catalogue in self.catalogues]

    @property
    def mark_count(self) -> int:
        return sum(self.mark_counts)

    def index(self, ledger: Ledger) -> None:
        try:
            bring_up_to_date(ledger, lambda _: self.check())
        except (LedgerError, MissingExtra) as error:
            count = count_waiting(ledger)
            cause = str(error).rstrip(".")
            self.notes.add(f"{count} of the ledger's pictures could not be indexed, so they cannot be recognised. {cause}.")

    def sight(self, copy: Picture, moment: float = 0.0) -> list[Sighting]:
        """Return the works that a picture shows, without testing for their marks."""
        known = len(self.sightings)
        list(self.align(copy, moment))
        return self.sightings[known:]

    def align(self, copy: Picture, moment: float = 0.0) -> Iterator[Alignment]:
        if not self.mark_count:
            return
        small, to_small = shrink(copy.pixels, Pose(), LARGEST)
        shown = Picture(small)
        brightness = Picture(luma(small))
        try:
            features = find_copy_features(brightness, self.area)
        except MissingExtra as error:
            self.notes.add(f"{error}.")
            return
        filled = list(compress(self.catalogues, self.mark_counts))
        matched = [list(islice(match_views(catalogue, features), CONSIDERED)) for catalogue in filled]
        self.latest = Matched(shown.size, list(chain.from_iterable(matched)))
        for catalogue, likest in zip(filled, matched, strict=True):
            for suspect in list_suspects(catalogue, likest):
                self.check()
                for alignment in self.align_work(catalogue, suspect, shown, brightness, moment):
                    yield alignment._replace(to_copy=to_small.inverse().after(alignment.to_copy))

    def align_work(
        self, catalogue: Catalogue, suspect: Suspect, shown: Picture, brightness: Picture, moment: float
    ) -> Iterable[Alignment]:
        """Return where a work's marks would lie in the copy, if the two are alike at about the suspected pose."""
        work = catalogue.read_work(suspect.work)
        if not work or not work.marks:
            return ()
        copy = next((copy for copy in work.copies if copy.seconds == suspect.seconds and copy.picture), None)
        if not copy:
            return ()
        recorded = Picture(decode_brightness(copy.picture))
        aligned = align(recorded, brightness, suspect.pose)
        if not aligned:
            return ()
        sightings = [Sighting(work, copy, recorded.size, aligned.pose, aligned.likeness, shown, moment)]
        if work.duration is not None:
            sightings = align_nearby_frames(sightings[0], brightness)
        best = sightings[0]
        if best.likeness < ALIKE:
            return ()
        self.sightings.append(best)
        found_by = BY_LEDGER if isinstance(catalogue, Ledger) else BY_ORIGINAL
        if work.duration is None:
            return place_in_picture(best, found_by)
        return place_in_frames([*try_whole_frame(best), *sightings], found_by)
