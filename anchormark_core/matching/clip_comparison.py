"""Comparing a clip with its record, frame by frame. What was not compared in detail is never called the same."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from torch import Tensor

from ..common.progress import Progress
from ..imaging.filters import sized
from ..imaging.geometry import Pose
from ..ledger.recording import MOST_FRAMES
from ..ledger.small_copies import decoded, facts_of, pose_in, thing_of
from ..ledger.store import SmallCopy
from ..ledger.thumbnails import Thumbnails, with_thumbnails
from ..media.clips import Clip, Frame
from ..verification.ledger_match import ALTERED, FILLED, OTHER, SAME, UNRECORDED, Match
from ..verification.verdict import Verdict
from .picture_comparison import Shown, picture_match

# What a frame can be beside the matches: like the record's by its thumbnail alone, or of one colour that the record has or lacks.
ROUGH = "rough"
OWN_BLANK = "own blank"
FOREIGN_BLANK = "foreign blank"
# likenesses of thumbnails. Below the second, a frame is not worth comparing
RELATED = 0.45
UNRELATED = 0.15
NEAREST = 6  # recorded frames that one is compared with, by their thumbnails
STEPS = (1, 2, 0, 3)  # from one recorded frame to the next that a copy shows, at the usual changes of rate
ENOUGH_ALTERED = 4  # frames, after which the rest are only sorted into the record's and foreign ones
FLAT = 0.03  # the range of a blank frame
MOST = 0.5  # of the marked seconds that may be foreign
GLIMPSE = 0.25  # seconds. A viewer does not see a record that is shown for less, among other things
ORDER = {SAME: 0, ALTERED: 1, OTHER: 2}


class Judged(NamedTuple):
    kind: str
    time: float


@dataclass(eq=False)
class FrameJudge:
    """Judges a copy's frames in turn, and keeps the match that shows the most."""

    record: dict[str, Any]
    copies: Sequence[SmallCopy]
    pose: Pose
    last: int | None = None  # the recorded frame that matched last
    telling: Match | None = None
    compared: list[str] = field(default_factory=list)

    @cached_property
    def thumbnails(self) -> Thumbnails:
        return Thumbnails([each.thumbnail for each in self.copies])

    def stored(self, index: int) -> Shown:
        return Shown(decoded(self.copies[index].picture), pose_in(self.copies[index]))

    def candidates(self, ranked: Sequence[int]) -> Iterator[tuple[int, Shown]]:
        """The recorded frames to try, and then the blends that a change of rate makes of the likest and its neighbours.

        Thumbnails hardly tell a narrow crop's frames apart, so those that follow the last match are tried too.
        """
        pictured = [each for each in ranked if self.copies[each].picture]
        following = [] if self.last is None else [self.last + step for step in STEPS if self.last + step in pictured]
        for index in dict.fromkeys([*following[:1], pictured[0], *following, *pictured[:NEAREST]]):
            yield index, self.stored(index)
        first = self.stored(pictured[0])
        for other in (each for each in (pictured[0] + 1, pictured[0] - 1) if each in pictured):
            second = sized(self.stored(other).pixels, first.pixels.shape[2], first.pixels.shape[1])
            yield pictured[0], first._replace(pixels=(first.pixels + second) / 2)

    def in_detail(self, theirs: Shown, scores: Tensor) -> Match:
        matches = []
        for index, ours in self.candidates(scores.argsort(descending=True, stable=True).tolist()):
            matches.append(picture_match(self.record, ours, theirs))
            if matches[-1].kind == SAME:
                self.last = index
                break
        return min(matches, key=lambda each: (ORDER[each.kind], each.changed))

    def is_kept(self, scores: Tensor) -> bool:
        """Whether the ledger has the very frame that is likest, so that a difference from it is a change."""
        return len(self.copies) <= MOST_FRAMES // 2 and bool(self.copies[int(scores.argmax())].picture)

    def judge(self, frame: Frame, thumbnail: bytes) -> Judged:
        ours = self.thumbnails
        theirs = Thumbnails([thumbnail])
        is_plain = bool(theirs.plain[0])
        scores = ours.plain.float() if is_plain else ours.likeness(theirs)
        best = float(scores.max())
        if self.telling and not is_plain and best < UNRELATED:
            return Judged(OTHER, frame.time)
        if self.compared.count(ALTERED) >= ENOUGH_ALTERED or len(self.compared) >= 2 * MOST_FRAMES:
            return Judged(ROUGH if is_plain or best > RELATED else OTHER, frame.time)
        shown = Shown.of(frame.pixels(), frame.alpha(), self.pose)
        match = replace(self.in_detail(shown, scores), moment=frame.time)
        if (shown.pixels.amax((1, 2)) - shown.pixels.amin((1, 2))).max() < FLAT:
            return Judged(OWN_BLANK if match.kind == SAME else FOREIGN_BLANK, frame.time)
        if match.kind != SAME and best > RELATED and not self.is_kept(scores):
            match = replace(match, kind=ROUGH, changed=0.0, regions=(), changes=None)
        self.compared.append(match.kind)
        weights = {OTHER: 0, ROUGH: 1, SAME: 2, ALTERED: 3}
        self.telling = max(filter(None, [self.telling, match]), key=lambda each: (weights[each.kind], each.changed, -each.shown))
        return Judged(match.kind, frame.time)


