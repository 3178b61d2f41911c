"""Comparing a clip with a recorded work, frame by frame. What was not compared in detail is never called the same."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from torch import Tensor

from ..common.progress import Progress
from ..imaging.filters import resize_to, size_of
from ..imaging.geometry import Pose
from ..ledger.nouns import SmallCopy
from ..ledger.recording import MOST_FRAMES
from ..ledger.small_copies import decode_copy, read_pose
from ..ledger.thumbnails import Thumbnails, pair_with_thumbnails
from ..media.clips import Clip, Frame
from ..verification.ledger_match import ALTERED, FILLED, OTHER, SAME, UNRECORDED
from .picture_comparison import Compared, Shown, compare_pictures

# What a frame can be beside the kinds of match.
ROUGH = "rough"  # like the work's by its thumbnail alone
OWN_BLANK = "own blank"  # of one colour, as one of the work's is
FOREIGN_BLANK = "foreign blank"
OF_THE_WORK = (SAME, ALTERED, ROUGH)
FOREIGN = (OTHER, FOREIGN_BLANK)

RELATED = 0.45  # a likeness of thumbnails
UNRELATED = 0.15  # one below which a frame is not worth comparing
NEAREST = 6  # recorded frames that one is compared with, by their thumbnails
STEPS = (1, 2, 0, 3)  # from one recorded frame to the next that a copy shows, at the usual changes of rate
ENOUGH_ALTERED = 4  # frames, after which the rest are only sorted into the work's and foreign ones
FLAT = 0.03  # the range of a blank frame
MOST_FOREIGN = 0.5  # of the marked seconds
GLIMPSE = 0.25  # seconds. A viewer does not see a work that is shown for less, among other things
SHORTEST_FRAME = 1e-3  # seconds
CLOSEST_FIRST = (SAME, ALTERED, OTHER)
LEAST_TELLING_FIRST = (OTHER, ROUGH, SAME, ALTERED)


class Judged(NamedTuple):
    kind: str
    time: float
    seconds: float = 0.0  # for which it is shown


def rank_by_evidence(frame: Compared) -> tuple[int, float, float]:
    return LEAST_TELLING_FIRST.index(frame.kind), frame.changed, -frame.shown


@dataclass(eq=False)
class FrameJudge:
    """Judges a copy's frames in turn, and keeps the comparison that shows the most."""

    copies: Sequence[SmallCopy]
    pose: Pose  # in the copy, of the mark at which the small copies were made
    last: int | None = None  # the recorded frame that matched last
    clearest: Compared | None = None
    kinds: list[str] = field(default_factory=list)  # of the frames that were compared in detail

    @cached_property
    def thumbnails(self) -> Thumbnails:
        return Thumbnails([copy.thumbnail for copy in self.copies])

    def decode_frame(self, index: int) -> Shown:
        return Shown(decode_copy(self.copies[index].picture), read_pose(self.copies[index].pose))

    def list_candidates(self, ranked: Sequence[int]) -> Iterator[tuple[int, Shown]]:
        """Yield the recorded frames to try, and then the blends that a change of rate makes of the likest and its neighbours.

        Thumbnails hardly tell a narrow crop's frames apart, so those that follow the last match are tried too.
        """
        pictured = [index for index in ranked if self.copies[index].picture]
        likest = pictured[0]
        following = []
        if self.last is not None:
            following = [self.last + step for step in STEPS if self.last + step in pictured]
        for index in dict.fromkeys([*following[:1], likest, *following, *pictured[:NEAREST]]):
            yield index, self.decode_frame(index)
        first = self.decode_frame(likest)
        for neighbour in (likest + 1, likest - 1):
            if neighbour in pictured:
                second = resize_to(self.decode_frame(neighbour).pixels, *size_of(first.pixels))
                yield likest, first._replace(pixels=(first.pixels + second) / 2)

    def compare_in_detail(self, frame: Shown, scores: Tensor) -> Compared:
        attempts = []
        for index, recorded in self.list_candidates(scores.argsort(descending=True, stable=True).tolist()):
            attempts.append(compare_pictures(recorded, frame))
            if attempts[-1].kind == SAME:
                self.last = index
                break
        return min(attempts, key=lambda attempt: (CLOSEST_FIRST.index(attempt.kind), attempt.changed))

    def is_kept(self, scores: Tensor) -> bool:
        """Tell whether the ledger has the very frame that is likest, so that a difference from it is a change."""
        return len(self.copies) <= MOST_FRAMES // 2 and bool(self.copies[int(scores.argmax())].picture)

    def judge(self, frame: Frame, thumbnail: bytes) -> str:
        own_thumbnail = Thumbnails([thumbnail])
        is_plain = bool(own_thumbnail.plain[0])
        scores = self.thumbnails.plain.float() if is_plain else self.thumbnails.correlate(own_thumbnail)
        best = float(scores.max())
        if self.clearest and not is_plain and best < UNRELATED:
            return OTHER
        if self.kinds.count(ALTERED) >= ENOUGH_ALTERED or len(self.kinds) >= 2 * MOST_FRAMES:
            return ROUGH if is_plain or best > RELATED else OTHER
        shown = Shown.of(frame.pixels(), frame.alpha(), self.pose)
        compared = replace(self.compare_in_detail(shown, scores), moment=frame.time)
        ranges = shown.pixels.amax((1, 2)) - shown.pixels.amin((1, 2))
        if ranges.max() < FLAT:
            return OWN_BLANK if compared.kind == SAME else FOREIGN_BLANK
        if compared.kind != SAME and best > RELATED and not self.is_kept(scores):
            compared = replace(compared, kind=ROUGH, changed=0.0, regions=(), changes=None)
        self.kinds.append(compared.kind)
        self.clearest = max(self.clearest or compared, compared, key=rank_by_evidence)
        return compared.kind

    def judge_all(self, clip: Clip, progress: Progress) -> list[Judged]:
        frames = []
        for frame, thumbnail in pair_with_thumbnails(clip, self.pose):
            progress(1.0)
            frames.append(Judged(self.judge(frame, thumbnail), frame.time))
            end = frame.time + (frame.duration or 1 / clip.rate)
        intervals = pairwise([*(judged.time for judged in frames), end])
        lengths = [max(later - earlier, SHORTEST_FRAME) for earlier, later in intervals]
        return [judged._replace(seconds=seconds) for judged, seconds in zip(frames, lengths, strict=True)]


