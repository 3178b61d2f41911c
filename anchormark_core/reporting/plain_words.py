"""What a result comes to, with the ledger's word taken into account, for people who have never heard of a p-value."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..batch.journal import Result
from ..common.text import printable
from ..verification.detection import READ, UNMARKED, UNREADABLE
from ..verification.ledger_match import ALTERED, OTHER, SAME, UNRECORDED

ERROR = "error"
RESEMBLES = "resembles"
# For a public server's results, which have no description.
CAVEATS = {
    SAME: "The file shows the recorded original.",
    ALTERED: "The file shows the recorded original, with parts of it changed.",
    OTHER: "A mark can be copied onto other work without the key, so the message does not show who made this.",
    UNRECORDED: "It could not be compared with a record, so the mark may have been copied onto it.",
}
ODDS = {1e-12: "a trillion", 1e-9: "a billion", 1e-6: "a million", 1e-3: "a thousand"}


@dataclass(frozen=True)
class Finding:
    headline: str
    tone: str
    of_one: str  # these two follow a count of files
    of_many: str


# In the order of a report.
FINDINGS = {
    SAME: Finding(
        "A copy of the recorded original",
        "found",
        "is a copy of a recorded original, and carries {}",
        "are copies of recorded originals, and carry {}",
    ),
    ALTERED: Finding(
        "An altered copy of the recorded original",
        "found",
        "is an altered copy of a recorded original, and carries {}",
        "are altered copies of recorded originals, and carry {}",
    ),
    READ: Finding("Message read", "found", "carries {}", "carry {}"),
    OTHER: Finding(
        "Not the recorded original",
        "warning",
        "is not the recorded original. It carries {}, which may have been copied onto it",
        "are not the recorded originals. They carry {}, which may have been copied onto them",
    ),
    UNREADABLE: Finding(
        "Mark found, but message unreadable",
        "plain",
        "carries a trace of the mark, but no message",
        "carry a trace of the mark, but no message",
    ),
    RESEMBLES: Finding(
        "No mark found, only a likeness",
        "likeness",
        "shows no mark. It looks like a recorded picture, which is a likeness and not a mark",
        "show no mark. They look like recorded pictures, which is a likeness and not a mark",
    ),
    UNMARKED: Finding("No mark found", "plain", "shows no mark", "show no mark"),
    ERROR: Finding("Could not be checked", "error", "could not be checked", "could not be checked"),
}


def match_of(result: Result) -> str | None:
    return (result.get("ledger") or {}).get("match")


def finding_of(result: Result) -> str:
    """A key of `FINDINGS`."""
    if "error" in result:
        return ERROR
    if result["verdict"] == UNMARKED and result.get("resembles"):
        return RESEMBLES
    return match if (match := match_of(result)) in FINDINGS else result["verdict"]


def tone_of(results: Sequence[Result]) -> str:
    """Of them all: a warning if any has one, and otherwise what they agree on."""
    tones = {FINDINGS[finding_of(result)].tone for result in results}
    return "warning" if "warning" in tones else tones.pop() if len(tones) == 1 else "plain"


def odds(p_value: float) -> str:
    named = next((name for level, name in ODDS.items() if p_value <= level), None)
    return f"less than one in {named}" if named else f"at most {p_value:.1%}"


def overview(results: Sequence[Result]) -> str:
    """The total, and a line for each."""
    headlines = [FINDINGS[finding_of(result)].headline for result in results]
    total = " ".join([f"{len(results)} pictures.", *(f"{headline}: {count}." for headline, count in Counter(headlines).items())])
    messages = ["" if each["message"] is None else f': "{printable(each["message"])}"' for each in results]
    return "\n".join(
        [total, *(f"{number}. {''.join(parts)}" for number, parts in enumerate(zip(headlines, messages, strict=True), 1))]
    )
