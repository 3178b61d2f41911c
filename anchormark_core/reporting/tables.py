"""Results as a table for the terminal, and as CSV."""

import csv
from typing import TextIO

from ..batch.journal import Result
from ..common.text import as_text, printable
from ..verification.known_marks import HOW_FOUND
from ..verification.ledger_match import OTHER
from ..verification.verdict import LEAST_P, describe_p
from .plain_words import match_of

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
)
TABLE_HEAD = f"{'verdict':<35}{'p-value':<14}file"


def correction_of(result: Result) -> str:
    return result["correction"]["description"] if result.get("correction") else ""


def verdict_of(result: Result) -> str | None:
    return "NOT the recorded original" if match_of(result) == OTHER else result.get("verdict")


def table_row(result: Result) -> str:
    """One result as a line of the table. Text of any width goes last or below, so that the columns hold in every script."""
    if "error" in result:
        return f"{'error':<49}{printable(result['error'])}"
    lines = [f"{verdict_of(result):<35}{describe_p(result['p_value']):<14}{printable(result['image'])}"]
    if result["message"] is not None:
        lines.append(f'    "{printable(result["message"])}"')
    if compared := result.get("ledger") or result.get("resembles"):
        lines.append(f"    {printable(compared['description'])}")
    if result.get("found_by") in HOW_FOUND:
        lines.append(f"    {HOW_FOUND[result['found_by']]}")
    if result["detected"]:
        lines.append(f"    {correction_of(result)}; key fingerprint {result['key_fingerprint']}")
    if result.get("video") and result["detected"]:
        lines.append(f"    {result['video']['description']}")
    if result.get("note"):
        lines.append(f"    {result['note']}")
    return "\n".join(lines)


class CsvWriter:
    def __init__(self, file: TextIO) -> None:
        file.write("\ufeff")  # without it, Excel guesses a legacy code page
        self.writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        self.writer.writerow(CSV_COLUMNS)

    def add(self, result: Result) -> None:
        fields = {**result, **{name: (result.get(name) or {}).get("description") for name in ("video", "ledger", "resembles")}}
        p_value = result.get("p_value") and float(f"{max(result['p_value'], LEAST_P):.2g}")
        fields |= {
            "correction": correction_of(result),
            "verdict": verdict_of(result),
            "match": match_of(result),
            "p_value": p_value,
        }
        self.writer.writerow([as_text(fields.get(column)) for column in CSV_COLUMNS])
