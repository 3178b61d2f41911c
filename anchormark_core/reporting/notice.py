"""A short notice in plain text, to paste into a takedown form."""

from collections.abc import Sequence

from ..batch.journal import Result
from ..common.errors import InputError
from ..common.text import printable, today_in_utc
from ..verification.detection import READ
from ..verification.ledger_match import ALTERED, SAME
from .plain_words import RESEMBLES, finding_of
from .report import Claim

# Only what speaks for the sender. A mark on another picture does not, and nor does a trace of one.
EVIDENCE = {
    SAME: "It carries my invisible watermark, which reads {message}, and it matches {original}.",
    ALTERED: "It carries my invisible watermark, which reads {message}, and is an altered copy of {original}.",
    READ: "It carries my invisible watermark, which reads {message}. It was not compared with an original.",
    RESEMBLES: "It looks like {original}. My watermark could not be read in it.",
}


def evidence_of(result: Result) -> str:
    return RESEMBLES if result.get("resembles") else finding_of(result)


def lines_for(number: int, result: Result, claim: Claim) -> list[str]:
    kind = evidence_of(result)
    ledger = result.get("ledger") or {}
    time = (ledger.get("record") or (result.get("resembles") or {}).get("record") or {}).get("time")
    original = f"the original that I recorded on {time[:10]} (UTC)" if time else "my original"
    found_at, original_at = (result.get(name) or getattr(claim, name) for name in ("found_at", "original_at"))
    lines = [
        f"{number}. {found_at or result['image']}",
        EVIDENCE[kind].format(message=f'"{result["message"]}"', original=original),
    ]
    lines += [ledger.get("caveat") or "", f"The original is at: {original_at}" if original_at else ""]
    return [printable(lines[0]), *(f"   {printable(line)}" for line in lines[1:] if line)]


def notice(results: Sequence[Result], claim: Claim) -> str:
    if not (copies := [each for each in results if evidence_of(each) in EVIDENCE]):
        raise InputError("None of the chosen files carries your message or looks like your work, so there is no notice to write.")
    parts = [[f"I ask you to remove {'this copy' if len(copies) == 1 else 'these copies'} of my work."]]
    parts += [lines_for(number, each, claim) for number, each in enumerate(copies, 1)]
    check = [f"You can check a file for my watermark yourself at: {claim.check_at}"] if claim.check_at else []
    signature = [*filter(None, [claim.claimant]), *claim.contact.splitlines(), f"{today_in_utc()} (UTC)"]
    parts += [list(map(printable, lines)) for lines in (check, claim.statement.splitlines(), signature) if lines]
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"
