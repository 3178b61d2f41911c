"""Files that appear whole or not at all, and the sweeping of what a killed run has left."""

import os
import subprocess
import sys
import time

import pytest

from anchormark_core import InputError
from anchormark_core.common.atomic_write import draft_new_file, draft_replacement, write_new
from anchormark_core.common.scratch import MAX_RUN_SECONDS, scratch_folder, sweep_drafts

HOLD_A_DRAFT = """
import pathlib, sys
from anchormark_core.common.atomic_write import draft_new_file
with draft_new_file(pathlib.Path(sys.argv[1])) as draft:
    print(draft, flush=True)
    input()
"""


def test_a_draft_is_left_to_its_run_while_that_lives_and_is_swept_once_it_is_killed(tmp_path):
    arguments = [sys.executable, "-c", HOLD_A_DRAFT, tmp_path / "a"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        draft = run.stdout.readline().strip()
        sweep_drafts(tmp_path)
        assert os.path.exists(draft)
        run.kill()
        run.wait()
    assert os.path.exists(draft)
    write_new(tmp_path / "b", b"")
    assert os.listdir(tmp_path) == ["b"]


def test_another_threads_or_this_ones_own_folder_is_not_swept(tmp_path):
    with scratch_folder(tmp_path) as first, scratch_folder(tmp_path) as second:
        sweep_drafts(tmp_path)
        assert first.is_dir() and second.is_dir()
    assert not os.listdir(tmp_path)


def test_nothing_else_is_swept_but_an_older_releases_stale_draft(tmp_path):
    kept = ["anchormark-0123456789abcdef.draft", "anchormark-notes.draft", "mine.draft"]
    stale = "anchormark-fedcba9876543210.draft"
    for name in (*kept, stale):
        (tmp_path / name).touch()
    for name in (*kept[1:], stale):
        os.utime(tmp_path / name, (time.time() - 2 * MAX_RUN_SECONDS,) * 2)
    sweep_drafts(tmp_path)
    assert sorted(os.listdir(tmp_path)) == kept


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(InputError, match="never overwritten"), draft_new_file(tmp_path / "a"):
        write_new(tmp_path / "a", b"theirs")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"theirs"]


def test_an_earlier_output_stays_until_the_new_one_is_whole(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), draft_replacement(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    with draft_replacement(path) as draft:
        draft.write_text("new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["new"]


def test_results_are_not_lost_if_a_spreadsheet_program_holds_the_earlier_file(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(InputError, match="The new file is"), draft_replacement(path) as draft:
        draft.write_text("new")
    assert sorted(each.read_text() for each in tmp_path.iterdir()) == ["new", "old"]
