"""Narrowing a scan's peaks down to the few poses that are worth decoding."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from torch import Tensor

from ..common.cell_grid import cap_grid
from ..common.settings import Settings
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..marking import anchor
from ..readers.pixel import Filter, PixelReader
from .anchor_patterns import AnchorPatterns
from .candidate import Candidate, Offer
from .refine import AFFINE, PROJECTIVE, RIGID, Matcher, make_matcher_near, simplify_pose
from .stage import CELL, FIELD_RADIUS, SMALLEST_DISC, Scan, Stage
from .template_shelf import identify_reader
from .window import Window

MAX_WHOLE_RADIUS = 26  # cells. A wider matcher covers only what the copy shows
PROMISING_SCORE = 4.8  # an anchor's score below which a wider look is not worth its time
WORTH_DECODING = 6.5  # a score that refinement rarely lifts a chance peak to
PAST_CHANCE = 5.3  # a score that few chance peaks have after the first steps, which raise a true peak by a quarter
PAST_CHANCE_IF_CENTRED = 4.2  # there, chance has far fewer poses to choose from
REFINED_CHANCE = 1.7  # by which such a peak must then exceed its stage's `min_score`
SMALL_RADIUS = 18  # cells: the anchor's in an original of 720 px
MIN_PERSPECTIVE_RADIUS = 30  # cells: perspective shows only in a wide look
POSE_ERROR = 0.045  # over its score, about how far off its angle in radians and its scale may be
NEIGHBOUR_MOVES = ((1, 1), (-1, -1), (1, -1), (-1, 1))  # turns and zooms, in those units
FURTHER_MOVES = ((0, -4), (0, 4))  # turns and zooms to which a small picture's own detail can pull the scale
CLEAR_SCORE = 8.0  # a score from which a small disc's pose is sure enough to look wider
AMPLE_SCORE = 16.0  # a score from which the decoded mark is the better guide


def list_neighbours(candidate: Candidate, is_small: bool) -> list[Pose]:
    """Return the poses that a weak anchor cannot tell from this one, though the payload's outer cells can."""
    step = POSE_ERROR / candidate.score
    moves = (*NEIGHBOUR_MOVES, *FURTHER_MOVES) if is_small else NEIGHBOUR_MOVES
    return [candidate.pose.moved(0, 0, math.degrees(turn * step), 1 + zoom * step) for turn, zoom in moves]


def is_same_peak(a: Pose, b: Pose) -> bool:
    return (
        a.mirror == b.mirror
        and abs((a.angle - b.angle + 180) % 360 - 180) < 3
        and abs(math.log(a.scale / b.scale)) < 0.05
        and math.hypot(a.shift_x - b.shift_x, a.shift_y - b.shift_y) < 6 * a.scale
    )


def rank(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.score)


def keep_distinct(ranked: Iterable[Candidate], count: int) -> list[Candidate]:
    kept: list[Candidate] = []
    for new in ranked:
        if len(kept) < count and not any(is_same_peak(new.pose, old.pose) for old in kept):
            kept.append(new)
    return kept


def is_small_disc(peak: Candidate, stage: Stage) -> bool:
    return stage.scan == Scan.TURNED and peak.window is not None and peak.window.radius <= SMALL_RADIUS


