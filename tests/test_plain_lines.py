"""The source does one thing a line, its loop variables say what they are, and the ledger's SQL is in one place."""

import ast
import re

import pytest

from helpers import ROOT

SOURCES = [path for folder in ("anchormark_core", "nodes", "scripts") for path in (ROOT / folder).rglob("*.py")]
DATABASE = ROOT / "anchormark_core" / "ledger" / "database"
JOURNAL = ROOT / "anchormark_core" / "batch" / "journal.py"  # which has a temporary index of its own
CASE_STORE = ROOT / "anchormark_core" / "server" / "case_store.py"
SQL = re.compile(r"\b(SELECT .* FROM|INSERT (OR \w+ )?INTO|DELETE FROM|UPDATE \w+ SET|CREATE TABLE|PRAGMA)\b|import sqlite3")


def is_packed(node):
    """Whether it assigns several values at once, unless it swaps them, or names something `each`."""
    if isinstance(node, ast.Name | ast.arg):
        return getattr(node, "id", getattr(node, "arg", None)) == "each"
    if not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)):
        return False
    return {ast.unparse(part) for part in node.targets[0].elts} != {ast.unparse(part) for part in node.value.elts}


def list_packed_lines(source):
    return [node.lineno for node in ast.walk(ast.parse(source)) if is_packed(node)]


def test_no_line_of_the_source_is_packed():
    packed = {str(path.relative_to(ROOT)): list_packed_lines(path.read_text("utf-8")) for path in SOURCES}
    assert len(packed) > 200 and {name: lines for name, lines in packed.items() if lines} == {}


@pytest.mark.parametrize("line", ["width, height = 3, 4", "for each in readers: pass", "key = lambda each: 0"])
def test_a_planted_line_is_caught(line):
    assert list_packed_lines(f"a, b = b, a\nwidth, height = size\n{line}") == [3]


def test_sql_is_only_in_the_ledgers_database_folder():
    with_sql = {path for path in SOURCES if SQL.search(path.read_text("utf-8"))}
    assert {path.parent for path in with_sql - {JOURNAL, CASE_STORE}} == {DATABASE}
