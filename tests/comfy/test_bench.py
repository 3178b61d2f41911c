"""A tiny run of every experiment."""

import json
import shutil
import sys
from dataclasses import replace

import pytest
import torch
from PIL import Image

from anchormark_core.attacks.pictures import ATTACKS
from anchormark_core.common import version
from anchormark_core.research.bench.experiments import (
    EXPERIMENTS,
    forgery_and_removal,
    recognition,
    regeneration,
    robustness,
    seal,
    search,
    video,
)

from films import film, made_from
from helpers import UNMARKED, command, noise


@pytest.fixture
def bench(client, outputs, tmp_path):
    def run(name, source, *options, count=1):
        where = {
            "comfyui": ("--comfyui", client.url, "--key-name", "test", "--steps", 10),
            "replay": ("--replay", outputs / "cases.jsonl"),
        }
        result = command("bench", name, *where.get(source, ("--replay", outputs)), "--count", count, "--out", tmp_path, *options)
        assert result.exit_code == 0, result.output
        assert (tmp_path / f"{name}.md").read_text("utf-8") in result.stdout
        assert (tmp_path / f"{name}.png").exists() or not EXPERIMENTS[name].plot
        rows = json.loads((tmp_path / f"{name}.json").read_text("utf-8"))["rows"]
        return {
            tuple(row["labels"].values()): row["not_run"] or {k: v["value"] for k, v in row["statistics"].items()} for row in rows
        }

    return run


def test_every_experiment_has_a_test():
    assert [name for name in EXPERIMENTS if f"test_{name}" not in globals()] == []


def test_rotation(bench):
    for (_, anchor, _), row in bench("rotation", "replay").items():
        assert row["detected"] == (row["bit_accuracy"] > 0.95) == (anchor == "yes")


def test_angles(bench):
    rows = bench("angles", "replay")
    assert all(row["bit_accuracy"] > 0.98 for (anchor, angle), row in rows.items() if anchor == "yes" or angle == 0)
    assert all(row["bit_accuracy"] < 0.62 for (anchor, angle), row in rows.items() if anchor == "no" and abs(angle) >= 30)


def test_any_angle(bench):
    rows = bench("any_angle", "folder", count=2)
    assert rows["anchormark",]["exact"] == 1 and all(row["angle_error"] < 0.15 for row in rows.values())


def test_combined(bench):
    assert [row["bit_accuracy"] > 0.97 for row in bench("combined", "comfyui").values()] == [True] * 3


def test_ablation(bench):
    rows = bench("ablation", "comfyui")
    assert len(rows) == 8 and rows["both",]["angle_error"] < 1 and rows["random (λ = 0)",]["angle_error"] < 1


def test_ledger(bench):
    kinds = [next(kind for kind in ("same", "altered", "other") if row[kind]) for row in bench("ledger", "replay").values()]
    assert kinds[:3] == ["same", "same", "altered"] and kinds[3] != "same" and kinds[4:] == ["other"] * 2


def test_recognition(bench, monkeypatch):
    monkeypatch.setattr(recognition, "COPIES", {"photographed": recognition.COPIES["photographed, 12%"]})
    rows = bench("recognition", "replay").values()
    assert [(row["exact"], row["named"], row["misnamed"]) for row in rows] == [(1, 1, 0), (0, 1, 0), (0, 0, 0)]


def test_known_marks(bench):
    rows = bench("known_marks", "replay", "--keys", 20).values()
    assert [(row["trials"], row["below_0.001"], row["messages"]) for row in rows] == [(20, 0, 0)] * 3


def test_removal(bench):
    rows = bench("removal", "replay")
    assert rows["in the noise", 0.75]["exact"] and rows["in the noise", 0.75]["psnr"] > rows["in the noise", 0]["psnr"]


def test_synchrony(bench):
    rows = bench("synchrony", "comfyui")
    for alpha in range(-60, 61, 15):
        assert min(range(-60, 61, 15), key=lambda beta: rows[alpha, beta]["distance"]) == alpha


def test_readers(bench):
    assert [row["bit_accuracy"] > 0.97 for row in bench("readers", "comfyui").values()] == [True] * 4