def choose_freedoms(radius: float, shapes: bool) -> int:
    if not shapes:
        return RIGID
    return AFFINE if radius < MIN_PERSPECTIVE_RADIUS else PROJECTIVE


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
        self.coarse = reader.coarse.of_luma().soften()
        self.fine = reader.fine.of_luma()
        self.identity = identify_reader(reader)

    def offer(self, candidate: Candidate) -> Offer:
        pose = candidate.pose.moved(0, 0, zoom=CELL / self.own_reader.cell)
        return Offer(self.key, self.own_reader, replace(candidate, pose=pose))

    def gather_inputs(self, reader: Filter, window: Window) -> tuple[Picture, Tensor, Tensor]:
        """Return what this filter looks at, the anchor's cells, and their weights."""
        grid = cap_grid(window.grid, 2 * FIELD_RADIUS)
        picture = self.colours if reader is self.reader.fine else self.picture
        cells = self.patterns.get_cells(self.reader, grid)
        return picture, cells, window.make_weights(grid, picture.device)[None]

    def make_whole_matcher(self, reader: Filter, window: Window, freedoms: int) -> Matcher:
        picture, cells, weights = self.gather_inputs(reader, window)
        return Matcher(picture, self.reader.cell, reader, cells, freedoms, weights=weights)

    def make_matcher(self, reader: Filter, window: Window, freedoms: int, near: Pose) -> Matcher:
        """Return a matcher for the window. A wide one covers only what the copy shows `near` a pose."""
        if window.radius <= MAX_WHOLE_RADIUS:
            return self.make_whole_matcher(reader, window, freedoms)
        picture, cells, weights = self.gather_inputs(reader, window)
        return make_matcher_near(picture, reader, self.reader.cell, near, cells, freedoms, weights)

    def climb(self, peak: Candidate, reader: Filter, freedoms: int, steps: int) -> Candidate:
        assert peak.window
        matcher = self.make_matcher(reader, peak.window, freedoms, peak.pose)
        (better,) = matcher.climb([peak.pose], steps)
        return replace(better, window=peak.window)

    def climb_all(self, peaks: list[Candidate], reader: Filter, stage: Stage) -> list[Candidate]:
        """Return the peaks after two steps, best first."""
        freedoms = AFFINE if stage.max_stretch > 1 else RIGID
        if not peaks or stage.scan in (Scan.TURNED, Scan.PIECE):
            return rank(self.climb(peak, reader, freedoms, 2) for peak in peaks)
        matcher = self.make_whole_matcher(reader, stage.window, freedoms)
        climbed = matcher.climb([peak.pose for peak in peaks], 2)
        return [replace(peak, window=stage.window) for peak in climbed]

    def choose_finalists(self, peaks: list[Candidate], stage: Stage) -> list[Candidate]:
        """Narrow the peaks by successive halving: each round looks closer, at fewer poses.

        The fine filter has no reach, so it comes second.
        """
        min_score = PAST_CHANCE_IF_CENTRED if stage.centred else PAST_CHANCE
        rough = [peak for peak in self.climb_all(peaks, self.coarse, stage) if peak.score > min_score]
        rough = keep_distinct(rough, max(stage.peaks_kept // 5, 2))
        fine = self.climb_all(rough, self.fine, stage)
        finalists = [peak for peak in fine if peak.score > PROMISING_SCORE]
        # In a small or painted copy, the anchor has little fine detail, and shows best in the coarse band.
        finalists += [peak for peak in rough if peak.score > WORTH_DECODING]
        return keep_distinct(rank(finalists), 3)

    def sharpen(self, peak: Candidate, freedoms: int, steps: int) -> Candidate:
        rough = self.climb(peak, self.coarse, freedoms, steps)
        fine = self.climb(rough, self.fine, freedoms, 2) if rough.score > PROMISING_SCORE else rough
        return max(rough, fine, key=lambda candidate: candidate.score)

    def widen(self, peak: Candidate, shapes: bool) -> Candidate:
        """Grow outwards for as long as the score does. Perspective shows only in a wide look, so it is freed on the way."""
        assert peak.window
        min_radius = 1.2 * peak.window.radius
        farthest = max(map(abs, peak.pose.bounds(self.picture.size))) / self.reader.cell
        max_radius = min(1.5 * farthest, FIELD_RADIUS)
        wider_radii = [radius for radius in self.radii if min_radius < radius < max_radius]
        ample = 2 * AMPLE_SCORE if shapes else AMPLE_SCORE
        if peak.score > WORTH_DECODING and (shapes or peak.score < AMPLE_SCORE):
            sharpened = self.sharpen(peak, AFFINE if shapes else RIGID, 2)
            peak = max(peak, sharpened, key=lambda candidate: candidate.score)
        for radius in wider_radii:
            if peak.score > ample:
                break
            steps = 3 if peak.score > WORTH_DECODING else 2
            window = Window(radius, max(radius / 2, SMALLEST_DISC))
            better = self.sharpen(replace(peak, window=window), choose_freedoms(radius, shapes), steps)
            if better.score < peak.score:
                break
            peak = better
        return peak

    def shortlist(self, peaks: list[Candidate], stage: Stage, shapes: bool) -> Iterator[Candidate]:
        """Yield the peaks that are worth decoding, refined.

        A free shape comes second, since in a weak copy it follows the noise.
        """
        peaks = [replace(peak, window=peak.window or stage.window) for peak in keep_distinct(peaks, stage.peaks_kept)]
        # A small disc about the centre may show too little in the coarse band to steer by, and is cheap to judge in colour.
        small = [peak for peak in peaks if is_small_disc(peak, stage)]
        others = [peak for peak in peaks if peak not in small]
        judged = self.climb_all(small, self.reader.fine, stage)
        clear = [peak for peak in judged if peak.score > CLEAR_SCORE]
        enough = min(stage.min_score + REFINED_CHANCE, WORTH_DECODING) if stage.centred else WORTH_DECODING
        worth_shaping = PROMISING_SCORE + 0.5 if stage.max_stretch > 1 else WORTH_DECODING
        if judged and not clear and judged[0].score >= enough:
            yield replace(judged[0], is_rough=True)
        for finalist in clear[:1] + self.choose_finalists(others, stage):
            plain = self.widen(finalist, shapes=False)
            if plain.score >= enough:
                pose = simplify_pose(plain.pose)
                yield Candidate(plain.score, pose)
                # A weak anchor's best angle can be a degree off, which loses the outer cells of a copy that was never turned.
                if stage.is_upright:
                    tilt = pose.angle - 90 * round(pose.angle / 90)
                    if tilt:
                        yield Candidate(plain.score, replace(pose, angle=pose.angle - tilt))
            if shapes and plain.score > worth_shaping:
                shaped = self.widen(finalist, shapes=True)
                if shaped.score >= max(WORTH_DECODING, plain.score) + 0.5:
                    yield Candidate(shaped.score, simplify_pose(shaped.pose))
