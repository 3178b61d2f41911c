import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import fields, replace

import pytest

from anchormark_core import InputError, Ledger, Pose
from anchormark_core.ledger.database import schema
from anchormark_core.ledger.merging import check_whole, merge
from anchormark_core.ledger.mirror import update_mirror
from anchormark_core.ledger.nouns import POSE_FIELDS, Stamp

from evidence import damage_table, small_entry, small_records
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, ROOT, command, json_lines

WRITER = """
import sys
from anchormark_core.ledger.nouns import Entry, File, Mark, SmallCopy, Work
from anchormark_core.ledger.store import Ledger
for number in range(int(sys.argv[3])):
    name = f"{sys.argv[2]}{number}"
    copy = SmallCopy(0.0, {}, b"thumbnail", bytes(50_000))
    entry = Entry(Work(name, 1.0, [copy, copy]), [Mark("f", "m", b"n", {})], File("name", name))
    print(Ledger(sys.argv[1]).add(entry), flush=True)
"""
STAMP = Stamp("2026-01-02T03:04:05+00:00", "an authority", b"a signed token", b"salt", b"path")


def start_writer(path, name, count):
    return subprocess.Popen([sys.executable, "-c", WRITER, path, name, str(count)], stdout=subprocess.PIPE, text=True, cwd=ROOT)


def of_one_work(number, message):
    return replace(small_entry(number, message=message), work=small_entry(0, picture=b"my work" * 3000).work)


def list_ids(ledger, **selection):
    return [record["id"] for record in ledger.newest(10**6, **selection)]


def test_two_processes_make_and_fill_one_ledger(tmp_path):
    writers = [start_writer(tmp_path / "ledger", name, 60) for name in "ab"]
    ids = [int(line) for writer in writers for line in writer.communicate()[0].split()]
    assert sorted(ids) == list(range(1, 121)) and Ledger(tmp_path / "ledger").count() == 120


def test_a_kill_loses_no_finished_record_and_leaves_no_half_one(tmp_path):
    with start_writer(tmp_path / "ledger", "a", 10**6) as process:
        finished = [int(process.stdout.readline()) for _ in range(30)]
        process.kill()
        finished += map(int, process.stdout.read().split())
    ledger = Ledger(tmp_path / "ledger")
    ids = list_ids(ledger)
    with ledger.read() as queries:
        assert {len(queries.list_copies(queries.find_work_of_file(number))) for number in ids} == {2}
        assert queries.count_works() == len(ids)
    assert set(finished) <= set(ids) and ledger.add(small_entry(1)) == max(ids) + 1


def test_a_look_up_among_100_000_records_takes_as_few_steps_as_among_one(tmp_path, monkeypatch):
    ledger = Ledger(tmp_path / "ledger")
    ledger.add(small_entry(1))
    steps = []
    connect = sqlite3.connect

    def connect_and_count(*arguments, **options):
        database = connect(*arguments, **options)
        database.set_progress_handler(lambda: steps.append(1), 1)
        return database

    def count_steps():
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", connect_and_count)
            steps.clear()
            (glimpse,) = ledger.glimpse_works(KEY.fingerprint, "m", b"nonce")
            assert glimpse.thumbnails == [b"thumbnail"] and ledger.read_work(glimpse.work).marks
            assert ledger.find_written(small_entry(1).file.sha256, KEY.fingerprint) == 1
        return len(steps)

    few = count_steps()
    rows = [{"n": number} for number in range(2, 100_001)]
    with ledger.write() as changes:
        for values in (
            "works VALUES (:n, :n, NULL, NULL, '')",
            "small_copies VALUES (:n, 0, '{}', x'', x'')",
            f"marks VALUES (:n, :n, '{KEY.fingerprint}', 'm', :n, '{{}}', NULL, NULL, 1, '')",
            "files VALUES (:n, :n, '', '', :n, NULL, 0)",
            "file_marks VALUES (:n, :n)",
        ):
            changes.database.executemany(f"INSERT INTO {values}", rows)
    assert ledger.count() == 100_000 and 10 < count_steps() < 2 * few


def test_a_second_record_keeps_the_first_date_and_forgetting_erases_the_copy(tmp_path):
    ledger = Ledger(tmp_path / "new" / "ledger")
    entries = small_entry(1, picture=b"my work" * 3000), small_entry(1, "again"), small_entry(2, "\udcff")
    assert [ledger.add(entry) for entry in entries] == [1, 1, 2]
    assert os.name == "nt" or ledger.path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="no record 7, so nothing"):
        ledger.forget([1, 7])
    assert b"my work" in ledger.path.read_bytes() and ledger.forget([1]) == 1
    assert b"my work" not in ledger.path.read_bytes() and [record["name"] for record in ledger.newest(5)] == ["\\udcff"]
    assert ledger.forget(None) == 1 and ledger.add(small_entry(1)) == 3


def test_a_work_stays_until_its_last_file_is_forgotten(tmp_path):
    ledger = Ledger(tmp_path / "ledger")
    ledger.add_all([of_one_work(1, "for Anna"), of_one_work(2, "for Ben")])
    ledger.forget([1])
    assert b"for Anna" not in ledger.path.read_bytes() and ledger.read_picture(2) == b"my work" * 3000
    ledger.forget([2])
    assert b"my work" not in ledger.path.read_bytes()