@pytest.mark.parametrize(("source", "systems"), [("replay", ["DwtDctSvd", "RivaGAN"]), ("comfyui", ["Tree-Ring", "RingID"])])
def test_baselines(bench, source, systems):
    rows = bench("baselines", source)
    for system in systems:
        assert source == "replay" or rows[system, "±5°, no model"]["detected"] == 1
        assert (rows[system, "none"]["detected"], rows[system, "unmarked picture"]["detected"]) == (1, 0)
    assert (
        rows["Gaussian Shading + AnchorMark", "±60°"]["detected"] == 1 and "no package ships" in rows["Stable Signature", "all"]
    )


def test_regeneration(bench, monkeypatch):
    monkeypatch.setattr(regeneration, "DENOISES", (0.0, 0.2))
    rows = bench("regeneration", "comfyui")
    assert rows["in the noise", 0.2]["exact"] == 1 and rows["painted", 0.0]["psnr"] > rows["painted", 0.2]["psnr"] > 20


def test_closeness(bench):
    psnr = {labels[0]: row["psnr"] for labels, row in bench("closeness", "comfyui").items()}
    assert psnr["seed_band 0.25"] > psnr["seed_band 0"] + 2 and psnr["paper, λ = 0.1"] > psnr["paper, λ = 1"] + 5


def test_diversity(bench):
    shared = {labels[0]: row["centre_correlation"] for labels, row in bench("diversity", "comfyui").items()}
    assert shared["unmarked"] < 0.25 and shared["default"] < 0.5 < shared["paper, Gaussian Shading"]


def test_mean_picture(bench, tmp_path):
    detail = {labels[0]: row["centre_detail"] for labels, row in bench("mean_picture", "comfyui", count=6).items()}
    assert detail["paper, Gaussian Shading"] > 1.2 * detail["default"] and Image.open(tmp_path / "mean_picture.png").size == (
        1024,
        256,
    )


def test_clip_score(bench, tmp_path):
    import transformers as hf

    assert "--clip-model" in bench("clip_score", "comfyui")["default",]
    small = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    letters = [letter + end for letter in "abcdefghijklmnopqrstuvwxyz" for end in ("", "</w>")]
    vocabulary = {token: index for index, token in enumerate([*letters, "<|startoftext|>", "<|endoftext|>"])}
    (tmp_path / "clip").mkdir()
    (tmp_path / "clip" / "vocab.json").write_text(json.dumps(vocabulary))
    (tmp_path / "clip" / "merges.txt").write_text("#version: 0.2\n")
    torch.manual_seed(0)
    text = {**small, "vocab_size": len(vocabulary), "bos_token_id": 52, "eos_token_id": 53}
    hf.CLIPModel(hf.CLIPConfig(text_config=text, vision_config=small)).save_pretrained(tmp_path / "clip")
    hf.CLIPProcessor(hf.CLIPImageProcessor(), hf.CLIPTokenizer.from_pretrained(tmp_path / "clip")).save_pretrained(
        tmp_path / "clip"
    )
    scores = [row["clip_score"] for row in bench("clip_score", "comfyui", "--clip-model", tmp_path / "clip").values()]
    assert len(set(scores)) == 4 and all(-1 < score < 1 for score in scores)


def test_fid(bench, client, tmp_path):
    """With random weights, and the unmarked pictures themselves as the reference, so that their distance must be 0."""
    from torch_fidelity.feature_extractor_inceptionv3 import FeatureExtractorInceptionV3

    from anchormark_core.media.pictures import to_pillow
    from anchormark_core.research.bench.comfy_graphs import Sampling
    from anchormark_core.research.bench.sources.comfyui import DEMO_PROMPTS, ComfySource

    assert "--fid-weights" in bench("fid", "comfyui", count=2)["default", 2]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys.modules[FeatureExtractorInceptionV3.__module__], "load_state_dict_from_url", lambda *_, **__: {})
        patch.setattr(FeatureExtractorInceptionV3, "load_state_dict", lambda *_: None)
        network = FeatureExtractorInceptionV3("inception", ["2048"])
    torch.manual_seed(0)
    weights = {
        name: torch.nn.init.kaiming_normal_(value) if value.ndim == 4 else value for name, value in network.state_dict().items()
    }
    torch.save(weights, tmp_path / "inception.pth")
    (tmp_path / "real").mkdir()
    source = ComfySource(client, Sampling(steps=10), DEMO_PROMPTS, "test", "demo", 0)
    for index in range(2):
        to_pillow(source.picture(index, None)).save(tmp_path / "real" / f"{index}.png")
    rows = bench("fid", "comfyui", "--fid-weights", tmp_path / "inception.pth", "--fid-reference", tmp_path / "real", count=2)
    assert abs(rows["unmarked", 2]["fid"]) < 0.05 * rows["default", 2]["fid"]


