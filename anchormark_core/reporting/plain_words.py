"""What a result comes to, with the ledger's word taken into account, for people who have never heard of a p-value."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..common.text import printable
from ..verification.detection import FOUND, READ, UNMARKED, UNREADABLE, UNRECOGNISED
from ..verification.ledger_match import ALTERED, OTHER, SAME
from ..verification.result import Result

ERROR = "error"
RESEMBLES = "resembles"
GIVEN = " as given"  # after a match with an original that the user supplied, and that no ledger has
ODDS = {1e-12: "a trillion", 1e-9: "a billion", 1e-6: "a million", 1e-3: "a thousand"}


@dataclass(frozen=True)
class Wording:
    headline: str
    tone: str
    of_one: str  # these two follow a count of files
    of_many: str


# In the order of a report.
WORDINGS = {
    SAME: Wording(
        "A copy of the recorded original",
        "found",
        "is a copy of a recorded original, and carries {}",
        "are copies of recorded originals, and carry {}",
    ),
    SAME + GIVEN: Wording(
        "A copy of the original that was given",
        "found",
        "is a copy of an original that was given, and carries {}",
        "are copies of originals that were given, and carry {}",
    ),
    ALTERED: Wording(
        "An altered copy of the recorded original",
        "found",
        "is an altered copy of a recorded original, and carries {}",
        "are altered copies of recorded originals, and carry {}",
    ),
    ALTERED + GIVEN: Wording(
        "An altered copy of the original that was given",
        "found",
        "is an altered copy of an original that was given, and carries {}",
        "are altered copies of originals that were given, and carry {}",
    ),
    READ: Wording("Message read", "found", "carries {}", "carry {}"),
    OTHER: Wording(
        "Not the recorded original",
        "warning",
        "is not the recorded original. It carries {}, which may have been copied onto it",
        "are not the recorded originals. They carry {}, which may have been copied onto them",
    ),
    OTHER + GIVEN: Wording(
        "Not the original that was given",
        "warning",
        "is not the original that was given. It carries {}, which may have been copied onto it",
        "are not the originals that were given. They carry {}, which may have been copied onto them",
    ),
    UNREADABLE: Wording(
        "Mark found, but message unreadable",
        "plain",
        "carries a trace of the mark, but no message",
        "carry a trace of the mark, but no message",
    ),
    RESEMBLES: Wording(
        "No mark found, only a likeness",
        "likeness",
        "shows no mark. It looks like an original, which is a likeness and not a mark",
        "show no mark. They look like originals, which is a likeness and not a mark",
    ),
    UNMARKED: Wording("No mark found", "plain", "shows no mark", "show no mark"),
    UNRECOGNISED: Wording(
        "Not among your recorded works",
        "plain",
        "looks like none of the sender's works, and was not searched for the mark",
        "look like none of the sender's works, and were not searched for the mark",
    ),
    ERROR: Wording("Could not be checked", "error", "could not be checked", "could not be checked"),
}


def classify(result: Result) -> str:
    """Return what a result comes to. Its first finding decides."""
    lead = result.lead
    if result.error is not None:
        return ERROR
    if not lead.detected and lead.resembles:
        return RESEMBLES
    if lead.ledger and lead.ledger.kind in WORDINGS:
        return lead.ledger.kind
    return UNREADABLE if lead.outcome == FOUND else lead.outcome  # bare bits are no message


def choose_wording(result: Result) -> str:
    """Return the key of `WORDINGS` for a result."""
    kind = classify(result)
    record = result.lead.record
    is_given = record is not None and not record["time"]
    return kind + GIVEN if is_given and kind + GIVEN in WORDINGS else kind


def choose_tone(results: Sequence[Result]) -> str:
    """Return a warning if any result has one, and otherwise the tone that they agree on."""
    tones = {WORDINGS[classify(result)].tone for result in results}
    if "warning" in tones:
        return "warning"
    return tones.pop() if len(tones) == 1 else "plain"


def word_odds(p_value: float) -> str:
    for level, name in ODDS.items():
        if p_value <= level:
            return f"less than one in {name}"
    return f"at most {p_value:.1%}"


def list_messages(result: Result) -> list[str]:
    return [finding.message for finding in result.findings if finding.message is not None]


def sum_up(results: Sequence[Result]) -> str:
    """Return the total, and a line for each picture."""
    headlines = [WORDINGS[choose_wording(result)].headline for result in results]
    counts = [f"{headline}: {count}." for headline, count in Counter(headlines).items()]
    lines = [" ".join([f"{len(results)} pictures.", *counts])]
    for number, (headline, result) in enumerate(zip(headlines, results, strict=True), 1):
        messages = " and ".join(f'"{printable(message)}"' for message in list_messages(result))
        lines.append(f"{number}. {headline}: {messages}" if messages else f"{number}. {headline}")
    return "\n".join(lines)