def clip_match(record: dict[str, Any], copies: Sequence[SmallCopy], clip: Clip, verdict: Verdict, progress: Progress) -> Match:
    judge = FrameJudge(record, copies, verdict.estimate.pose)
    frames = list[Judged]()
    for frame, thumbnail in with_thumbnails(clip, judge.pose):
        progress(1.0)
        frames.append(judge.judge(frame, thumbnail))
        end = frame.time + (frame.duration or 1 / clip.rate)
    lengths = [max(later - earlier, 1e-3) for earlier, later in pairwise([*(each.time for each in frames), end])]
    own = [each for each in frames if each.kind in (SAME, ALTERED, ROUGH)]
    spans = verdict.footage and verdict.footage.marked
    match = judge.telling or Match(OTHER, facts_of(record), thing=thing_of(record))
    if not own:
        return replace(match, kind=OTHER, changes=None)

    def seconds(counts: Callable[[Judged], bool]) -> float:
        return sum(length for each, length in zip(frames, lengths, strict=True) if counts(each))

    def intrudes(frame: Judged) -> bool:
        """Footage before or after the record's is like what lies around a picture, unless it carries the mark."""
        is_marked = frame.kind == OTHER and any(start <= frame.time < end for start, end in spans or ())
        return is_marked or (frame.kind in (OTHER, FOREIGN_BLANK) and own[0].time < frame.time < own[-1].time)

    ours = seconds(lambda each: each.kind in (SAME, ALTERED, ROUGH))
    foreign = seconds(intrudes)
    around = seconds(lambda each: each.kind in (OTHER, FOREIGN_BLANK) and not intrudes(each))
    if foreign > MOST * (ours + foreign) or ours < min(GLIMPSE, sum(lengths) / 2):
        return replace(match, kind=OTHER, changes=None)
    if around:  # however brief, it gets its caveat
        match = replace(match, fills=min(match.fills * (1 - around / sum(lengths)), FILLED - 0.01))
    if foreign and match.kind != ALTERED:
        return replace(match, kind=ALTERED, changed=foreign / (ours + foreign), remark="Some of its frames are foreign.")
    if match.kind != ALTERED and (rough := sum(each.kind == ROUGH for each in own)):
        which = "it" if len(frames) == 1 else f"{rough} of its {len(frames)} frames"
        return replace(match, kind=UNRECORDED, remark=f"The ledger keeps too little of that to compare {which} in detail.")
    return match
