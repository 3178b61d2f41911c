import random

import pytest
import torch

from anchormark_core import InputError, load_picture
from anchormark_core.attacks import enhancers
from anchormark_core.attacks.pictures import attack
from anchormark_core.imaging.filters import resize
from anchormark_core.media.pictures import psnr

from helpers import UNMARKED, noise

CLEAN = load_picture(UNMARKED)[:, 200:297, 100:231]


def test_the_denoiser_takes_noise_away():
    noisy = (CLEAN + 10 / 255 * noise(*CLEAN.shape)).clamp(0, 1)
    assert psnr(enhancers.denoise(noisy, 10), CLEAN) > psnr(noisy, CLEAN) + 5


@pytest.mark.parametrize("kind", enhancers.UPSCALERS)
def test_each_upscaler_doubles_the_picture(kind):
    small = CLEAN[:, :24, :30]
    assert 25 < psnr(enhancers.upscale(small, kind), resize(small, 2)) < 60


def test_tiles_leave_no_seam(monkeypatch):
    whole = enhancers.upscale(CLEAN, "video")
    monkeypatch.setattr(enhancers, "TILE", 48)
    assert psnr(enhancers.upscale(CLEAN, "video"), whole) > 50


def test_a_preview_is_never_enlarged():
    sizes = [attack(torch.rand(3, 100, 200), "web_preview", side, random.Random(0)).pixels.shape[1:] for side in (100, 640)]
    assert sizes == [(50, 100), (100, 200)]


def test_a_missing_extra_is_named():
    with pytest.raises(InputError, match="'enhancers' extra: pip install"):
        enhancers.folder_of("no_such_package")
