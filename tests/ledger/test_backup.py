"""Exporting the ledger and learned readers, and merging them into another computer's."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import pytest

from anchormark_core import InputError, Ledger, Verifier, find_readers, load_picture, look_up
from anchormark_core.keys.families import known_families, note_families
from anchormark_core.ledger.backup import Holdings, export, restore
from anchormark_core.ledger.reminder import PILE, count_unexported, word_reminder
from anchormark_core.readers.store import save_readers

from evidence import READERS, entry_of, recorded, sealed, small_entry
from helpers import KEY, ROOT, command

FIXTURES = ROOT / "tests" / "fixtures"
RELEASED = FIXTURES / "backup-1" / "backup.zip"


def computer(folder):
    return Holdings(Ledger(folder / "ledger.sqlite"), folder)


def learn(own, name, like="demo"):
    save_readers([replace(find_readers(like)[0], name=name)], own.home / "readers")


def rows(ledger, query):
    with closing(sqlite3.connect(ledger.path)) as database, database:
        return database.execute(query).fetchall()


@pytest.fixture
def backup(tmp_path):
    first = computer(tmp_path / "first")
    rows(recorded(first.ledger.path), "UPDATE files SET time = '2025-01-02T03:04:05+00:00', uid = 'older'")
    learn(first, "mine")
    (first.home / "readers" / "damaged.safetensors").write_bytes(b"cut short")
    note_families(first.home, KEY, ["mine", "painted"])
    assert export(first, tmp_path / "backup.zip").describe().endswith("learn their models again: damaged.")
    return tmp_path / "backup.zip"


def test_a_second_computer_gets_the_same_records_and_a_second_import_changes_nothing(backup, tmp_path):
    first, second = computer(tmp_path / "first"), computer(tmp_path / "second")
    found, again = restore(second, backup), restore(second, backup)
    assert (found.records, found.readers, found.keys) == (1, ["mine"], [KEY.fingerprint])
    assert (again.records, again.known_records, again.readers, again.known_readers) == (0, 1, [], 1)
    for table in ("works", "small_copies", "marks", "files", "features"):
        assert rows(second.ledger, f"SELECT * FROM {table}") == rows(first.ledger, f"SELECT * FROM {table}") != []
    assert (
        count_unexported(second.ledger) == 0
        and KEY.reveal() not in backup.read_bytes()
        and KEY.reveal().hex().encode() not in backup.read_bytes()
    )


@pytest.mark.parametrize("sha256", ["", "of another file"])
def test_merging_replaces_nothing_and_the_first_date_is_the_evidence(backup, tmp_path, sha256):
    second = computer(tmp_path / "second")
    second.ledger.add(entry_of(sealed().verdict, sealed().pixels, "later.png", sha256))
    learn(second, "mine", "sd15")
    before = (second.home / "readers" / "mine.safetensors").read_bytes()
    assert restore(second, backup).readers == ["mine-2"] and (second.home / "readers" / "mine.safetensors").read_bytes() == before
    assert known_families([second.home], [KEY]) == {KEY.fingerprint: ["mine-2", "painted"]}
    record = look_up(Verifier([KEY], READERS, search="none"), sealed().pixels, [second.ledger]).ledger.record
    assert (record["time"][:10], record["name"], second.ledger.count()) == ("2025-01-02", "<i>original</i>.png", 2)
    with second.ledger.read() as queries:
        assert queries.count_works() == 1
    assert count_unexported(second.ledger)


def changed(backup, name, change):
    with zipfile.ZipFile(backup) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(backup, "w") as archive:
        for each, data in (members | {name: change(members.get(name))}).items():
            archive.writestr(each, data)


def with_sql(statement):
    def spoil(backup):
        rows(ledger := Ledger(backup.parent / "first" / "ledger.sqlite"), statement)
        changed(backup, "ledger.sqlite", lambda _: ledger.path.read_bytes())

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-900]), "incomplete"),
        (lambda path: path.write_bytes(path.read_bytes()[900:]), "incomplete"),
        (lambda path: path.write_bytes(b""), "not an AnchorMark backup"),
        (lambda path: path.write_bytes((data := path.read_bytes())[:30000] + b"spoilt" + data[30006:]), "damaged"),
        (lambda path: changed(path, "backup.json", lambda text: json.dumps(json.loads(text) | {"version": 2})), "newer format"),
        (lambda path: changed(path, "backup.json", lambda _: "[]"), "not an AnchorMark backup"),
        (lambda path: changed(path, "readers/mine.safetensors", lambda data: data[:-9]), "reader 'mine' is damaged"),
        (lambda path: changed(path, "ledger.sqlite", lambda data: data[::-1]), "Its ledger is not"),
        (with_sql("UPDATE small_copies SET pose = '[]'"), "ledger in it is damaged"),
        (with_sql("UPDATE files SET time = 'never'"), "ledger in it is damaged"),
        (with_sql("PRAGMA user_version = 9"), "newer format"),
    ],
)
def test_a_bad_backup_is_named_and_none_of_it_is_taken(backup, tmp_path, spoil, cause):
    spoil(backup)
    with pytest.raises(InputError, match=cause):
        restore(computer(tmp_path / "second"), backup)
    assert not (tmp_path / "second").exists()


def test_no_name_in_a_backup_leads_out_of_the_folder(backup, tmp_path):
    reader = (tmp_path / "first" / "readers" / "mine.safetensors").read_bytes()
    for name in ("../out.safetensors", "readers/../../out.safetensors", "readers/...safetensors"):
        changed(backup, name, lambda _: reader)
    changed(backup, "backup.json", lambda text: json.dumps(json.loads(text) | {"families": {"..": ["out"], "a": ["../../out"]}}))
    restore(computer(tmp_path / "deep" / "second"), backup)
    assert sorted(path.name for path in (tmp_path / "deep").rglob("*") if path.is_file()) == [
        "ledger.sqlite",
        "ledger.sqlite.exported",
        "mine.safetensors",
    ]


def test_a_released_backup_and_a_bare_ledger_of_version_1_are_imported(tmp_path):
    own, old = computer(tmp_path), next((FIXTURES / "ledger-1").glob("*.sqlite"))
    found, before = restore(own, RELEASED), old.read_bytes()
    assert found.readers == ["mine"] and own.ledger.newest(1)[0]["time"] == "2026-01-02T03:04:05+00:00"
    match = look_up(
        Verifier([KEY], find_readers("mine", [tmp_path / "readers"])), load_picture(FIXTURES / "v1" / "marked.png"), [own.ledger]
    )
    assert match.ledger.kind == "same"
    assert restore(own, old).records == Ledger(old).count() > 0 and old.read_bytes() == before


def test_the_commands_search_export_and_import_and_the_reminder_ends(tmp_path):
    first, second = (tmp_path / name / "user" for name in "ab")
    second.mkdir(parents=True)
    ledger = Ledger(first / "__anchormark" / "ledger.sqlite")
    ledger.add_all([small_entry(number, f"Été/{number}%.png") for number in range(PILE - 1)])
    assert word_reminder(ledger) is None and ledger.add(small_entry(PILE)) and f"{PILE} records" in word_reminder(ledger)
    assert len(command("ledger", "list", ledger.path, "--search", "éTÉ 7%").stdout.splitlines()) == 2
    assert f"{PILE} records" in command("backup", "export", tmp_path / "b.zip", "--comfyui", first.parent).stdout
    assert (
        not count_unexported(ledger)
        and "never overwritten" in command("backup", "export", tmp_path / "b.zip", "--ledger", ledger.path).stderr
    )
    assert KEY.fingerprint in command("backup", "import", tmp_path / "b.zip", "--comfyui", second.parent).stdout
    assert Ledger(second / "__anchormark" / "ledger.sqlite").newest(99) == ledger.newest(99)
    assert "--ledger" in command("backup", "import", tmp_path / "b.zip").stderr
    shutil.copy(recorded(tmp_path / "small").path, ledger.path)
    assert count_unexported(ledger) == 1
