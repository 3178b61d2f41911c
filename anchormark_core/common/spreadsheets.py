"""A user's list or spreadsheet as rows of text: plain lines, CSV with any usual separator, or an Excel workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from typing import Any

from .errors import InputError, MissingExtra
from .text import decode_text

Rows = list[list[str]]

SEPARATORS = "\t;,|"
SNIFFED_LINES = 200
MAX_UNPACKED_BYTES = 200 * 2**20  # of a workbook
MAX_ROWS = 200_000
MAX_COLUMNS = 256
ZIP = b"PK\3\4"
OLD_OFFICE = b"\xd0\xcf\x11\xe0"
SAVE_AS = "Save it as CSV or as an Excel workbook (.xlsx)."
HYPERLINK = re.compile(r'=HYPERLINK\("([^"]+)"', re.I)


def word_cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()


def read_workbook(data: bytes, with_links: bool) -> list[Rows]:
    """Return each sheet's rows. A cell that links somewhere gives its text, and its target in a further column."""
    try:
        import openpyxl
    except ImportError:
        raise MissingExtra("a workbook needs the 'excel' extra: pip install openpyxl. Or save it as CSV.") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError("the workbook is too large. Save the list alone, as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are of no use here
            formulas = openpyxl.load_workbook(io.BytesIO(data))
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except InputError:
        raise
    except Exception:  # the library has no one error for a damaged file
        raise InputError(f"it is damaged, or not an Excel workbook. {SAVE_AS}") from None
    return [read_sheet(sheet, formulas[sheet.title] if with_links else None) for sheet in values.worksheets]


def find_link(cell: Any) -> str:
    if cell.hyperlink and cell.hyperlink.target:
        fragment = f"#{cell.hyperlink.location}" if cell.hyperlink.location else ""
        return cell.hyperlink.target + fragment
    match = HYPERLINK.match(word_cell(cell.value))
    return match[1] if match else ""


def read_sheet(values: Any, formulas: Any) -> Rows:
    """Return the rows, with two cells for each column: its text, and the target of any link that is not that text.

    Without `formulas`, there is only the text.
    """
    width = min(values.max_column, MAX_COLUMNS)
    rows = []
    for cells in values.iter_rows(max_row=min(values.max_row, MAX_ROWS * 8 // width), max_col=width):
        row = []
        for cell in cells:
            text = word_cell(cell.value)
            if formulas is None:
                row.append(text)
                continue
            link = find_link(formulas[cell.coordinate])
            row += [link, ""] if link and (not text or "/" in text) else [text, link]
        rows.append(row)
    return rows


def decode_saved_text(data: bytes) -> str:
    """Return the text. Excel on Windows saves CSV in a code page that the file does not name, so such letters are lost."""
    try:
        return decode_text(data, "it")
    except InputError:
        return "\n".join(data.decode("ascii", "replace").splitlines())


def split_lines(lines: list[str], separator: str) -> Rows:
    try:
        return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV ({error}). {SAVE_AS}") from None


def choose_separator(lines: list[str]) -> str:
    """Return the separator that gives most lines one count of cells. That must be at least half of them, or it is a tab."""
    sample = [line for line in lines[:SNIFFED_LINES] if line.strip()]

    def count_even_rows(separator: str) -> int:
        widths = Counter(len(row) for row in split_lines(sample, separator) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(SEPARATORS, key=count_even_rows)
    return best if 2 * count_even_rows(best) >= len(sample) else "\t"


def read_tables(data: bytes, with_links: bool = True) -> list[tuple[Rows, str]]:
    """Return each table in a file, with its separator if it is text. An error does not name the file."""
    if data.startswith(ZIP):
        if b"opendocument" in data[:200] or b".iwa" in data[:200]:
            raise InputError(f"this kind of spreadsheet cannot be read. {SAVE_AS}")
        return [(rows, "") for rows in read_workbook(data, with_links)]
    if data.startswith(OLD_OFFICE):
        raise InputError(f"an old or protected Excel file cannot be read. {SAVE_AS}")
    lines = decode_saved_text(data).replace("\0", "").split("\n")
    lines = [f"{line}\n" for line in lines[:MAX_ROWS]]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return [(split_lines(["\n", *lines[1:]], declared[1]), declared[1])]
    separator = choose_separator(lines)
    return [(split_lines(lines, separator), separator)]
