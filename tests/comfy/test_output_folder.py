"""The commands that start from ComfyUI's own output folder: calibrate, fit and replay."""

import json
import shutil

import pytest
from PIL import Image

from helpers import KEY_FILE, MARKED, MESSAGE, command, json_lines, pipeline

pytestmark = pytest.mark.slow


def test_calibrating_from_an_output_folder(outputs, tmp_path, monkeypatch):
    monkeypatch.setenv("ANCHORMARK_HOME", str(tmp_path))
    result = command("calibrate", outputs)
    assert "on 5 pictures" in result.stdout and "should survive edits" in result.stdout and ".png: its sampler" in result.stderr
    (row,) = json_lines(command("verify", MARKED, "--key", KEY_FILE, "--family", "my-model", "--json").stdout)
    assert row["message"] == MESSAGE


def test_calibrating_on_pictures_that_do_not_match_their_seeds(client, tmp_path):
    for seed in range(3):
        graph = pipeline(steps=4, width=256, height=256)
        saver = graph.add("SaveImage", images=graph.add_vae_decode(graph.sample(graph.model, seed)), filename_prefix="small/a")
        data = client.download(client.run(graph)[saver.id]["images"][0])
        (tmp_path / f"{seed}.png").write_bytes(data.replace(b'"seed": %d' % seed, b'"seed": %d' % (seed + 5)))
    result = command("calibrate", tmp_path, "--name", "nothing")
    assert result.exit_code == 2 and "no trace" in result.stderr


def test_fitting_and_replaying_a_case_list(outputs, tmp_path):
    assert "on 3 pictures" in command("fit", outputs / "cases.jsonl", "--out", tmp_path / "readers").stdout
    Image.open(outputs / "0_00001_.png").rotate(-77).resize((640, 640)).save(tmp_path / "copy.jpg")
    shutil.copy(outputs / "1_00001_.png", tmp_path / "wrong-seed.png")
    case = {"family": "demo", "seed": 0, "width": 512, "height": 512}
    (tmp_path / "cases").write_text(
        "\n".join(json.dumps({"image": name, **case}) for name in ("copy.jpg", "gone.png", "wrong-seed.png"))
    )
    for scheme, message in (("anchormark", "锚"), ("gaussian_shading", None), ("shapemark", None)):
        options = ("--scheme", scheme, "--search", "rotation", "--message", "锚", "--readers", tmp_path / "readers")
        result = command("replay", tmp_path / "cases", *options)
        copy, gone, wrong = json_lines(result.stdout)
        assert list(copy) == [
            "image",
            "detected",
            "p_value",
            "message",
            "bit_accuracy",
            "angle",
            "seconds",
            "correction",
            "video",
        ]
        assert (copy["detected"], copy["message"], copy["bit_accuracy"], round(copy["angle"])) == (True, message, 1, -77)
        assert result.exit_code == 2 and "gone.png" in gone["error"] and not wrong["detected"]
