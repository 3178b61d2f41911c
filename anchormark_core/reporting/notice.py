"""A short notice in plain text, to paste into a takedown form."""

import re
from collections.abc import Sequence
from itertools import groupby

from ..addresses.links import name_site
from ..common.errors import InputError
from ..common.text import printable, today_in_utc
from ..verification.detection import READ
from ..verification.ledger_match import ALTERED, SAME, Record
from ..verification.recipients import describe_recipients
from ..verification.result import Finding, Result
from .claim import Claim
from .plain_words import RESEMBLES, classify

# Only what speaks for the sender. A mark on another picture does not, and nor does a trace of one.
EVIDENCE = {
    SAME: "It carries my invisible watermark, which reads {message}, and it matches {original}.",
    ALTERED: "It carries my invisible watermark, which reads {message}, and is an altered copy of {original}.",
    READ: "It carries my invisible watermark, which reads {message}. It was not compared with an original.",
    RESEMBLES: "It looks like {original}. My watermark could not be read in it.",
}
OPENING = "I ask you to remove "
NO_COPIES = "None of the chosen files carries your message or looks like your work, so there is no notice to write."
NO_ADDRESS = "[The address of this copy is still missing.]"  # A file's name would mean nothing to a site


def classify_evidence(result: Result) -> str:
    return RESEMBLES if result.lead.resembles else classify(result)


def is_evidence(result: Result) -> bool:
    return classify_evidence(result) in EVIDENCE


def is_copy(finding: Finding) -> bool:
    return finding.ledger is not None and finding.ledger.kind in (SAME, ALTERED)


def word_original(record: Record | None) -> str:
    if not record:
        return "my original"
    name = re.split(r"[/\\]", record["name"])[-1]  # its folders are nobody's business
    date = f", which I recorded on {record['time'][:10]} (UTC)" if record["time"] else ""
    stamp = f" and had time-stamped on {record['stamped'][:10]}" if record["stamped"] else ""
    return f'my original "{name}"{date}{stamp}'


def word_copy(result: Result, claim: Claim) -> list[str]:
    lead = result.lead
    sha256 = lead.record["sha256"] if lead.record else None
    details = [EVIDENCE[classify_evidence(result)].format(message=f'"{lead.message}"', original=word_original(lead.record))]
    if lead.ledger and lead.ledger.caveat:
        details.append(lead.ledger.caveat)
    if others := {finding.record["sha256"] for finding in result.findings if finding.record and is_copy(finding)} - {sha256}:
        details.append(f"It also shows {len(others)} more of my works, with my watermark in them.")
    if claim.name_recipients and result.recipients:
        details.append(describe_recipients(result.recipients))
    if original_at := result.original_at or claim.original_at:
        details.append(f"The original is at: {original_at}")
    return details


def find_site(result: Result, claim: Claim) -> str:
    return name_site(result.found_at or claim.found_at)


def list_copies(results: Sequence[Result], claim: Claim) -> list[Result]:
    """Return the results that a notice can list, by their sites."""
    copies = list(filter(is_evidence, results))
    if not copies:
        raise InputError(NO_COPIES)
    return sorted(copies, key=lambda result: (not find_site(result, claim), find_site(result, claim)))


def count_without_address(results: Sequence[Result], claim: Claim) -> int:
    return sum(is_evidence(result) and not (result.found_at or claim.found_at) for result in results)


def write_notice(results: Sequence[Result], claim: Claim, only_site: str | None = None) -> str:
    copies = [result for result in list_copies(results, claim) if only_site in (None, find_site(result, claim))]
    if not copies:
        raise InputError(f"None of the copies was found on {printable(only_site or '')}.")
    paragraphs = [[f"{OPENING}{'this copy' if len(copies) == 1 else 'these copies'} of my work."]]
    has_sites = any(find_site(result, claim) for result in copies)
    for site, numbered in groupby(enumerate(copies, 1), lambda pair: find_site(pair[1], claim)):
        if has_sites:
            paragraphs.append([f"On {site}:" if site else "Elsewhere:"])
        for number, result in numbered:
            details = [f"   {line}" for line in word_copy(result, claim)]
            paragraphs.append([f"{number}. {result.found_at or claim.found_at or NO_ADDRESS}", *details])
    if claim.check_at:
        paragraphs.append([f"You can check a file for my watermark yourself at: {claim.check_at}"])
    if claim.statement:
        paragraphs.append(claim.statement.splitlines())
    claimant = [claim.claimant] if claim.claimant else []
    paragraphs.append([*claimant, *claim.contact.splitlines(), f"{today_in_utc()} (UTC)"])
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs) + "\n"
