import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from anchormark_core import InputError, Ledger
from anchormark_core.ledger.store import Record, SmallCopy

from helpers import KEY, KEY_FILE, MARKED, MESSAGE, ROOT, command, json_lines

WRITER = """
import sys
from anchormark_core.ledger.store import Ledger, Record, SmallCopy
for number in range(int(sys.argv[3])):
    copy = SmallCopy(0, {}, b"glance", bytes(50_000))
    print(Ledger(sys.argv[1]).add(Record("f", "m", b"n", "name", f"{sys.argv[2]}{number}", None, [copy, copy])), flush=True)
"""


def entry(sha256="a", name="name", picture=b"picture"):
    return Record("f", "m", b"n", name, sha256, None, [SmallCopy(0, {}, b"glance", picture)])


def writer(path, name, count):
    return subprocess.Popen([sys.executable, "-c", WRITER, path, name, str(count)], stdout=subprocess.PIPE, text=True, cwd=ROOT)


def test_two_processes_make_and_fill_one_ledger(tmp_path):
    writers = [writer(tmp_path / "ledger", name, 60) for name in "ab"]
    ids = [int(line) for each in writers for line in each.communicate()[0].split()]
    assert sorted(ids) == list(range(1, 121)) and Ledger(tmp_path / "ledger").count() == 120


def test_a_kill_loses_no_finished_record_and_leaves_no_half_one(tmp_path):
    with writer(tmp_path / "ledger", "a", 10**6) as process:
        finished = [int(process.stdout.readline()) for _ in range(30)]
        process.kill()
        finished += map(int, process.stdout.read().split())
    ledger = Ledger(tmp_path / "ledger")
    ids = [each["id"] for each in ledger.newest(10**6)]
    assert set(finished) <= set(ids) and {len(ledger.record(each)[1]) for each in ids} == {2}
    assert ledger.add(entry()) == max(ids) + 1


def test_a_look_up_among_100_000_records_takes_as_few_steps_as_among_one(tmp_path, monkeypatch):
    ledger, steps, connect = Ledger(tmp_path / "ledger"), [], sqlite3.connect
    ledger.add(entry())

    def counting(*arguments, **options):
        (database := connect(*arguments, **options)).set_progress_handler(lambda: steps.append(1), 1)
        return database

    def cost():
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", counting)
            steps.clear()
            assert ledger.thumbnails("f", "m", b"n") == [(1, b"glance")] and ledger.record(1)
        return len(steps)

    few = cost()
    with ledger.opened(writing=True) as database:
        rows = [(number, number.to_bytes(3, "big")) for number in range(2, 100_001)]
        database.executemany("INSERT INTO records VALUES (?, 'f', 'm', ?, '', '', '', NULL)", rows)
        database.executemany("INSERT INTO copies VALUES (?, 0, '{}', ?, x'')", rows)
    assert ledger.count() == 100_000 and 10 < cost() < 2 * few


def test_a_second_record_keeps_the_first_date_and_forgetting_erases_the_copy(tmp_path):
    ledger = Ledger(tmp_path / "new" / "ledger")
    assert [ledger.add(each) for each in (entry(picture=b"my work" * 3000), entry(name="again"), entry("b", "\udcff"))] == [
        1,
        1,
        2,
    ]
    assert os.name == "nt" or ledger.path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="no record 7, so nothing"):
        ledger.forget([1, 7])
    assert b"my work" in ledger.path.read_bytes() and ledger.forget([1]) == 1
    assert b"my work" not in ledger.path.read_bytes() and [each["name"] for each in ledger.newest(5)] == ["\\udcff"]
    assert ledger.forget(None) == 1 and ledger.add(entry()) == 3


@pytest.mark.parametrize(
    ("statement", "cause"),
    [(None, "not an AnchorMark ledger"), ("PRAGMA application_id = 1", "another program"), ("PRAGMA user_version = 3", "newer")],
)
def test_another_file_is_named_and_left_alone(tmp_path, statement, cause):
    path = tmp_path / "ledger"
    if statement:
        Ledger(path).create()
        with closing(sqlite3.connect(path)) as database:
            database.execute(statement)
    else:
        shutil.copy(KEY_FILE, path)
    before = path.read_bytes()
    result = command("seal", MARKED, "--key", KEY_FILE, "--message", MESSAGE, "--out", tmp_path / "out", "--ledger", path)
    assert result.exit_code == 2 and cause in result.stderr and path.read_bytes() == before and not (tmp_path / "out").exists()


def test_the_stored_ledger_of_format_1_opens_whole(tmp_path):
    path = shutil.copy(ROOT / "tests" / "fixtures" / "ledger-1" / "ledger.sqlite", tmp_path)
    (found,) = json_lines(command("verify", MARKED, "--key", KEY_FILE, "--ledger", path, "--json").stdout)
    (record,) = json_lines(command("ledger", "list", path, "--json").stdout)
    assert (found["ledger"]["match"], found["ledger"]["record"]["sha256"]) == ("same", found["sha256"])
    assert (record["name"], record["message"], record["fingerprint"]) == ("marked.png", MESSAGE, KEY.fingerprint)
