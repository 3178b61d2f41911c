"""Copies whose file has another shape than a picture's: long strips, and turned pictures on a plain fill."""

import pytest
import torch
from PIL import Image

from anchormark_core import Verifier, find_readers, load_picture
from anchormark_core.imaging.filters import luma
from anchormark_core.media.pictures import from_pillow
from anchormark_core.registration.tilted_edges import find_edge_tilt

from helpers import KEY, MARKED, MESSAGE, UNMARKED, demo_verifier, marked_image

pytestmark = pytest.mark.slow


def test_a_very_narrow_strip_gets_an_answer():
    assert not Verifier([KEY], find_readers("demo"), search="quick").verify(torch.rand(3, 8000, 64)).detected


def test_a_picture_at_the_end_of_a_long_strip_is_read():
    strip = Image.new("RGB", (512, 12000), "white")
    strip.paste(marked_image(), (0, 11400))
    assert demo_verifier().verify(from_pillow(strip)).message == MESSAGE


@pytest.mark.parametrize(("angle", "tilt"), [(7, 7), (-30, -30), (118, 28)])
@pytest.mark.parametrize("fill", ["black", "white"])
def test_a_turned_pictures_corners_give_its_angle(angle, tilt, fill):
    turned = Image.open(UNMARKED).rotate(angle, Image.Resampling.BICUBIC, fillcolor=fill).crop((0, 0, 400, 400))
    assert find_edge_tilt(luma(from_pillow(turned))) == pytest.approx(tilt, abs=1)


def test_an_upright_picture_gives_no_angle_even_on_a_page():
    page = Image.new("RGB", (900, 700), "white")
    page.paste(marked_image(), (50, 90))
    assert [find_edge_tilt(luma(pixels)) for pixels in (load_picture(MARKED), from_pillow(page))] == [None, None]


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_turned_picture_far_out_on_a_page_is_read_with_the_family_unknown(mirrored):
    picture = marked_image().transpose(Image.Transpose.FLIP_LEFT_RIGHT) if mirrored else marked_image()
    page = Image.new("RGB", (1900, 800), "white")
    page.paste(picture.rotate(115, Image.Resampling.BICUBIC, expand=True, fillcolor="white"), (20, 40))
    verdict = Verifier([KEY], [*find_readers("demo"), *find_readers("sd15")]).verify(from_pillow(page))
    assert (verdict.message, verdict.pose.mirror, round(verdict.pose.angle)) == (MESSAGE, mirrored, 115)
