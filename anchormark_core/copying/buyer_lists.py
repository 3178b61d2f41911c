"""Reading a list of buyers: one name a line, or a column of a shop's spreadsheet."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import PurePath
from statistics import median_high

from ..common.errors import InputError
from ..common.spreadsheets import MAX_ROWS, OLD_OFFICE, ZIP, Rows, decode_saved_text, read_tables
from ..common.text import format_count, printable

MAX_BYTES = 2**26
MAX_NAME_LENGTH = 200  # characters
TABLE_SUFFIXES = (".csv", ".tsv")
HEADING = re.compile(
    r"((buyer|customer|patron|subscriber|member|full|user|display)s?\W?)?(names?)?|(\w+\W?)?e-?mails?( address)?", re.I
)
INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
LINE_BREAK = "A name runs over several lines. Look for a quotation mark that is not closed."
NOT_UTF_8 = "Some of its letters cannot be read, so two buyers could be taken for one. Save it as UTF-8, or as a workbook."


class NeedsColumn(InputError):
    """The list has several columns, and none was chosen."""

    def __init__(self, headings: list[str]) -> None:
        listed = printable(", ".join(f"{number}: {heading or '(none)'}" for number, heading in enumerate(headings, 1)))
        super().__init__(f"Choose the column with the buyers, by its heading or its number. It has {listed}.")
        self.headings = headings


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]


@dataclass(frozen=True)
class BuyerList:
    names: list[str]  # all different
    repeats: int  # lines with a name that an earlier line has
    blanks: int  # lines of a table with no name in the column
    other_sheets: int

    def describe(self) -> str:
        """It gives the first and the last, by which a heading or a sheet that was misread shows."""
        ends = f': "{self.names[0]}"' if len(self.names) == 1 else f', from "{self.names[0]}" to "{self.names[-1]}"'
        sentences = [f"The list has {format_count(len(self.names), 'buyer')}{printable(ends)}."]
        if self.repeats:
            advice = "If those are different people, choose a column that tells them apart, such as their e-mail."
            sentences.append(f"Lines that repeat a name, and get no copy of their own: {self.repeats}. {advice}")
        if self.blanks:
            sentences.append(f"Lines with no name: {self.blanks}.")
        if self.other_sheets:
            sentences.append(f"Further sheets, which were not read: {self.other_sheets}.")
        return " ".join(sentences)


def clean_name(text: str) -> str:
    """Return a name as it is recorded, the same however a program has spaced or composed it."""
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())


def clean_cell(text: str) -> str:
    return "\n".join(filter(None, map(clean_name, text.split("\n"))))


def check_name(name: str) -> str:
    if "\n" in name:
        raise InputError(LINE_BREAK)
    if not 0 < len(name) <= MAX_NAME_LENGTH or any(unicodedata.category(char) in ("Cc", "Cs") for char in name):
        raise InputError(f"A buyer's name must be text of 1 to {MAX_NAME_LENGTH} characters.")
    if "\ufffd" in name:
        raise InputError(NOT_UTF_8)
    return name


def read_sheets(file_name: str, data: bytes, is_table: bool) -> list[Rows]:
    """Return the sheets and rows that are not blank, and at least one sheet. A plain list may have commas in its names."""
    if len(data) > MAX_BYTES:
        raise InputError(f"It is larger than {MAX_BYTES // 2**20} MB.")
    is_office = data.startswith((ZIP, OLD_OFFICE))
    lines = [] if is_office else decode_saved_text(data).split("\n")
    if len(lines) > MAX_ROWS:
        raise InputError(f"It has more than {MAX_ROWS:,} lines.")
    has_tabs = any("\t" in line.strip() for line in lines)
    if not (is_table or is_office or has_tabs or PurePath(file_name).suffix.lower() in TABLE_SUFFIXES):
        return [[[line] for line in lines if clean_name(line)]]
    sheets = ([row for row in rows if any(row)] for rows, _ in read_tables(data, with_links=False))
    return [rows for rows in sheets if rows] or [[]]


def find_headings(rows: Rows) -> int | None:
    """Return the index of a table's first row, which follows its titles. A list with a few remarks beside it is no table."""
    widths = [sum(map(bool, row)) for row in rows]
    usual = median_high(widths) if widths else 0
    return next(index for index, width in enumerate(widths) if width > max(1, usual / 2)) if usual > 1 else None


def list_columns(sheet: Rows) -> list[Column]:
    """Return the columns that are not empty."""
    rows = [list(map(clean_cell, row)) for row in sheet]
    first = find_headings(rows)
    columns = []
    for index in range(max(map(len, rows), default=0)):
        cells = [row[index] if index < len(row) else "" for row in rows[first:]]
        if any(cells):
            has_heading = first is not None or HEADING.fullmatch(cells[0])
            columns.append(Column(clean_name(cells[0]), cells[1:]) if has_heading else Column("", cells))
    return columns


def choose_cells(columns: list[Column], choice: str | None) -> list[str]:
    """Return the cells of the column with this heading or number."""
    if not columns:
        return []
    if choice is None and len(columns) == 1:
        return columns[0].cells
    wanted = clean_name(choice or "").casefold()
    for column in columns if wanted else ():
        if column.heading.casefold() == wanted:
            return column.cells
        if not column.heading and column.cells[:1] and column.cells[0].casefold() == wanted:
            return column.cells[1:]
    if wanted.isdecimal() and len(wanted) < 9 and 0 < int(wanted) <= len(columns):
        column = columns[int(wanted) - 1]
        return [column.heading, *column.cells] if column.heading and any(map(lacks_heading, columns)) else column.cells
    raise NeedsColumn([column.heading for column in columns])


def lacks_heading(column: Column) -> bool:
    """Tell whether a column's first cell is an entry like the others. An e-mail address, a number or a repeat shows that."""
    return "@" in column.heading or column.heading.isdecimal() or (bool(column.heading) and column.heading in column.cells)


def read_buyers(file_name: str, data: bytes, column: str | None = None) -> BuyerList:
    try:
        sheet, *other_sheets = read_sheets(file_name, data, is_table=column is not None)
        cells = choose_cells(list_columns(sheet), column)
        names = [check_name(cell) for cell in cells if cell]
        if not names:
            raise InputError("It names nobody.")
    except InputError as error:
        error.args = (f"{file_name}: {error}",)
        raise
    distinct = list(dict.fromkeys(names))
    return BuyerList(distinct, len(names) - len(distinct), len(cells) - len(names), len(other_sheets))
