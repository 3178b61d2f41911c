"""A short notice in plain text, to paste into a takedown form."""

from collections.abc import Sequence

from ..common.errors import InputError
from ..common.text import printable, today_in_utc
from ..verification.detection import READ
from ..verification.ledger_match import ALTERED, SAME
from ..verification.result import Finding, Result
from .plain_words import RESEMBLES, classify
from .report import Claim

# Only what speaks for the sender. A mark on another picture does not, and nor does a trace of one.
EVIDENCE = {
    SAME: "It carries my invisible watermark, which reads {message}, and it matches {original}.",
    ALTERED: "It carries my invisible watermark, which reads {message}, and is an altered copy of {original}.",
    READ: "It carries my invisible watermark, which reads {message}. It was not compared with an original.",
    RESEMBLES: "It looks like {original}. My watermark could not be read in it.",
}


def classify_evidence(result: Result) -> str:
    return RESEMBLES if result.lead.resembles else classify(result)


def is_copy(finding: Finding) -> bool:
    return finding.ledger is not None and finding.ledger.kind in (SAME, ALTERED)


def word_copy(number: int, result: Result, claim: Claim) -> list[str]:
    lead = result.lead
    time = lead.record["time"] if lead.record else None
    sha256 = lead.record["sha256"] if lead.record else None
    original = f"the original that I recorded on {time[:10]} (UTC)" if time else "my original"
    details = [EVIDENCE[classify_evidence(result)].format(message=f'"{lead.message}"', original=original)]
    if lead.ledger and lead.ledger.caveat:
        details.append(lead.ledger.caveat)
    if others := {finding.record["sha256"] for finding in result.findings if finding.record and is_copy(finding)} - {sha256}:
        details.append(f"It also shows {len(others)} more of my works, with my watermark in them.")
    if original_at := result.original_at or claim.original_at:
        details.append(f"The original is at: {original_at}")
    address = result.found_at or claim.found_at or result.name
    return [f"{number}. {address}", *(f"   {line}" for line in details)]


def write_notice(results: Sequence[Result], claim: Claim) -> str:
    copies = [result for result in results if classify_evidence(result) in EVIDENCE]
    if not copies:
        raise InputError("None of the chosen files carries your message or looks like your work, so there is no notice to write.")
    paragraphs = [[f"I ask you to remove {'this copy' if len(copies) == 1 else 'these copies'} of my work."]]
    paragraphs += [word_copy(number, result, claim) for number, result in enumerate(copies, 1)]
    if claim.check_at:
        paragraphs.append([f"You can check a file for my watermark yourself at: {claim.check_at}"])
    if claim.statement:
        paragraphs.append(claim.statement.splitlines())
    claimant = [claim.claimant] if claim.claimant else []
    paragraphs.append([*claimant, *claim.contact.splitlines(), f"{today_in_utc()} (UTC)"])
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs) + "\n"
