import json
import os

import pytest
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from anchormark_core import Clip, Verifier, find_readers
from anchormark_core.attacks.clips import cut_excerpt, encode_h264
from anchormark_core.common.cell_grid import stack_cells
from anchormark_core.media.clips import load_clip
from anchormark_core.media.pictures import to_pillow
from anchormark_core.readers.frame_map import CHUNKED
from anchormark_core.research.known_seed_replay import MESSAGE as REPLAYED

from films import film, made_from, marked_frames, scenery, still_from
from helpers import KEY, MESSAGE, SHARED, command, json_lines, needs_shared, noise

pytestmark = pytest.mark.slow


def two_stage_graph(seed):
    latent = {"class_type": "WanImageToVideo", "inputs": {"batch_size": 1}}
    first = {"add_noise": "enable", "noise_seed": seed, "sampler_name": "euler", "latent_image": ["1", 2]}
    second = {"add_noise": "disable", "noise_seed": 0, "sampler_name": "euler", "latent_image": ["2", 0]}
    return json.dumps(
        {
            "1": latent,
            **{name: {"class_type": "KSamplerAdvanced", "inputs": each} for name, each in (("2", first), ("3", second))},
        }
    )


def test_calibrate_fits_a_reader_from_saved_clips_whatever_their_saver(tmp_path):
    for seed in range(4):
        tags = {"prompt": two_stage_graph(seed)} if seed % 2 else {"comment": json.dumps({"prompt": two_stage_graph(seed)})}
        (tmp_path / f"{seed}.mp4").write_bytes(film(made_from(noise(1, 16, 4, 32, 40, seed=seed), 0.03), tags=tags))
    (tmp_path / "bare.mp4").write_bytes(film(scenery(5, 128, 96)))
    (tmp_path / "user").mkdir()
    result = command("calibrate", tmp_path, "--name", "mine", "--comfyui", tmp_path)
    assert "Fitted the reader 'mine' on 4 clips" in result.stdout and "bare.mp4: it holds no ComfyUI graph" in result.stderr
    readers = find_readers("mine", [tmp_path / "user" / "__anchormark" / "readers"])
    assert Verifier([KEY], readers).verify_clip(Clip.of(marked_frames(), 16)).message == MESSAGE


def save_still(path, pixels, graph):
    if path.suffix == ".png":
        (texts := PngInfo()).add_text("prompt", graph)
        to_pillow(pixels).save(path, pnginfo=texts)
    else:
        (exif := Image.Exif())[0x0110] = f"prompt:{graph}"
        to_pillow(pixels).save(path, exif=exif, quality=95)


def sd3_still(seed):
    return still_from(noise(1, 16, 28, 32, seed=seed)[0], find_readers("sd3")[0], 0.03)


def test_calibrate_takes_png_and_webp_and_names_each_file_that_it_skips(tmp_path, monkeypatch):
    monkeypatch.setenv("ANCHORMARK_HOME", str(tmp_path / "home"))
    for seed, name in enumerate(["a.png", "b.webp", "c.webp", "d.png"]):
        save_still(tmp_path / name, sd3_still(seed), two_stage_graph(seed))
    save_still(tmp_path / "d2.png", sd3_still(3), two_stage_graph(3))
    save_still(tmp_path / "other.png", sd3_still(4), two_stage_graph(5))
    save_still(tmp_path / "marked.webp", sd3_still(6), two_stage_graph(6).replace("WanImageToVideo", "AnchorMarkApply"))
    save_still(tmp_path / "odd.png", sd3_still(7), "[1, 2]")
    to_pillow(sd3_still(8)).save(tmp_path / "bare\x1b.webp" if os.name != "nt" else tmp_path / "bare.webp")
    (tmp_path / "cut.png").write_bytes((tmp_path / "a.png").read_bytes().replace(b'seed": 0', b'seed": 9', 1)[:700])
    (tmp_path / "clip.mp4").write_bytes(film(scenery(5, 128, 96), tags={"prompt": two_stage_graph(10)}))
    result = command("calibrate", tmp_path)
    causes = {
        "d2.png": "it repeats d.png",
        "other.png": "it shows no trace",
        "marked.webp": "it is marked",
        "odd.png": "its ComfyUI graph cannot be followed",
        ".webp": "it holds no ComfyUI graph",
        "cut.png": "",
        "clip.mp4": "this reader is fitted on the folder's pictures",
    }
    assert all(f"{name}: {cause}" in result.stderr for name, cause in causes.items()) and result.stderr.count("Skipped") == 7
    assert "\x1b" not in result.stderr and "Finding the model's latent" in result.stderr and "on 4 pictures" in result.stdout
    assert [(each.channels, each.cell) for each in find_readers("my-model")] == [(16, 8)]


def test_pictures_that_share_their_noise_cannot_vouch_for_each_other(tmp_path):
    """A reader that is fitted on a picture scores high on its twin, whatever noise it is told that they have."""
    for index in range(4):
        graph = two_stage_graph(1).replace('"batch_size"', f'"note": {index}, "batch_size"')
        save_still(tmp_path / f"{index}.png", sd3_still(99), graph)
    result = command("calibrate", tmp_path, "--name", "twins")
    assert result.exit_code == 2 and "same seed" in result.stderr


def test_calibrate_finds_h3s_frames_in_webm_and_its_stills_in_webp(tmp_path, monkeypatch):
    monkeypatch.setenv("ANCHORMARK_HOME", str(tmp_path / "home"))
    for folder in ("clips", "stills"):
        (tmp_path / folder).mkdir()
    for seed in range(3):
        frames = made_from(noise(1, 24, 7, 14, 18, seed=seed), 0.03, "minimax_h3")
        (tmp_path / "clips" / f"{seed}.webm").write_bytes(
            film(frames, "webm", "libvpx-vp9", tags={"prompt": two_stage_graph(seed)})
        )
        still = still_from(stack_cells(noise(1, 24, 2, 24, 28, seed=seed))[0], find_readers("minimax_h3")[0], 0.03)
        save_still(tmp_path / "stills" / f"{seed}.webp", still, two_stage_graph(seed))
    for folder in ("clips", "stills"):
        assert command("calibrate", tmp_path / folder, "--name", folder).exit_code == 0
    assert find_readers("clips")[0].frame_map == CHUNKED and find_readers("stills")[0].frame_channels == 24


def replayed(tmp_path, search, *cases):
    (tmp_path / "cases.jsonl").write_text("\n".join(map(json.dumps, cases)))
    return json_lines(command("replay", tmp_path / "cases.jsonl", "--search", search).stdout)


def test_replay_takes_a_trimmed_clip(tmp_path):
    (tmp_path / "a.mp4").write_bytes(film(made_from(noise(1, 16, 5, 40, 56, seed=7))[2:]))
    case = {"image": "a.mp4", "family": "wan21", "seed": 7, "width": 448, "height": 320}
    right, wrong, bare = replayed(tmp_path, "none", {**case, "frames": 17}, {**case, "frames": 17, "seed": 8}, case)
    assert (right["message"], right["video"]["first_frame"]) == (REPLAYED, 2) and not wrong["detected"]
    assert "needs 'frames'" in bare["error"]


@needs_shared
def test_a_real_clip_after_a_repost(tmp_path):
    case = json_lines((SHARED / "videos" / "manifest.jsonl").read_text())[1]
    (tmp_path / "a.mp4").write_bytes(encode_h264(cut_excerpt(load_clip(SHARED / "videos" / case["image"]), 5), 0.75, 28))
    assert replayed(tmp_path, "quick", {**case, "image": "a.mp4"})[0]["message"] == REPLAYED
