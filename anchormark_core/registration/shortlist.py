"""Narrowing a scan's peaks down to the few poses that are worth decoding."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from torch import Tensor

from ..common.cell_grid import capped
from ..common.settings import Settings
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..marking import anchor
from ..readers.pixel import Filter, PixelReader
from .anchor_patterns import AnchorPatterns
from .candidate import Candidate, Offer
from .refine import AFFINE, PROJECTIVE, RIGID, Matcher, matcher_near, simplest
from .stage import CELL, FIELD_RADIUS, SMALLEST_DISC, Scan, Stage
from .window import Window

KEPT_RADIUS = 26  # cells: matchers up to this size are kept from one stage to the next
PROMISING = 4.8  # an anchor's score below which a wider look is not worth its time
WORTH_DECODING = 6.5  # one that refinement rarely lifts a chance peak to
PAST_CHANCE = 5.3  # one that few chance peaks have after the first steps, which raise a true peak by a quarter
PAST_CHANCE_IF_CENTRED = 4.2  # there, chance has far fewer poses to choose from
REFINED_CHANCE = 1.7  # by which such a peak must then exceed its stage's faintest
SMALL_RADIUS = 18  # cells: the anchor's in an original of 720 px
UNSURE = 0.045  # over its score, about how far off its angle in radians and its scale may be
NEIGHBOURS = ((1, 1), (-1, -1), (1, -1), (-1, 1))  # turns and zooms, in those units
FURTHER = ((0, -4), (0, 4))  # to which a small picture's own detail can pull the scale
CLEAR = 8.0  # one from which a small disc's pose is sure enough to look wider
AMPLE = 16.0  # one from which the decoded mark is the better guide


def neighbours(candidate: Candidate, is_small: bool) -> list[Pose]:
    """The poses that a weak anchor cannot tell from this one, though the payload's outer cells can."""
    step = UNSURE / candidate.score
    moves = (*NEIGHBOURS, *FURTHER) if is_small else NEIGHBOURS
    return [candidate.pose.moved(0, 0, math.degrees(a * step), 1 + b * step) for a, b in moves]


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
    """The search for one key's anchor with one reader, in a `picture`'s brightness and at times its `colours`.

    Its `reader` and its poses are for cells of `CELL` pixels, whatever those of `own_reader` are.
    """

    def __init__(
        self, picture: Picture, colours: Picture, patterns: AnchorPatterns, reader: PixelReader, settings: Settings
    ) -> None:
        self.picture = picture
        self.patterns = patterns
        self.key = patterns.key
        self.own_reader = reader
        self.reader = replace(reader, cell=CELL)
        self.colours = colours
        self.radii = anchor.evidence_radii(settings)
        self.coarse = reader.coarse.of_luma().softened()
        self.fine = reader.fine.of_luma()
        self.matchers: dict[tuple[Filter, Window, int], Matcher] = {}

    def offer(self, found: Candidate) -> Offer:
        return Offer(self.key, self.own_reader, replace(found, pose=found.pose.moved(0, 0, zoom=CELL / self.own_reader.cell)))

    def anchor_under(self, reader: Filter, window: Window) -> tuple[Picture, Tensor, Tensor]:
        """What this filter looks at, the anchor's cells, and their weights."""
        grid = capped(window.grid, 2 * FIELD_RADIUS)
        picture = self.colours if reader is self.reader.fine else self.picture
        return picture, self.patterns.cells(self.reader, grid), window.weights(grid, picture.device)[None]

    def whole_matcher(self, reader: Filter, window: Window, freedoms: int) -> Matcher:
        if (reader, window, freedoms) in self.matchers:
            return self.matchers[reader, window, freedoms]
        picture, cells, weights = self.anchor_under(reader, window)
        matcher = Matcher(picture, self.reader.cell, reader, cells, freedoms, weights=weights)
        if window.radius <= KEPT_RADIUS:
            self.matchers[reader, window, freedoms] = matcher
        return matcher

    def matcher(self, reader: Filter, window: Window, freedoms: int, near: Pose) -> Matcher:
        """A wide one covers only what the copy shows `near` a pose."""
        if window.radius <= KEPT_RADIUS:
            return self.whole_matcher(reader, window, freedoms)
        picture, cells, weights = self.anchor_under(reader, window)
        return matcher_near(picture, reader, self.reader.cell, near, cells, freedoms, weights)

    def closer(self, found: Candidate, reader: Filter, freedoms: int, steps: int) -> Candidate:
        assert found.window
        better = self.matcher(reader, found.window, freedoms, found.pose).climb([found.pose], steps)[0]
        return replace(better, window=found.window)

    def climbed(self, peaks: list[Candidate], reader: Filter, stage: Stage) -> list[Candidate]:
        """The peaks after two steps, best first."""
        freedoms = AFFINE if stage.stretch > 1 else RIGID
        if not peaks or stage.scan in (Scan.TURNED, Scan.PIECE):
            return sorted((self.closer(each, reader, freedoms, 2) for each in peaks), key=lambda each: -each.score)
        found = self.whole_matcher(reader, stage.window, freedoms).climb([each.pose for each in peaks], 2)
        return [replace(each, window=stage.window) for each in found]

    def finalists(self, peaks: list[Candidate], stage: Stage) -> list[Candidate]:
        """Successive halving: each round looks closer, at fewer poses. The fine filter has no reach, so it comes second."""
        least = PAST_CHANCE_IF_CENTRED if stage.centred else PAST_CHANCE
        rough = [each for each in self.climbed(peaks, self.coarse, stage) if each.score > least]
        rough = distinct(rough, max(stage.keep // 5, 2))
        fine = self.climbed(rough, self.fine, stage)
        # In a small or painted copy, the anchor has little fine detail, and shows best in the coarse band.
        both = [each for each in fine if each.score > PROMISING] + [each for each in rough if each.score > WORTH_DECODING]
        return distinct(sorted(both, key=lambda each: -each.score), 3)

    def sharpened(self, found: Candidate, freedoms: int, steps: int) -> Candidate:
        rough = self.closer(found, self.coarse, freedoms, steps)
        fine = self.closer(rough, self.fine, freedoms, 2) if rough.score > PROMISING else rough
        return max(rough, fine, key=lambda each: each.score)

    def widened(self, found: Candidate, shapes: bool) -> Candidate:
        """Grow outwards for as long as the score does. Perspective shows only in a wide look, so it is freed on the way."""
        assert found.window
        radius = found.window.radius
        farthest = max(map(abs, found.pose.bounds(self.picture.size))) / self.reader.cell
        if found.score > WORTH_DECODING and (shapes or found.score < AMPLE):
            found = max(found, self.sharpened(found, AFFINE if shapes else RIGID, 2), key=lambda each: each.score)
        for wider in [each for each in self.radii if 1.2 * radius < each < min(1.5 * farthest, FIELD_RADIUS)]:
            if found.score > (2 * AMPLE if shapes else AMPLE):
                break
            freedoms = RIGID if not shapes else AFFINE if wider < 30 else PROJECTIVE
            steps = 3 if found.score > WORTH_DECODING else 2
            better = self.sharpened(replace(found, window=Window(wider, max(wider / 2, SMALLEST_DISC))), freedoms, steps)
            if better.score < found.score:
                break
            found = better
        return found

    def shortlist(self, peaks: list[Candidate], stage: Stage, shapes: bool) -> Iterator[Candidate]:
        """The peaks that are worth decoding, refined. A free shape comes second, since in a weak copy it follows the noise."""
        peaks = [replace(each, window=each.window or stage.window) for each in distinct(peaks, stage.keep)]
        # A small disc about the centre may show too little in the coarse band to steer by, and is cheap to judge in colour.
        small = [each for each in peaks if stage.scan == Scan.TURNED and each.window and each.window.radius <= SMALL_RADIUS]
        judged = self.climbed(small, self.reader.fine, stage)
        clear = [each for each in judged if each.score > CLEAR]
        enough = min(stage.faintest + REFINED_CHANCE, WORTH_DECODING) if stage.centred else WORTH_DECODING
        yield from (replace(each, is_rough=True) for each in judged[:1] if not clear and each.score >= enough)
        for found in clear[:1] + self.finalists([each for each in peaks if each not in small], stage):
            plain = self.widened(found, False)
            if plain.score >= enough:
                yield Candidate(plain.score, pose := simplest(plain.pose))
                # A weak anchor's best angle can be a degree off, which loses the outer cells of a copy that was never turned.
                if stage.is_upright and (tilt := pose.angle - 90 * round(pose.angle / 90)):
                    yield Candidate(plain.score, replace(pose, angle=pose.angle - tilt))
            if shapes and plain.score > (PROMISING + 0.5 if stage.stretch > 1 else WORTH_DECODING):
                shaped = self.widened(found, True)
                if shaped.score >= max(WORTH_DECODING, plain.score) + 0.5:
                    yield Candidate(shaped.score, simplest(shaped.pose))
