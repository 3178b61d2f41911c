"""Finding the works that a mark was recorded for, or that a copy only looks like, and saying how the two compare."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from torch import Tensor

from ..common.progress import Progress
from ..imaging.geometry import Pose
from ..ledger.catalogue import Catalogue, Original
from ..ledger.nouns import File, Glimpse, HeldMark, HeldWork
from ..ledger.small_copies import SIDE, decode_copy, find_offset, on_page, read_pose, shrink
from ..ledger.thumbnails import Thumbnails, make_thumbnail
from ..media.clips import Clip
from ..media.pictures import encode
from ..media.sources import Content, invert_tones, take_still
from ..verification.detection import Detection
from ..verification.ledger_match import ALTERED, OTHER, SAME, UNRECORDED, Likeness, Match, Record, word_caveat
from .clip_comparison import compare_clips
from .picture_comparison import Compared, Shown, compare_pictures
from .recognition import Sighting
from .region_comparison import compare

COMPARED = 6  # of a mark's works, which one seed can give many of
BEST_FIRST = (SAME, ALTERED, UNRECORDED, OTHER)
DIGITS = 3  # of a share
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


class Candidate(NamedTuple):
    """A work that has the mark which was read, compared with the copy."""

    compared: Compared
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
    return Record(id=file.id or None, name=file.name, time=file.time or None, sha256=file.sha256, uid=file.uid or None)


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


def compare_with_work(
    work: HeldWork, marks: Sequence[HeldMark], detection: Detection, content: Content, progress: Progress
) -> Iterator[Compared]:
    """Yield a comparison for each pose at which the work has the mark."""
    pose = detection.estimate.pose
    if work.duration is None and not isinstance(content, Clip):
        copy = Shown.of(content.pixels, content.alpha, pose)
        pixels = decode_copy(work.copies[0].picture)
        for mark, _ in marks:
            yield compare_pictures(Shown(pixels, read_pose(mark.pose)), copy)
        return
    if not isinstance(content, Clip):
        content = Clip.of(content.pixels[None], 1, None if content.alpha is None else content.alpha[None])
    marked = detection.footage.marked if detection.footage else ()
    copy_poses = [copy.pose for copy in work.copies if copy.picture]
    for offset in dict.fromkeys(find_offset(mark.pose, copy_poses) for mark, _ in marks):
        copies_pose = pose if offset == Pose() else pose.after(offset.inverse())
        yield compare_clips(work.copies, content, copies_pose, marked, progress)


def list_candidates(catalogue: Catalogue, detection: Detection, content: Content, progress: Progress) -> Iterator[Candidate]:
    assert detection.message is not None and detection.reading.nonce is not None
    identity = detection.key.fingerprint, detection.message, detection.reading.nonce
    for number in choose_works(catalogue.glimpse_works(*identity), detection, content):
        work = catalogue.read_work(number)
        if not work:  # it was forgotten meanwhile
            continue
        marks = [held for held in work.marks if (held.mark.fingerprint, held.mark.message, held.mark.nonce) == identity]
        for compared in compare_with_work(work, marks, detection, content, progress):
            yield Candidate(compared, work, marks)


def judge_whole_file(candidate: Candidate, file: WholeFile) -> Candidate:
    """Judge by all of the file. A recorded file is the same, and one with parts that were not compared is not."""
    compared = candidate.compared
    if any(recorded.sha256 == file.sha256 for held in candidate.marks for recorded in held.files):
        compared = Compared(SAME, 1.0, 1.0, moment=compared.moment, original=compared.original)
    elif compared.kind == SAME and file.unread_parts:
        compared = replace(compared, kind=UNRECORDED, remark=f"It has {file.unread_parts}, which could not be compared.")
    return candidate._replace(compared=compared)


def rank_candidate(candidate: Candidate) -> tuple[int, float, tuple[bool, str, int]]:
    """Sort the closest first. Of several that fit, the earliest is the evidence."""
    return BEST_FIRST.index(candidate.compared.kind), candidate.compared.changed, rank_by_age(candidate.earliest)


def to_match(candidate: Candidate) -> Match:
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
    regions = []
    for box in compared.regions:
        left, top, right, bottom = (round(edge, DIGITS) for edge in box)
        regions.append((left, top, right, bottom))
    changed = round(compared.changed, DIGITS)
    return replace(match, shown=shown, fills=fills, changed=changed, regions=tuple(regions), caveat=word_caveat(shown, fills))


def match_mark(
    catalogues: Sequence[Catalogue], detection: Detection, content: Content, file: WholeFile | None, progress: Progress
) -> tuple[Detection, Match]:
    """Compare a copy with the works that its mark was recorded for.

    The detection comes back with what the ledger knows of the mark's size and turn, which a weak copy does not show.
    """
    if detection.estimate.negative:
        content = invert_tones(content)
    candidates = list[Candidate]()
    for catalogue in catalogues:
        candidates += list_candidates(catalogue, detection, content, progress)
    if not candidates:
        has_only_originals = all(isinstance(catalogue, Original) for catalogue in catalogues)
        return detection, Match(UNRECORDED, remark=NOT_ITS_MARK if has_only_originals else NO_RECORD)
    if file:
        candidates = [judge_whole_file(candidate, file) for candidate in candidates]
    best = min(candidates, key=rank_candidate)
    match = to_match(best)
    if match.kind == OTHER and all(carrier.follows_seed for carrier in detection.carriers):
        match = replace(match, remark=SHARED_MARK)
    # A picture that has the mark at several poses may have it at several sizes.
    level = best.marks[0].mark.level if len(best.marks) == 1 else None
    turn = Pose() if match.kind == OTHER else find_turn(read_pose(best.marks[0].mark.pose))
    return replace(detection, known_level=level, known_turn=turn), match


def find_likeness(sightings: Sequence[Sighting], tried_keys: Collection[str]) -> Likeness | None:
    """Return the first recognised work that the copy shows enough of. Of works that look the same, the earliest comes first."""

    def rank(sighting: Sighting) -> tuple[float, tuple[bool, str, int]]:
        return -round(sighting.likeness, 1), rank_by_age(find_earliest(sighting.work.marks))

    for sighting in sorted(sightings, key=rank):
        original = decode_copy(sighting.copy.picture)
        comparison = compare(original, sighting.shown.pixels, sighting.pose)
        if comparison.kind == OTHER:
            continue
        fingerprints = dict.fromkeys(mark.fingerprint for mark, _ in sighting.work.marks)
        untried = ", ".join(fingerprint for fingerprint in fingerprints if fingerprint not in tried_keys)
        return Likeness(
            record=to_record(find_earliest(sighting.work.marks)),
            shown=round(comparison.shown, DIGITS),
            fills=round(comparison.fills, DIGITS),
            medium=sighting.work.medium,
            remark=f"Its mark was made with the key {untried}, which was not tried." if untried else "",
            moment=sighting.moment,
            original=to_png(on_page(original)),
        )
    return None
