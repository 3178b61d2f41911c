"""`anchormark copies`, and what the other commands then say of its buyers."""

import io
import json
import time
import zipfile

import numpy as np
import pytest
from PIL import Image, ImageDraw

from anchormark_core import Ledger, check, load_picture
from anchormark_core.cli import run_copies
from anchormark_core.media.pictures import encode, psnr, to_pillow
from anchormark_core.publishing.certificates import make_certificate, save_certificate

from evidence import MARKUP, READERS, sealed, sealed_clip
from films import film
from helpers import KEY_FILE, MESSAGE, command, json_lines
from outputs import ARTIST, ask_c2pa, has_secret, make_output
from shop import VERIFIER, list_names

pytestmark = pytest.mark.usefixtures("few_readers")
ANNA = "=Anna <b>"


@pytest.fixture(autouse=True)
def masters(tmp_path, monkeypatch):
    monkeypatch.setattr(run_copies, "find_readers", lambda **_: READERS)
    (folder := tmp_path / "masters").mkdir()
    (folder / "a.png").write_bytes(encode(sealed().pixels, "PNG"))
    return folder


def list_arguments(tmp_path, buyers, *options, source="masters"):
    (tmp_path / "buyers.txt").write_text("\n".join(buyers), "utf-8")
    places = ("--for", tmp_path / "buyers.txt", "--ledger", tmp_path / "ledger", "--out", tmp_path / "out")
    return ["copies", tmp_path / source, "--key", KEY_FILE, "--json", *places, *options]


def copies(tmp_path, buyers, *options, **more):
    return command(*list_arguments(tmp_path, buyers, *options, **more))


def count_copies(result):
    return [(row["made"], row["known"], row["failed"]) for row in json_lines(result.stdout)]


def trace(tmp_path, path):
    return list_names(check(VERIFIER, path, Ledger(tmp_path / "ledger")))


def test_a_rerun_adds_only_new_buyers_and_pictures_and_makes_the_same_pixels(tmp_path, masters, plain):
    assert count_copies(copies(tmp_path, ["Anna", "Ben"])) == [(2, 0, 0)]
    first = (annas := tmp_path / "out" / "Anna" / "a.png").read_bytes()
    annas.unlink()
    (masters / "new").mkdir()
    (masters / "new" / "b.jpg").write_bytes(plain.read_bytes())
    result = copies(tmp_path, ["Cleo", "Ben", "Anna"])
    assert count_copies(result) == [(2, 1, 0), (3, 0, 0)] and annas.read_bytes() == first
    assert [row["message"] for row in json_lines(result.stdout)] == [MARKUP] * 2
    assert count_copies(copies(tmp_path, ["Anna", "Cleo"])) == [(0, 2, 0)] * 2
    assert trace(tmp_path, annas) == ["Anna"] and trace(tmp_path, tmp_path / "out" / "Cleo" / "new" / "b.jpg") == ["Cleo"]
    assert json_lines(command("ledger", "buyers", tmp_path / "ledger", "--json").stdout)[0] == {"name": "Anna", "pictures": 2}

    annas.write_bytes((tmp_path / "out" / "Ben" / "a.png").read_bytes())
    result = copies(tmp_path, ["Anna"])
    assert result.exit_code == 2 and "never overwritten" in result.stdout and trace(tmp_path, annas) == ["Ben"]
    Image.open(annas).save(tmp_path / "saved again.jpg", quality=95)
    for source in ("out/Ben/a.png", "saved again.jpg"):
        assert "it is a buyer's copy" in copies(tmp_path, ["Dora"], source=source).stdout

    command("seal", plain, "--key", KEY_FILE, "--ledger", tmp_path / "ledger", "--out", tmp_path / "o", "--message", "For Jane")
    assert json_lines(copies(tmp_path, ["Dora"], source="masters/new").stdout)[0]["message"] == MARKUP