def test_edits(bench):
    assert [(row["exact"], row["wrong"]) for row in bench("edits", "replay").values()] == [(1, 0)] * 7


def test_repost(bench, tmp_path):
    assert bench("repost", "replay")[2,]["exact"] == 1
    journal = tmp_path / "repost.jsonl"
    journal.write_text(journal.read_text().replace('"exact": true', '"exact": false'))
    assert bench("repost", "replay", count=2)[2,]["exact"] == 0.5, "the first trial should have been resumed, not run again"


def test_trials_of_other_code_are_not_resumed(outputs, tmp_path, monkeypatch):
    monkeypatch.setattr(version, "PACKAGE", shutil.copytree(version.PACKAGE, tmp_path / "code"))
    arguments = ("bench", "field", "--replay", outputs / "cases.jsonl", "--count", 1, "--out", tmp_path / "out")
    assert command(*arguments).exit_code == command(*arguments).exit_code == 0
    with (version.PACKAGE / "registration" / "plan.py").open("a") as file:
        file.write("SCALES = (1, 1)\n")
    result = command(*arguments)
    assert result.exit_code == 2 and "another version of AnchorMark" in result.stderr and "score left" not in result.stdout


def test_copies(bench):
    rows = bench("copies", "replay")
    assert [(row["exact"], row["wrong"]) for row in rows.values()] == [(1, 0)] * 8 and rows["corner",]["quick"] == 1


def test_misses(bench, monkeypatch):
    monkeypatch.setattr(search, "KINDS", {name: search.KINDS[name] for name in ("rotation", "crop")})
    rows = bench("misses", "replay", "--seed", 1)
    assert len(rows) == 6 and [(row["exact"], row["missed"], row["misreported"]) for row in rows.values()] == [(1, 0, 0)] * 6
    assert all(row["strong"] for labels, row in rows.items() if labels[0] == "rotation")


def test_field(bench):
    rows = bench("field", "replay")
    assert 0.85 < rows[2,]["score_left"] < rows[1,]["score_left"] < 1 and rows[1,]["shared"] < 0.1 < rows[2,]["shared"] < 0.22


def test_seal(bench):
    rows = bench("seal", "replay")
    assert [(row["exact"], row["wrong"]) for row in rows.values()] == [(1, 0)] * 5
    assert rows["as it is",]["psnr"] == rows["as it is",]["least_psnr"] > 43 and 9.7 < rows["as it is",]["jod"] < 10


def test_strengths(bench, tmp_path):
    (folder := tmp_path / "further").mkdir()
    for name in "ab":
        shutil.copy(UNMARKED, folder / f"{name}.jpg")
    rows = bench("strengths", "replay", "--paint", folder, "--part", "held-out", count=9)
    assert [rows[name,]["jod"] for name in ("strong", "normal", "gentle")] == sorted(row["jod"] for row in rows.values())
    assert [row["n"] for row in json.loads((tmp_path / "strengths.json").read_text())["rows"]] == [2] * 3


def test_marks(bench, client, monkeypatch):
    monkeypatch.setattr(seal, "COMPARED", {name: seal.COMPARED[name] for name in ("WebP preview", seal.VAE)})
    rows = bench("marks", "replay", "--vae", client.url, "demo")
    assert [rows[name]["exact"] for name in rows if name != (seal.VAE, "painted")] == [1] * 3
    assert rows[seal.VAE, "painted"]["wrong"] == 0


def test_survival(bench):
    rows = bench("survival", "replay")
    psnr = [rows["Seal", strength, "repost"]["psnr"] for strength in ("gentle", "normal", "strong")]
    assert psnr == sorted(psnr, reverse=True) and rows["Seal", "strong", "repost"]["survived"] == 1
    assert (rows["DwtDctSvd", "its own", "JPEG 50"]["psnr"] > 30, rows["DwtDctSvd", "its own", "repost"]["survived"]) == (True, 0)


def test_breaking(bench, monkeypatch):
    sweeps = {"noise": (0.03,), "crop": (0.75,), "jpeg": (50, 3)}
    monkeypatch.setattr(
        robustness, "ATTACKS", {name: replace(each, sweep=sweeps.get(name, ())) for name, each in ATTACKS.items()}
    )
    exact = {labels: row["exact"] for labels, row in bench("breaking", "replay").items()}
    assert exact == {("crop", 0.75): 1, ("jpeg", 50): 1, ("jpeg", 3): 0, ("noise", 0.03): 1}


