"""A tiny run of every experiment."""

import json
import shutil
import sys
from dataclasses import replace
from functools import partial, partialmethod

import pytest
import torch
from PIL import Image

from anchormark_core.attacks.pictures import ATTACKS
from anchormark_core.common import version
from anchormark_core.readers import store
from anchormark_core.readers.carriers import PAINT
from anchormark_core.research.bench.comfy_graphs import Pipeline
from anchormark_core.research.bench.experiments import (
    EXPERIMENTS,
    baselines,
    recognition,
    regeneration,
    robustness,
    seal,
    search,
    verdicts,
    video,
)
from anchormark_core.research.pixel_model import PixelModel

from films import film, made_from
from first_look import no_first_search
from helpers import UNMARKED, command, noise, pipeline

pytestmark = pytest.mark.research

SMALL = 384  # pixels a side
TINY = ("--size", 256, 256)  # for pictures that are never read
EVERY_FAMILY = "*"


def install_only(patch, family):
    """Hide the other families' readers, each of which adds to the time of a search that finds nothing."""
    files = {path.stem: path for path in sorted(store.SHIPPED.glob(family + store.SUFFIX))}
    patch.setattr(store, "reader_files", lambda folders=(): files)


def measure_only(patch, name, rows):
    """Leave an experiment only the rows with these labels."""
    experiment = EXPERIMENTS[name]

    def list_conditions(source, options):
        return [condition for condition in experiment.conditions(source, options) if tuple(condition.labels.values()) in rows]

    patch.setitem(EXPERIMENTS, name, replace(experiment, conditions=list_conditions))


def write_cases(folder, cases):
    (folder / "cases.jsonl").write_text("\n".join(map(json.dumps, cases)))
    return folder / "cases.jsonl"


@pytest.fixture(scope="module")
def small_cases(server, client):
    cases = []
    for seed, prompt in enumerate(("day meadow", "sunset sea", "night desert mountains")):
        graph = pipeline(prompt=prompt, width=SMALL, height=SMALL, steps=10)
        graph.add("SaveImage", images=graph.add_vae_decode(graph.sample(graph.model, seed)), filename_prefix=f"bench/{seed}")
        client.run(graph)
        cases.append({"image": f"{seed}_00001_.png", "family": "demo", "seed": seed, "width": SMALL, "height": SMALL})
    return write_cases(server.base / "output" / "bench", cases)


@pytest.fixture
def bench(client, outputs, small_cases, tmp_path):
    sources = {
        "comfyui": ("--comfyui", client.url, "--key-name", "test", "--steps", 10),
        "replay": ("--replay", outputs / "cases.jsonl"),
        "small": ("--replay", small_cases),
        "folder": ("--replay", outputs),
    }

    def run(name, source, *options, count=1, family="demo", only=None):
        with pytest.MonkeyPatch.context() as patch, no_first_search():
            install_only(patch, family)
            if only:
                measure_only(patch, name, only)
            result = command("bench", name, *sources[source], "--count", count, "--out", tmp_path, *options)
        assert result.exit_code == 0, result.output
        assert (tmp_path / f"{name}.md").read_text("utf-8") in result.stdout
        assert (tmp_path / f"{name}.png").exists() or not EXPERIMENTS[name].plot
        rows = json.loads((tmp_path / f"{name}.json").read_text("utf-8"))["rows"]
        assert not only or len(rows) == len(only)
        return {
            tuple(row["labels"].values()): row["not_run"] or {k: v["value"] for k, v in row["statistics"].items()} for row in rows
        }

    return run


@pytest.fixture
def quick_search(monkeypatch):
    """For experiments that are meant to miss a mark. `test_wrong_key` and `test_clip_keys` go through the full search."""
    monkeypatch.setattr(robustness, "Trial", partial(robustness.Trial, search="quick"))
    monkeypatch.setattr(video, "Verifier", partial(video.Verifier, search="quick"))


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
    rows = bench("ablation", "comfyui", "--scheme", "shapemark")
    assert len(rows) == 8 and all(rows["shapemark", anchor]["angle_error"] < 1 for anchor in ("both", "random (λ = 0)"))


def test_ledger(bench, monkeypatch):
    monkeypatch.setattr(verdicts, "SIDE", 512)
    measure_only(monkeypatch, "ledger", [("padded", "same"), ("patched", "altered"), ("forged from the difference", "other")])
    padded, patched, forged = bench("ledger", "replay", family=PAINT.family).values()
    assert padded["same"] == patched["altered"] == patched["placed"] == forged["other"] == forged["right"] == 1


def test_recognition(bench, monkeypatch):
    monkeypatch.setattr(recognition, "COPIES", {"photographed": recognition.COPIES["photographed, 12%"]})
    rows = bench("recognition", "replay", family=PAINT.family).values()
    assert [(row["exact"], row["named"], row["misnamed"]) for row in rows] == [(1, 1, 0), (0, 1, 0), (0, 0, 0)]


