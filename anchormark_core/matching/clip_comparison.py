"""Comparing a clip with a recorded work: its frames, their order and its sound.

What was not compared in detail is never called the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from ..common.progress import Progress, ignore_progress
from ..imaging.geometry import Pose
from ..ledger.nouns import HeldWork
from ..media.clips import Clip
from ..verification.footage import Footage, is_within
from ..verification.ledger_match import ALTERED, ALTERING_EDITS, FILLED, OTHER, SAME, UNRECORDED, Span
from .comparison import Comparison
from .frame_judge import FOREIGN_BLANK, RELATED, ROUGH, UNRELATED, FrameJudge, Locate
from .sound_comparison import compare_sound
from .timeline import Timeline

# What a frame can be beside those of the judge.
ELSEWHERE = "elsewhere"  # in another part of the file, which shows another work
TRANSITION = "transition"  # in a fade between the work and something else
OF_THE_WORK = (SAME, ALTERED, ROUGH)
FOREIGN = (OTHER, FOREIGN_BLANK)

MOST_FOREIGN = 0.5  # of the marked seconds
GLIMPSE = 0.25  # seconds. A viewer does not see a work that is shown for less, among other things
LONGEST_FADE = 1.2  # seconds
MARK_SPILL = 3  # frames. The mark is followed in chunks, so it seems to reach so far beyond its work
SHORTEST_FRAME = 1e-3  # seconds
LASTING = 3  # of the intervals between kept frames, for which a change must last where some were not kept
MOST_PICTURED = 64  # runs
ZOOM = 0.02  # of the clip's side, by which a work must move for that to be said


@dataclass
class Judged:
    kind: str
    time: float
    pose: Pose
    score: float = 0.0  # of the likest thumbnail
    seconds: float = 0.0  # for which it is shown


@dataclass
class Run:
    """Frames of one kind in a row, and the comparison that shows the most of them."""

    kind: str
    frames: list[Judged]
    clearest: Comparison

    @property
    def seconds(self) -> float:
        return sum(frame.seconds for frame in self.frames)

    def rename(self, kind: str) -> None:
        self.kind = kind
        for frame in self.frames:
            frame.kind = kind


def rank_by_evidence(frame: Comparison) -> tuple[bool, float, float]:
    return frame.kind == ALTERED, frame.changed, -frame.shown


def judge_frames(judge: FrameJudge, clip: Clip, timeline: Timeline, elsewhere: Sequence[Span], progress: Progress) -> list[Run]:
    runs = list[Run]()
    for frame in clip.frames():
        progress(1.0)
        end = frame.time + (frame.duration or 1 / clip.rate)
        compared = Comparison(ELSEWHERE) if is_within(frame.time, elsewhere) else judge.judge(frame)
        score = 0.0 if compared.kind == ELSEWHERE else float(judge.scores.max())
        if compared.kind in OF_THE_WORK and not judge.is_plain and len(judge.copies) > 1:
            timeline.add(frame.time, end, judge.scores.numpy())
        if not runs or runs[-1].kind != compared.kind:
            runs.append(Run(compared.kind, [], compared))
        runs[-1].frames.append(Judged(compared.kind, frame.time, judge.pose, score))
        runs[-1].clearest = max(runs[-1].clearest, compared, key=rank_by_evidence)
        drop_lesser_pictures(runs)
    frames = [judged for run in runs for judged in run.frames]
    for judged, (earlier, later) in zip(frames, pairwise([*(judged.time for judged in frames), end]), strict=True):
        judged.seconds = max(later - earlier, SHORTEST_FRAME)
    return runs


def drop_lesser_pictures(runs: Sequence[Run]) -> None:
    """Keep memory flat in a clip that flickers between kinds: a late run borrows an early one's comparison."""
    last = runs[-1]
    if len(runs) > MOST_PICTURED and (
        early := next((run for run in runs[:MOST_PICTURED] if run.clearest.kind == last.kind), None)
    ):
        last.clearest = early.clearest


def forgive_missing_frames(runs: Sequence[Run], judge: FrameJudge) -> None:
    """Where the ledger may lack the very frames, only a lasting difference is a change."""
    for run in runs:
        is_like_work = run.kind in (ALTERED, OTHER) and all(frame.score > RELATED for frame in run.frames)
        if is_like_work and run.seconds < LASTING * max(judge.kept_interval, run.frames[0].seconds):
            run.rename(ROUGH)


def forgive_fades(runs: Sequence[Run]) -> None:
    """Rename the brief run of half-alike frames that lies between the work and something else."""
    for ordered in (runs, runs[::-1]):
        for index, run in enumerate(ordered[1:-1], 1):
            before = ordered[index - 1]
            leads_away = ordered[index + 1].kind in (*FOREIGN, ELSEWHERE)
            if run.kind == ALTERED and before.kind == SAME and leads_away and run.seconds <= min(LONGEST_FADE, before.seconds):
                run.rename(TRANSITION)


