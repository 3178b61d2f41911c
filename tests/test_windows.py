"""What Windows and network shares do differently, with stand-ins for them."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import click.core
import psutil
import pytest
from fixed_paint import FixedPaint

from anchormark_core import InputError, Ledger, find_readers, save_key
from anchormark_core.cli import main, run_seal
from anchormark_core.common import folders
from anchormark_core.common.atomic_write import draft_new_file
from anchormark_core.keys.store import KeyStore
from anchormark_core.media.clips import ClipFile
from anchormark_core.sealing import files

from films import film, scenery
from helpers import KEY, KEY_FILE, ROOT, command


@pytest.fixture
def given(tmp_path, monkeypatch):
    """What `seal` is given, from arguments that no shell has expanded, by a Click that takes itself to be on Windows."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(
        click.core, "_expand_args", lambda arguments: [each.replace("$$", "$") for each in click.utils._expand_args(arguments)]
    )
    for name in ("photo1.jpg", "photo[1].jpg", "a.png", "b[2].png"):
        (tmp_path / name).touch()

    def run(*arguments):
        seen = {}
        monkeypatch.setattr(run_seal, "run", lambda **options: seen.update(options))
        monkeypatch.setattr(sys, "argv", ["anchormark", "seal", "--key", str(KEY_FILE), *arguments])
        main(standalone_mode=False)
        return seen

    return run


@pytest.mark.parametrize("message", ["Ca$$h", "*.png", "$HOME", "~"])
def test_a_message_is_never_expanded(given, message):
    assert given("a.png", "--message", message)["message"] == message


@pytest.mark.parametrize(
    ("argument", "paths"),
    [
        ("photo[1].jpg", ["photo[1].jpg"]),
        ("*.png", ["a.png", "b[2].png"]),
        ("b[2].*", ["b[2].png"]),
        ("photo[2-9].jpg", ["photo[2-9].jpg"]),
        ("*.gif", ["*.gif"]),
    ],
)
def test_patterns_match_and_brackets_are_part_of_a_name(given, argument, paths):
    assert given(argument, "--message", "m")["paths"] == tuple(map(Path, paths))


def test_a_path_may_start_in_the_home_folder(given, tmp_path):
    assert (
        given("~/a.*", "--message", "m", "--out", "~/out").items()
        >= {"paths": (tmp_path / "a.png",), "out": tmp_path / "out"}.items()
    )


def test_folders_inherit_their_rights(tmp_path, monkeypatch):
    modes, mkdir = [], Path.mkdir
    monkeypatch.setattr(folders, "IS_WINDOWS", True)
    monkeypatch.setattr(Path, "mkdir", lambda path, mode=0o777, **options: modes.append(mode) or mkdir(path, mode, **options))
    save_key(KEY, tmp_path / "keys" / "a.key")
    Ledger(tmp_path / "home" / "ledger").create()
    assert set(modes) == {0o777}


def test_a_folder_that_locks_the_user_out_is_named_with_the_remedy(tmp_path, monkeypatch, caplog):
    home = tmp_path / "user" / "__anchormark"
    KeyStore(home).add("mine", KEY)

    def refusing(call):
        def refuse(path, *arguments, **options):
            if "__anchormark" in str(path):
                raise PermissionError(13, "Access is denied")
            return call(path, *arguments, **options)

        return refuse

    for name in ("listdir", "stat", "open", "mkdir"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    for attempt in (lambda: KeyStore(home).load("mine"), lambda: KeyStore(home).add("new", KEY), Ledger(home / "ledger").create):
        with pytest.raises(InputError, match="__anchormark.*Access is denied. If an administrator"):
            attempt()
    assert "If an administrator" in command("key", "list", "--comfyui", tmp_path).stderr
    assert find_readers(folders=[home / "readers"]) == find_readers() and "without your own readers" in caplog.text


def test_a_draft_is_not_hidden_and_is_never_taken_for_a_picture(tmp_path):
    with draft_new_file(tmp_path / "a.png") as draft:
        draft.write_bytes(b"\x89PNG")
        assert not draft.name.startswith(".") and "no pictures" in command("verify", tmp_path, "--key", KEY_FILE).stderr


class Cancelled(BaseException):
    pass


@pytest.mark.parametrize("when", ["writing", "reading back"])
def test_a_cancelled_clips_draft_is_closed_before_it_is_deleted(when, tmp_path, monkeypatch):
    class Cancelling(FixedPaint):
        def __call__(self, frame):
            if when == "writing" and frame.time > 0.3 and any(each.stat().st_size for each in out.glob("*/draft")):
                raise Cancelled
            return super().__call__(frame)

        def seal(self, clip, store, *_):
            for _frame in (half_read := store(self).frames()):
                raise Cancelled(half_read)

    def unlink_unless_open(path, unlink=Path.unlink, **options):
        if any(each.path == str(path) for each in psutil.Process().open_files()):
            raise PermissionError(13, "The file is being used by another process")
        unlink(path, **options)

    (source := tmp_path / "a.mkv").write_bytes(film(scenery(49, 448, 320), "matroska", "ffv1"))
    (out := tmp_path / "out").mkdir()
    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    drafting = files.draft_clip_file(Cancelling(), ClipFile(source), files.load_clip(source), out / "a.mkv")
    with pytest.raises(Cancelled) as cancel, drafting:
        pass
    assert list(out.iterdir()) == [] and bool(cancel.value.args) == (when == "reading back")


def test_the_versions_that_turn_pictures_and_clips_wrongly_are_ruled_out():
    assert {"pillow>=10.2", "av>=17.1"} <= set((ROOT / "requirements.txt").read_text().split())
    assert '"av>=17.1"' in (ROOT / "pyproject.toml").read_text()
