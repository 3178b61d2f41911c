"""A user's list of files and their addresses, with or without headings, and with its columns in any order."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from ..common.spreadsheets import Rows, read_tables
from .links import LINK, is_address
from .names import Names

LIST_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".numbers")
ORIGINAL_HEADING = re.compile(r"original|\bmine\b|\bmy\b", re.I)
# The likeliest first.
FOUND_HEADINGS = tuple(
    re.compile(words, re.I) for words in (r"found|infring|cop(y|ied)|stolen", r"page|post|listing|product", r"address|url|link")
)
AROUND_NAME = " \t\"'“”‘’*•-–—:;,|=<>→[]("


class Listed(NamedTuple):
    line: int
    name: str  # or nothing, if the line names none of the files
    found_at: tuple[str, ...]  # several, if nothing says which of them is the copy's
    original_at: str


def trim_address(address: str) -> str:
    """Return an address without the punctuation of the sentence around it."""
    address = address.rstrip(".,;'’”")
    return address[:-1] if address.endswith(")") and address.count(")") > address.count("(") else address


def split_text(text: str, names: Names) -> list[str]:
    """Return the cells of free text, such as `name: address`."""
    if is_address(text) or text in names:
        return [text]
    addresses = [trim_address(address) for address in LINK.findall(text)]
    pieces = [piece.strip(AROUND_NAME) for piece in LINK.split(text)]
    unnumbered = [piece if piece in names else re.sub(r"^\d+[.)]\s+", "", piece).strip(AROUND_NAME) for piece in pieces]
    return [*filter(None, unnumbered), *addresses]


def rejoin_address(cells: list[str], separator: str) -> list[str]:
    """Mend a line that was typed by hand, and whose address has the separator in it, as those of picture services do."""
    for index, cell in enumerate(cells[:-1]):
        whole = separator.join(cells[index:])
        rest = separator.join(cells[index + 1 :])
        is_rest_of_path = re.search(r"[/=]", rest) and not re.fullmatch(r"[\d/,;]+|.*://.*", rest)
        if separator and index and is_address(cell) and LINK.fullmatch(whole) and is_rest_of_path:
            return [*cells[:index], whole]
    return cells


def name_by_address(address: str) -> str:
    """Return the name under which a downloader saves an address."""
    return unquote(re.split(r"[?#]", address)[0].rpartition("/")[2])


def tidy_row(cells: list[str], separator: str, names: Names) -> list[str]:
    if not separator:
        return cells
    line = separator.join(cells)
    is_one_address = is_address(line) and line.count("://") == 1 and "/" in cells[-1]
    if is_one_address and not names.has_folder_of(cells[-1]):  # or else it is an address, and then a file's path
        return [line]
    if not LINK.search(line):
        return cells
    as_text = split_text(line, names)
    is_named_as_text = any(text in names for text in as_text if not is_address(text))
    is_named_in_cell = any(cell in names for cell in cells if not is_address(cell))
    if any(map(is_address, cells)) and (is_named_in_cell or not is_named_as_text):
        return rejoin_address(cells, separator)
    return as_text


def find_headings(rows: Rows, names: Names) -> list[str]:
    """Return the last row before the first address, if it has a heading for addresses. A title may stand above it."""
    headings: list[str] = []
    for cells in rows:
        if any(map(is_address, cells)):
            break
        is_heading = any(words.search(cell) for cell in cells for words in (ORIGINAL_HEADING, *FOUND_HEADINGS))
        if is_heading and len(list(filter(None, cells))) > 1 and not any(cell in names for cell in cells):
            headings = cells
    return headings


def sort_addresses(cells: Sequence[str], headings: Sequence[str]) -> tuple[tuple[str, ...], str]:
    """Return where a row's file was found, and where its original is. A link's target has the heading before it."""
    found: list[tuple[int, str]] = []
    original_at = ""
    for column, cell in enumerate(cells):
        if not is_address(cell):
            continue
        heading = next(filter(None, headings[max(column - 1, 0) : column + 1][::-1]), "")
        if ORIGINAL_HEADING.search(heading) and not FOUND_HEADINGS[0].search(heading):
            original_at = original_at or cell
            continue
        ranks = [rank for rank, words in enumerate(FOUND_HEADINGS) if words.search(heading)]
        found.append((min(ranks, default=len(FOUND_HEADINGS)), cell))
    best_rank = min((rank for rank, _ in found), default=0)
    return tuple(dict.fromkeys(address for rank, address in found if rank == best_rank)), original_at


def choose_name_column(rows: Rows, names: Names) -> int | None:
    """Return the column that names most files. One with suffixes comes first, since a row's number can be a file's name too."""
    counts: dict[int, tuple[int, int]] = {}
    for cells in rows:
        for column, cell in enumerate(cells):
            if cell and not is_address(cell) and cell in names:
                with_suffix, in_all = counts.get(column, (0, 0))
                counts[column] = with_suffix + ("." in cell), in_all + 1
    return max(counts, key=counts.__getitem__, default=None)


def read_table(table: Rows, separator: str, names: Names) -> Iterator[Listed]:
    rows = [tidy_row(cells, separator, names) for cells in table]
    headings = find_headings(rows, names)
    name_column = choose_name_column(rows, names)
    name_above = ""
    for line, cells in enumerate(rows, 1):
        found_at, original_at = sort_addresses(cells, headings)
        texts = [cell for cell in cells if cell and not is_address(cell)]
        name = cells[name_column] if name_column is not None and name_column < len(cells) else ""
        if name not in names or is_address(name):
            name = next((text for text in texts if "." in text and text in names), "")
        if not (found_at or original_at):
            name_above = name if texts else name_above
            continue
        if not texts:
            saved_names = [name_by_address(cell) for cell in cells if is_address(cell)]
            name = name_above or next((saved for saved in saved_names if "." in saved and saved in names), "")
        name_above = ""
        yield Listed(line, name, found_at, original_at)


def parse_list(data: bytes, names: Names) -> list[Listed]:
    """Return each line that has an address."""
    listed: list[Listed] = []
    for table, separator in read_tables(data):
        listed += read_table(table, separator, names)
    return listed
