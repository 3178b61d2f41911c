import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial

import pytest

from anchormark_core import InputError, Ledger, Verifier, find_readers, load_picture, look_up, seal_file
from anchormark_core.attacks.pictures import rotate
from anchormark_core.ledger import index

from evidence import recorded
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, ROOT, UNMARKED, command

FIXTURES = ROOT / "tests" / "fixtures"
VERIFIER, TURNED = Verifier([KEY], find_readers("demo"), search="none"), rotate(load_picture(MARKED), 33)
# It dies in the middle of the nth statement of some kind, with the transaction open.
DYING = """
import os, sqlite3, sys
from anchormark_core.ledger import index, store
connect, seen = sqlite3.connect, []
def watch(statement):
    seen.append(sys.argv[2] in statement)
    if sum(seen) == int(sys.argv[3]):
        os._exit(9)
def watched(*arguments, **options):
    database = connect(*arguments, **options)
    database.execute("PRAGMA cache_size = 1")
    database.set_trace_callback(watch)
    return database
sqlite3.connect = watched
index.bring_up_to_date(store.Ledger(sys.argv[1]))
"""


def rows(path, *tables):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return [database.execute(f"SELECT * FROM {table}").fetchall() for table in tables]


def old_ledger(path, records=1):
    shutil.copyfile(FIXTURES / "ledger-1" / "ledger.sqlite", path)
    with closing(sqlite3.connect(path)) as database, database:
        for number in range(2, records + 1):
            columns = "fingerprint, message, nonce, time, name"
            database.execute(f"INSERT INTO records SELECT ?, {columns}, ?, NULL FROM records LIMIT 1", (number, number))
            database.execute("INSERT INTO copies SELECT ?, seconds, pose, glance, picture FROM copies LIMIT 1", (number,))
    return Ledger(path)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_ledger_recognises_its_picture_and_keeps_its_records(tmp_path, version):
    path = shutil.copyfile(FIXTURES / f"ledger-{version}" / "ledger.sqlite", tmp_path / "ledger")
    before, found = rows(path, "records", "copies"), look_up(VERIFIER, TURNED, [Ledger(path)])
    assert (found.message, found.found_by, found.ledger.kind) == (MESSAGE, "ledger", "same")
    assert rows(path, "records", "copies") == before


def test_the_features_of_a_stored_picture_are_those_that_were_stored():
    [(picture,)], stored = rows(FIXTURES / "ledger-2" / "ledger.sqlite", "(SELECT picture FROM copies)", "features")
    words = {each.word for each in index.features_of(picture)}
    assert len(stored) > 100 and sum(row[0] in words for row in stored) > 0.95 * len(stored)


@pytest.mark.parametrize(("statement", "count", "left"), [("user_version = 2", 1, 12), ("UPDATE views", 11, 4)])
def test_a_killed_migration_loses_nothing_and_goes_on_where_it_stopped(tmp_path, statement, count, left):
    ledger = old_ledger(tmp_path / "ledger", 12)
    before = rows(ledger.path, "records", "copies")
    assert subprocess.run([sys.executable, "-c", DYING, ledger.path, statement, str(count)], cwd=ROOT).returncode == 9
    assert rows(ledger.path, "records", "copies") == before and ledger.count() == 12
    assert command("ledger", "index", ledger.path).stdout == f"Indexed: {left}.\n" and index.waiting(ledger) == 0
    assert look_up(VERIFIER, TURNED, [ledger]).ledger.record["id"] == 1


def test_an_old_ledger_that_cannot_be_written_is_still_compared_with_and_says_what_it_lacks(tmp_path, monkeypatch):
    ledger, connect = old_ledger(tmp_path / "ledger"), partial(sqlite3.connect, uri=True)
    monkeypatch.setattr(sqlite3, "connect", lambda path, *rest, **options: connect(f"file:{path}?mode=ro", *rest, **options))
    assert look_up(VERIFIER, load_picture(MARKED), [ledger]).ledger.kind == "same"
    assert "could not be indexed" in look_up(VERIFIER, TURNED, [ledger]).note
    assert command("verify", MARKED, "--key", KEY_FILE, "--ledger", ledger.path).exit_code == 0


def test_one_damaged_picture_does_not_hide_the_other_records(tmp_path):
    ledger = old_ledger(tmp_path / "ledger", 2)
    with closing(sqlite3.connect(ledger.path)) as database, database:
        database.execute("UPDATE copies SET picture = x'00ff' WHERE record = 2")
        database.execute("UPDATE records SET nonce = x'000000' WHERE id = 2")
    index.bring_up_to_date(ledger)
    assert index.waiting(ledger) == 0 and look_up(VERIFIER, TURNED, [ledger]).message == MESSAGE


@pytest.mark.parametrize("ids", [[1], None])
def test_forgetting_erases_the_features_too(tmp_path, ids):
    ledger = recorded(tmp_path / "ledger")
    assert all(rows(ledger.path, "views", "features")) and ledger.forget(ids) == 1
    assert rows(ledger.path, "views", "features") == [[], []]


def test_a_file_that_cannot_be_written_leaves_no_record_and_costs_no_earlier_one(tmp_path):
    ledger, blocked = Ledger(tmp_path / "ledger"), tmp_path / "ledger" / "sealed.jpg"
    for count in (0, 1):
        with pytest.raises(InputError, match="Cannot write"):
            seal_file(UNMARKED, blocked, KEY, MESSAGE, ledger=ledger)
        assert ledger.count() == count
        if not count:
            seal_file(UNMARKED, tmp_path / "sealed.jpg", KEY, MESSAGE, ledger=ledger)
