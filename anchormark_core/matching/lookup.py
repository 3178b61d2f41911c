"""Looking a file up: finding the record of its mark or of its picture, and saying how the two compare."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..common.errors import InputError
from ..common.progress import Progress, unwatched
from ..imaging.geometry import Pose
from ..ledger.index import level_of
from ..ledger.recording import record_of
from ..ledger.small_copies import decoded, facts_of, on_page, pose_in, thing_of
from ..ledger.store import Ledger, Original, as_ledger
from ..ledger.thumbnails import Thumbnails, thumbnail_of
from ..media.clips import Clip, ClipFile
from ..media.pictures import as_still
from ..media.unread_parts import unread_parts
from ..verification.ledger_match import ALTERED, OTHER, SAME, UNRECORDED, Likeness, Match
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier
from .clip_comparison import clip_match
from .comparison import compare
from .picture_comparison import Shown, picture_match
from .recognition import LedgerRecogniser, Recognised

COMPARED = 6  # of a mark's records, which one seed can give many of
RANK = {SAME: 3, ALTERED: 2, UNRECORDED: 1, OTHER: 0}
SHARED_MARK = (
    "It can also be the owner's own picture that was never recorded: pictures from one seed share their mark, "
    "and so do those from two seeds now and then."
)
NOT_ITS_MARK = "The original that was given has another mark."

Source = Tensor | Clip


def as_source(given: object, alpha: Tensor | None) -> tuple[Source, Tensor | None]:
    return (given, alpha) if isinstance(given, Clip) else as_still(given, alpha)


def age_of(record: dict[str, Any]) -> tuple[bool, str, int]:
    """Sorts the earliest first, which after a merge is not the order of the ids. An original that was given has no date."""
    return not record.get("time"), record.get("time") or "", record.get("id") or 0


def turn_of(pose: Pose) -> Pose:
    """Return a pose's quarter turns and its mirror. A file's tags may show a marked picture so, with no pixel changed."""
    quarters = round(pose.angle / 90)
    return Pose(90 * quarters, mirror=pose.mirror) if abs(pose.angle - 90 * quarters) < 1 else Pose()


def record_matches(ledger: Ledger, verdict: Verdict, source: Source, alpha: Tensor | None, progress: Progress) -> Iterator[Match]:
    """A match for each of the likest records that have the verdict's mark."""
    assert verdict.message is not None and verdict.reading.nonce is not None
    if not (thumbnails := ledger.thumbnails(verdict.key.fingerprint, verdict.message, verdict.reading.nonce)):
        return
    pose = verdict.estimate.pose
    shown = source.at(verdict.moment) if isinstance(source, Clip) else source
    scores = Thumbnails([thumbnail for _, thumbnail in thumbnails]).likeness(Thumbnails([thumbnail_of(shown, pose)]))
    ids = dict.fromkeys(thumbnails[each][0] for each in scores.round(decimals=3).argsort(descending=True, stable=True).tolist())
    for record, copies in filter(None, map(ledger.record, list(ids)[:COMPARED])):
        if isinstance(source, Clip) or record["duration"] is not None:
            clip = source if isinstance(source, Clip) else Clip.of(source[None], 1, None if alpha is None else alpha[None])
            matches = [clip_match(record, copies, clip, verdict, progress)]
        else:
            theirs = Shown.of(source, alpha, pose)
            matches = [picture_match(record, Shown(decoded(each.picture), pose_in(each)), theirs) for each in copies]
        # A picture that is read at several poses may have its mark at several sizes.
        level = level_of(ledger, record["id"]) if len(matches) == 1 else None
        yield from (replace(each, level=level, turn=turn_of(pose_in(copies[0]))) for each in matches)


def compared(ledgers: Sequence[Ledger], verdict: Verdict, source: Source, alpha: Tensor | None, progress: Progress) -> Verdict:
    if verdict.estimate.negative:
        source = source.negative() if isinstance(source, Clip) else 1 - source
    matches = [match for each in ledgers for match in record_matches(each, verdict, source, alpha, progress)]
    if not matches:
        remark = NOT_ITS_MARK if all(isinstance(each, Original) for each in ledgers) else ""
        return replace(verdict, ledger=Match(UNRECORDED, remark=remark))
    # Of several that fit, the earliest is the evidence.
    best = min(matches, key=lambda each: (-RANK[each.kind], each.changed, age_of(each.record or {})))
    if best.kind == OTHER and all(carrier.follows_seed for carrier in verdict.carriers):
        best = replace(best, remark=SHARED_MARK)
    return replace(verdict, ledger=best, known_level=best.level, known_turn=best.turn if best.kind != OTHER else Pose())


