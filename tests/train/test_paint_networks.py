import random

import torch
from click.testing import CliRunner
from safetensors.torch import load_file

from anchormark_core import load_picture
from anchormark_core.imaging.filters import blur
from anchormark_core.readers.paint import WEIGHTS

import paint_networks
from helpers import UNMARKED, noise
from visibility_model import lost_jods


def test_training_goes_on_from_the_shipped_weights_and_moves_every_network(tmp_path):
    arguments = [UNMARKED, "--steps", 9, "--start", WEIGHTS, "--out", tmp_path / "new"]
    assert CliRunner().invoke(paint_networks.main, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    old, new = load_file(WEIGHTS), load_file(tmp_path / "new")
    moved = {name.partition(".")[0] for name in old if 0 < (old[name] - new[name]).abs().max() < 0.01}
    assert old.keys() == new.keys() and moved == {"fine", "coarse", "payload", "anchor"}


def test_a_mosaic_is_cut_from_the_picture():
    picture = (load_picture(UNMARKED) * 255).byte()
    mosaic = paint_networks.mosaic(picture, random.Random(0))
    assert mosaic.shape == (3, 384, 384) and picture.min() / 255 <= mosaic.min() < mosaic.max() <= picture.max() / 255


def test_texture_hides_a_change_and_coarse_changes_show_more():
    plain, change = torch.full((1, 1, 96, 96), 0.5), noise(1, 1, 96, 96) / 255
    busy, coarse = plain + 0.2 * blur(noise(1, 1, 96, 96, seed=1), 1.0), blur(change, 1.5)
    assert lost_jods(plain, plain + change) > 2 * lost_jods(busy, busy + change) > 0
    assert lost_jods(plain, plain + coarse * change.std() / coarse.std()) > lost_jods(plain, plain + change)