def test_lengths(bench):
    assert [(labels, row["exact"]) for labels, row in bench("lengths", "replay").items()] == [((32,), 1), ((64,), 1)]


def test_second_pass(bench):
    assert bench("second_pass", "replay") == {("4_00001_.png",): {"detected": 0, "exact": 0, "wrong": 0}}


def test_few_pictures(bench):
    assert 0.8 < bench("few_pictures", "folder")["demo",]["least_score_left"] < 1.1


def test_seed_band(bench):
    left = [row["score_left"] for row in bench("seed_band", "replay").values()]
    assert left == sorted(left, reverse=True) and left[0] > 0.95 > left[-1] > 0.7


def test_false_positives(bench):
    row = bench("false_positives", "replay", "--keys", 40, count=2)[40,]
    assert (row["trials"], row["below_0.001"], row["messages"]) == (80, 0, 0) and row["smallest_p"] > 1e-3


def test_wrong_key(bench):
    assert [(row["trials"], row["below_0.01"], row["messages"]) for row in bench("wrong_key", "replay").values()] == [
        (1, 0, 0)
    ] * 2


def test_samplers(bench):
    rows = bench("samplers", "comfyui")
    assert len(rows) >= 44 and [labels for labels, row in rows.items() if isinstance(row, str) or row["exact"] != 1] == [
        ("restless",),
        ("prying",),
    ]


def test_passes(bench):
    rows = bench("passes", "comfyui")
    assert [labels for labels, row in rows.items() if not (row["exact"] or row["stopped"] or row["warned"])] == []
    for name in (
        "img2img, denoise 0.5",
        "marked base, unmarked refiner",
        "ancestral: marked base and refiner",
        "hires fix 1.5x at 0.5, both marked",
    ):
        assert (rows[name,]["exact"], rows[name,]["stopped"], rows[name,]["warned"]) == (1, 0, 0)


@pytest.fixture(scope="module")
def clip_cases(tmp_path_factory):
    folder, cases = tmp_path_factory.mktemp("clips"), []
    for seed in range(2):
        (folder / f"{seed}.mp4").write_bytes(film(made_from(noise(1, 16, 5, 40, 56, seed=seed), 0.03)))
        cases.append(
            {"image": f"{seed}.mp4", "family": "wan21", "seed": seed, "width": 448, "height": 320, "frames": 17, "path": seed}
        )
    (folder / "cases.jsonl").write_text("\n".join(map(json.dumps, cases)))
    return folder / "cases.jsonl"


def clip_rows(name, cases, folder):
    assert command("bench", name, "--clips", cases, "--count", 1, "--keys", 3, "--out", folder).exit_code == 0
    rows = json.loads((folder / f"{name}.json").read_text("utf-8"))["rows"]
    return [{"n": row["n"], **{name: each["value"] for name, each in row["statistics"].items()}} for row in rows]


def test_clips(clip_cases, tmp_path, monkeypatch):
    monkeypatch.setattr(video, "TRIMS", range(3, 4))
    rows = clip_rows("clips", clip_cases, tmp_path)
    assert [row["n"] for row in rows] == [1, 1, 1, 1, 1, 1, 1] and all(row["exact"] == 1 for row in rows)


def test_sealed_clips(clip_cases, tmp_path, monkeypatch):
    monkeypatch.setattr(video, "EDITS", {"as it is": video.EDITS["as it is"]})
    monkeypatch.setattr(video, "TRIMS", range(1, 2))
    rows = clip_rows("sealed_clips", clip_cases, tmp_path)
    assert len(rows) == 4 and rows[3]["psnr"] > 35 and rows[1]["exact"] == 1 and rows[1]["psnr"] > 35


def test_clip_keys(clip_cases, tmp_path):
    assert [(row["trials"], row["below_0.001"]) for row in clip_rows("clip_keys", clip_cases, tmp_path)] == [(1, 0), (3, 0)]


def test_clip_ledger(clip_cases, tmp_path, monkeypatch):
    for name, value in {"CLIP_EDITS": {}, "CLIP_FRAMES": 9, "FRAME": 4}.items():
        monkeypatch.setattr(forgery_and_removal, name, value)
    rows = clip_rows("clip_ledger", clip_cases, tmp_path)
    assert len(rows) == 7 and rows[0]["same"] == rows[1]["same"] == 1