@torch.inference_mode()
def consult(
    ledger: Ledger | None, verdict: Verdict, source: Source, progress: Progress = unwatched, alpha: Tensor | None = None
) -> Verdict:
    """`verdict`, which is on `source`, with what the ledger says of it. `progress` is only a chance to cancel."""
    if ledger is None or verdict.message is None or verdict.reading.nonce is None:
        return verdict
    return compared([as_ledger(ledger)], verdict, *as_source(source, alpha), progress)


def likeness_of(seen: Sequence[Recognised], fingerprints: set[str]) -> Likeness | None:
    """The first recognised picture that the copy shows enough of. Of records of one picture, the earliest comes first."""
    for each in sorted(seen, key=lambda each: (-round(each.likeness, 1), age_of(each.record))):
        found = compare(original := decoded(each.copy.picture), each.shown.pixels, each.pose)
        record = each.record
        if found.kind != OTHER:
            untried = f"Its mark was made with the key {record['fingerprint']}, which was not tried."
            remark = "" if record["fingerprint"] in fingerprints else untried
            return Likeness(facts_of(record), found.shown, found.fills, thing_of(record), remark, on_page(original), each.moment)
    return None


def with_whole_file(verdict: Verdict, file: ClipFile) -> Verdict:
    """The verdict, given the whole file. The recorded file is the same, and one with parts that were not compared is not."""
    match = verdict.ledger
    if not match or not match.record:
        return verdict
    if match.record["sha256"] == file.sha256():
        return replace(
            verdict, ledger=Match(SAME, match.record, 1.0, 1.0, thing=match.thing, original=match.original, moment=match.moment)
        )
    if match.kind == SAME and (parts := unread_parts(file)):
        return replace(verdict, ledger=replace(match, kind=UNRECORDED, remark=f"It has {parts}, which could not be compared."))
    return verdict


def verdict_on(verifier: Verifier, source: Source, device: torch.device | str, progress: Progress) -> Verdict:
    if isinstance(source, Clip):
        return verifier.verify_clip(source, device, progress)
    return verifier.verify(source.to(device), progress=progress)


@torch.inference_mode()
def look_up(
    verifier: Verifier,
    source: Source,
    ledgers: Sequence[Ledger],
    alpha: Tensor | None = None,
    device: torch.device | str | None = None,
    progress: Progress = unwatched,
) -> Verdict:
    """Verify a picture or a clip with the help of ledgers and originals, and compare it with its record."""
    is_several = isinstance(ledgers, Iterable) and not isinstance(ledgers, str)
    ledgers = [as_ledger(ledger) for ledger in ledgers] if is_several else [as_ledger(ledgers)]
    source, alpha = as_source(source, alpha)
    done = 0.0

    def report(share: float) -> None:
        nonlocal done
        progress(done := share)

    recogniser = LedgerRecogniser(ledgers, lambda: progress(done))
    device = device or ("cpu" if isinstance(source, Clip) else source.device)
    verdict = verdict_on(replace(verifier, recogniser=recogniser) if ledgers else verifier, source, device, report)
    if verdict.message is None:
        note = " ".join(filter(None, [verdict.note, *sorted(recogniser.notes)])) or None
        return replace(verdict, resembles=likeness_of(recogniser.seen, {key.fingerprint for key in verifier.keys}), note=note)
    if not ledgers or verdict.reading.nonce is None:
        return verdict
    return compared(ledgers, verdict, source, alpha, progress)


@torch.inference_mode()
def original_from(
    verifier: Verifier,
    source: Source,
    name: str = "original",
    alpha: Tensor | None = None,
    sha256: str = "",
    progress: Progress = unwatched,
) -> Original:
    """A marked original as a ledger of one record. Its own message must be readable."""
    source, alpha = as_source(source, alpha)
    search = verifier.search if verifier.search in ("full", "deep") else "quick"
    verdict = verdict_on(replace(verifier, search=search), source, "cpu" if isinstance(source, Clip) else source.device, progress)
    if verdict.message is None or verdict.reading.nonce is None:
        raise InputError(
            f"{name}: the original's own message cannot be read ({verdict.outcome}). "
            "Give the file as it was marked or sealed, and the key that marked it."
        )
    if verdict.estimate.negative:
        source = source.negative() if isinstance(source, Clip) else 1 - source
    return Original(name, record_of(verdict, source, name, sha256, alpha))
