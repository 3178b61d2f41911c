"""Finding the works that a mark was recorded for, or that a copy only looks like, and saying how the two compare."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from torch import Tensor

from ..common.progress import Progress
from ..imaging.filters import size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..ledger.catalogue import Catalogue, Original
from ..ledger.nouns import File, Glimpse, HeldMark, HeldWork
from ..ledger.small_copies import SIDE, decode_copy, find_offset, on_page, read_pose, shrink
from ..ledger.thumbnails import Thumbnails, make_thumbnail
from ..media.clips import Clip
from ..media.pictures import encode
from ..media.sources import Content, invert_tones, take_still
from ..verification.detection import UNMARKED, Detection
from ..verification.footage import Footage
from ..verification.ledger_match import ALTERED, OTHER, SAME, UNRECORDED, Box, Likeness, Match, Part, Record, Span, word_caveat
from ..verification.result import Finding
from .clip_comparison import compare_clips
from .comparison import Comparison
from .picture_comparison import Shown, compare_pictures
from .recognition import Sighting, WorkRecogniser
from .region_comparison import compare

COMPARED = 6  # of a mark's works, which one seed can give many of
BEST_FIRST = (SAME, ALTERED, UNRECORDED, OTHER)
DIGITS = 3  # of a share
# Within these, two works are as like a copy as each other, and the earlier is named.
AS_ALIKE = 0.25  # in the likeness of their detail
SAME_SHARE = 0.02  # that is changed
SAME_TINT = 0.02
SHARED_MARK = (
    "It can also be the owner's own picture that was never recorded: pictures from one seed share their mark, "
    "and so do those from two seeds now and then."
)
NO_RECORD = "The ledger has no record of this mark."
NOT_ITS_MARK = "The original that was given has another mark."


class WholeFile(NamedTuple):
    """What is known of a copy that is all of a file."""

    sha256: str
    unread_parts: str | None


class Identified(NamedTuple):
    """A finding, with what lies behind it."""

    finding: Finding
    detection: Detection | None  # a likeness has none
    compared: Comparison | None = None  # a mark with no record has none


class Candidate(NamedTuple):
    """A work that has the mark which was read, compared with the copy."""

    compared: Comparison
    work: HeldWork
    marks: Sequence[HeldMark]  # one for each pose at which it has that mark

    @property
    def earliest(self) -> File:
        return find_earliest(self.marks)


def rank_by_age(file: File) -> tuple[bool, str, int]:
    """Sort the earliest first, which after a merge is not the order of the ids. An original that was given has no date."""
    return not file.time, file.time, file.id


def find_earliest(marks: Sequence[HeldMark]) -> File:
    return min((held.files[0] for held in marks), key=rank_by_age)


def to_record(file: File) -> Record:
    return Record(
        id=file.id or None, name=file.name, time=file.time or None, sha256=file.sha256, uid=file.uid or None, stamped=file.stamped
    )


def to_png(pixels: Tensor | None) -> bytes | None:
    return None if pixels is None else encode(pixels, "PNG", compress_level=1)


def find_turn(pose: Pose) -> Pose:
    """Return a pose's quarter turns and its mirror. A file's tags may show a marked picture so, with no pixel changed."""
    quarters = round(pose.angle / 90)
    return Pose(90 * quarters, mirror=pose.mirror) if abs(pose.angle - 90 * quarters) < 1 else Pose()


def choose_works(glimpses: Sequence[Glimpse], detection: Detection, content: Content) -> list[int]:
    """Return the works whose thumbnails are likest to the copy's. Of equals, the earliest come first."""
    works = list(dict.fromkeys(glimpse.work for glimpse in glimpses))
    if len(works) <= COMPARED:
        return works
    still = take_still(content, detection.footage.moment if detection.footage else 0.0)
    small, small_pose = shrink(still.pixels, detection.estimate.pose, SIDE)

    @cache
    def make_copys_thumbnail(offset: Pose) -> Thumbnails:
        return Thumbnails([make_thumbnail(small, small_pose.after(offset.inverse()))])

    scores = dict.fromkeys(works, -1.0)
    for glimpse in glimpses:
        own = make_copys_thumbnail(find_offset(glimpse.mark_pose, glimpse.copy_poses))
        score = round(float(Thumbnails(glimpse.thumbnails).correlate(own).max()), DIGITS)
        scores[glimpse.work] = max(scores[glimpse.work], score)
    return sorted(works, key=lambda work: -scores[work])[:COMPARED]