def test_sifting(bench, monkeypatch):
    monkeypatch.setattr(recognition, "EVERYDAY_COPIES", {"crop": recognition.EVERYDAY_COPIES["crop"]})
    copy, stranger = bench("sifting", "replay", family=PAINT.family).values()
    assert (copy["sifted"], copy["exact"]) == (1, 1) and stranger["searched"] == 0


def test_leaks(bench):
    copy, preview = bench("leaks", "replay", family=PAINT.family, only=[("the copy itself",), ("WebP preview",)]).values()
    assert 50 <= copy["psnr"] < 51 and (preview["named"], preview["misnamed"]) == (1, 0)


def test_innocents(bench):
    (row,) = bench("innocents", "replay", "--keys", 5, family=PAINT.family, only=[("one leak, given 50 times",)]).values()
    assert (row["trials"], row["misnamed"]) == (499, 0) and 0.85 < row["spread"] < 1.15


def test_known_marks(bench):
    rows = bench("known_marks", "replay", "--keys", 20, family=PAINT.family).values()
    assert [(row["trials"], row["below_0.001"], row["messages"]) for row in rows] == [(20, 0, 0)] * 3


def test_removal(bench):
    only = [("painted", 0.75), ("in the noise", 0.75), ("in the noise", 0)]
    rows = bench("removal", "replay", family=PAINT.family, only=only)
    assert rows["in the noise", 0.75]["exact"] and rows["in the noise", 0.75]["psnr"] > rows["in the noise", 0]["psnr"]


def test_synchrony(bench):
    rows = bench("synchrony", "comfyui")
    for alpha in range(-60, 61, 15):
        assert min(range(-60, 61, 15), key=lambda beta: rows[alpha, beta]["distance"]) == alpha


def test_readers(bench):
    assert [row["bit_accuracy"] > 0.97 for row in bench("readers", "comfyui").values()] == [True] * 4


@pytest.mark.parametrize(("source", "systems"), [("small", ["DwtDctSvd", "RivaGAN"]), ("comfyui", ["Tree-Ring", "RingID"])])
def test_baselines(bench, monkeypatch, source, systems):
    monkeypatch.setattr(baselines, "MIN_CALIBRATION_PICTURES", 2)
    only = [("Gaussian Shading + AnchorMark", "±60°"), ("Stable Signature", "all")]
    only += [(system, attack) for system in systems for attack in ("none", "unmarked picture")]
    if source == "comfyui":
        only += [(system, "±5°, no model") for system in systems]
        only += [("Tree-Ring", "another key's mark"), ("Tree-Ring", "±5°, corners filled")]
    rows = bench("baselines", source, only=only)
    for system in systems:
        assert source == "small" or rows[system, "±5°, no model"]["detected"] == 1
        assert (rows[system, "none"]["detected"], rows[system, "unmarked picture"]["detected"]) == (1, 0)
    assert rows["Gaussian Shading + AnchorMark", "±60°"]["detected"] == 1
    assert "no package ships" in rows["Stable Signature", "all"]


def test_regeneration(bench, monkeypatch):
    monkeypatch.setattr(regeneration, "DENOISES", (0.0, 0.2))
    monkeypatch.setattr(Pipeline, "verify", partialmethod(Pipeline.verify, family="demo", search="rotation"))
    rows = bench("regeneration", "comfyui")
    assert rows["in the noise", 0.2]["exact"] == 1 and rows["painted", 0.0]["psnr"] > rows["painted", 0.2]["psnr"] > 20


def test_stages(bench):
    rows = bench("stages", "replay", "--row", "stretched, small")
    assert rows == {("quick", "stretched, small"): {"found": 1, "found_by_it_alone": 1}}


def test_distance(bench, feature_model):
    rows = bench("distance", "comfyui", "--size", SMALL, SMALL, "--scheme", "anchormark", count=2)
    assert list(rows) == [("unmarked", 2), ("default", 2)] and len({row["kernel_distance"] for row in rows.values()}) == 2


def test_remover(bench, trained_model, monkeypatch):
    """Only a corner goes through the denoiser, which takes a minute for a whole picture."""
    regenerate = PixelModel.regenerate

    def regenerate_corner(model, pixels, sigma, seed):
        assert pixels.shape == (3, 320, SMALL)
        copy = pixels.clone()
        copy[:, :32, :64] = regenerate(model, pixels[:, :32, :64], sigma, seed)
        return copy

    monkeypatch.setattr(PixelModel, "regenerate", regenerate_corner)
    only = [("in the noise", 0.05), ("in the noise", 0.5)]
    gentle, harsh = bench("remover", "small", "--size", 512, 320, only=only).values()
    assert gentle["exact"] == 1 and gentle["psnr"] > harsh["psnr"] > 30


