"""Finding the record of a mark that was read, and saying how the copy compares with it."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..common.progress import Progress, unwatched
from ..media.clip_attacks import negative_of
from ..media.clips import Clip, Frame
from ..media.geometry import Pose
from ..verification.ledger_match import ALTERED, OTHER, SAME, UNRECORDED, Match
from ..verification.verdict import Verdict
from .comparison import compare
from .recording import opened, shrunk, thumbnail_of, with_thumbnails
from .store import Ledger, SmallCopy
from .thumbnails import Thumbnails

COMPARED = 6  # of a mark's records, which one seed can give many of
LARGEST = 1536  # pixels to which a copy is shrunk first
RANK = {SAME: 3, ALTERED: 2, UNRECORDED: 1, OTHER: 0}
RELATED, SURE, TIE = 0.45, 0.75, 0.005  # likenesses of thumbnails
SOME, MOST = 0.1, 0.5  # shares of the marked frames that may be foreign
ROUGHLY = "Its frames were compared only roughly, since it has none of the few that the ledger keeps in detail."


def picture_match(record: dict[str, Any], stored: SmallCopy, pixels: Tensor, pose: Pose) -> Match:
    (original, own_pose), (small, small_pose) = opened(stored), shrunk(pixels, pose, LARGEST)
    found, facts = (
        compare(original, small, small_pose.after(own_pose.inverse())),
        {name: record[name] for name in ("id", "name", "time", "sha256")},
    )
    thing, changes = "picture" if record["duration"] is None else "clip", found.changes if found.kind == ALTERED else None
    on_white = torch.lerp(torch.ones(1), original[:3], original[3:])
    return Match(found.kind, facts, found.shown, found.fills, found.changed, found.regions, thing, "", on_white, changes)


def clip_match(record: dict[str, Any], copies: list[SmallCopy], clip: Clip, verdict: Verdict, progress: Progress) -> Match:
    """Compare a clip with its record: every frame with the thumbnails, and those that were kept as pictures in detail."""
    ours, pose = Thumbnails([each.thumbnail for each in copies]), verdict.estimate.pose
    pictured = [index for index, each in enumerate(copies) if each.picture]
    pictured = [index for index in pictured if not ours.plain[index]] or pictured
    spans = verdict.footage.marked if verdict.footage else ()
    nearest: dict[int, tuple[float, bool, Frame]] = {}  # its likeness, and whether the frame is that very one
    marked, every = list[float](), list[float]()
    for frame, thumbnail in with_thumbnails(clip, pose):
        progress(1.0)
        scores = ours.likeness(theirs := Thumbnails([thumbnail]))
        best = float(scores.max())
        if not theirs.plain[0]:
            every.append(best)
            if any(start <= frame.time <= end for start, end in spans):
                marked.append(best)
        for index, score in zip(pictured, scores[pictured].tolist(), strict=True):
            if index not in nearest or score > nearest[index][0]:
                nearest[index] = score, score > max(best - TIE, RELATED), frame

    present = [index for index in pictured if nearest[index][1]]
    matches = [
        replace(picture_match(record, copies[index], nearest[index][2].pixels(), pose), moment=nearest[index][2].time)
        for index in present or [max(pictured, key=lambda each: nearest[each][0])]
    ]
    if not every or ours.plain.all():
        return matches[0]
    foreign, elsewhere = (sum(each < RELATED for each in frames) / len(frames) for frames in (marked or every, every))
    related = [each for each in matches if each.kind != OTHER]
    match = max(related or matches, key=lambda each: each.changed)
    if foreign > MOST or (present and not related):
        return replace(match, kind=OTHER, changes=None)
    if not present and match.kind != SAME:
        if sorted(marked or every)[len(marked or every) // 2] < SURE:
            return Match(UNRECORDED, remark="This mark is recorded for a clip, and the ledger keeps too little of these frames.")
        match = replace(match, kind=SAME, changed=0.0, regions=(), changes=None, remark=ROUGHLY)
    if foreign > SOME and match.kind == SAME:
        return replace(match, kind=ALTERED, changed=foreign)
    return replace(match, fills=match.fills * (1 - elsewhere))


def consult(ledger: Ledger | None, verdict: Verdict, source: Tensor | Clip, progress: Progress = unwatched) -> Verdict:
    """`verdict`, which is on `source`, with what the ledger says of it. `progress` is only a chance to cancel."""
    if ledger is None or verdict.message is None or verdict.reading.nonce is None:
        return verdict
    if verdict.estimate.negative:
        source = negative_of(source) if isinstance(source, Clip) else 1 - source
    matches, thumbnails = list[Match](), ledger.thumbnails(verdict.key.fingerprint, verdict.message, verdict.reading.nonce)
    if thumbnails:
        pose, shown = verdict.estimate.pose, source.at(verdict.moment) if isinstance(source, Clip) else source
        scores = Thumbnails([thumbnail for _, thumbnail in thumbnails]).likeness(Thumbnails([thumbnail_of(shown, pose)]))
        ids = dict.fromkeys(thumbnails[each][0] for each in scores.argsort(descending=True, stable=True).tolist())
        for record, copies in filter(None, map(ledger.record, list(ids)[:COMPARED])):
            if record["duration"] is None and not isinstance(source, Clip):
                matches += [picture_match(record, each, source, pose) for each in copies]
            else:
                clip = source if isinstance(source, Clip) else Clip.of(source[None], 1)
                matches.append(clip_match(record, copies, clip, verdict, progress))
    # Of several that fit, the earliest is the evidence.
    best = max(matches, key=lambda each: (RANK[each.kind], -each.changed, -(each.record or {}).get("id", 0)), default=None)
    return replace(verdict, ledger=best or Match(UNRECORDED))