def test_a_mark_that_the_small_copy_shows_pays_for_that_even_after_it_was_forgotten(tmp_path):
    def paint_for(number, message):
        entry = of_one_work(number, message)
        return replace(entry, marks=[replace(entry.marks[0], nonce=message.encode(), is_in_copies=False)])

    ledger = Ledger(tmp_path / "ledger")
    ledger.add_all([paint_for(1, "A"), paint_for(2, "B")])
    ledger.forget([1])
    merge(ledger, copy := Ledger(tmp_path / "copy"))
    for holder in (ledger, copy):
        holder.add_all([paint_for(3, "C"), paint_for(4, "A")])
        assert {mark.message: mark.is_in_copies for mark, _ in holder.read_work(1).marks} == {"A": True, "B": False, "C": False}


@pytest.mark.parametrize("pose", ["'{\"angel\": 1}'", "'{'", "CAST(x'ff' AS TEXT)"])
def test_sealing_a_damaged_work_again_mends_it(tmp_path, pose):
    ledger = Ledger(tmp_path / "ledger")
    ledger.add(of_one_work(1, "first"))
    with ledger.write() as changes:
        changes.database.execute(f"UPDATE small_copies SET pose = {pose}")
    ledger.add(of_one_work(2, "second"))
    check_whole(ledger)
    assert len(ledger.read_work(1).marks) == 2 and {field.name for field in fields(Pose)} == POSE_FIELDS


def test_damage_in_the_target_of_a_merge_is_not_blamed_on_the_source(tmp_path):
    source, target = Ledger(tmp_path / "source"), Ledger(tmp_path / "target")
    source.add(small_entry(1))
    target.add(small_entry(2))
    damage_table(target, "files")
    with pytest.raises(InputError, match="target is not an AnchorMark ledger, or it is damaged"):
        merge(source, target)


def test_records_are_found_by_their_exact_message_or_key(tmp_path):
    ledger = Ledger(tmp_path / "ledger")
    ledger.add_all([small_entry(number, message=text) for number, text in enumerate(["buyer 1", "buyer 12", "Buyer 1"])])
    stranger = small_entry(7, message="buyer 1")
    ledger.add(replace(stranger, marks=[replace(stranger.marks[0], fingerprint="00ff")]))
    assert list_ids(ledger, message="buyer 1") == [4, 1] and list_ids(ledger, search="buyer 1") == [4, 3, 2, 1]
    assert list_ids(ledger, message="buyer 1", fingerprint=KEY.fingerprint) == [1] and ledger.count(fingerprint="00FF") == 1
    printed = command("ledger", "list", ledger.path, "--message", "buyer 12", "--json").stdout
    assert [record["id"] for record in json_lines(printed)] == [2]


def test_a_job_that_fails_does_not_take_away_the_record_of_one_that_makes_the_same_file(tmp_path):
    ledger = Ledger(tmp_path / "ledger")
    assert [ledger.add(small_entry(1), is_pending=True) for _ in range(2)] == [1, 1]
    ledger.withdraw([1])
    assert ledger.newest(1)[0]["pending"]
    ledger.confirm({1: "final.png"})
    ledger.withdraw([ledger.add(small_entry(1), is_pending=True)])
    ledger.withdraw([ledger.add(small_entry(2), is_pending=True)])
    assert [(record["name"], record["pending"]) for record in ledger.newest(9)] == [("final.png", False)]


@pytest.mark.parametrize("take", [merge, update_mirror])
def test_a_file_keeps_its_hash_date_and_ids_in_another_ledger_and_a_later_stamp_follows_it(tmp_path, take):
    source = Ledger(tmp_path / "source")
    target = Ledger(tmp_path / "target").create()
    source.add_all(small_records(range(3)))
    source.forget([2])
    take(source, target)
    with source.write() as changes:
        changes.add_stamp(3, STAMP)
    take(source, target)
    assert target.newest(9) == source.newest(9) and list_ids(target) == [3, 1]
    with target.read() as queries:
        assert (queries.list_stamps(1), queries.list_stamps(3)) == ([], [STAMP])
    target.forget([3])
    assert STAMP.token not in target.path.read_bytes()


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (None, "not an AnchorMark ledger"),
        ("PRAGMA application_id = 1", "another program"),
        (f"PRAGMA user_version = {schema.VERSION + 1}", "newer"),
    ],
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


def test_no_connection_is_left_open(tmp_path, monkeypatch):
    """Python 3.13 warns of one, and Windows cannot move its file."""
    opened = []
    connect = sqlite3.connect

    def connect_and_note(*arguments, **options):
        opened.append(connect(*arguments, **options))
        return opened[-1]

    monkeypatch.setattr(sqlite3, "connect", connect_and_note)
    ledger = Ledger(shutil.copyfile(ROOT / "tests" / "fixtures" / "ledger-2" / "ledger.sqlite", tmp_path / "ledger"))
    ledger.forget([ledger.add(small_entry(1))])
    merge(ledger, Ledger(tmp_path / "other"))
    with pytest.raises(InputError):
        ledger.forget([7])
    assert len(opened) > 5
    for database in opened:
        with pytest.raises(sqlite3.ProgrammingError, match="closed"):
            database.execute("SELECT 1")
