import itertools

import pytest

from anchormark_core.batch.file_discovery import Skipped, find_files

from helpers import make_link


def touched(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def test_folders_that_link_to_each_other_are_each_visited_once(tmp_path):
    pictures = [touched(tmp_path / "all" / name / "a.png") for name in "abcdefg"]
    outside = touched(tmp_path / "outside" / "b.png")
    folders = [path.parent for path in pictures]
    links = [(first / second.name, second) for first, second in itertools.product(folders, [*folders, outside.parent])]
    if not all(make_link(*link) for link in links):
        pytest.skip("this system makes no links")
    for roots in ([tmp_path / "all"], folders, [tmp_path / "all", folders[2]]):
        assert sorted(find_files(roots)) == sorted([*pictures, folders[0] / "outside" / "b.png"])
    assert sorted(path.resolve() for path in find_files(folders[:1])) == [*pictures, outside]


@pytest.mark.parametrize("name", ["@eaDir", "#recycle", ".@__thumb", "$RECYCLE.BIN", ".Trash-1000", ".thumbnails", "__MACOSX"])
def test_a_systems_folder_is_skipped_aloud_unless_it_is_named(tmp_path, name):
    mine = [touched(tmp_path / "my thumbnails" / "a.png"), touched(tmp_path / "recycle" / "a.png")]
    theirs = touched(tmp_path / name / "a.png" / "THUMB.jpg")
    assert (
        list(find_files([tmp_path], skipped := Skipped())) == mine
        and f"thumbnails, trash or snapshots: 1 ({name})" in skipped.describe()
    )
    assert list(find_files([tmp_path / name])) == [theirs]
