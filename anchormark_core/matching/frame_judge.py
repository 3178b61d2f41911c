"""Judging a clip's frames in turn against one work, and following that work as it is zoomed or moved."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice, pairwise, product
from statistics import median

import torch
from torch import Tensor

from ..imaging.filters import luma, resize_to, size_of
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..ledger.nouns import SmallCopy
from ..ledger.recording import MOST_FRAMES
from ..ledger.small_copies import decode_copy, on_page, read_pose
from ..ledger.thumbnails import Thumbnails, make_frame_thumbnail
from ..media.clips import Frame
from ..verification.ledger_match import ALTERED, OTHER, SAME, Box
from .alignment import align
from .comparison import Comparison
from .picture_comparison import Shown, compare_frames
from .recognition import ALIKE

# What a frame can be beside the kinds of match.
ROUGH = "rough"  # like the work's by its thumbnail alone
OWN_BLANK = "own blank"  # of one colour, as one of the work's is
FOREIGN_BLANK = "foreign blank"

RELATED = 0.45  # a likeness of thumbnails
UNRELATED = 0.15  # one below which a frame is not worth comparing
NEAREST = 6  # recorded frames that one is compared with, by their thumbnails
STEPS = (1, 2, 0, 3)  # from one recorded frame to the next that a copy shows, at the usual changes of rate
FEW_ATTEMPTS = 2  # where the very frame may not have been kept, so that more would be in vain
KNOWN_ALTERED = 2  # frames in a row, after which no other frame or pose is tried as the cause
ENOUGH_ALTERED = 1.5  # seconds in a row, which no fade lasts. Later frames are only sorted into the work's and foreign ones
FLAT = 0.03  # the range of a blank frame
MOVED = 0.002  # of the frame's side, from which a pose is another
SEEK_SECONDS = 0.5  # between two searches for a work that was lost from sight
CLOSE_SECONDS = 0.75  # between two looks for small changes. One counts only if both see it, since video has specks of its own
CLOSEST_FIRST = (SAME, ALTERED, OTHER)

Locate = Callable[[Tensor], Pose | None]  # returns the pose of the work's mark in a frame, if it recognises the work there


def overlaps(one: Box, other: Box) -> bool:
    return max(one[0], other[0]) < min(one[2], other[2]) and max(one[1], other[1]) < min(one[3], other[3])


def rank_attempt(attempt: Comparison) -> tuple[int, float]:
    return CLOSEST_FIRST.index(attempt.kind), attempt.changed


@dataclass(eq=False)
class FrameJudge:
    copies: Sequence[SmallCopy]
    size: Size  # the clip's. A frame of another size is stretched to it, as players do
    pose: Pose  # in the clip, of the mark at which the small copies were made
    locate: Locate
    is_close: bool  # whether each frame is searched for small changes
    last: int | None = None  # the recorded frame that matched last
    matched: Shown | None = None  # that frame, or the blend with the next
    scores: Tensor = field(default_factory=lambda: torch.zeros(0))  # of the latest frame, against each recorded one
    is_plain: bool = False  # the latest frame's thumbnail
    is_moving: bool = False
    altered_times: list[float] = field(default_factory=list)  # of the latest frames in a row
    has_seen_enough: bool = False
    sought_at: float = -SEEK_SECONDS
    close_look: Comparison | None = None  # the latest

    def __post_init__(self) -> None:
        self.decode_frame = lru_cache(2 * NEAREST)(self.decode_copy)

    @cached_property
    def thumbnails(self) -> Thumbnails:
        return Thumbnails([copy.thumbnail for copy in self.copies])

    @cached_property
    def pictured(self) -> Tensor:
        return torch.tensor([bool(copy.picture) for copy in self.copies])

    @cached_property
    def may_lack_frames(self) -> bool:
        """Whether frames may have been left out of the record, so that one frame's difference is not yet a change."""
        return len(self.copies) > MOST_FRAMES // 2 or not bool(self.pictured.all())

    @cached_property
    def kept_interval(self) -> float:
        """The usual seconds between two frames that the ledger has in detail."""
        times = [copy.seconds for copy in self.copies if copy.picture]
        return median([later - earlier for earlier, later in pairwise(times)] or [0.0])

    def decode_copy(self, index: int) -> Shown:
        return Shown(decode_copy(self.copies[index].picture), read_pose(self.copies[index].pose))

    def rank_kept(self) -> list[int]:
        ranked = torch.where(self.pictured, self.scores, -2.0).argsort(descending=True, stable=True)
        return [index for index in ranked[:NEAREST].tolist() if self.copies[index].picture]

    def list_candidates(self) -> Iterator[tuple[int, Shown]]:
        """Yield the recorded frames to try, with the blends of neighbours that a change of rate makes.

        Thumbnails hardly tell a narrow crop's frames apart, so those that follow the last match are tried too.
        """

        def keep_pictured(indices: Sequence[int]) -> list[int]:
            return [index for index in indices if 0 <= index < len(self.copies) and self.copies[index].picture]

        likest, *others = self.rank_kept()
        following = [] if self.last is None else keep_pictured([self.last + step for step in STEPS])
        firsts = dict.fromkeys([likest, *following[:1]])
        for index in firsts:
            yield index, self.decode_frame(index)
        for index in dict.fromkeys(keep_pictured([likest, likest - 1, likest if self.last is None else self.last])):
            if keep_pictured([index + 1]):
                first = self.decode_frame(index)
                second = resize_to(self.decode_frame(index + 1).pixels, *size_of(first.pixels))
                yield index, first._replace(pixels=(first.pixels + second) / 2)
        for index in dict.fromkeys([*following, *others]):
            if index not in firsts:
                yield index, self.decode_frame(index)

    def show(self, frame: Frame, pose: Pose) -> Shown:
        pixels = frame.pixels()
        return Shown.of(pixels, frame.alpha(), Pose.resizing(self.size, size_of(pixels)).after(pose))

    def score(self, frame: Frame) -> None:
        own = Thumbnails([make_frame_thumbnail(frame, self.size, self.pose)])
        self.is_plain = bool(own.plain[0])
        self.scores = self.thumbnails.plain.float() if self.is_plain else self.thumbnails.correlate(own)

    def compare_in_detail(self, frame: Frame, most_attempts: int | None) -> Comparison:
        shown = self.show(frame, self.pose)
        attempts = []
        for index, recorded in islice(self.list_candidates(), most_attempts):
            attempts.append(compare_frames(recorded, shown, self.is_close))
            if attempts[-1].kind == SAME:
                self.last = index
                self.matched = recorded
                break
        best = min(attempts, key=rank_attempt)
        if (shown.pixels.amax((1, 2)) - shown.pixels.amin((1, 2))).max() < FLAT:
            return Comparison(OWN_BLANK if best.kind == SAME else FOREIGN_BLANK)
        return best

    def find_nearby_pose(self, frame: Frame) -> Pose | None:
        recorded = self.decode_frame(self.rank_kept()[0])
        shown = self.show(frame, Pose())
        start = shown.pose.after(self.pose).after(recorded.pose.inverse())
        aligned = align(Picture(luma(on_page(recorded.pixels, 0.5))), Picture(luma(shown.pixels[:3])), start)
        if not aligned or aligned.likeness < ALIKE:
            return None
        return shown.pose.inverse().after(aligned.pose).after(recorded.pose)

    def seek(self, frame: Frame) -> Pose | None:
        if frame.time < self.sought_at + SEEK_SECONDS:
            return None
        self.sought_at = frame.time
        pixels = frame.pixels()
        pose = self.locate(pixels)
        return pose and Pose.resizing(size_of(pixels), self.size).after(pose)

    def compare_at(self, frame: Frame, pose: Pose | None, before: Comparison) -> Comparison:
        """Go over to another pose if the frame fits better there."""
        if pose is None or pose.within(MOVED * max(self.size) / pose.scale, self.pose, self.size):
            return before
        kept = self.pose
        self.pose = pose
        self.score(frame)
        after = self.compare_in_detail(frame, FEW_ATTEMPTS)
        if after.kind == SAME or (after.kind == ALTERED and after.changed < before.changed / 2):
            self.is_moving = after.kind == SAME or self.is_moving
            return after
        self.pose = kept
        self.score(frame)
        return before

    def compare_anywhere(self, frame: Frame) -> Comparison:
        if self.is_moving and (pose := self.find_nearby_pose(frame)):
            self.is_moving = not pose.within(MOVED * max(self.size) / pose.scale / 8, self.pose, self.size)
            self.pose = pose
            self.score(frame)
        compared = Comparison(OTHER, changed=1.0)
        if self.is_plain or float(self.scores.max()) >= UNRELATED or self.last is None:
            is_known_altered = len(self.altered_times) >= KNOWN_ALTERED
            most_attempts = FEW_ATTEMPTS if self.may_lack_frames else None
            compared = self.compare_in_detail(frame, 1 if is_known_altered else most_attempts)
            if compared.kind == ALTERED and is_known_altered:
                return compared
            if self.may_lack_frames and float(self.scores.max()) > RELATED:  # a pan between kept frames would seem a move
                return compared
            if compared.kind in (ALTERED, OTHER):
                compared = self.compare_at(frame, self.find_nearby_pose(frame), compared)
        if compared.kind == OTHER or (compared.kind == ALTERED and self.last is None):
            compared = self.compare_at(frame, self.seek(frame), compared)
        return compared

    def look_closely(self, frame: Frame, loose: Comparison) -> Comparison:
        before = self.close_look
        if before and frame.time < (before.moment or 0) + CLOSE_SECONDS:
            return loose
        assert self.matched
        look = compare_frames(self.matched, self.show(frame, self.pose), is_close=True)
        self.close_look = replace(look, moment=frame.time)
        if before and any(overlaps(*pair) for pair in product(before.places, look.places)):
            return look
        return loose

    def judge(self, frame: Frame) -> Comparison:
        self.score(frame)
        if self.has_seen_enough:
            return Comparison(ROUGH if self.is_plain or float(self.scores.max()) > RELATED else OTHER)
        compared = self.compare_anywhere(frame)
        if compared.kind == SAME and not self.is_close:
            compared = self.look_closely(frame, compared)
        self.altered_times = [*self.altered_times, frame.time] if compared.kind == ALTERED else []
        if self.altered_times and not self.is_moving:
            self.has_seen_enough = frame.time - self.altered_times[0] > max(ENOUGH_ALTERED, 4 * self.kept_interval)
        return replace(compared, moment=frame.time)
