"""The bench on a real diffusion model."""

import csv
import json

import pytest
import torch

from anchormark_core import load_picture
from anchormark_core.media.pictures import psnr
from anchormark_core.research.bench.experiments.feature_distance import compare_sets
from anchormark_core.research.pixel_model import load_pixel_model

from helpers import UNMARKED, command, noise
from manual import write_example_scheme

QUICK = ("--steps", 4, "--set", "inversion_steps=4", "--set", "refine_range=0")


def run_bench(name, model, folder, *options):
    result = command("bench", name, "--diffusers", model, *QUICK, "--out", folder, *options)
    assert result.exit_code == 0, result.output
    with (folder / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_an_outside_scheme_appears_in_the_papers_table_by_one_command(trained_model, tmp_path):
    scheme = write_example_scheme(tmp_path / "elsewhere")
    bare, anchored = run_bench("rotation", trained_model, tmp_path, "--scheme", scheme, "--angle", 25, "--count", 1)
    assert [(row["scheme"], row["anchor"], row["angle"]) for row in (bare, anchored)] == [
        ("my_scheme", anchor, "±25°") for anchor in ("no", "yes")
    ]
    assert [float(row["matched"]) for row in (bare, anchored)] == [0, 1] and float(anchored["bit_accuracy"]) > 0.95
    assert load_picture(tmp_path / "rotation.png").std() > 0.05
    assert json.loads((tmp_path / "rotation.json").read_text("utf-8"))["source"].startswith(trained_model)


def test_the_kernel_distance_is_kids_and_tells_two_distributions_apart():
    from torchmetrics.image.kid import poly_mmd

    first, second = noise(2, 60, 16).double()
    same, shifted = compare_sets(first, second), compare_sets(first, second + 0.5)
    assert shifted["kernel_distance"] == pytest.approx(float(poly_mmd(first, second + 0.5)))
    assert same["p_value"] > 0.05 and abs(same["kernel_distance"]) < 3 * same["spread_by_chance"] and shifted["p_value"] < 0.001


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_the_remover_takes_away_most_of_the_noise_that_it_adds(trained_model, dtype):
    picture = load_picture(UNMARKED)[:, 200:240, 100:150]
    cleaned = load_pixel_model(trained_model, dtype=dtype).regenerate(picture, 0.26, 0)
    assert (
        cleaned.shape == picture.shape
        and 45 > psnr(cleaned, picture) > psnr(picture + 0.13 * torch.randn(3, 40, 50), picture) + 8
    )


@pytest.mark.parametrize(("change", "cause"), [("lambda=1", "no setting 'lambda'"), ("fold=x", "not a whole number")])
def test_a_bad_setting_is_named(change, cause):
    assert cause in command("bench", "rotation", "--set", change).stderr
