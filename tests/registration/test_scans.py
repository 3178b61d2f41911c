"""Each scan, on an anchor that is drawn at a known pose, and the parts that they rest on."""

import math
import random
from dataclasses import replace

import pytest
import torch

from anchormark_core import DEFAULT, Pose, find_readers, load_picture
from anchormark_core.attacks.pictures import attack
from anchormark_core.common.threads import ThreadPool
from anchormark_core.imaging.geometry import wrap
from anchormark_core.imaging.pose_sampling import Picture, centres, warp_to_copy
from anchormark_core.registration.outlines import find_outlines
from anchormark_core.registration.resampling import double_rate, transform_at_half_rate
from anchormark_core.registration.search import PixelSearch
from anchormark_core.registration.usual_sizes import list_likely_grids

from helpers import CPU, KEY, UNMARKED, noise

(READER,) = find_readers("sd15")


def best_peak(name, pose, size=(512, 512)):
    """The named stage's best peak in noise that has the anchor at this pose, on the scales near it."""
    rendered = READER.fine.of_luma().render(KEY.normals("anchor", READER.channels, (128, 128), CPU))
    pixels = 0.5 + 0.02 * (warp_to_copy(rendered / rendered.std(), pose, 2, size) + 3 * noise(1, *size[::-1]))
    search = PixelSearch(Picture(pixels.expand(3, -1, -1)), [KEY], [READER], DEFAULT, "full", ThreadPool(), {})
    stage, pools = next(each for rounds in search.schedule.values() for each in rounds if each.stage.name == name)
    stage = replace(stage, scales=[each for each in stage.scales if abs(math.log(each / pose.scale)) < 0.2])
    return search.collect_peaks(stage, pools, search.run_scans(stage, pools), lambda: None)[pools[0]][0]


@pytest.mark.parametrize(
    ("name", "pose"),
    [
        ("turned", Pose(-131)),
        ("turned", Pose.about_centre((63, 64), 8, 40)),
        ("turned", Pose(77, mirror=True).moved(-4, -4)),
        ("turned and resized", Pose(12, 0.55, mirror=True)),
        ("turned and resized, small", Pose.about_centre((64, 63), 8, 160, 1.3)),
        ("turned and resized, weak", Pose.about_centre((63, 63), 8, -75, 1.2)),
        ("stretched", Pose(0, 0.6, mirror=True, stretch=1.4).moved(0, -4)),
        ("stretched, small", Pose(90, 1.1, stretch=0.7)),
        ("cropped", Pose(0, 0.9, 71, -38, True)),
        ("piece", Pose(0, 1.2, -330, 290)),
        ("piece, sideways", Pose(-90, 1.05, 300, 250, True)),
        ("repost, medium", Pose(-52, 0.85, 40, -61, True)),
    ],
)
def test_a_scan_finds_the_pose_to_within_its_grid(name, pose):
    peak = best_peak(name, pose)
    # A piece's pose is exact at its middle, and the others' at the origin.
    error = peak.pose.after(pose.inverse()) if "piece" in name else pose.inverse().after(peak.pose)
    assert peak.score > 8 and not error.mirror and abs(wrap(error.angle)) < 2.5
    assert math.hypot(error.shift_x, error.shift_y) < 3 and abs(math.log(error.scale)) < 0.04 and abs(error.stretch - 1) < 0.06


def test_doubling_and_halving_keep_a_waves_place():
    def wave(side, step):
        y, x = (each * step for each in centres((side, side), CPU))
        return torch.cos(2 * math.pi * (5 * y - 11 * x) / 32 + 1)[None]

    assert torch.allclose(double_rate(wave(32, 1)), wave(64, 0.5), atol=1e-4)
    assert torch.allclose(torch.fft.irfft2(transform_at_half_rate(wave(64, 0.5))), wave(32, 1), atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_photographs_outline_gives_its_centre_and_perspective(seed):
    copy = attack(load_picture(UNMARKED), "photographed", 0.08, random.Random(seed))
    left = find_outlines(copy.pixels)[0].pose.inverse().after(copy.pose)
    assert math.hypot(left.shift_x, left.shift_y) < 4 and abs(left.angle) < 0.5 and abs(left.shear) < 0.01
    assert math.hypot(left.perspective_x, left.perspective_y) < 4e-5


@pytest.mark.parametrize("pixels", [torch.zeros(3, 300, 400), noise(3, 64, 64), noise(3, 300, 400), noise(3, 64, 4000)])
def test_no_outline_is_made_up(pixels):
    assert find_outlines(pixels) == []


@pytest.mark.parametrize(
    ("size", "grid"),
    [
        ((700, 700), (128, 128)),
        ((608, 416), (104, 152)),
        ((405, 720), (160, 90)),
        ((402, 720), (120, 67)),
        ((999, 999), (166, 166)),
    ],
)
def test_the_usual_sizes_hold_the_originals(size, grid):
    assert grid in list_likely_grids(size)
