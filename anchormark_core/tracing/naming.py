"""From scores to names. The chance that any innocent buyer is named, in all the files together, is at most the rate."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.p_values import log_p_score
from ..verification.recipients import Recipient, Trace
from ..verification.result import Result
from .scores import RECTANGLES

# The shares of the rate.
WHOLE_SHARE = 0.4
PART_SHARE = 0.2
PACK_SHARE = 0.4
LEAST_LOG_P = -708.0  # that a float holds
# A work that could have named a lone buyer and names none is a master, or was made from many copies. It counts for no more.
MAX_PACK_WEIGHT = 60.0


def to_p_value(log_p: float) -> float:
    return math.exp(max(log_p, LEAST_LOG_P))


def name_alone(trace: Trace, tests: int, rate: float) -> list[Recipient]:
    """`tests` counts the buyers of all traces."""
    least_score = math.sqrt(-2 * math.log(rate))
    recipients = []
    for index in np.flatnonzero(np.maximum(trace.whole, trace.best_part) > least_score).tolist():
        as_whole = log_p_score(trace.whole[index], tests / WHOLE_SHARE)
        in_part = log_p_score(trace.best_part[index], tests * RECTANGLES / PART_SHARE)
        if min(as_whole, in_part) <= math.log(rate):
            recipients.append(Recipient(trace.buyers[index], to_p_value(min(as_whole, in_part))))
    return recipients


def choose_one_of_each(traces: Sequence[Trace]) -> list[Trace]:
    """Return the clearest trace of each picture. Reposts of one picture share an innocent's luck, so they must not be added."""
    chosen: dict[str, Trace] = {}
    for trace in sorted(traces, key=lambda trace: -trace.strength):
        chosen.setdefault(trace.picture, trace)
    return list(chosen.values())


def name_together(traces: Sequence[Trace], all_buyers: int, rate: float) -> dict[str, Recipient]:
    """Add up each buyer's scores in different pictures, whose noises are independent."""
    totals = defaultdict[str, float](float)
    variances = defaultdict[str, float](float)
    works = defaultdict[str, int](int)
    for trace in traces:
        weight = min(trace.strength, MAX_PACK_WEIGHT)
        for buyer, score in zip(trace.buyers, trace.whole.tolist(), strict=True):
            totals[buyer] += weight * score
            variances[buyer] += weight**2
            works[buyer] += 1
    named = {}
    for buyer, total in totals.items():
        log_p = log_p_score(total / math.sqrt(variances[buyer]), all_buyers / PACK_SHARE) if variances[buyer] else 0.0
        if works[buyer] > 1 and log_p <= math.log(rate):
            named[buyer] = Recipient(buyer, to_p_value(log_p), works[buyer])
    return named


def list_leaning(trace: Trace, named: dict[str, Recipient]) -> list[Recipient]:
    return [named[buyer] for buyer, score in zip(trace.buyers, trace.whole, strict=True) if buyer in named and score > 0]


def keep_best(recipients: Sequence[Recipient]) -> tuple[Recipient, ...]:
    best: dict[str, Recipient] = {}
    for recipient in sorted(recipients, key=lambda recipient: (recipient.p_value, recipient.name)):
        best.setdefault(recipient.name, recipient)
    return tuple(best.values())


def name_recipients(results: Sequence[Result], rate: float) -> list[Result]:
    """Return the results of one verification, with their recipients.

    A picture whose clearest file names someone by itself stays out of the sum, or it would lend that name to the other files.
    """
    traces = [trace for result in results for trace in result.traces]
    tests = sum(len(trace.buyers) for trace in traces)
    named = {trace: name_alone(trace, tests, rate) for trace in traces}
    pack = [trace for trace in choose_one_of_each(traces) if not named[trace]]
    if len(pack) > 1:
        together = name_together(pack, len({buyer for trace in traces for buyer in trace.buyers}), rate)
        named |= {trace: list_leaning(trace, together) for trace in pack}

    def add_names(result: Result) -> Result:
        return replace(result, recipients=keep_best([recipient for trace in result.traces for recipient in named[trace]]))

    return [add_names(result) if result.traces else result for result in results]
