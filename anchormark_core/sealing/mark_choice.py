"""Choosing the mark for one working copy, and painting it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..common.progress import Progress, part
from ..imaging.filters import luma
from ..keys.key import Key
from ..marking.marker import Variant
from ..media.pictures import to_pillow
from ..readers.carriers import sees_paint
from ..readers.clip import AnyReader
from ..readers.store import embedding_filter, for_pictures
from ..verification.verdict import Verdict
from .painter import Goal, Painter, Residual
from .patterns import Mark, can_be_painted, choose_fresh_variant, polarity_of
from .perceptual_mask import Coverage, allowance
from .rehearsal import Margins, make_rehearsal_copy, rehearse
from .strength import Strength
from .working_copy import WorkingCopy

BLANK_DEVIATION = 0.5 / 255  # a standard deviation of brightness
MIN_UNUSED_SHARE = 0.2  # of a strength's most change. If the paint that is there leaves less, no more is added
CHANCE_MARGIN = 0.35  # a margin below which a tile has no mark, since chance gives a little
MIN_PLAIN_SHARE = 0.02  # of the area, that a step of coverage must add to be tried
COVERAGE_PENALTY = 0.1  # in margin, for each step of coverage
MIN_MARGIN_GAIN = 0.2  # in a margin that is lacking, for which a marked picture is changed


def is_blank(seen: Tensor) -> bool:
    return float(luma(seen).std()) < BLANK_DEVIATION


def rate_residual(residual: Residual) -> float:
    """Rate a residual that misses the goal. Surviving a repost comes first, and plain areas have a price."""
    return min(*residual.margins["repost"], 1) + residual.margin - COVERAGE_PENALTY * residual.coverage


def adds_area(painter: Painter, coverage: Coverage) -> bool:
    previous = Coverage(coverage - 1)
    return painter.plain_share(coverage) >= painter.plain_share(previous) + MIN_PLAIN_SHARE


class Option(NamedTuple):
    mark: Mark
    painter: Painter
    goal: Goal


class Attempt(NamedTuple):
    mark: Mark
    residual: Residual


@dataclass(frozen=True)
class Tile:
    """A working copy, with the mark that it has or gets."""

    working: WorkingCopy
    mark: Mark | None = None
    margins: dict[str, Margins] | None = None  # of that mark, if it is there
    residual: Residual | None = None

    def rehearse_in(self, pixels: Tensor, copies: Sequence[str]) -> "Tile":
        """Return the tile with the margins in its part of the whole `pixels`."""
        working = self.working
        seen = working.flatten_and_shrink(working.cut_from(pixels))
        if self.mark is None or is_blank(seen):
            return replace(self, mark=None)
        known: dict[str, Margins] = {}
        if self.residual and torch.allclose(self.residual.painted, seen, atol=1e-4):
            known = self.residual.margins
        unknown = [name for name in copies if name not in known]
        fresh = rehearse(seen, self.mark.resized(working.factor), unknown)
        return replace(self, margins=known | fresh)

    def with_paint(self, mark: Mark, residual: Residual, enough: float) -> "Tile":
        """Give the tile a residual that misses the goal, unless it has a mark that this would not make clearly stronger."""
        if self.margins:
            before = {name: min(margins) for name, margins in self.margins.items()}
            after = {name: min(margins) for name, margins in residual.margins.items()}
            lacking = [name for name in before if name in after and before[name] < enough]
            if all(after[name] < before[name] + MIN_MARGIN_GAIN for name in lacking):
                return self
        return replace(self, mark=mark, residual=residual)

    @property
    def has_plain_areas(self) -> bool:
        brightness = luma(self.working.flatten_and_shrink(self.working.pixels))[None]
        plain = allowance(brightness, Coverage.PAPER).plain
        return float(plain.mean()) >= MIN_PLAIN_SHARE

    @property
    def is_marked(self) -> bool:
        return self.margins is not None and self.margins["repost"].message > CHANCE_MARGIN

    def margin(self, copies: Sequence[str]) -> float:
        if not self.margins:
            return 0.0
        return min(min(self.margins[name]) for name in copies)


@dataclass(frozen=True)
class TileSealer:
    key: Key
    message: str
    limits: Strength
    readers: Sequence[AnyReader]
    least_coverage: Coverage = Coverage.TEXTURE

    def found_mark(self, verdict: Verdict, working: WorkingCopy, variant: Variant) -> Mark:
        reader = next(reader for reader in for_pictures(self.readers) if reader.name == verdict.family)
        reader = reader.to(working.pixels.device)
        pose = verdict.estimate.pose
        return Mark.of(self.key, self.message, variant, reader, pose, working.size, verdict.ruler_level)

    def fresh_mark(self, working: WorkingCopy, variant: Variant) -> Mark:
        reader = embedding_filter().to(working.pixels.device)
        pose = working.fresh_pose(reader.cell)
        return Mark.of(self.key, self.message, variant, reader, pose, working.size, working.level)

    def choose_variant(self, working: WorkingCopy, verdict: Verdict) -> Variant:
        """Return the variant of the mark that is there, as far as it is known, or else the best for this picture."""
        if verdict.reading.nonce and verdict.detected:
            return Variant(verdict.reading.nonce, polarity_of(verdict))
        image = to_pillow(working.flatten_and_shrink(working.pixels))
        copy, edit = make_rehearsal_copy(image, "upscaler", working.pixels.device)
        in_tile = working.fresh_pose(embedding_filter().cell)
        in_copy = edit.after(in_tile.moved(0, 0, zoom=working.factor))
        digest = hashlib.sha256(image.tobytes()).digest()
        variant = choose_fresh_variant(self.key, self.message, digest, copy, in_copy)
        return replace(variant, polarity=polarity_of(verdict)) if verdict.detected else variant

    def plan_strengthening(self, tile: Tile, mark: Mark) -> Option | None:
        """Plan more of the mark that is there, unless it is too coarse to paint or its paint is at this strength's limit."""
        if not can_be_painted(mark.reader):
            return None
        option = self.make_option(tile.working, mark, tile.margins)
        if not tile.margins or not sees_paint(mark.reader.name):
            return option
        goal = option.goal
        unused = option.painter.measure_unused_share(goal)
        if unused < MIN_UNUSED_SHARE:
            return None
        reduced = replace(goal, max_change=unused * goal.max_change, boldness=unused * goal.boldness)
        return option._replace(goal=reduced)

    def make_option(self, working: WorkingCopy, mark: Mark, bare: dict[str, Margins] | None) -> Option:
        painter = Painter(working.flatten_and_shrink(working.pixels), working.opacity, mark.resized(working.factor), bare)
        goal = self.limits.goal(fresh=not bare, enlargement=1 / working.factor)
        return Option(mark, painter, goal)

    def list_options(self, tile: Tile, verdict: Verdict | None, variant: Variant) -> list[Option]:
        """List the marks that could be painted: the one that is there, and a fresh one unless that is the same."""
        fresh = self.fresh_mark(tile.working, variant)
        existing = None
        if verdict and verdict.detected:
            existing = self.found_mark(verdict, tile.working, variant)
        elif tile.is_marked:
            existing = fresh
        options = []
        strengthening = self.plan_strengthening(tile, existing) if existing else None
        if strengthening:
            options.append(strengthening)
        if not existing or not sees_paint(existing.reader.name) or not existing.pose.resembles(fresh.pose):
            options.append(self.make_option(tile.working, fresh, None))
        return options

    def paint_tile(self, tile: Tile, verdict: Verdict | None, variant: Variant, progress: Progress) -> Tile:
        """Give the tile the faintest residual that meets the goal, or else the best. Plain areas are only for a repost."""
        options = self.list_options(tile, verdict, variant)
        attempts = list[Attempt]()
        for coverage in list(Coverage)[self.least_coverage :]:
            for mark, painter, goal in options:
                if coverage > self.least_coverage and not adds_area(painter, coverage):
                    continue
                share = 0.5 ** len(attempts)
                residual = painter.paint(goal, coverage, part(progress, 1 - share, 1 - share / 2))
                attempts.append(Attempt(mark, residual))
            sufficient = [attempt for attempt in attempts if attempt.residual.margin >= self.limits.margin]
            if sufficient:
                faintest = min(sufficient, key=lambda attempt: attempt.residual.change)
                return replace(tile, mark=faintest.mark, residual=faintest.residual)
            if any(min(attempt.residual.margins["repost"]) >= 1 for attempt in attempts):
                break
        if not attempts:
            return tile
        best = max(attempts, key=lambda attempt: rate_residual(attempt.residual))
        return tile.with_paint(best.mark, best.residual, self.limits.margin)