def compare_clips(
    copies: Sequence[SmallCopy], clip: Clip, pose: Pose, marked: Sequence[tuple[float, float]], progress: Progress
) -> Compared:
    """Compare a clip with a work's small copies. `marked` has the seconds that carry the work's mark."""
    judge = FrameJudge(copies, pose)
    frames = judge.judge_all(clip, progress)
    compared = judge.clearest or Compared(OTHER)
    own_frames = [frame for frame in frames if frame.kind in OF_THE_WORK]
    if not own_frames:
        return replace(compared, kind=OTHER, changes=None)

    def intrudes(frame: Judged) -> bool:
        """Footage before or after the work's is like what lies around a picture, unless it carries the mark."""
        is_marked = frame.kind == OTHER and any(start <= frame.time < end for start, end in marked)
        return is_marked or own_frames[0].time < frame.time < own_frames[-1].time

    foreign_frames = [frame for frame in frames if frame.kind in FOREIGN]
    total = sum(frame.seconds for frame in frames)
    own = sum(frame.seconds for frame in own_frames)
    intruding = sum(frame.seconds for frame in foreign_frames if intrudes(frame))
    around = sum(frame.seconds for frame in foreign_frames if not intrudes(frame))
    if intruding > MOST_FOREIGN * (own + intruding) or own < min(GLIMPSE, total / 2):
        return replace(compared, kind=OTHER, changes=None)
    if around:  # however brief, it gets its caveat
        compared = replace(compared, fills=min(compared.fills * (1 - around / total), FILLED - 0.01))
    if compared.kind == ALTERED:
        return compared
    if intruding:
        return replace(compared, kind=ALTERED, changed=intruding / (own + intruding), remark="Some of its frames are foreign.")
    if rough := sum(frame.kind == ROUGH for frame in own_frames):
        which = "it" if len(frames) == 1 else f"{rough} of its {len(frames)} frames"
        return replace(compared, kind=UNRECORDED, remark=f"The ledger keeps too little of that to compare {which} in detail.")
    return compared
