from anchormark_core.keys.families import known_families, note_families

from helpers import KEY, OTHER_KEY


def test_notes_add_up_over_folders_and_belong_to_one_key(tmp_path):
    note_families(tmp_path / "a", KEY, ["flux1", "painted"])
    note_families(tmp_path / "a", KEY, ["flux1"])
    note_families(tmp_path / "b", KEY, ["sdxl"])
    known = known_families([tmp_path / name for name in "abc"], [KEY, OTHER_KEY])
    assert known == {KEY.fingerprint: ["flux1", "painted", "sdxl"], OTHER_KEY.fingerprint: []}


def test_a_folder_that_cannot_be_written_costs_nothing_but_the_note(tmp_path):
    (home := tmp_path / "home").write_text("a file")
    note_families(home, KEY, ["flux1"])
    assert known_families([home], [KEY]) == {KEY.fingerprint: []} and home.read_text() == "a file"