def test_a_file_that_waits_in_a_copys_place_is_named_and_not_packed(tmp_path, masters):
    (waiting := tmp_path / "out" / ".not yet packed" / "Anna").mkdir(parents=True)
    (waiting / "a.png").write_bytes((masters / "a.png").read_bytes())
    (row,) = json_lines(copies(tmp_path, ["Anna"], "--zip").stdout)
    assert row["errors"][0].startswith(f"{waiting / 'a.png'} exists") and not (tmp_path / "out" / "Anna.zip").exists()


@pytest.mark.parametrize("suffix", ["png", "jpg", "webp", "tiff"])
def test_a_copy_keeps_the_message_the_format_and_the_labels_and_holds_no_name(tmp_path, masters, suffix):
    (master := masters / "a.png").unlink()
    master = master.with_suffix(f".{suffix}")
    (tmp_path / master.name).write_bytes(make_output(suffix))
    command("seal", tmp_path / master.name, "--key", KEY_FILE, "--message", MARKUP, "--out", masters, "--strength", "gentle")
    assert copies(tmp_path, ["Annabel Lee"], "--strength", "gentle", "--label", "edited", "--without-workflow").exit_code == 0
    copy = tmp_path / "out" / "Annabel Lee" / master.name
    result = check(VERIFIER, copy, Ledger(tmp_path / "ledger"))
    assert (result.lead.message, result.lead.ledger.kind, list_names(result)) == (MARKUP, "same", ["Annabel Lee"])
    assert (result.labels.creator, result.labels.source_type) == (ARTIST, "compositeWithTrainedAlgorithmicMedia")
    with Image.open(copy) as new, Image.open(master) as old:
        assert (new.format, new.info["icc_profile"]) == (old.format, old.info["icc_profile"])
    assert b"Annabel" not in copy.read_bytes() and not has_secret(copy.read_bytes())
    assert 50 <= psnr(load_picture(master), load_picture(copy)) < 51


def make_odd_master(kind):
    image = to_pillow(sealed().pixels)
    buffer = io.BytesIO()
    if kind == "turned JPEG":
        (exif := Image.Exif())[0x0112] = 6
        image.crop((0, 0, 512, 450)).transpose(Image.ROTATE_90).save(buffer, "JPEG", quality=80, exif=exif)
    elif kind == "cut-out":
        image.putalpha(Image.fromarray(np.where(np.arange(512) < 100, 0, 255).astype(np.uint8)[None].repeat(512, 0)))
        image.save(buffer, "PNG")
    else:
        draw = ImageDraw.Draw(image := Image.new("L", (512, 512), 255))
        for step in range(40):
            draw.ellipse(
                (step * 37 % 400, step * 91 % 400, step * 37 % 400 + 3 * step, step * 91 % 400 + 100), outline=0, width=2
            )
        image.save(buffer, "PNG")
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["turned JPEG", "cut-out", "line art"])
def test_an_odd_master_is_traced(tmp_path, masters, kind):
    (masters / "a.png").write_bytes(make_odd_master(kind))
    (row,) = json_lines(copies(tmp_path, ["Anna", "Ben"], "--message", MARKUP).stdout)
    assert row["psnr"] >= 50 and trace(tmp_path, tmp_path / "out" / "Ben" / "a.png") == ["Ben"]
    if kind == "cut-out":
        annas, bens = (np.array(Image.open(tmp_path / "out" / name / "a.png")) for name in ("Anna", "Ben"))
        assert (annas[..., 3] == bens[..., 3]).all() and (annas[:, :96] == bens[:, :96]).all()


