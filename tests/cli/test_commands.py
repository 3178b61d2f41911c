import csv
import hashlib
import io
import os
import re
import shutil
from contextlib import closing

import pytest

from anchormark_core import load_key, save_key
from anchormark_core.batch.verify_tasks import ensure_exhibits
from anchormark_core.reporting.claim import Claim
from anchormark_core.reporting.report import ReportWriter
from anchormark_core.reporting.tables import CsvWriter, format_row
from anchormark_core.verification.result import Correction, Finding, Result

from helpers import KEY, KEY_FILE, MARKED, MESSAGE, OTHER_KEY, UNMARKED, V1, command, json_lines, marked_image

QUICK = ("--key", KEY_FILE, "--family", "demo", "--search", "rotation")
HOSTILE = '=cmd|<script>alert("x")</script>\x1b[2J\n\u202e'


def record(text):
    finding = Finding("message read", text, 1e-9, "ab", "demo", Correction(mirror=True))
    return Result(text, sha256="cd").with_findings([finding])


def test_key_new_and_show(tmp_path):
    made, shown = command("key", "new", tmp_path / "a.key"), command("key", "show", tmp_path / "a.key")
    key = load_key(tmp_path / "a.key")
    assert made.stdout == shown.stdout == key.fingerprint + "\n" and key.reveal().hex() not in made.output + shown.output
    again = command("key", "new", tmp_path / "a.key")
    assert again.exit_code == 2 and "never overwritten" in again.stderr and load_key(tmp_path / "a.key").reveal() == key.reveal()


def test_keys_move_in_and_out_of_comfyui(tmp_path):
    (tmp_path / "user").mkdir()
    where = ("--comfyui", tmp_path)
    assert command("key", "import", KEY_FILE, "--name", "mine", *where).exit_code == 0
    assert command("key", "list", *where).stdout == f"{KEY.fingerprint}  mine\n"
    assert command("key", "export", "mine", tmp_path / "out.key", *where).exit_code == 0
    assert (
        (tmp_path / "out.key").read_bytes()
        == (tmp_path / "user/__anchormark/keys/mine.key").read_bytes()
        == KEY_FILE.read_bytes()
    )
    assert command("key", "import", KEY_FILE, "--name", "mine", *where).exit_code == 2
    assert "known keys: mine" in command("key", "export", "other", tmp_path / "b.key", *where).stderr


def test_comfyuis_keys_are_used_by_name_or_all_at_once_and_a_stray_copy_is_one_of_them(tmp_path):
    folder, where = tmp_path / "user" / "__anchormark" / "keys", ("--comfyui", tmp_path)
    save_key(OTHER_KEY, folder / "my-key.key")
    save_key(KEY, folder / "my-key (1).key")
    (folder / "._my-key.key").write_bytes(b"\0\5")
    listed = command("key", "list", *where)
    assert (listed.exit_code, listed.stdout) == (0, f"{OTHER_KEY.fingerprint}  my-key\n{KEY.fingerprint}  my-key (1)\n")
    statuses = [
        command("verify", MARKED, "--search", "none", *where, *key).exit_code
        for key in ((), ("--key", "my-key (1)"), ("--key", "my-key"))
    ]
    assert statuses == [0, 0, 1] and "Did you mean" in command("verify", MARKED, *where, "--key", "my-kye").stderr
    (folder / "empty.key").touch()
    result = command("verify", MARKED, *where)
    assert result.exit_code == 0 and "was left out" in result.stderr and "empty.key" in result.stderr
    assert "--key FILE" in command("verify", MARKED).stderr


def test_json_names_the_key_and_the_correction(tmp_path):
    save_key(OTHER_KEY, tmp_path / "other.key")
    marked_image().rotate(25).save(tmp_path / "turned.jpg")
    result = command("verify", tmp_path / "turned.jpg", UNMARKED, "--key", tmp_path / "other.key", *QUICK, "--json")
    found, missed = json_lines(result.stdout)
    assert result.exit_code == 1
    of_the_finding = "detected verdict message p_value key_fingerprint family correction video ledger found_by resembles bits"
    assert list(found) == f"image {of_the_finding} findings duration keys advice note sha256".split()
    assert (found["message"], found["key_fingerprint"], found["family"]) == (MESSAGE, KEY.fingerprint, "demo") and 0 < found[
        "p_value"
    ] < 1e-6
    assert list(found["correction"])[:6] == ["angle", "scale", "shift_x", "shift_y", "mirror", "description"]
    assert found["correction"]["angle"] == pytest.approx(25, abs=0.1)
    assert (missed["detected"], missed["message"], missed["key_fingerprint"], missed["correction"]) == (False, None, None, None)


