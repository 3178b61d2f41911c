"""Ledgers of earlier formats: read as they are, and converted when they are first written to."""

import json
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
from anchormark_core.ledger.backup import Holdings, restore

from evidence import recorded, small_entry
from first_look import no_first_search
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, ROOT, UNMARKED, command
from ledger_verdicts import LEDGERS, copy_ledger, list_records, list_verdicts

FIXTURES = ROOT / "tests" / "fixtures"
RELEASED = json.loads((FIXTURES / "interface-4d96f44" / "ledger-verdicts.json").read_text("utf-8"))
VERIFIER = Verifier([KEY], find_readers("demo"), search="none")
TURNED = rotate(load_picture(MARKED), 33)
# It dies in the middle of the nth statement of some kind, with the transaction open.
DYING = """
import os, sqlite3, sys
from anchormark_core.ledger.store import Ledger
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
Ledger(sys.argv[1]).check_writable()
from anchormark_core.ledger import index
index.bring_up_to_date(Ledger(sys.argv[1]))
"""


def rows(path, *tables):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return [database.execute(f"SELECT * FROM {table}").fetchall() for table in tables]


def read_version(path):
    return rows(path, "pragma_user_version")[0][0][0]


def old_ledger(path, records=1):
    """Of format 1, with so many records of the same picture."""
    shutil.copyfile(FIXTURES / "ledger-1" / "ledger.sqlite", path)
    with closing(sqlite3.connect(path)) as database, database:
        for number in range(2, records + 1):
            columns = "fingerprint, message, nonce, time, name"
            database.execute(f"INSERT INTO records SELECT ?, {columns}, ?, NULL FROM records LIMIT 1", (number, number))
            database.execute("INSERT INTO copies SELECT ?, seconds, pose, glance, picture FROM copies LIMIT 1", (number,))
    return Ledger(path)


@pytest.mark.parametrize("name", LEDGERS)
def test_a_released_ledger_gives_the_same_verdicts_and_dates_after_migration_and_a_copy_is_kept(tmp_path, name):
    path = copy_ledger(name, tmp_path)
    version = read_version(path)
    before = rows(path, "records", "copies")
    assert list_records(path) == RELEASED[name]["records"] and read_version(path) == version
    Ledger(path).check_writable()
    assert read_version(path) == 3 and rows(f"{path}.format-{version}", "records", "copies") == before
    assert {"records": list_records(path), "verdicts": list_verdicts(name, path, tmp_path)} == RELEASED[name]


@pytest.mark.parametrize("name", ["ledger-2", "ledger-2-clip"])
def test_checking_files_changes_nothing_in_an_older_ledger_that_has_an_index(tmp_path, name):
    path = copy_ledger(name, tmp_path)
    assert list_verdicts(name, path, tmp_path) == RELEASED[name]["verdicts"]
    assert path.read_bytes() == (FIXTURES / name / "ledger.sqlite").read_bytes()


@pytest.mark.parametrize(("name", "file"), [("backup-1", "backup.zip"), ("ledger-1-clip", "ledger.sqlite")])
def test_an_import_gives_the_same_verdicts_and_dates_too(tmp_path, name, file):
    ledger = Ledger(tmp_path / "new")
    restore(Holdings(ledger, tmp_path), FIXTURES / name / file)
    assert {"records": list_records(ledger.path), "verdicts": list_verdicts(name, ledger.path, tmp_path)} == RELEASED[name]


def test_the_stored_ledger_of_format_3_opens_whole(tmp_path):
    ledger = Ledger(copy_ledger("ledger-3", tmp_path))
    with ledger.read() as queries:
        assert (queries.count_records(), queries.count_marks(), queries.count_works()) == (3, 3, 2)
    found = look_up(VERIFIER, TURNED, [ledger])
    assert (found.message, found.ledger.kind, found.ledger.record["id"]) == (MESSAGE, "same", 1)
    found = look_up(
        Verifier([KEY], find_readers("sd3"), search="none"), load_picture(FIXTURES / "ledger-3" / "copy.jpg"), [ledger]
    )
    assert (found.message, found.found_by, found.ledger.record["id"]) == ("for Ben", "ledger", 3)