def test_zips_grow_on_a_rerun_and_each_copy_is_signed(tmp_path, masters, monkeypatch):
    pytest.importorskip("c2pa")
    monkeypatch.setenv("ANCHORMARK_HOME", str(tmp_path / "home"))
    save_certificate(tmp_path / "home", make_certificate("Studio"))
    copies(tmp_path, ["Anna"], "--zip", "--sign")
    (masters / "b.png").write_bytes(encode(sealed().pixels[:, 8:], "PNG"))
    assert count_copies(copies(tmp_path, ["Anna", "a/b"], "--zip", "--sign")) == [(1, 1, 0), (2, 0, 0)]
    assert len(zips := sorted((tmp_path / "out").iterdir())) == 2
    for path in zips:
        with zipfile.ZipFile(path) as archive:
            assert archive.namelist() == ["a.png", "b.png"]
            copy = archive.extract("b.png", tmp_path / path.stem)
        assert ask_c2pa(copy)["validation_state"] == "Valid"
    assert trace(tmp_path, tmp_path / "Anna" / "b.png") == ["Anna"]


def test_a_clip_a_broken_file_and_an_unsealed_one_with_no_message_are_named_and_the_rest_goes_on(tmp_path, masters, plain):
    (masters / "b.mp4").write_bytes(film(sealed_clip()[0][:3]))
    (masters / "c.png").write_bytes(b"broken")
    (masters / "d.jpg").write_bytes(plain.read_bytes())
    result = copies(tmp_path, ["Anna"])
    rows = json_lines(result.stdout)
    assert result.exit_code == 2 and count_copies(result) == [(1, 0, 0), *[(0, 0, 1)] * 3]
    assert "only pictures get a copy" in rows[1]["errors"][0] and "Give your --message" in rows[3]["errors"][0]
    assert "another message" in copies(tmp_path, ["Ben"], "--message", MESSAGE, source="masters/a.png").stdout


def test_a_killed_run_leaves_only_copies_that_are_recorded_and_goes_on(tmp_path, launch):
    buyers = [f"buyer {number}" for number in range(40)]
    running = launch(*list_arguments(tmp_path, buyers, "--jobs", 1))
    deadline = time.monotonic() + 300
    while len(list(tmp_path.glob("out/*/a.png"))) < 3 and time.monotonic() < deadline:
        time.sleep(0.01)
    running.kill()
    written = {path.parent.name for path in tmp_path.glob("out/*/a.png")}
    assert 3 <= len(written) < 40 and written <= Ledger(tmp_path / "ledger").list_buyers().keys()
    ((made, known, failed),) = count_copies(copies(tmp_path, buyers, "--jobs", 2))
    assert (
        (made + known, failed) == (40, 0)
        and known >= 3
        and trace(tmp_path, tmp_path / "out" / "buyer 39" / "a.png") == ["buyer 39"]
    )


def test_only_the_report_and_the_spreadsheet_name_a_buyer_unless_more_is_asked(tmp_path):
    copies(tmp_path, [ANNA, "Ben"])
    (leak,) = (path for path in tmp_path.glob("out/*/a.png") if path.parent.name != "Ben")
    leak = leak.rename(tmp_path / "leak.png")
    for asked in ([], ["--name-recipients"]):
        (folder := tmp_path / f"asked{len(asked)}").mkdir()
        outputs = [part for name in ("report", "csv", "notice", "evidence", "output") for part in (f"--{name}", folder / name)]
        result = command("verify", leak, "--key", KEY_FILE, "--ledger", tmp_path / "ledger", *outputs, *asked)
        assert f'From the copies for "{ANNA}": 1 file.' in result.stdout
        assert json.loads((folder / "output").read_text("utf-8"))["recipients"][0]["name"] == ANNA
        report = (folder / "report").read_text("utf-8")
        assert "=Anna &lt;b&gt;" in report and "holder can make any" in report and "Ben&quot;" not in report
        assert f'"""{ANNA}"" (p' in (folder / "csv").read_text("utf-8")
        assert [b"=Anna " in (folder / name).read_bytes() for name in ("notice", "evidence")] == [bool(asked)] * 2
    assert b"master 1" not in (folder / "evidence").read_bytes()
    assert "Forgotten: the buyer, and 1 record" in command("ledger", "forget-buyer", tmp_path / "ledger", ANNA).stdout
    assert trace(tmp_path, leak) == []