def list_spans(frames: Sequence[Judged]) -> tuple[Span, ...]:
    spans = []
    for is_own, neighbours in groupby(frames, lambda frame: frame.kind not in (*FOREIGN, ELSEWHERE)):
        if is_own and (run := list(neighbours)) and any(frame.kind in OF_THE_WORK for frame in run):
            spans.append((run[0].time, run[-1].time + run[-1].seconds))
    return tuple(spans)


def measure_intrusion(frames: Sequence[Judged], footage: Footage | None) -> float:
    """Return the seconds of foreign frames that lie within the work's, or carry its mark. Others are its surroundings."""
    own = [index for index, frame in enumerate(frames) if frame.kind in OF_THE_WORK]
    first = frames[own[0]]
    last = frames[own[-1]]
    seconds = 0.0
    for index, frame in enumerate(frames):
        steps = max(own[0] - index, index - own[-1])
        distance = max(first.time - frame.time, frame.time + frame.seconds - last.time - last.seconds)
        is_fading = distance <= LONGEST_FADE and frame.score > 2 * UNRELATED
        is_spill = steps <= MARK_SPILL and distance <= 2 * GLIMPSE
        has_mark = frame.kind == OTHER and footage is not None and footage.has_own_mark(frame.time)
        if frame.kind in FOREIGN and (steps < 0 or (has_mark and not is_fading and not is_spill)):
            seconds += frame.seconds
    return seconds


def judge_runs(runs: Sequence[Run], footage: Footage | None) -> Comparison:
    frames = [frame for run in runs for frame in run.frames]
    own_frames = [frame for frame in frames if frame.kind in OF_THE_WORK]
    pictured = [run for run in runs if run.clearest.original is not None] or runs
    if not own_frames:
        return replace(pictured[0].clearest, kind=OTHER, changes=None)
    telling = [run.clearest for run in runs if run.kind in (SAME, ALTERED)]
    compared = max(telling, key=rank_by_evidence) if telling else replace(pictured[0].clearest, kind=SAME, changes=None)
    compared = replace(compared, seconds=list_spans(frames), poses={frame.time: frame.pose for frame in own_frames})
    total = sum(frame.seconds for frame in frames)
    own = sum(frame.seconds for frame in own_frames)
    intruding = measure_intrusion(frames, footage)
    around = sum(frame.seconds for frame in frames if frame.kind in (*FOREIGN, ELSEWHERE, TRANSITION)) - intruding
    if intruding > MOST_FOREIGN * (own + intruding) or own < min(GLIMPSE, total / 2):
        return replace(compared, kind=OTHER, changes=None)
    if around > SHORTEST_FRAME / 2:  # however brief, it gets its caveat
        compared = replace(compared, fills=min(compared.fills * (1 - around / total), FILLED - 0.01))
    if compared.kind == ALTERED:
        return compared
    if intruding:
        return replace(compared, kind=ALTERED, changed=intruding / (own + intruding), remark="Some of its frames are foreign.")
    if rough := sum(frame.kind == ROUGH for frame in own_frames):
        which = "it" if len(frames) == 1 else f"{rough} of its {len(frames)} frames"
        return replace(compared, kind=UNRECORDED, remark=f"The ledger keeps too little of that to compare {which} in detail.")
    return compared


def compare_clips(
    work: HeldWork,
    clip: Clip,
    pose: Pose,
    locate: Locate,
    footage: Footage | None = None,
    elsewhere: Sequence[Span] = (),
    progress: Progress = ignore_progress,
) -> Comparison:
    """`footage` has the seconds that carry the work's mark, and `elsewhere` those that are known to show other works."""
    judge = FrameJudge(work.copies, clip.size, pose, locate, is_close=clip.length == 1)
    timeline = Timeline(np.array([copy.seconds for copy in work.copies]))
    runs = judge_frames(judge, clip, timeline, elsewhere, progress)
    if judge.may_lack_frames:
        forgive_missing_frames(runs, judge)
    forgive_fades(runs)
    compared = judge_runs(runs, footage)
    poses = list(compared.poses.values())
    edits = list(compared.edits)
    if any(not other.within(ZOOM * max(clip.size) / other.scale, poses[0], clip.size) for other in poses):
        edits.append("zoomed")
    if work.duration is not None and clip.length > 1:
        edits += timeline.list_edits(work.duration)
        edits += compare_sound(None if work.duration is None else work.reference, clip.read_sound(), timeline.stretches)
    if compared.kind == SAME and set(edits) & set(ALTERING_EDITS):
        compared = replace(compared, kind=ALTERED)
    smallest = judge.close_look.smallest_change if judge.close_look else None
    return replace(compared, edits=tuple(edits), smallest_change=smallest or compared.smallest_change)
