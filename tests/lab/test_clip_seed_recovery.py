import json

from anchormark_core import Clip, Verifier, find_readers
from anchormark_core.lab.known_seed_replay import MESSAGE as REPLAYED
from anchormark_core.media.clip_attacks import encoded, excerpt
from anchormark_core.media.clips import load_clip

from films import film, made_from, marked_frames
from helpers import KEY, MESSAGE, SHARED, command, json_lines, needs_shared, noise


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
    (tmp_path / "bare.mp4").write_bytes(film(marked_frames()[:5]))
    (tmp_path / "user").mkdir()
    result = command("calibrate", tmp_path, "--name", "mine", "--comfyui", tmp_path)
    assert "Fitted the reader 'mine' on 4 clips" in result.stdout and "Skipped 1: it holds no ComfyUI graph" in result.stderr
    readers = find_readers("mine", [tmp_path / "user" / "__anchormark" / "readers"])
    assert Verifier([KEY], readers).verify_clip(Clip.of(marked_frames(), 16)).message == MESSAGE


def replayed(tmp_path, *cases):
    (tmp_path / "cases.jsonl").write_text("\n".join(map(json.dumps, cases)))
    return json_lines(command("replay", tmp_path / "cases.jsonl", "--search", "quick").stdout)


def test_replay_takes_a_trimmed_clip(tmp_path):
    (tmp_path / "a.mp4").write_bytes(film(made_from(noise(1, 16, 5, 40, 56, seed=7))[2:]))
    case = {"image": "a.mp4", "family": "wan21", "seed": 7, "width": 448, "height": 320}
    right, wrong, bare = replayed(tmp_path, {**case, "frames": 17}, {**case, "frames": 17, "seed": 8}, case)
    assert (right["message"], right["video"]["first_frame"]) == (REPLAYED, 2) and not wrong["detected"]
    assert "needs 'frames'" in bare["error"]


@needs_shared
def test_a_real_clip_after_a_repost(tmp_path):
    case = json_lines((SHARED / "videos" / "manifest.jsonl").read_text())[1]
    (tmp_path / "a.mp4").write_bytes(encoded(excerpt(load_clip(SHARED / "videos" / case["image"]), 5), 0.75, 28))
    assert replayed(tmp_path, {**case, "image": "a.mp4"})[0]["message"] == REPLAYED
