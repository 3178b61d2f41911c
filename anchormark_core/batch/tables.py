"""Results as a table for the terminal, and as CSV."""

import csv
import re
from typing import TextIO

from ..common.text import printable
from ..verification.ledger_match import OTHER
from ..verification.verdict import LEAST_P, describe_p
from .headlines import match_of
from .journal import Record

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
)
TABLE_HEAD = f"{'verdict':<35}{'p-value':<14}file"


def correction_of(record: Record) -> str:
    return record["correction"]["description"] if record.get("correction") else ""


def verdict_of(record: Record) -> str | None:
    return "NOT the recorded original" if match_of(record) == OTHER else record.get("verdict")


def table_row(record: Record) -> str:
    """Text of any width goes last or below, so that the columns hold in every script."""
    if "error" in record:
        return f"{'error':<49}{printable(record['error'])}"
    lines = [f"{verdict_of(record):<35}{describe_p(record['p_value']):<14}{printable(record['image'])}"]
    if record["message"] is not None:
        lines.append(f'    "{printable(record["message"])}"')
    if record.get("ledger"):
        lines.append(f"    {record['ledger']['description']}")
    if record["detected"]:
        lines.append(f"    {correction_of(record)}; key fingerprint {record['key_fingerprint']}")
    if record.get("video") and record["detected"]:
        lines.append(f"    {record['video']['description']}")
    if record.get("note"):
        lines.append(f"    {record['note']}")
    return "\n".join(lines)


def as_text(value: object) -> object:
    """An apostrophe keeps a spreadsheet from taking text for a formula, a number or a date."""
    if not isinstance(value, str):
        return value
    risky = re.match(r"\s*[=+\-@'＝＋－＠]", value) or re.fullmatch(r"[\d\s.,:/%$eE+-]*\d[\d\s.,:/%eE+-]*|(?i:true|false)", value)
    return "'" * bool(risky) + printable(value)


class CsvWriter:
    def __init__(self, file: TextIO) -> None:
        file.write("\ufeff")  # without it, Excel guesses a legacy code page
        self.writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        self.writer.writerow(CSV_COLUMNS)

    def add(self, record: Record) -> None:
        fields = {**record, **{name: (record.get(name) or {}).get("description") for name in ("video", "ledger")}}
        p_value = record.get("p_value") and float(f"{max(record['p_value'], LEAST_P):.2g}")
        fields |= {
            "correction": correction_of(record),
            "verdict": verdict_of(record),
            "match": match_of(record),
            "p_value": p_value,
        }
        self.writer.writerow([as_text(fields.get(column)) for column in CSV_COLUMNS])