def test_the_table_the_spreadsheet_and_the_page(tmp_path):
    outputs = ("--csv", tmp_path / "a.csv", "--report", tmp_path / "a.html")
    for _ in range(2):  # a second run may replace the first's files
        result = command("verify", MARKED, UNMARKED, tmp_path / "gone.png", *QUICK, *outputs)
        assert (
            result.exit_code == 2
            and f'"{MESSAGE}"' in result.stdout
            and "Marked: 1. No mark found: 1. Errors: 1." in result.stdout
        )
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [(row["verdict"], row["message"]) for row in csv.DictReader(file)] == [
            ("message read", MESSAGE),
            ("no mark found", ""),
            ("", ""),
        ]
    page = (tmp_path / "a.html").read_text("utf-8")
    assert MESSAGE in page and "evidence, not proof" in page and hashlib.sha256(MARKED.read_bytes()).hexdigest() in page
    assert [source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image"] * 2
    assert KEY.reveal().hex() not in page


def test_with_no_ledger_a_report_does_not_take_a_central_crop_for_a_mere_resize(tmp_path):
    marked_image().crop((51, 0, 461, 512)).resize((820, 1024)).save(tmp_path / "portrait.jpg")
    command("verify", tmp_path / "portrait.jpg", *QUICK, "--report", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "This file carries the hidden message" in page and "Resized to 200%. It spans 410 × 512 of the original" in page


def test_hostile_text_stays_text():
    sheet, page = io.StringIO(), io.StringIO()
    CsvWriter(sheet).add(record(HOSTILE))
    with closing(ReportWriter(page, "", 1, Claim(HOSTILE, HOSTILE))) as writer:
        writer.add(record(HOSTILE))
    row = list(csv.reader(io.StringIO(sheet.getvalue())))[1]
    assert row[0] == row[3] == "'" + r'=cmd|<script>alert("x")</script>\x1b[2J\n\u202e'
    assert "<script>" not in page.getvalue() and "&lt;script&gt;" in page.getvalue()
    for text in (format_row(record(HOSTILE)), page.getvalue()):
        assert "\x1b" not in text and "\u202e" not in text


@pytest.mark.parametrize(("message", "cell"), [("007", "'007"), ("1/2", "'1/2"), ("-x", "'-x"), (" @a", "' @a"), ("a=1", "a=1")])
def test_a_spreadsheet_cannot_take_a_message_for_a_number(message, cell):
    sheet = io.StringIO()
    CsvWriter(sheet).add(record(message))
    assert list(csv.reader(io.StringIO(sheet.getvalue())))[1][3] == cell


@pytest.mark.parametrize("option", ["--csv", "--report", "--output"])
@pytest.mark.parametrize("precious", [KEY_FILE, MARKED])
def test_an_output_never_replaces_something_else(tmp_path, option, precious):
    copy = shutil.copy(precious, tmp_path)
    result = command("verify", MARKED, *QUICK, option, copy)
    assert result.exit_code == 2 and (tmp_path / precious.name).read_bytes() == precious.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((MARKED, "--key", MARKED), "marked.png"),
        ((MARKED, "--key", V1 / "none.key"), "none.key: No such file"),
        ((MARKED, "--key", KEY_FILE, "--family", "sd99"), "Choose from"),
        ((MARKED, "--key", KEY_FILE, "--device", "abacus"), "abacus"),
        ((V1.parents[2] / ".ci", "--key", KEY_FILE), "no pictures"),
    ],
)
def test_bad_arguments(arguments, cause):
    result = command("verify", *arguments)
    assert result.exit_code == 2 and cause in result.stderr and not result.stdout


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-100], lambda data: data[:-1] + bytes([data[-1] ^ 1])])
def test_a_damaged_reader_is_named(tmp_path, damage):
    (tmp_path / "mine.safetensors").write_bytes(damage((V1 / "stored-reader.safetensors").read_bytes()))
    result = command("verify", MARKED, "--key", KEY_FILE, "--readers", tmp_path)
    assert result.exit_code == 2 and "mine.safetensors is damaged" in result.stderr


def test_a_page_says_when_it_is_incomplete_and_never_shows_another_file():
    page = io.StringIO()
    writer = ReportWriter(page, "", 2, Claim())
    writer.add(ensure_exhibits(record(str(MARKED))))
    writer.close()
    assert "Incomplete" in page.getvalue() and "changed after it was checked" in page.getvalue() and "<img" not in page.getvalue()


def test_the_command_uses_comfyuis_readers_and_no_reader_hides_a_shipped_one(tmp_path):
    folder = tmp_path / "user" / "__anchormark" / "readers"
    folder.mkdir(parents=True)
    shutil.copy(V1 / "stored-reader.safetensors", folder / "mine.safetensors")
    assert command("verify", MARKED, "--key", KEY_FILE, "--family", "mine", "--comfyui", tmp_path).exit_code == 0
    assert "taken" in command("calibrate", tmp_path, "--name", "sdxl").stderr


@pytest.mark.skipif(os.name == "nt", reason="it needs /dev/fd and symbolic links")
def test_a_key_from_a_pipe_and_pictures_behind_links(tmp_path):
    reading, writing = os.pipe()
    os.write(writing, KEY_FILE.read_bytes())
    os.close(writing)
    for folder in ("real", "top"):
        (tmp_path / folder).mkdir()
    shutil.copy(MARKED, tmp_path / "real")
    for name, target in {"broken.png": "nowhere", "linked": "real", "loop": "top"}.items():
        (tmp_path / "top" / name).symlink_to(tmp_path / target)
    broken, linked = json_lines(command("verify", tmp_path / "top", "--key", f"/dev/fd/{reading}", "--json").stdout)
    assert "No such file" in broken["error"] and linked["message"] == MESSAGE