def test_closeness(bench):
    psnr = {labels[0]: row["psnr"] for labels, row in bench("closeness", "comfyui", "--size", SMALL, SMALL).items()}
    assert psnr["seed_band 0.25"] > psnr["seed_band 0"] + 2 and psnr["paper, λ = 0.1"] > psnr["paper, λ = 1"] + 5


def test_diversity(bench):
    rows = bench("diversity", "comfyui", only=[("unmarked",), ("default",), ("paper, Gaussian Shading",)])
    shared = {labels[0]: row["centre_correlation"] for labels, row in rows.items()}
    assert shared["unmarked"] < 0.25 and shared["default"] < 0.5 < shared["paper, Gaussian Shading"]


def test_mean_picture(bench, tmp_path):
    detail = {labels[0]: row["centre_detail"] for labels, row in bench("mean_picture", "comfyui", *TINY, count=6).items()}
    assert detail["paper, Gaussian Shading"] > 1.2 * detail["default"]
    assert Image.open(tmp_path / "mean_picture.png").size == (512, 128)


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
    scores = [row["clip_score"] for row in bench("clip_score", "comfyui", *TINY, "--clip-model", tmp_path / "clip").values()]
    assert len(set(scores)) == 4 and all(-1 < score < 1 for score in scores)


def test_fid(bench, client, tmp_path, monkeypatch):
    """With random weights, and the unmarked pictures themselves as the reference, so that their distance must be 0."""
    from torch_fidelity.feature_extractor_inceptionv3 import FeatureExtractorInceptionV3
    from torchmetrics.image import fid

    from anchormark_core.media.pictures import to_pillow
    from anchormark_core.research.bench.comfy_graphs import Sampling
    from anchormark_core.research.bench.sources.comfyui import DEMO_PROMPTS, ComfySource

    monkeypatch.setattr(fid, "FrechetInceptionDistance", partial(fid.FrechetInceptionDistance, feature=64))  # an early layer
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
    source = ComfySource(client, Sampling(steps=10, width=256, height=256), DEMO_PROMPTS, "test", "demo", 0)
    for index in range(2):
        to_pillow(source.picture(index, None)).save(tmp_path / "real" / f"{index}.png")
    models = ("--fid-weights", tmp_path / "inception.pth", "--fid-reference", tmp_path / "real")
    rows = bench("fid", "comfyui", *TINY, *models, count=2, only=[("unmarked", 2), ("default", 2)])
    assert abs(rows["unmarked", 2]["fid"]) < 0.05 * rows["default", 2]["fid"]


def test_edits(bench):
    rows = bench("edits", "replay", family=EVERY_FAMILY)
    assert [(row["exact"], row["wrong"]) for row in rows.values()] == [(1, 0)] * 7


def test_repost(bench, tmp_path):
    assert bench("repost", "replay", only=[(2,)])[2,]["exact"] == 1
    journal = tmp_path / "repost.jsonl"
    journal.write_text(journal.read_text().replace('"exact": true', '"exact": false'))
    rows = bench("repost", "replay", count=2, only=[(2,)])
    assert rows[2,]["exact"] == 0.5, "the first trial should have been resumed, not run again"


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
    rows = bench("misses", "replay", "--seed", 1, family=PAINT.family)
    assert len(rows) == 6 and [(row["exact"], row["missed"], row["misreported"]) for row in rows.values()] == [(1, 0, 0)] * 6
    assert all(row["strong"] for labels, row in rows.items() if labels[0] == "rotation")


def test_field(bench):
    rows = bench("field", "replay")
    assert 0.85 < rows[2,]["score_left"] < rows[1,]["score_left"] < 1 and rows[1,]["shared"] < 0.1 < rows[2,]["shared"] < 0.22


def test_seal(bench):
    rows = bench("seal", "replay", family=PAINT.family)
    assert [(row["exact"], row["wrong"]) for row in rows.values()] == [(1, 0)] * 5
    assert rows["as it is",]["psnr"] == rows["as it is",]["least_psnr"] > 43 and 9.7 < rows["as it is",]["jod"] < 10


def test_strengths(bench, tmp_path):
    (folder := tmp_path / "further").mkdir()
    for name in "abc":
        Image.open(UNMARKED).crop((0, 0, SMALL, SMALL)).save(folder / f"{name}.png")
    rows = bench("strengths", "small", "--paint", folder, "--part", "held-out", count=9, family=PAINT.family)
    assert [rows[name,]["jod"] for name in ("strong", "normal", "gentle")] == sorted(row["jod"] for row in rows.values())
    assert [row["n"] for row in json.loads((tmp_path / "strengths.json").read_text())["rows"]] == [2] * 3


