"""Finding the record of a mark that was read, and saying how the copy compares with it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..media.clips import Clip
from ..media.geometry import Pose
from ..verification.match import ALTERED, OTHER, SAME, UNRECORDED, Match
from ..verification.verdict import Verdict
from .comparing import Comparison, compare
from .recording import GLANCE, glance_at, opened, shrunk
from .store import Ledger, SmallCopy

COMPARED = 6  # of a mark's records, which one seed can give many of
LARGEST = 1536  # pixels to which a copy is shrunk first
RANK = {SAME: 2, ALTERED: 1, UNRECORDED: 0, OTHER: 0}
BETWEEN_FRAMES = "This mark is recorded for a clip, and none of the few frames that the ledger keeps of it is in this file."


def resemblances(glance: Tensor, recorded: Sequence[bytes]) -> Tensor:
    """Correlations, over what both show."""
    ours = torch.frombuffer(bytearray(b"".join(recorded)), dtype=torch.uint8).view(-1, GLANCE**2).float()
    both = (ours > 0) & (glance > 0)
    a, b = ((each - (each * both).sum(1, True) / both.sum(1, True).clamp(min=1)) * both for each in (ours, glance.float()))
    return torch.cosine_similarity(a, b)


def against(stored: SmallCopy, pixels: Tensor, pose: Pose) -> tuple[Comparison, Tensor]:
    original, own_pose = opened(stored)
    return compare(original, pixels, pose.after(own_pose.inverse())), torch.lerp(torch.ones(1), original[:3], original[3:])


def match_of(found: Comparison, original: Tensor, record: dict[str, Any]) -> Match:
    facts = {name: record[name] for name in ("id", "name", "time", "sha256")}
    thing, changes = "picture" if record["duration"] is None else "clip", found.changes if found.kind == ALTERED else None
    return Match(found.kind, facts, found.shown, found.fills, found.changed, found.regions, thing, "", original, changes)


def small_frames(source: Tensor | Clip, pose: Pose) -> Iterator[tuple[float, tuple[Tensor, Pose]]]:
    if isinstance(source, Clip):
        return ((frame.time, shrunk(frame.pixels(), pose, LARGEST // 2)) for frame in source.frames())
    return iter([(0.0, shrunk(source, pose, LARGEST))])


def clip_match(record: dict[str, Any], copies: list[SmallCopy], source: Tensor | Clip, verdict: Verdict) -> Match:
    """Each recorded frame is compared with the most like it in the copy. Those between two that are found must be found too."""
    best, nearest = torch.full((len(copies),), -2.0), dict[int, tuple[float, tuple[Tensor, Pose]]]()
    for time, frame in small_frames(source, verdict.estimate.pose):
        scores = resemblances(glance_at(*frame), [each.glance for each in copies])
        nearest |= dict.fromkeys((scores > best).nonzero().flatten().tolist(), (time, frame))
        best = torch.maximum(best, scores)
    matches = [
        replace(match_of(*against(copies[index], *frame), record), moment=time)
        for index, (time, frame) in sorted(nearest.items())
    ]
    interval, length = record["duration"] / len(copies), verdict.footage.duration if verdict.footage else 0.0
    # So many of the recorded frames must lie in a copy of this length, even if it is played at half speed.
    due = min(max(int(length / interval / 2), 1), len(copies))
    ranked = sorted(matches, key=lambda each: (-RANK[each.kind], each.changed))
    if ranked[0].kind != SAME and length < 2 * interval:
        return Match(UNRECORDED, remark=BETWEEN_FRAMES)
    same = [index for index, each in enumerate(matches) if each.kind == SAME]
    worst = min([*ranked[:due], *(matches[same[0] : same[-1]] if same else ())], key=lambda each: RANK[each.kind])
    if worst.kind == OTHER and ranked[0].kind != OTHER:
        worst = replace(ranked[0], kind=ALTERED, changed=1 - max(len(same), 1) / len(copies), regions=(), changes=None)
    longer = length > 1.1 * record["duration"]
    remark = f"{len(same)} of its {len(copies)} recorded frames are in this file." * (worst.kind != OTHER)
    return replace(worst, remark=remark + " The file is longer than that clip, and the rest is not part of it." * longer)


def consult(ledger: Ledger | None, verdict: Verdict, source: Tensor | Clip) -> Verdict:
    """`verdict`, which is on `source`, with what the ledger says of it."""
    if ledger is None or verdict.message is None or verdict.reading.nonce is None:
        return verdict
    matches, glances = [], ledger.glances(verdict.key.fingerprint, verdict.message, verdict.reading.nonce)
    if glances:
        shown = source.at(verdict.moment) if isinstance(source, Clip) else source
        frame = shrunk(shown, verdict.estimate.pose, LARGEST)
        order = resemblances(glance_at(*frame), [glance for _, glance in glances]).argsort(descending=True, stable=True).tolist()
        for record, copies in filter(
            None, map(ledger.record, list(dict.fromkeys(glances[each][0] for each in order))[:COMPARED])
        ):
            still = record["duration"] is None
            matches.append(
                match_of(*against(copies[0], *frame), record) if still else clip_match(record, copies, source, verdict)
            )
    # Of several that fit, the earliest is the evidence.
    best = max(matches, key=lambda each: (RANK[each.kind], -each.changed, -(each.record or {}).get("id", 0)), default=None)
    return replace(verdict, ledger=best or Match(UNRECORDED))
