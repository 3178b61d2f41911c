import os
import shutil

import pytest
from PIL import Image

from anchormark_core import InputError, load_picture, seal_file
from anchormark_core.keys.families import note_families
from anchormark_core.keys.store import KeyStore
from anchormark_core.media.pictures import psnr

from helpers import KEY, KEY_FILE, MARKED, MESSAGE, UNMARKED, command, json_lines

OPTIONS = ("--key", KEY_FILE, "--message", MESSAGE)


def test_a_folder_is_sealed_under_the_same_names_and_a_bad_file_stops_nothing(tmp_path):
    source, out = tmp_path / "in", tmp_path / "in" / "sealed"
    (source / "sub").mkdir(parents=True)
    shutil.copy(MARKED, source / "a.png")
    shutil.copy(UNMARKED, source / "sub" / "b 锚.jpg")
    Image.new("RGB", (300, 300), "white").save(source / "blank.png")
    (source / "empty.png").touch()
    result = command("seal", source, *OPTIONS, "--out", out, "--json", "--jobs", 2)
    kept, blank, empty, painted = json_lines(result.stdout)
    assert result.exit_code == 2 and list(kept) == list(painted) == list(blank)[:-1]
    assert (kept["action"], kept["psnr"], (out / "a.png").read_bytes()) == ("kept", None, MARKED.read_bytes())
    assert "blank.png: The picture is blank" in blank["error"] and "empty" in empty["error"]
    assert (painted["action"], painted["message"], painted["output"]) == ("painted", MESSAGE, str(out / "sub" / "b 锚.jpg"))
    assert painted["psnr"] == pytest.approx(psnr(load_picture(painted["output"]), load_picture(UNMARKED)), abs=0.01)
    assert sorted(path.name for path in out.rglob("*.*")) == ["a.png", "b 锚.jpg"]
    assert (source / "sub" / "b 锚.jpg").read_bytes() == UNMARKED.read_bytes()
    assert os.name == "nt" or (out / "a.png").stat().st_mode == (source / "empty.png").stat().st_mode

    Image.open(painted["output"]).resize((900, 900)).save(tmp_path / "posted.jpg")
    assert json_lines(command("verify", tmp_path / "posted.jpg", "--key", KEY_FILE, "--json").stdout)[0]["message"] == MESSAGE
    again = json_lines(command("seal", source, *OPTIONS, "--out", out, "--json").stdout)
    assert len(again) == 4 and "never overwritten" in again[0]["error"]


def test_sealing_is_noted_for_the_key_and_verify_takes_the_notes_beside_a_key_file_too(tmp_path, monkeypatch):
    monkeypatch.setenv("ANCHORMARK_HOME", str(tmp_path / "home"))
    KeyStore(tmp_path / "comfyui").add("mine", KEY)
    note_families(tmp_path / "comfyui", KEY, ["flux1"])
    Image.open(UNMARKED).resize((64, 64)).save(tmp_path / "small.png")
    assert command("seal", UNMARKED, *OPTIONS, "--out", tmp_path / "out").exit_code == 0
    result = command("verify", tmp_path / "small.png", "--key", tmp_path / "comfyui" / "keys" / "mine.key", "--search", "quick")
    assert "hardest for flux1, painted" in result.stdout


def test_nothing_is_overwritten_not_the_input_and_not_a_namesake(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        shutil.copy(MARKED, tmp_path / folder)
    in_place = command("seal", tmp_path / "a", *OPTIONS, "--out", tmp_path / "a")
    assert in_place.exit_code == 2 and "never overwritten" in in_place.stdout
    clash = command("seal", tmp_path / "a", tmp_path / "b", *OPTIONS, "--out", tmp_path / "c")
    assert "has the same name" in clash.stdout and "Marked: 1. Errors: 1." in clash.stdout
    with pytest.raises(InputError, match="never overwritten"):
        seal_file(UNMARKED, tmp_path / "a" / MARKED.name, KEY, MESSAGE)
    assert (tmp_path / "a" / MARKED.name).read_bytes() == MARKED.read_bytes()


def test_checking_writes_nothing_and_ends_with_1_if_a_picture_is_unmarked():
    result = command("seal", MARKED, UNMARKED, *OPTIONS, "--check")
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
