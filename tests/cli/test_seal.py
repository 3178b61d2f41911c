import os
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from PIL import Image, ImageDraw

from anchormark_core import InputError, Ledger, find_readers, load_picture, seal_file
from anchormark_core.cli import run_verify
from anchormark_core.keys.families import note_families
from anchormark_core.keys.store import KeyStore
from anchormark_core.media.pictures import psnr
from anchormark_core.sealing import files
from anchormark_core.sealing.sealer import Sealer

from evidence import READERS, sealed_copy
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, UNMARKED, command, json_lines, make_link

OPTIONS = ("--key", KEY_FILE, "--message", MESSAGE)

pytestmark = pytest.mark.usefixtures("few_readers")


def test_a_folder_is_sealed_under_the_same_names_and_a_bad_file_stops_nothing(tmp_path, plain):
    source, out = tmp_path / "in", tmp_path / "in" / "sealed"
    (source / "sub").mkdir(parents=True)
    shutil.copy(MARKED, source / "a.png")
    shutil.copy(plain, source / "sub" / "b 锚.jpg")
    Image.new("RGB", (96, 96), "white").save(source / "blank.png")
    (source / "empty.png").touch()
    result = command("seal", source, *OPTIONS, "--out", out, "--json", "--jobs", 2)
    kept, blank, empty, painted = json_lines(result.stdout)
    assert result.exit_code == 2 and list(kept) == list(painted) == list(blank)[:-1]
    assert (kept["action"], kept["psnr"], (out / "a.png").read_bytes()) == ("kept", None, MARKED.read_bytes())
    assert "blank.png: The picture is blank" in blank["error"] and "empty" in empty["error"]
    assert (painted["action"], painted["message"], painted["output"]) == ("painted", MESSAGE, str(out / "sub" / "b 锚.jpg"))
    assert painted["psnr"] == pytest.approx(psnr(load_picture(painted["output"]), load_picture(plain)), abs=0.01)
    assert sorted(path.name for path in out.rglob("*.*")) == ["a.png", "b 锚.jpg"]
    assert (source / "sub" / "b 锚.jpg").read_bytes() == plain.read_bytes()
    assert os.name == "nt" or (out / "a.png").stat().st_mode == (source / "empty.png").stat().st_mode

    Image.open(painted["output"]).resize((560, 560)).save(tmp_path / "posted.jpg")
    assert json_lines(command("verify", tmp_path / "posted.jpg", "--key", KEY_FILE, "--json").stdout)[0]["message"] == MESSAGE
    again = json_lines(command("seal", source, *OPTIONS, "--out", out, "--json").stdout)
    assert [row["action"] for row in again] == ["done", None, None, "done"]


def test_sealing_is_noted_for_the_key_and_verify_takes_the_notes_beside_a_key_file_too(tmp_path, monkeypatch, plain):
    monkeypatch.setattr(run_verify, "find_readers", find_readers)
    monkeypatch.setenv("ANCHORMARK_HOME", str(tmp_path / "home"))
    KeyStore(tmp_path / "comfyui").add("mine", KEY)
    note_families(tmp_path / "comfyui", KEY, ["flux1"])
    Image.open(UNMARKED).resize((64, 64)).save(tmp_path / "small.png")
    assert command("seal", plain, *OPTIONS, "--out", tmp_path / "out").exit_code == 0
    result = command("verify", tmp_path / "small.png", "--key", tmp_path / "comfyui" / "keys" / "mine.key", "--search", "none")
    assert "hardest for flux1, painted" in result.stdout


def test_nothing_is_overwritten_not_the_input_and_not_a_namesake(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        shutil.copy(MARKED, tmp_path / folder)
    in_place = command("seal", tmp_path / "a", *OPTIONS, "--out", tmp_path / "a")
    assert in_place.exit_code == 2 and "that is the original" in in_place.stdout and "elete" not in in_place.stdout
    clash = command("seal", tmp_path / "a", tmp_path / "b", *OPTIONS, "--out", tmp_path / "c")
    assert "has the same name" in clash.stdout and "Marked: 1. Errors: 1." in clash.stdout
    with pytest.raises(InputError, match="never overwritten"):
        seal_file(UNMARKED, tmp_path / "a" / MARKED.name, KEY, MESSAGE)
    assert (tmp_path / "a" / MARKED.name).read_bytes() == MARKED.read_bytes()


def test_checking_writes_nothing_and_ends_with_1_if_a_picture_is_unmarked(plain):
    result = command("seal", MARKED, plain, *OPTIONS, "--check")
    assert result.exit_code == 1 and "Marked: 1. Not marked: 1. Errors: 0." in result.stdout and f'"{MESSAGE}"' in result.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "--out DIR"),
        (("--check", "--out", "x"), "either"),
        (("--out", MARKED), "is a file"),
        (("--check", "--message", "x" * 70), "70 bytes"),
    ],
)
def test_bad_arguments(arguments, cause):
    result = command("seal", MARKED, *OPTIONS, *arguments)
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.parametrize(("message", "notice"), [("", "is empty"), ("锚" * 6, "18 bytes"), ("x" * 16, "")])
def test_an_empty_or_long_message_gets_a_notice(message, notice):
    printed = command("seal", MARKED, "--key", KEY_FILE, "--message", message, "--check").stderr
    assert notice in printed and bool(printed) == bool(notice)


def test_a_rerun_reports_finished_files_as_done_and_records_them_if_asked(tmp_path):
    arguments = ("seal", MARKED, *OPTIONS, "--out", tmp_path / "out")
    assert "Nothing was recorded" in command(*arguments).stderr
    (tmp_path / "user").mkdir()
    for _ in range(2):
        again = command(*arguments, "--comfyui", tmp_path)
        assert again.exit_code == 0 and "Marked: 1, of which 1 by an earlier run" in again.stdout and not again.stderr
    assert Ledger(tmp_path / "user" / "__anchormark" / "ledger.sqlite").count() == 1


