"""Narrowing a scan's peaks down to the few poses that are worth decoding."""

import math
from collections.abc import Iterable, Iterator

from torch import Tensor

from ..common.cell_grid import disc, recentre
from ..common.settings import Settings
from ..keys.key import Key
from ..marking import anchor
from ..media.geometry import Pose
from ..media.pose_sampling import Picture
from ..readers.pixel import Filter, PixelReader
from .candidate import Candidate
from .refine import AFFINE, PROJECTIVE, RIGID, Matcher, align, simplest
from .stage import Stage

KEPT_RADIUS = 26  # cells: matchers up to this size are kept from one stage to the next
PROMISING = 4.8  # an anchor's score below which a wider look is not worth its time
WORTH_DECODING = 6.5  # one that refinement rarely lifts a chance peak to
UNSURE = 0.045  # over its score, about how far off its angle in radians and its scale may be
AMPLE = 24.0  # one from which the decoded mark is the better guide


def neighbours(candidate: Candidate) -> list[Pose]:
    """The poses that a weak anchor cannot tell from this one, though the payload's outer cells can."""
    step = UNSURE / candidate.score
    return [candidate.pose.moved(0, 0, math.degrees(a * step), 1 + b * step) for a, b in ((1, 1), (-1, -1), (1, -1), (-1, 1))]


def same_peak(a: Pose, b: Pose) -> bool:
    return (
        a.mirror == b.mirror
        and abs((a.angle - b.angle + 180) % 360 - 180) < 3
        and abs(math.log(a.scale / b.scale)) < 0.05
        and math.hypot(a.shift_x - b.shift_x, a.shift_y - b.shift_y) < 6 * a.scale
    )


def distinct(ranked: Iterable[Candidate], count: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for new in ranked:
        if len(kept) < count and not any(same_peak(new.pose, old.pose) for old in kept):
            kept.append(new)
    return kept


class AnchorSearch:
    """The search for one key's anchor with one reader, in a picture's brightness."""

    def __init__(self, picture: Picture, key: Key, reader: PixelReader, settings: Settings) -> None:
        self.picture, self.key, self.reader, self.radii = picture, key, reader, anchor.evidence_radii(settings)
        self.coarse, self.fine = reader.coarse.of_luma().softened(), reader.fine.of_luma()
        self.matchers: dict[tuple[Filter, float, int], Matcher] = {}
        self.keyed = picture.pixels.new_empty(0, 0, 0)

    def square(self, extent: int) -> Tensor:
        if self.keyed.shape[1] < 2 * extent:
            self.keyed = self.key.normals(anchor.LABEL, self.reader.channels, (2 * extent,) * 2, self.picture.device)
        return recentre(self.keyed, (2 * extent,) * 2)

    def pattern(self, radius: float) -> Tensor:
        return self.square(extent := math.ceil(radius)) * disc((2 * extent,) * 2, radius, self.picture.device)

    def matcher(self, reader: Filter, radius: float, freedoms: int) -> Matcher:
        if (reader, radius, freedoms) not in self.matchers:
            self.matchers[reader, radius, freedoms] = Matcher(
                self.picture, self.reader.cell, reader, self.pattern(radius), freedoms
            )
        return self.matchers[reader, radius, freedoms]

    def closer(self, pose: Pose, reader: Filter, radius: float, freedoms: int, steps: int) -> Candidate:
        if radius <= KEPT_RADIUS:
            return self.matcher(reader, radius, freedoms).climb([pose], steps)[0]
        return align(self.picture, reader, self.reader.cell, pose, self.pattern(radius), freedoms, steps)

    def finalists(self, peaks: list[Candidate], stage: Stage) -> list[Candidate]:
        """Successive halving: each round looks closer, at fewer poses. The fine filter has no reach, so it comes second."""
        if stage.piece or stage.radius > KEPT_RADIUS:
            peaks = [each for each in distinct(peaks, stage.keep) if each.score > PROMISING]
            rough = [self.closer(each.pose, self.coarse, stage.widest, RIGID, 2) for each in peaks]
            fine = [self.closer(each.pose, self.fine, stage.widest, RIGID, 2) for each in rough if each.score > PROMISING]
        else:
            freedoms = AFFINE if stage.stretch > 1 else RIGID
            rough = self.matcher(self.coarse, stage.radius, freedoms).climb([each.pose for each in peaks], 2)
            rough = distinct(rough, max(len(peaks) // 5, 2))
            fine = self.matcher(self.fine, stage.radius, freedoms).climb([each.pose for each in rough], 2)
        # In a small or painted copy, the anchor has little fine detail, and shows best in the coarse band.
        both = [each for each in fine if each.score > PROMISING] + [each for each in rough if each.score > WORTH_DECODING]
        return distinct(sorted(both, key=lambda each: -each.score), 3)

    def sharpened(self, pose: Pose, radius: float, freedoms: int, steps: int) -> Candidate:
        rough = self.closer(pose, self.coarse, radius, freedoms, steps)
        fine = self.closer(rough.pose, self.fine, radius, freedoms, 2) if rough.score > PROMISING else rough
        return max(rough, fine, key=lambda each: each.score)

    def widened(self, found: Candidate, radius: float, shapes: bool) -> Candidate:
        """Grow outwards for as long as the score does. Perspective shows only in a wide look, so it is freed on the way."""
        farthest = max(map(abs, found.pose.bounds(self.picture.size))) / self.reader.cell
        if found.score > WORTH_DECODING:
            found = self.sharpened(found.pose, radius, AFFINE if shapes else RIGID, 2)
        for wider in [each for each in self.radii if 1.2 * radius < each < 1.5 * farthest]:
            if found.score > AMPLE:
                break
            freedoms = RIGID if not shapes else AFFINE if wider < 30 else PROJECTIVE
            steps = 3 if found.score > WORTH_DECODING else 2
            if (better := self.sharpened(found.pose, wider, freedoms, steps)).score < found.score:
                break
            found = better
        return found

    def shortlist(self, peaks: list[Candidate], stage: Stage, shapes: bool) -> Iterator[Candidate]:
        """The peaks that are worth decoding, refined. A free shape comes second, since in a weak copy it follows the noise."""
        for found in self.finalists(peaks, stage):
            plain = self.widened(found, stage.widest, False)
            if plain.score >= WORTH_DECODING:
                yield Candidate(plain.score, simplest(plain.pose))
            if shapes and plain.score > PROMISING + 0.5:
                shaped = self.widened(found, stage.widest, True)
                if shaped.score >= max(WORTH_DECODING, plain.score) + 0.5:
                    yield Candidate(shaped.score, simplest(shaped.pose))
