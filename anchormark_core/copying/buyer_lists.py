"""Reading a list of buyers: one name a line, or a column of a shop's spreadsheet."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import PurePath

from ..common.errors import InputError
from ..common.spreadsheets import MAX_ROWS, OLD_OFFICE, ZIP, Rows, decode_saved_text, read_tables
from ..common.text import format_count, printable

MAX_BYTES = 2**26
MAX_NAME_LENGTH = 200  # characters
TABLE_SUFFIXES = (".csv", ".tsv")
HEADING = re.compile(r"((buyer|customer|patron|subscriber|member|full|user|display)s?\W?)?(e-?mails?( address)?|names?)?", re.I)
INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
NOT_UTF_8 = "Some of its letters cannot be read, so two buyers could be taken for one. Save it as UTF-8, or as a workbook."


class NeedsColumn(InputError):
    """The list has several columns, and none was chosen."""


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]


@dataclass(frozen=True)
class BuyerList:
    names: list[str]  # all different
    repeats: int  # lines with a name that an earlier line has
    blanks: int  # lines of a table with no name in the column

    def describe(self) -> str:
        sentences = [f"The list has {format_count(len(self.names), 'buyer')}."]
        if self.repeats:
            advice = "If those are different people, choose a column that tells them apart, such as their e-mail."
            sentences.append(f"Lines that repeat a name, and get no copy of their own: {self.repeats}. {advice}")
        if self.blanks:
            sentences.append(f"Lines with no name: {self.blanks}.")
        return " ".join(sentences)


def clean_name(text: str) -> str:
    """Return a name as it is recorded, the same however a program has spaced or composed it."""
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())


def check_name(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH or any(unicodedata.category(char) in ("Cc", "Cs") for char in name):
        raise InputError(f"A buyer's name must be text of 1 to {MAX_NAME_LENGTH} characters.")
    if "\ufffd" in name:
        raise InputError(NOT_UTF_8)
    return name


def read_rows(file_name: str, data: bytes, is_table: bool) -> Rows:
    """Return the rows that are not blank. A plain list may have commas in its names."""
    if len(data) > MAX_BYTES:
        raise InputError(f"It is larger than {MAX_BYTES // 2**20} MB.")
    is_office = data.startswith((ZIP, OLD_OFFICE))
    lines = [] if is_office else decode_saved_text(data).split("\n")
    if len(lines) > MAX_ROWS:
        raise InputError(f"It has more than {MAX_ROWS:,} lines.")
    has_tabs = any("\t" in line.strip() for line in lines)
    if not (is_table or is_office or has_tabs or PurePath(file_name).suffix.lower() in TABLE_SUFFIXES):
        return [[line] for line in lines if clean_name(line)]
    rows, _ = next((table for table in read_tables(data, with_links=False) if any(map(any, table[0]))), ([], ""))
    return [row for row in rows if any(row)]


def list_columns(file_name: str, data: bytes, is_table: bool = False) -> list[Column]:
    """Return the columns that are not empty. A table's headings are in its first row with several cells."""
    rows = [list(map(clean_name, row)) for row in read_rows(file_name, data, is_table)]
    first = next((index for index, row in enumerate(rows) if sum(map(bool, row)) > 1), None)
    if first is None:
        cells = ["".join(row) for row in rows]
        has_heading = bool(cells) and bool(HEADING.fullmatch(cells[0]))
        return [Column(cells[0], cells[1:]) if has_heading else Column("", cells)]
    columns = []
    for index in range(max(map(len, rows))):
        heading, *cells = [row[index] if index < len(row) else "" for row in rows[first:]]
        if heading or any(cells):
            columns.append(Column(heading, cells))
    return columns


def choose_cells(columns: list[Column], choice: str | None) -> list[str]:
    """Return the cells of the column with this heading or number."""
    if choice is None and len(columns) == 1:
        return columns[0].cells
    wanted = clean_name(choice or "").casefold()
    for column in columns if wanted else ():
        if column.heading.casefold() == wanted:
            return column.cells
        if len(columns) == 1 and column.cells[:1] and column.cells[0].casefold() == wanted:
            return column.cells[1:]
    if wanted.isdecimal() and len(wanted) < 9 and 0 < int(wanted) <= len(columns):
        column = columns[int(wanted) - 1]
        return [column.heading, *column.cells] if any(map(lacks_heading, columns)) else column.cells
    headings = printable(", ".join(f"{number}: {column.heading}" for number, column in enumerate(columns, 1)))
    raise NeedsColumn(f"Choose the column with the buyers, by its heading or its number. It has {headings}.")


def lacks_heading(column: Column) -> bool:
    """Tell whether a column's first cell is an entry like the others. Only an e-mail address or a number shows that."""
    return "@" in column.heading or column.heading.isdecimal()


def read_buyers(file_name: str, data: bytes, column: str | None = None) -> BuyerList:
    try:
        cells = choose_cells(list_columns(file_name, data, is_table=column is not None), column)
        names = [check_name(cell) for cell in cells if cell]
        if not names:
            raise InputError("It names nobody.")
    except InputError as error:
        error.args = (f"{file_name}: {error}",)
        raise
    distinct = list(dict.fromkeys(names))
    return BuyerList(distinct, len(names) - len(distinct), len(cells) - len(names))
