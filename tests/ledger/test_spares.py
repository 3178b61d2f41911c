"""The spare by which a ComfyUI's keys, ledger and readers outlive it."""

import shutil
from dataclasses import replace

import pytest

from anchormark_core import InputError, Ledger, find_readers, load_picture, look_up
from anchormark_core.keys.families import known_families, note_families
from anchormark_core.keys.store import KeyStore
from anchormark_core.ledger.backup import Holdings, export, restore
from anchormark_core.ledger.reminder import count_unexported
from anchormark_core.ledger.spares import Spares
from anchormark_core.readers.store import save_readers

from evidence import damage_table, small_entry, small_records
from helpers import KEY, OTHER_KEY, ROOT, demo_verifier


def comfyui(tmp_path, name, key=None, records=()):
    spares = Spares(tmp_path / name, tmp_path / "spares")
    if key:
        KeyStore(spares.home).add("my-key", key)
    if records:
        ledger_of(spares).add_all(small_records(records))
    return spares


def ledger_of(spares):
    return Ledger(spares.home / "ledger.sqlite")


def listed(ledger):
    return [(record["name"], record["time"]) for record in ledger.newest(999)]


def test_a_new_comfyui_in_the_same_place_gets_all_back_and_is_still_reminded_to_back_up(tmp_path):
    old = comfyui(tmp_path, "build", KEY, range(120))
    save_readers([replace(find_readers("demo")[0], name="mine")], old.home / "readers")
    note_families(old.home, KEY, ["mine"])
    old.keep()
    before = listed(ledger_of(old))
    shutil.rmtree(old.home)

    new = comfyui(tmp_path, "build")
    assert new.keep() is None
    (offer,) = new.offers()
    assert (offer.keys, offer.records, offer.readers) == (["my-key"], 120, 1)
    assert new.bring_in(offer.id) == (["my-key"], "Brought in 1 key: my-key. Imported 120 records and 1 reader.")
    assert KeyStore(new.home).load("my-key").reveal() == KEY.reveal() and listed(ledger_of(new)) == before
    assert known_families([new.home], [KEY]) == {KEY.fingerprint: ["mine"]}
    assert not KeyStore(new.home).is_backed_up(KEY) and count_unexported(ledger_of(new)) == 120
    new.keep()
    assert new.offers() == []
    with pytest.raises(InputError, match="brought in already"):
        new.bring_in(offer.id)


def test_two_comfyuis_keep_apart_and_no_key_replaces_its_namesake(tmp_path):
    first, second = comfyui(tmp_path, "a", KEY, [1]), comfyui(tmp_path, "b", OTHER_KEY, [2, 3])
    assert first.keep() != second.keep()
    assert first.bring_in(first.offers()[0].id)[0] == ["my-key-2"]
    assert KeyStore(first.home).load("my-key").fingerprint == KEY.fingerprint
    assert (ledger_of(first).count(), ledger_of(second).count()) == (3, 2)


def test_what_is_forgotten_or_renamed_is_so_in_the_spare_too(tmp_path):
    spares = comfyui(tmp_path, "a", KEY, range(3))
    pending = ledger_of(spares).add(small_entry(3), is_pending=True)
    spares.keep()
    ledger_of(spares).forget([3])
    ledger_of(spares).confirm({pending: "final.png"})
    mirror = Ledger(spares.keep() / "ledger.sqlite")
    assert listed(mirror)[0][0] == "final.png"
    assert listed(mirror) == listed(ledger_of(spares)) and b"picture-2.png" not in mirror.path.read_bytes()
    ledger_of(spares).forget(None)
    spares.keep()
    assert mirror.count() == 0 and spares.offers() == []


@pytest.mark.parametrize("successor", [[], [7], [7, 8, 9]])
def test_a_ledger_that_is_deleted_or_replaced_does_not_take_its_spare_along(tmp_path, successor):
    spares = comfyui(tmp_path, "a", KEY, [1, 2])
    spares.keep()
    ledger_of(spares).path.unlink()
    comfyui(tmp_path, "a", records=successor).keep()
    (offer,) = spares.offers()
    spares.bring_in(offer.id)
    assert ledger_of(spares).count() == 2 + len(successor)


def test_a_portable_comfyui_writes_nothing_outside_itself(tmp_path):
    assert replace(comfyui(tmp_path, "a", KEY, [1]), is_kept=False).keep() is None and not (tmp_path / "spares").exists()


def test_the_released_spare_is_brought_in(tmp_path):
    fixtures = ROOT / "tests" / "fixtures"
    shutil.copytree(fixtures / "spare-1", tmp_path / "spares")
    spares = comfyui(tmp_path, "a")
    spares.bring_in(spares.offers()[0].id)
    verifier = demo_verifier(KeyStore(spares.home).load("my-key"))
    assert look_up(verifier, load_picture(fixtures / "v1" / "marked.png"), [ledger_of(spares)]).ledger.kind == "same"


def test_a_spare_is_offered_again_once_it_has_more_and_so_is_ones_own_for_a_lost_key(tmp_path):
    first, second = comfyui(tmp_path, "a", KEY, [1]), comfyui(tmp_path, "b")
    first.keep()
    second.bring_in(second.offers()[0].id)
    assert first.offers() == second.offers() == []
    comfyui(tmp_path, "a", records=[2]).keep()
    assert "Imported 1 record" in second.bring_in(second.offers()[0].id)[1]
    shutil.rmtree(first.home / "keys")
    first.keep()
    assert first.bring_in(first.offers()[0].id)[0] == ["my-key"] and first.offers() == []


def test_rows_that_damage_hides_are_not_taken_for_forgotten_ones(tmp_path):
    spares = comfyui(tmp_path, "a", KEY, range(20))
    mirror = Ledger(spares.keep() / "ledger.sqlite")
    with ledger_of(spares).read() as queries:
        page = queries.fetch_value("SELECT rootpage FROM sqlite_master WHERE name = 'files'")
    data = bytearray(ledger_of(spares).path.read_bytes())
    data[4096 * (page - 1) + 4] ^= 16  # the count of its rows
    ledger_of(spares).path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        spares.keep()
    assert mirror.count() == 20


def test_a_record_that_a_rebuilt_ledger_lacks_is_not_taken_for_a_forgotten_one(tmp_path):
    spares = comfyui(tmp_path, "a", KEY, range(5))
    spares.keep()
    damaged = Ledger(ledger_of(spares).path.rename(tmp_path / "damaged"))
    with damaged.write() as changes:
        changes.database.execute("UPDATE files SET time = 'no date' WHERE id = 3")
    export(Holdings(damaged, tmp_path), tmp_path / "a.zip")
    assert restore(Holdings(ledger_of(spares), spares.home), tmp_path / "a.zip").records == 4
    spares.keep()
    assert "Imported 1 record" in spares.bring_in(spares.offers()[0].id)[1]


def test_a_damaged_mirror_is_set_aside_and_a_migration_keeps_a_whole_one(tmp_path):
    spares = comfyui(tmp_path, "a", KEY)
    shutil.copyfile(ROOT / "tests" / "fixtures" / "ledger-2" / "ledger.sqlite", ledger_of(spares).path)
    mirror = Ledger(spares.keep() / "ledger.sqlite")
    ledger_of(spares).add(small_entry(1))
    spares.keep()
    assert mirror.count() == 2 and len(list(spares.folder.iterdir())) == 1
    damage_table(mirror, "files")
    spares.keep()
    assert listed(mirror) == listed(ledger_of(spares)) and len(list(spares.folder.iterdir())) == 2