def judge_whole_file(candidate: Candidate, file: WholeFile) -> Candidate:
    """Judge by all of the file. A recorded file is the same, and one with parts that were not compared is not."""
    compared = candidate.compared
    if any(recorded.sha256 == file.sha256 for held in candidate.marks for recorded in held.files):
        whole = 0.0, 0.0, 1.0, 1.0
        compared = Comparison(SAME, 1.0, 1.0, box=whole, moment=compared.moment, original=compared.original)
    elif compared.kind == SAME and file.unread_parts:
        compared = replace(compared, kind=UNRECORDED, remark=f"It has {file.unread_parts}, which could not be compared.")
    return candidate._replace(compared=compared)


def rank_candidate(candidate: Candidate) -> tuple[int, float, tuple[bool, str, int]]:
    """Sort the closest first. Of several that fit, the earliest is the evidence."""
    return BEST_FIRST.index(candidate.compared.kind), candidate.compared.changed, rank_by_age(candidate.earliest)


def rank_likeness(candidate: Candidate) -> tuple[int, int, tuple[bool, str, int]]:
    """Sort the closest first. Features and alignment are blind to colour, which here tells a design's variants apart."""
    compared = candidate.compared
    return round(compared.changed / SAME_SHARE), round(compared.tint / SAME_TINT), rank_by_age(candidate.earliest)


def round_box(box: Box) -> Box:
    left, top, right, bottom = (round(edge, DIGITS) for edge in box)
    return left, top, right, bottom


def to_part(compared: Comparison) -> Part:
    seconds = tuple((round(start, DIGITS), round(end, DIGITS)) for start, end in compared.seconds)
    return Part(compared.box and round_box(compared.box), seconds)


def to_match(candidate: Candidate, content: Content) -> Match:
    compared = candidate.compared
    match = Match(
        kind=compared.kind,
        record=to_record(candidate.earliest),
        medium=candidate.work.medium,
        remark=compared.remark,
        moment=compared.moment,
        original=to_png(compared.original),
        changes=to_png(compared.changes),
    )
    if compared.kind not in (SAME, ALTERED):
        return match
    shown = round(compared.shown, DIGITS)
    fills = round(compared.fills, DIGITS)
    side = max(content.size if isinstance(content, Clip) else size_of(content.pixels))
    return replace(
        match,
        shown=shown,
        fills=fills,
        changed=compared.changed and max(round(compared.changed, DIGITS), 10**-DIGITS),
        regions=tuple(map(round_box, compared.places)),
        caveat=word_caveat(shown, fills, compared.edits),
        part=to_part(compared),
        places=tuple(dict.fromkeys(compared.places.values())),
        edits=compared.edits,
        smallest_change=round(compared.smallest_change * side) if compared.smallest_change else None,
    )