def test_marks(bench, client, monkeypatch):
    monkeypatch.setattr(seal, "COMPARED", {name: seal.COMPARED[name] for name in ("WebP preview", seal.VAE)})
    rows = bench("marks", "replay", "--vae", client.url, "demo", family=PAINT.family)
    assert [rows[name]["exact"] for name in rows if name != (seal.VAE, "painted")] == [1] * 3
    assert rows[seal.VAE, "painted"]["wrong"] == 0


def test_survival(bench):
    sealed = [("Seal", "gentle", "JPEG 50"), ("Seal", "normal", "JPEG 50"), ("Seal", "strong", "repost")]
    others = [("DwtDctSvd", "its own", "JPEG 50"), ("DwtDctSvd", "its own", "repost")]
    rows = bench("survival", "replay", family=PAINT.family, only=sealed + others)
    psnr = [rows[labels]["psnr"] for labels in sealed]
    assert psnr == sorted(psnr, reverse=True) and rows["Seal", "strong", "repost"]["survived"] == 1
    assert (rows["DwtDctSvd", "its own", "JPEG 50"]["psnr"] > 30, rows["DwtDctSvd", "its own", "repost"]["survived"]) == (True, 0)


def test_breaking(bench, monkeypatch, quick_search):
    sweeps = {"noise": (0.03,), "crop": (0.75,), "jpeg": (50, 3)}
    monkeypatch.setattr(
        robustness, "ATTACKS", {name: replace(attack, sweep=sweeps.get(name, ())) for name, attack in ATTACKS.items()}
    )
    exact = {labels: row["exact"] for labels, row in bench("breaking", "replay").items()}
    assert exact == {("crop", 0.75): 1, ("jpeg", 50): 1, ("jpeg", 3): 0, ("noise", 0.03): 1}


def test_lengths(bench):
    assert [(labels, row["exact"]) for labels, row in bench("lengths", "replay").items()] == [((32,), 1), ((64,), 1)]


def test_second_pass(bench, quick_search):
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
    rows = bench("wrong_key", "small").values()
    assert [(row["trials"], row["below_0.01"], row["messages"]) for row in rows] == [(1, 0, 0)] * 2


def test_samplers(bench):
    rows = bench("samplers", "comfyui", "--size", 320, 320, "--steps", 6, "--cfg", 1)
    assert len(rows) >= 44 and [labels for labels, row in rows.items() if isinstance(row, str) or row["exact"] != 1] == [
        ("restless",),
        ("prying",),
    ]


def test_passes(bench):
    rows = bench("passes", "comfyui", "--size", SMALL, SMALL, "--steps", 8)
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
    return write_cases(folder, cases)


def clip_rows(name, cases, folder, family):
    with pytest.MonkeyPatch.context() as patch, no_first_search():
        install_only(patch, family)
        assert command("bench", name, "--clips", cases, "--count", 1, "--keys", 3, "--out", folder).exit_code == 0
    rows = json.loads((folder / f"{name}.json").read_text("utf-8"))["rows"]
    return [{"n": row["n"], **{name: statistic["value"] for name, statistic in row["statistics"].items()}} for row in rows]


def test_clips(clip_cases, tmp_path, monkeypatch):
    monkeypatch.setattr(video, "TRIMS", range(3, 4))
    rows = clip_rows("clips", clip_cases, tmp_path, "wan21")
    assert [row["n"] for row in rows] == [1, 1, 1, 1, 1, 1, 1] and all(row["exact"] == 1 for row in rows)


def test_sealed_clips(clip_cases, tmp_path, monkeypatch, quick_search):
    monkeypatch.setattr(video, "EDITS", {"as it is": video.EDITS["as it is"]})
    monkeypatch.setattr(video, "TRIMS", range(1, 2))
    rows = clip_rows("sealed_clips", clip_cases, tmp_path, PAINT.family)
    assert len(rows) == 4 and rows[3]["psnr"] > 35 and rows[1]["exact"] == 1 and rows[1]["psnr"] > 35


def test_clip_keys(tmp_path):
    (tmp_path / "0.mp4").write_bytes(film(made_from(noise(1, 16, 3, 24, 32), 0.03)))
    cases = write_cases(tmp_path, [{"image": "0.mp4", "family": "wan21", "seed": 0, "width": 256, "height": 192, "frames": 9}])
    rows = clip_rows("clip_keys", cases, tmp_path, "wan21")
    assert [(row["trials"], row["below_0.001"]) for row in rows] == [(1, 0), (3, 0)]


def test_clip_ledger(clip_cases, tmp_path, monkeypatch):
    measure_only(monkeypatch, "clip_ledger", [("at twice the speed", "same"), ("a patch on one frame", "altered")])
    fast, patched = clip_rows("clip_ledger", clip_cases, tmp_path, PAINT.family)
    assert fast["same"] == fast["right"] == patched["altered"] == 1
