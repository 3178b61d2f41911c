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
from .patterns import Mark, can_be_painted, fresh_variant, polarity_of
from .perceptual_mask import Coverage, allowance
from .rehearsal import Margins, rehearse, rehearsed_copy
from .strength import Strength
from .working_copy import WorkingCopy

BLANK = 0.5 / 255  # a standard deviation of brightness
WORTH_ADDING = 0.2  # of a strength's most change. If the paint that is there leaves less, no more is added
TRACE = 0.35  # a margin below which a tile has no mark, since chance gives a little
LEAST_PLAIN = 0.02  # of the area, that a step of coverage must add to be tried
PLAIN_PRICE = 0.1  # in margin, for each step of coverage
LEAST_GAIN = 0.2  # in a margin that is lacking, for which a marked picture is changed


def is_blank(seen: Tensor) -> bool:
    return float(luma(seen).std()) < BLANK


def worth(residual: Residual) -> float:
    """How good a residual is that misses the goal. Surviving a repost comes first, and plain areas have a price."""
    return min(*residual.margins["repost"], 1) + residual.margin - PLAIN_PRICE * residual.coverage


def adds_area(painter: Painter, coverage: Coverage) -> bool:
    return painter.plain_share(coverage) >= painter.plain_share(Coverage(coverage - 1)) + LEAST_PLAIN


class Option(NamedTuple):
    mark: Mark
    painter: Painter
    goal: Goal


@dataclass(frozen=True)
class Tile:
    """A working copy, with the mark that it has or gets."""

    working: WorkingCopy
    mark: Mark | None = None
    margins: dict[str, Margins] | None = None  # of that mark, if it is there
    residual: Residual | None = None

    def rehearsed(self, pixels: Tensor, copies: Sequence[str]) -> "Tile":
        """The tile with the margins in its part of the whole `pixels`."""
        working = self.working
        seen = working.seen(working.cut_from(pixels))
        if self.mark is None or is_blank(seen):
            return replace(self, mark=None)
        known = self.residual.margins if self.residual and torch.allclose(self.residual.painted, seen, atol=1e-4) else {}
        fresh = rehearse(seen, self.mark.resized(working.factor), (name for name in copies if name not in known))
        return replace(self, margins=known | fresh)

    def with_paint(self, mark: Mark, residual: Residual, enough: float) -> "Tile":
        """The tile with a residual that misses the goal, unless it has a mark that this would not make clearly stronger."""
        if self.margins:
            lacking = {name: min(old) for name, old in self.margins.items() if name in residual.margins and min(old) < enough}
            if all(min(residual.margins[name]) < old + LEAST_GAIN for name, old in lacking.items()):
                return self
        return replace(self, mark=mark, residual=residual)

    @property
    def has_plain_areas(self) -> bool:
        brightness = luma(self.working.seen(self.working.pixels))[None]
        return float(allowance(brightness, Coverage.PAPER)[1].mean()) >= LEAST_PLAIN

    @property
    def is_marked(self) -> bool:
        return self.margins is not None and self.margins["repost"].message > TRACE

    def margin(self, copies: Sequence[str]) -> float:
        return min(min(self.margins[name]) for name in copies) if self.margins else 0.0


@dataclass(frozen=True)
class TileSealer:
    key: Key
    message: str
    limits: Strength
    readers: Sequence[AnyReader]
    least_coverage: Coverage = Coverage.TEXTURE

    def found_mark(self, verdict: Verdict, working: WorkingCopy, variant: Variant) -> Mark:
        reader = next(each for each in for_pictures(self.readers) if each.name == verdict.family)
        reader = reader.to(working.pixels.device)
        pose = verdict.estimate.pose
        return Mark.of(self.key, self.message, variant, reader, pose, working.size, verdict.ruler_level)

    def fresh_mark(self, working: WorkingCopy, variant: Variant) -> Mark:
        reader = embedding_filter().to(working.pixels.device)
        return Mark.of(self.key, self.message, variant, reader, working.fresh_pose(reader.cell), working.size, working.level)

    def variant_for(self, working: WorkingCopy, found: Verdict) -> Variant:
        """That of the mark which is there, as far as it is known, or else the best for this picture."""
        if found.reading.nonce and found.detected:
            return Variant(found.reading.nonce, polarity_of(found))
        image = to_pillow(working.seen(working.pixels))
        copy, edit = rehearsed_copy(image, "upscaler", working.pixels.device)
        pose = edit.after(working.fresh_pose(embedding_filter().cell).moved(0, 0, zoom=working.factor))
        variant = fresh_variant(self.key, self.message, hashlib.sha256(image.tobytes()).digest(), copy, pose)
        return replace(variant, polarity=polarity_of(found)) if found.detected else variant

    def own_option(self, tile: Tile, mark: Mark) -> Option | None:
        """More of the mark that is there, unless it is too coarse to paint, or its paint is at this strength's limit already."""
        if not can_be_painted(mark.reader):
            return None
        option = self.option(tile.working, mark, tile.margins)
        if not tile.margins or not sees_paint(mark.reader.name):
            return option
        goal = option.goal
        unused = option.painter.unused_share(option.goal)
        if unused < WORTH_ADDING:
            return None
        return option._replace(goal=replace(goal, most=unused * goal.most, boldness=unused * goal.boldness))

    def option(self, working: WorkingCopy, mark: Mark, bare: dict[str, Margins] | None) -> Option:
        painter = Painter(working.seen(working.pixels), working.opacity, mark.resized(working.factor), bare)
        return Option(mark, painter, self.limits.goal(not bare, 1 / working.factor))

    def options(self, tile: Tile, found: Verdict | None, variant: Variant) -> list[Option]:
        """The marks that could be painted: the one that is there, and a fresh one unless that is the same."""
        fresh = self.fresh_mark(tile.working, variant)
        own = None
        if found and found.detected:
            own = self.found_mark(found, tile.working, variant)
        elif tile.is_marked:
            own = fresh
        options = [self.own_option(tile, own)] if own else []
        if not own or not sees_paint(own.reader.name) or not own.pose.resembles(fresh.pose):
            options.append(self.option(tile.working, fresh, None))
        return [each for each in options if each]

    def painted(self, tile: Tile, found: Verdict | None, variant: Variant, progress: Progress) -> Tile:
        """The tile with the faintest residual that meets the goal, or else the best. Plain areas are only for a repost."""
        options = self.options(tile, found, variant)
        tried = list[tuple[Mark, Residual]]()
        for coverage in list(Coverage)[self.least_coverage :]:
            for mark, painter, goal in options:
                if coverage > self.least_coverage and not adds_area(painter, coverage):
                    continue
                share = 0.5 ** len(tried)
                tried.append((mark, painter.paint(goal, coverage, part(progress, 1 - share, 1 - share / 2))))
            if enough := [each for each in tried if each[1].margin >= self.limits.margin]:
                mark, residual = min(enough, key=lambda each: each[1].change)
                return replace(tile, mark=mark, residual=residual)
            if any(min(residual.margins["repost"]) >= 1 for _, residual in tried):
                break
        return tile.with_paint(*max(tried, key=lambda each: worth(each[1])), self.limits.margin) if tried else tile