@dataclass(frozen=True)
class Lookup:
    """Compares one file with the works that are named for it."""

    catalogues: Sequence[Catalogue]
    content: Content
    file: WholeFile | None
    progress: Progress
    elsewhere: Sequence[Span] = ()  # the seconds that are known to show other works

    def locate(self, work: HeldWork, pixels: Tensor) -> Pose | None:
        sightings = WorkRecogniser(self.catalogues, lambda: self.progress(1.0)).sight(Picture(pixels))
        sighting = next((sighting for sighting in sightings if sighting.work.copies[0] == work.copies[0]), None)
        return sighting.find_mark_pose(size_of(pixels)) if sighting else None

    def compare_as_clip(self, work: HeldWork, pose: Pose, footage: Footage | None = None) -> Comparison:
        clip = self.content
        if not isinstance(clip, Clip):
            clip = Clip.of(clip.pixels[None], 1, None if clip.alpha is None else clip.alpha[None])
        compared = compare_clips(work, clip, pose, partial(self.locate, work), footage, self.elsewhere, self.progress)
        return compared if clip is self.content else replace(compared, seconds=())

    def compare_with_work(self, work: HeldWork, marks: Sequence[HeldMark], detection: Detection) -> Iterator[Comparison]:
        """Yield a comparison for each pose at which the work has the mark."""
        pose = detection.estimate.pose
        if work.duration is None and not isinstance(self.content, Clip):
            copy = Shown.of(self.content.pixels, self.content.alpha, pose)
            pixels = decode_copy(work.copies[0].picture)
            for mark, _ in marks:
                yield compare_pictures(Shown(pixels, read_pose(mark.pose)), copy)
            return
        copy_poses = [copy.pose for copy in work.copies if copy.picture]
        for offset in dict.fromkeys(find_offset(mark.pose, copy_poses) for mark, _ in marks):
            yield self.compare_as_clip(work, pose if offset == Pose() else pose.after(offset.inverse()), detection.footage)

    def list_candidates(self, catalogue: Catalogue, detection: Detection) -> Iterator[Candidate]:
        assert detection.message is not None and detection.reading.nonce is not None
        identity = detection.key.fingerprint, detection.message, detection.reading.nonce
        for number in choose_works(catalogue.glimpse_works(*identity), detection, self.content):
            work = catalogue.read_work(number)
            if not work:  # it was forgotten meanwhile
                continue
            marks = [held for held in work.marks if (held.mark.fingerprint, held.mark.message, held.mark.nonce) == identity]
            for compared in self.compare_with_work(work, marks, detection):
                yield Candidate(compared, work, marks)

    def match_mark(self, detection: Detection) -> Identified:
        """Compare the file with the works that a mark in it was recorded for.

        The detection comes back with what the ledger knows of the mark's size and turn, which a weak copy does not show.
        """
        lookup = replace(self, content=invert_tones(self.content)) if detection.estimate.negative else self
        candidates = list[Candidate]()
        for catalogue in self.catalogues:
            candidates += lookup.list_candidates(catalogue, detection)
        if not candidates:
            has_only_originals = all(isinstance(catalogue, Original) for catalogue in self.catalogues)
            match = Match(UNRECORDED, remark=NOT_ITS_MARK if has_only_originals else NO_RECORD)
            return Identified(replace(Finding.of(detection), ledger=match), detection)
        if self.file:
            candidates = [judge_whole_file(candidate, self.file) for candidate in candidates]
        best = min(candidates, key=rank_candidate)
        match = to_match(best, self.content)
        if match.kind == OTHER and all(carrier.follows_seed for carrier in detection.carriers):
            match = replace(match, remark=SHARED_MARK)
        # A picture that has the mark at several poses may have it at several sizes.
        level = best.marks[0].mark.level if len(best.marks) == 1 else None
        turn = Pose() if match.kind == OTHER else find_turn(read_pose(best.marks[0].mark.pose))
        detection = replace(detection, known_level=level, known_turn=turn)
        return Identified(replace(Finding.of(detection), ledger=match), detection, best.compared)

    def find_likeness(self, sightings: Sequence[Sighting], tried_keys: Collection[str]) -> Identified | None:
        """Return the closest recognised work that the file shows enough of."""
        candidates = list[tuple[Candidate, Sighting]]()
        for sighting in sorted(sightings, key=lambda sighting: -sighting.likeness):
            if candidates and (len(candidates) == COMPARED or sighting.likeness < candidates[0][1].likeness - AS_ALIKE):
                break
            original = decode_copy(sighting.copy.picture)
            compared = replace(compare(original, sighting.shown.pixels, sighting.pose), original=on_page(original))
            if compared.kind != OTHER:
                candidates.append((Candidate(compared, sighting.work, sighting.work.marks), sighting))
        if not candidates:
            return None
        (compared, work, _), sighting = min(candidates, key=lambda pair: rank_likeness(pair[0]))
        if isinstance(self.content, Clip):
            whole = self.compare_as_clip(work, sighting.find_mark_pose(self.content.size))
            fills = whole.fills if whole.seconds else compared.fills
            compared = replace(compared, fills=fills, edits=whole.edits, seconds=whole.seconds, poses=whole.poses)
        fingerprints = dict.fromkeys(mark.fingerprint for mark, _ in work.marks)
        untried = ", ".join(fingerprint for fingerprint in fingerprints if fingerprint not in tried_keys)
        likeness = Likeness(
            record=to_record(find_earliest(work.marks)),
            shown=round(compared.shown, DIGITS),
            fills=round(compared.fills, DIGITS),
            medium=work.medium,
            remark=f"Its mark was made with the key {untried}, which was not tried." if untried else "",
            moment=sighting.moment,
            original=to_png(compared.original),
            part=to_part(compared),
        )
        return Identified(Finding(UNMARKED, resembles=likeness), None, compared)
