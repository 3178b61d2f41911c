import csv
import hashlib
import shutil

from anchormark_core import Marker
from anchormark_core.media.pictures import to_pillow

from evidence import MARKUP, found_folder, recorded, sealed
from films import film, made_from
from first_look import no_first_search
from helpers import KEY, KEY_FILE, MARKED, MESSAGE, UNMARKED, command, json_lines, noise

KEY_OPTION = ("--key", KEY_FILE)


@no_first_search()
def test_what_seal_records_verify_finds_and_the_owner_can_forget(tmp_path, few_readers, plain):
    out, ledger = tmp_path / "out", ("--ledger", tmp_path / "ledger")
    (tmp_path / "clip.mp4").write_bytes(film(made_from(Marker(KEY, MESSAGE).mark(noise(1, 16, 3, 40, 56)), 0.03)))
    files = (MARKED, plain, tmp_path / "clip.mp4")
    made = json_lines(command("seal", *files, *KEY_OPTION, "--message", MESSAGE, "--out", out, *ledger, "--json").stdout)
    assert [each["record"] for each in made] == [1, 2, 3]
    listed = json_lines(command("ledger", "list", ledger[1], "--json").stdout)
    assert {each["name"]: each["sha256"] for each in listed} == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in out.iterdir()
    }

    def matches(*options):
        found = json_lines(command("verify", out, *KEY_OPTION, "--json", "--output", tmp_path / "resume", *options).stdout)
        return [each["ledger"] and each["ledger"]["match"] for each in found]

    assert matches() == [None] * 3 and matches(*ledger) == ["same"] * 3
    assert command("ledger", "forget", ledger[1], 1).stdout == "Forgotten: 1.\n"
    assert matches(*ledger) == ["same", "unrecorded", "same"] and matches() == [None] * 3
    assert command("ledger", "forget", ledger[1]).exit_code == 2 and "clip.mp4" in command("ledger", "list", ledger[1]).stdout


def test_a_missing_ledger_is_an_error_and_is_not_made(tmp_path):
    result = command("verify", MARKED, *KEY_OPTION, "--ledger", tmp_path / "typo")
    assert result.exit_code == 2 and "no ledger at" in result.stderr and not (tmp_path / "typo").exists()


def test_a_forgery_is_no_endorsement_in_the_table_or_the_exit_status(tmp_path):
    forgery, ledger = found_folder(tmp_path / "found") / "forged.png", recorded(tmp_path / "ledger").path
    result = command("verify", forgery, *KEY_OPTION, "--ledger", ledger)
    assert result.exit_code == 1 and "message read" not in result.stdout
    assert "Marked: 0. Not the recorded original: 1." in result.stdout and "Warning: this is not" in result.stdout


def test_the_report_leads_with_the_finding_and_ends_with_the_method(tmp_path):
    outputs = ("--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv", "--claimant", "<A> & B", "--found-at", "a forum")
    folder, ledger = found_folder(tmp_path / "found"), recorded(tmp_path / "ledger").path
    command("verify", folder, *KEY_OPTION, "--family", "sd3", "--search", "quick", "--ledger", ledger, *outputs)
    page = (tmp_path / "a.html").read_text("utf-8")
    order = [
        "2 of the 6 files are copies of recorded originals, and carry the hidden message",
        "&lt;A&gt; &amp; B",
        "a forum",
        "The original of 20",
        "less than one in a trillion",
        "<dt>Recorded</dt>",
        "Key fingerprint",
        "What was changed, in red",
        "<h2>Not the recorded original",
        "<h2>No mark found",
        "<h2>Could not be checked",
        "evidence, not proof",
    ]
    assert sorted(order, key=page.index) == order and "1e-300" not in page and MARKUP not in page and "<i>" not in page
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["match"] for row in rows] == ["same", "altered", "", "same", "other", ""] and rows[0]["p_value"] == "1e-300"
    assert rows[4]["verdict"] == "NOT the recorded original"


def test_an_original_or_a_ledger_finds_a_copy_and_a_likeness_also_in_a_resumed_run(tmp_path, few_readers, plain):
    (folder := tmp_path / "found").mkdir()
    to_pillow(sealed().pixels).save(original := tmp_path / "mine.png")
    to_pillow(sealed().pixels).rotate(70).save(folder / "a.png")
    shutil.copy(UNMARKED, folder / "b.jpg")
    options = (folder, *KEY_OPTION, "--search", "none", "--output", tmp_path / "resume")

    def found(*more):
        results = json_lines(command("verify", *options, "--json", *more).stdout)
        return [
            (each["message"], each["found_by"], each["resembles"] and each["resembles"]["record"]["name"]) for each in results
        ]

    assert found() == [(None, None, None)] * 2
    assert found("--original", original) == [(MARKUP, "original", None), (None, None, "mine.png")]
    assert found() == [(None, None, None)] * 2
    result = command("verify", *options, "--ledger", recorded(tmp_path / "ledger").path, "--csv", tmp_path / "a.csv")
    assert result.exit_code == 1 and "Marked: 1. No mark found: 1, of which 1 with a likeness" in result.stdout
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [(row["found_by"], "a likeness" in row["resembles"]) for row in csv.DictReader(file)] == [
            ("ledger", False),
            ("", True),
        ]
    result = command("verify", folder, *KEY_OPTION, "--search", "none", "--original", plain)
    assert result.exit_code == 2 and "original's own message cannot be read" in result.stderr


def test_a_resumed_result_gets_its_pictures_in_a_report(tmp_path):
    options = (MARKED, *KEY_OPTION, "--output", tmp_path / "resume", "--report", tmp_path / "a.html")
    assert [command("verify", *options).exit_code for _ in range(2)] == [0, 0]
    assert "The file as found" in (tmp_path / "a.html").read_text("utf-8")
