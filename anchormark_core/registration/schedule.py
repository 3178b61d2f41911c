"""Sharing the search's time out among the families: which readers each stage scans for, and when."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ..common.choices import depths_of
from ..readers.carriers import PAINT, find_family
from ..readers.pixel import PixelReader
from .plan import Plan
from .pools import Pool, pooled
from .shortlist import AnchorSearch
from .stage import ANY_ANGLE, CELL, Effort, Paint, Scan, Stage

# For each key, beside the paint reader's: in most stages, in the dear ones for any angle, and in those for strong marks.
# They grow with the shipped readers: in a fuller pool, a weak copy that a release could read would be lost.
USUAL_POOLS = 7
DEAR_POOLS = 6
FEW_POOLS = 3


class Round(NamedTuple):
    stage: Stage
    pools: list[Pool]


def effort_for(reader: PixelReader, readers: Sequence[PixelReader], known: Collection[str], search: str) -> Effort:
    if search == "deep" or len({find_family(each.name) for each in readers}) == 1 or reader.name in known:
        return Effort.THOROUGH
    # That a key has painted says nothing of the models that it is used with, perhaps on another machine.
    models = {each.name for each in readers} - {PAINT.name}
    return Effort.USUAL if models.isdisjoint(known) else Effort.SLIGHT


def most_pools(stage: Stage, effort: Effort) -> float:
    if effort == Effort.THOROUGH or (effort == Effort.USUAL and stage.scan == Scan.TURNED):  # that scan costs little a reader
        return math.inf
    if effort == Effort.SLIGHT or stage.strong:
        return FEW_POOLS
    return DEAR_POOLS if stage.tilt == ANY_ANGLE else USUAL_POOLS


def pools_for(stage: Stage, searches: Mapping[AnchorSearch, Effort], *efforts: Effort) -> list[Pool]:
    pools = []
    for key, effort in product(dict.fromkeys(each.key for each in searches), efforts):
        own = [each for each, given in searches.items() if (each.key, given) == (key, effort)]
        own = [each for each in own if stage.across or each.own_reader.cell == CELL]  # the others' own size is another scale
        if effort in stage.efforts:
            pools += pooled(own, most_pools(stage, effort))
    return [each for each in pools if not (each.is_paint and stage.paint == Paint.PLAIN)]


def schedule(plan: Plan, searches: Mapping[AnchorSearch, Effort], search: str) -> dict[str, list[Round]]:
    """The rounds that each depth adds. Unlikely families wait for the end of the full search, but for the cheapest scan."""
    rounds = {depth: list[Round]() for depth in depths_of(search)}
    waiting = list[Round]()
    for depth, stages in plan.items():
        for stage in stages:
            likely = pools_for(stage, searches, Effort.THOROUGH, Effort.USUAL)
            unlikely = pools_for(stage, searches, Effort.SLIGHT)
            cheap = [each for each in unlikely if depth == "rotation" or (stage.scan == Scan.TURNED and not each.is_paint)]
            rounds[depth].append(Round(stage, likely + cheap))
            waiting.append(Round(stage, [each for each in unlikely if each not in cheap]))
    if "full" in rounds:
        rounds["full"] += waiting
    return {depth: [each for each in some if each.pools] for depth, some in rounds.items()}