def test_old_records_of_one_picture_are_not_joined_and_no_id_is_used_again(tmp_path):
    ledger = old_ledger(tmp_path / "ledger", 4)
    with closing(sqlite3.connect(ledger.path)) as database, database:
        database.execute("DELETE FROM copies WHERE record = 4")
        database.execute("DELETE FROM records WHERE id = 4")
    uids = [record["uid"] for record in ledger.newest(9)]
    assert ledger.add(small_entry(1)) == 5 and [record["uid"] for record in ledger.newest(9)][1:] == uids
    assert len(rows(ledger.path, "works")[0]) == 4


def test_the_features_of_a_stored_picture_are_those_that_were_stored():
    [(picture,)], stored = rows(FIXTURES / "ledger-2" / "ledger.sqlite", "(SELECT picture FROM copies)", "features")
    words = {feature.word for feature in index.find_features(picture)}
    assert len(stored) > 100 and sum(row[0] in words for row in stored) > 0.95 * len(stored)


@pytest.mark.parametrize(
    ("statement", "count", "version", "left"),
    [
        ("CREATE TABLE works", 1, 1, 12),
        ("INTO main.files", 1, 1, 12),
        ("DROP TABLE IF EXISTS records", 1, 1, 12),
        ("VACUUM", 1, 3, 12),
        ("UPDATE work_views", 11, 3, 4),
    ],
)
def test_a_killed_migration_loses_nothing_and_goes_on_where_it_stopped(tmp_path, statement, count, version, left):
    ledger = old_ledger(tmp_path / "ledger", 12)
    before = rows(ledger.path, "records", "copies")
    records = ledger.newest(99)
    assert subprocess.run([sys.executable, "-c", DYING, ledger.path, statement, str(count)], cwd=ROOT).returncode == 9
    assert ledger.newest(99) == records and read_version(ledger.path) == version
    assert command("ledger", "index", ledger.path).stdout == f"Indexed: {left}.\n" and index.count_waiting(ledger) == 0
    assert ledger.newest(99) == records and look_up(VERIFIER, TURNED, [ledger]).ledger.record["id"] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ledger", "ledger.format-1"]
    assert rows(tmp_path / "ledger.format-1", "records", "copies") == before


def test_a_damaged_old_ledger_is_not_converted(tmp_path):
    ledger = old_ledger(tmp_path / "ledger", 2)
    with closing(sqlite3.connect(ledger.path)) as database, database:
        database.execute("DELETE FROM records WHERE id = 2")  # which leaves its small copy
    before = ledger.path.read_bytes()
    with pytest.raises(InputError, match="damaged, so it was left as it is"):
        ledger.add(small_entry(1))
    assert ledger.path.read_bytes() == before


def test_an_old_ledger_that_cannot_be_written_is_still_compared_with_and_says_what_it_lacks(tmp_path, monkeypatch):
    ledger = old_ledger(tmp_path / "ledger")
    connect = partial(sqlite3.connect, uri=True)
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
    assert index.count_waiting(ledger) == 0 and look_up(VERIFIER, TURNED, [ledger]).message == MESSAGE


@pytest.mark.parametrize("ids", [[1], None])
def test_forgetting_erases_the_features_too(tmp_path, ids):
    ledger = recorded(tmp_path / "ledger")
    assert all(rows(ledger.path, "work_views", "features")) and ledger.forget(ids) == 1
    assert rows(ledger.path, "work_views", "features") == [[], []]


@pytest.mark.parametrize("version", [1, 2])
def test_what_is_forgotten_does_not_linger_in_the_copy_that_was_kept(tmp_path, version):
    ledger = Ledger(copy_ledger(f"ledger-{version}", tmp_path))
    picture = ledger.read_picture(1)
    users_own = shutil.copyfile(ledger.path, tmp_path / f"ledger.sqlite.format-{version}.mine")
    assert ledger.forget([1]) == 1 and picture[:200] in users_own.read_bytes()
    for path in (ledger.path, tmp_path / f"ledger.sqlite.format-{version}"):
        assert picture[:200] not in path.read_bytes() and MESSAGE.encode() not in path.read_bytes()


def test_a_file_that_cannot_be_written_leaves_no_record_and_costs_no_earlier_one(tmp_path):
    ledger = Ledger(tmp_path / "ledger").create()
    blocked = tmp_path / "ledger" / "sealed.jpg"
    for count in (0, 1):
        with pytest.raises(InputError, match="Cannot write"), no_first_search():
            seal_file(UNMARKED, blocked, KEY, MESSAGE, ledger=ledger)
        assert ledger.count() == count
        if not count:
            with no_first_search():
                seal_file(UNMARKED, tmp_path / "sealed.jpg", KEY, MESSAGE, ledger=ledger)
