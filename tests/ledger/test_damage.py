"""Exporting a damaged ledger, and importing a damaged backup."""

import random
import zipfile

import pytest

from anchormark_core import InputError, Ledger
from anchormark_core.ledger.backup import Holdings, export, restore
from anchormark_core.ledger.reminder import count_unexported

from evidence import small_records
from helpers import ROOT, command

RECORDS = 40


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    ledger = Ledger(tmp_path_factory.mktemp("whole") / "ledger")
    ledger.add_all(small_records(range(RECORDS)))
    return ledger.path.read_bytes()


def exported_and_imported(data, folder):
    folder.mkdir()
    (folder / "damaged").write_bytes(data)
    made = export(Holdings(Ledger(folder / "damaged"), folder), folder / "a.zip")
    assert (folder / "damaged").read_bytes() == data
    assert restore(Holdings(Ledger(folder / "new"), folder), folder / "a.zip").records == made.records
    return made


def test_whichever_bit_is_flipped_what_is_written_imports_and_any_loss_is_told(whole, tmp_path):
    page_starts = range(4096, len(whole), 4096)
    # Most bytes are free space or pictures, so the pages' headers and the records' own rows get flips of their own.
    rows = [whole.index(b"picture-%d.png" % number) - random.randrange(90) for number in range(0, RECORDS, 2)]
    places = [*rows, *(start + random.randrange(12) for start in page_starts), *random.sample(range(100, len(whole)), 20)]
    damaged = 0
    for number, place in enumerate(places):
        data = bytearray(whole)
        data[place] ^= 1 << random.randrange(8)
        made = exported_and_imported(bytes(data), tmp_path / str(number))
        assert made.records == RECORDS or "The ledger is damaged" in made.describe()
        damaged += made.is_damaged
    assert damaged > 10


def test_the_damaged_record_is_named_the_rest_is_saved_and_the_reminder_stays(whole, tmp_path):
    (tmp_path / "ledger").write_bytes(whole.replace(b"picture-6.png", b"pic\xffure-6.png"))
    printed = command("backup", "export", tmp_path / "a.zip", "--ledger", tmp_path / "ledger").stdout
    assert f"holds {RECORDS - 1} records" in printed and "1 record had to be left out (ids: 7)" in printed
    assert count_unexported(Ledger(tmp_path / "ledger")) == RECORDS


@pytest.mark.parametrize("places", ["first", "last", "both"])
@pytest.mark.parametrize("age", ["released", "new"])
def test_a_backup_whose_ledger_has_lost_its_name_is_refused(whole, tmp_path, places, age):
    exported_and_imported(whole, tmp_path / "made")
    data = (tmp_path / "made" / "a.zip" if age == "new" else ROOT / "tests/fixtures/backup-1/backup.zip").read_bytes()
    with zipfile.ZipFile(tmp_path / "made" / "a.zip" if age == "new" else ROOT / "tests/fixtures/backup-1/backup.zip") as archive:
        first = data.index(b"ledger.sqlite", archive.getinfo("ledger.sqlite").header_offset)
    damaged = bytearray(data)
    for place in {"first": [first], "last": [data.rindex(b"ledger.sqlite")], "both": [first, data.rindex(b"ledger.sqlite")]}[
        places
    ]:
        damaged[place] ^= 1
    (tmp_path / "damaged.zip").write_bytes(damaged)
    with pytest.raises(InputError, match="damaged or incomplete"):
        restore(Holdings(Ledger(tmp_path / "ledger"), tmp_path), tmp_path / "damaged.zip")


def test_records_behind_many_forgotten_ones_are_saved_too(whole, tmp_path):
    (tmp_path / "ledger").write_bytes(whole)
    with Ledger(tmp_path / "ledger").write() as changes:
        changes.database.execute("UPDATE small_copies SET rowid = rowid + 50000 WHERE work > 3")
        changes.database.execute("UPDATE files SET time = 'no date' WHERE id = 1")
    assert exported_and_imported((tmp_path / "ledger").read_bytes(), tmp_path / "work").records == RECORDS - 1
