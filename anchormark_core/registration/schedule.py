"""Sharing the search's time out among the families: which readers each stage scans for, and when."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ..common.choices import depths_of
from ..readers.carriers import PAINT, find_family
from ..readers.pixel import PixelReader
from .plan import Plan
from .pools import Pool, make_pools
from .shortlist import AnchorSearch
from .stage import ANY_ANGLE, CELL, Effort, Paint, Scan, Stage

# The most pools for each key, beside the paint reader's.
# They grow with the shipped readers: in a fuller pool, a weak copy that a release could read would be lost.
USUAL_POOLS = 7  # in most stages
DEAR_POOLS = 6  # in the dear stages for any angle
FEW_POOLS = 3  # in the stages for strong marks, and for families that get a slight effort


class Round(NamedTuple):
    stage: Stage
    pools: list[Pool]


def choose_effort(reader: PixelReader, readers: Sequence[PixelReader], known: Collection[str], search: str) -> Effort:
    if search == "deep" or len({find_family(other.name) for other in readers}) == 1 or reader.name in known:
        return Effort.THOROUGH
    # That a key has painted says nothing of the models that it is used with, perhaps on another machine.
    models = {other.name for other in readers} - {PAINT.name}
    return Effort.USUAL if models.isdisjoint(known) else Effort.SLIGHT


def choose_max_pools(stage: Stage, effort: Effort) -> float:
    if effort == Effort.THOROUGH or (effort == Effort.USUAL and stage.scan == Scan.TURNED):  # that scan costs little a reader
        return math.inf
    if effort == Effort.SLIGHT or stage.for_strong_marks:
        return FEW_POOLS
    return DEAR_POOLS if stage.max_tilt_degrees == ANY_ANGLE else USUAL_POOLS


def choose_pools(stage: Stage, searches: Mapping[AnchorSearch, Effort], *efforts: Effort) -> list[Pool]:
    pools = []
    keys = dict.fromkeys(search.key for search in searches)
    for key, effort in product(keys, efforts):
        members = [search for search, given in searches.items() if (search.key, given) == (key, effort)]
        if not stage.copy_side_cells:  # with other cells, the original's own size is another scale
            members = [search for search in members if search.own_reader.cell == CELL]
        if effort in stage.efforts:
            pools += make_pools(members, choose_max_pools(stage, effort))
    return [pool for pool in pools if not (pool.is_paint and stage.paint == Paint.PLAIN)]


def is_cheap(pool: Pool, stage: Stage, depth: str) -> bool:
    return depth == "rotation" or (stage.scan == Scan.TURNED and not pool.is_paint)


def schedule_rounds(plan: Plan, searches: Mapping[AnchorSearch, Effort], search: str) -> dict[str, list[Round]]:
    """Return the rounds that each depth adds.

    Unlikely families wait for the end of the full search, but for the cheapest scan.
    """
    rounds = {depth: list[Round]() for depth in depths_of(search)}
    waiting = list[Round]()
    for depth, stages in plan.items():
        for stage in stages:
            likely = choose_pools(stage, searches, Effort.THOROUGH, Effort.USUAL)
            unlikely = choose_pools(stage, searches, Effort.SLIGHT)
            cheap = [pool for pool in unlikely if is_cheap(pool, stage, depth)]
            dear = [pool for pool in unlikely if pool not in cheap]
            if likely or cheap:
                rounds[depth].append(Round(stage, likely + cheap))
            if dear:
                waiting.append(Round(stage, dear))
    if "full" in rounds:
        rounds["full"] += waiting
    return rounds