@pytest.mark.parametrize("there", ["unsealed", "another picture", "another message", "an older version", "a captioned draft"])
def test_another_file_of_the_same_name_is_never_called_done(tmp_path, there):
    source, target = tmp_path / "a.png", tmp_path / "out" / "a.png"
    target.parent.mkdir()
    Image.open(UNMARKED if there in ("unsealed", "another picture") else MARKED).save(source)
    if there == "another picture":
        Image.open(MARKED).rotate(180).save(target)
    elif there == "a captioned draft":
        draft = Image.open(MARKED)
        ImageDraw.Draw(draft).text((20, 20), "DRAFT 555-0100", "black")
        draft.save(target)
    else:
        shutil.copy(source, target)
    if there == "an older version":
        os.utime(target, (1e9, 1e9))
    before = target.read_bytes()
    message = "another" if there == "another message" else MESSAGE
    result = command("seal", source, "--key", KEY_FILE, "--message", message, "--out", target.parent)
    assert result.exit_code == 2 and "never overwritten" in result.stdout and "elete" not in result.stdout
    assert target.read_bytes() == before


def test_what_lies_in_an_inner_output_folder_is_named_and_a_looping_link_fails_alone(tmp_path):
    (out := tmp_path / "final").mkdir()
    shutil.copy(MARKED, tmp_path / "a.png")
    shutil.copy(UNMARKED, out / "forgotten.jpg")
    loops = make_link(tmp_path / "loop.png", tmp_path / "loop.png")
    for _ in range(2):
        printed = command("seal", tmp_path, *OPTIONS, "--out", out).stdout
        assert printed.count("Passed over") == 1 and "forgotten.jpg" in printed
        assert "Marked: 1" in printed and f"Errors: {int(loops)}" in printed


def test_of_two_seals_at_once_only_the_one_that_wrote_the_file_is_recorded(tmp_path, monkeypatch, plain):
    ledger, target, new_file = Ledger(tmp_path / "ledger"), tmp_path / "a.jpg", files.draft_new_file

    def overtaken(*arguments, **options):
        monkeypatch.setattr(files, "draft_new_file", new_file)
        sealed_copy(Sealer(KEY, "first", readers=READERS), plain, target, ledger=ledger)
        return new_file(*arguments, **options)

    monkeypatch.setattr(files, "draft_new_file", overtaken)
    with pytest.raises(InputError, match="never overwritten"):
        sealed_copy(Sealer(KEY, "second", readers=READERS), plain, target, ledger=ledger)
    assert [record["message"] for record in ledger.newest(9)] == ["first"]


def test_a_typed_message_is_trimmed_and_the_copy_keeps_its_date(tmp_path):
    os.utime(shutil.copy(MARKED, tmp_path / "a.png"), (1_593_000_000,) * 2)
    arguments = ("seal", tmp_path / "a.png", "--key", KEY_FILE, "--out", tmp_path / "out", "--json", "--message")
    assert "Give a 'message'" in command(*arguments, " ").stderr and not (tmp_path / "out").exists()
    assert json_lines(command(*arguments, f" {MESSAGE} ").stdout)[0]["message"] == MESSAGE
    assert (tmp_path / "out" / "a.png").stat().st_mtime == 1_593_000_000


def test_python_keeps_a_messages_spaces_and_the_command_still_takes_such_a_file(tmp_path, plain):
    assert seal_file(plain, tmp_path / "a.jpg", KEY, "Anna ").verdict.message == "Anna "
    result = command("seal", tmp_path / "a.jpg", "--key", KEY_FILE, "--message", "Anna ", "--out", tmp_path / "out", "--json")
    assert json_lines(result.stdout)[0]["message"] == "Anna "


@contextmanager
def as_an_ordinary_user():
    """Root may write whatever it likes."""
    is_root = os.name != "nt" and os.geteuid() == 0
    if is_root:
        os.seteuid(65534)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)


@pytest.mark.skipif(os.name == "nt", reason="a mode does not keep Windows from writing in a folder")
@pytest.mark.parametrize("locked", ["out", "ledgers", "ledgers/ledger"])
def test_what_cannot_be_written_is_refused_once_before_any_painting(locked, monkeypatch):
    with tempfile.TemporaryDirectory() as name:  # an ordinary user cannot enter pytest's folders
        monkeypatch.chdir(name)
        Ledger(Path("ledgers/ledger")).create()
        os.mkdir("out")
        for path in (UNMARKED, KEY_FILE):
            shutil.copy(path, name)
        for path in (Path(name), *Path(name).rglob("*")):
            path.chmod(0o555 if path == Path(name, locked) else 0o777)
        monkeypatch.setattr(Sealer, "seal", lambda *_: pytest.fail("it was painted"))
        with as_an_ordinary_user():
            result = command(
                "seal", UNMARKED.name, "--key", KEY_FILE.name, "--message", "m", "--out", "out", "--ledger", "ledgers/ledger"
            )
    assert (result.exit_code, result.stdout) == (2, "") and (
        "Cannot write in out" if locked == "out" else "readonly"
    ) in result.stderr


def test_a_gif_is_refused_before_it_is_searched(tmp_path, monkeypatch):
    frames = [Image.open(UNMARKED).rotate(angle) for angle in (0, 90)]
    frames[0].save(tmp_path / "a.gif", save_all=True, append_images=frames[1:])
    monkeypatch.setattr(files.ClipSealer, "check", lambda *_: pytest.fail("it was searched"))
    assert "too few colours" in command("seal", tmp_path / "a.gif", *OPTIONS, "--out", tmp_path / "out").stdout
