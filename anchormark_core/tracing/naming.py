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
# A file of this strength could have named a lone buyer. If it names none, it shows a master, or was made from many copies.
CLEAR = 60.0
LEANING = 2.0  # the score from which a file is shown as a part of a sum. One unrelated file in 40 has it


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


def name_together(traces: Sequence[Trace], tests: int, rate: float) -> dict[str, Recipient]:
    """Add up each buyer's scores in different pictures, whose noises are independent."""
    totals = defaultdict[str, float](float)
    variances = defaultdict[str, float](float)
    works = defaultdict[str, int](int)
    for trace in traces:
        weight = min(trace.strength, CLEAR)
        for buyer, score in zip(trace.buyers, trace.whole.tolist(), strict=True):
            totals[buyer] += weight * score
            variances[buyer] += weight**2
            works[buyer] += 1
    named = {}
    for buyer, total in totals.items():
        log_p = log_p_score(total / math.sqrt(variances[buyer]), tests / PACK_SHARE) if variances[buyer] else 0.0
        if works[buyer] > 1 and log_p <= math.log(rate):
            named[buyer] = Recipient(buyer, to_p_value(log_p), works[buyer])
    return named


def list_leaning(pack: Sequence[Trace], buyer: str) -> list[Trace]:
    """Return the files that give most of a buyer's sum, and at least one. That is no test of any of them."""
    scores = {trace: trace.whole[trace.buyers.index(buyer)] for trace in pack if buyer in trace.buyers}
    least = min(LEANING, max(scores.values()))
    return [trace for trace, score in scores.items() if score >= least]


def list_packs(traces: Sequence[Trace], named: dict[Trace, list[Recipient]]) -> list[list[Trace]]:
    """Return the files of each sum: all, and the faint ones alone, which a public preview of a master would drown.

    A picture whose clearest file names someone by itself stays out, or it would lend that name to the other files.
    """
    clearest = [trace for trace in choose_one_of_each(traces) if not named[trace]]
    unnamed = {trace.picture for trace in clearest}
    faint = choose_one_of_each([trace for trace in traces if trace.picture in unnamed and trace.strength < CLEAR])
    return [clearest, [trace for trace in faint if not named[trace]]]


def keep_best(recipients: Sequence[Recipient]) -> tuple[Recipient, ...]:
    best: dict[str, Recipient] = {}
    for recipient in sorted(recipients, key=lambda recipient: (recipient.p_value, recipient.name)):
        best.setdefault(recipient.name, recipient)
    return tuple(best.values())


def name_recipients(results: Sequence[Result], rate: float) -> list[Result]:
    """Return the results of one verification, with their recipients."""
    traces = [trace for result in results for trace in result.traces]
    tests = sum(len(trace.buyers) for trace in traces)
    named = {trace: name_alone(trace, tests, rate) for trace in traces}
    packs = list_packs(traces, named)
    all_buyers = len({buyer for trace in traces for buyer in trace.buyers})
    for pack in packs:
        for buyer, recipient in name_together(pack, all_buyers * len(packs), rate).items():
            for trace in list_leaning(pack, buyer):
                named[trace].append(recipient)

    def add_names(result: Result) -> Result:
        return replace(result, recipients=keep_best([recipient for trace in result.traces for recipient in named[trace]]))

    return [add_names(result) if result.traces else result for result in results]
