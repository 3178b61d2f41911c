"""Results as a table for the terminal, and as CSV."""

import csv
from typing import TextIO

from ..common.p_values import LEAST_P, describe_p
from ..common.text import as_text, printable
from ..verification.known_marks import HOW_FOUND
from ..verification.ledger_match import OTHER
from ..verification.result import Finding, Result
from .claim import NO_CLAIM, Claim
from .plain_words import list_messages

CSV_COLUMNS = (
    "image",
    "detected",
    "verdict",
    "message",
    "p_value",
    "key_fingerprint",
    "family",
    "correction",
    "sha256",
    "error",
    "video",
    "note",
    "match",
    "ledger",
    "found_by",
    "resembles",
    "further_messages",
    "records",
    "found_at",
    "original_at",
    "labels",
    "stamped",
    "recipients",
)
VERDICT_WIDTH = 35
P_VALUE_WIDTH = 14
TABLE_HEAD = f"{'verdict':<{VERDICT_WIDTH}}{'p-value':<{P_VALUE_WIDTH}}file"


def word_verdict(finding: Finding) -> str:
    return "NOT the recorded original" if finding.ledger and finding.ledger.kind == OTHER else finding.outcome


def list_details(finding: Finding, before_message: str = "") -> list[str]:
    lines = []
    if finding.message is not None:
        lines.append(f'{before_message}"{printable(finding.message)}"')
    if finding.bits:
        lines.append(f"Bits, not authenticated: {finding.bits}")
    if finding.comparison:
        lines.append(printable(finding.comparison))
    if record := finding.record:
        number = f"Record {record['id']}" if record["id"] else "The original"
        lines.append(f"{number}: {printable(record['name'])}")
    if finding.found_by in HOW_FOUND:
        lines.append(HOW_FOUND[finding.found_by])
    if finding.correction:
        lines.append(f"{finding.correction.describe()}; key fingerprint {finding.key_fingerprint}")
    if finding.video and finding.detected:
        lines.append(finding.video.describe())
    return lines


def format_row(result: Result) -> str:
    """Return one result for the table. Text of any width goes last or below, so that the columns hold in every script."""
    if result.error is not None:
        return f"{'error':<{VERDICT_WIDTH + P_VALUE_WIDTH}}{printable(result.error)}"
    p_value = "" if result.p_value is None else describe_p(result.p_value)
    row = f"{word_verdict(result.lead):<{VERDICT_WIDTH}}{p_value:<{P_VALUE_WIDTH}}{printable(result.name or '')}"
    details = list_details(result.lead)
    for finding in result.findings[1:]:
        details += list_details(finding, "It also carries ") if finding.detected else ["Another part:", *list_details(finding)]
    if result.recipients_description:
        details.append(result.recipients_description)
    if result.labels:
        details.append(result.labels.describe())
    if result.note:
        details.append(result.note)
    if result.found_at and result.findings:
        details.append(f"Found at: {printable(result.found_at)}")
    return "\n    ".join([row, *details])


def list_cells(result: Result) -> dict[str, object]:
    """Return the cells of a result's row that are not empty, by their columns."""
    cells: dict[str, object] = {"image": result.name, "detected": result.lead.detected, "correction": "", "error": result.error}
    if result.error is not None:
        return cells
    lead = result.lead
    described = {"correction": lead.correction, "video": lead.video, "ledger": lead.ledger, "resembles": lead.resembles}
    cells |= {column: part.describe() for column, part in described.items() if part}
    return cells | {
        "verdict": word_verdict(lead),
        "message": lead.message,
        "p_value": result.p_value and float(f"{max(result.p_value, LEAST_P):.2g}"),
        "key_fingerprint": lead.key_fingerprint,
        "family": lead.family,
        "sha256": result.sha256,
        "note": result.note,
        "match": lead.ledger and lead.ledger.kind,
        "found_by": lead.found_by,
        "labels": result.labels and result.labels.describe(),
        "recipients": "; ".join(recipient.describe() for recipient in result.recipients or ()),
        "stamped": lead.record and lead.record["stamped"],
        "further_messages": "; ".join(list_messages(result)[1:]),
        "records": "; ".join(record["name"] for finding in result.findings if (record := finding.record)),
    }


class CsvWriter:
    def __init__(self, file: TextIO, claim: Claim = NO_CLAIM) -> None:
        self.claim = claim
        file.write("\ufeff")  # without it, Excel guesses a legacy code page
        self.writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        self.writer.writerow(CSV_COLUMNS)

    def add(self, result: Result) -> None:
        cells = list_cells(result)
        cells["found_at"] = result.found_at or self.claim.found_at
        cells["original_at"] = result.original_at or self.claim.original_at
        self.writer.writerow([as_text(cells.get(column)) for column in CSV_COLUMNS])
