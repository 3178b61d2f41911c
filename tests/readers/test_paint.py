import pytest
import torch

from anchormark_core import SCHEMES, Pose, Verifier, find_readers, load_picture
from anchormark_core.attacks.pictures import compress
from anchormark_core.common.p_values import score
from anchormark_core.imaging.pose_sampling import Picture
from anchormark_core.imaging.subbands import basis, merge_subbands, split
from anchormark_core.readers import paint
from anchormark_core.readers.store import embedding_filter

from helpers import KEY, UNMARKED, V2, noise


def test_merging_the_subbands_gives_the_picture_back():
    values = noise(2, 1, 20, 34)
    assert torch.allclose(merge_subbands(split(values, basis()), basis()), values, atol=1e-5)


def test_loading_the_networks_draws_no_random_numbers():
    before = torch.get_rng_state()
    paint.paint_reader.__wrapped__()
    assert torch.get_rng_state().equal(before)


def test_strips_give_what_the_whole_would(monkeypatch):
    network, brightness = paint.paint_reader().fine.network, load_picture(UNMARKED)[None, :1, :300, :100]
    monkeypatch.setattr(paint, "BATCH", 8000)
    assert torch.allclose(paint.run_in_strips(network, brightness), network(brightness), atol=1e-4)


@pytest.mark.parametrize("level", [0.0, 0.5, 1.0])
def test_a_blank_picture_shows_nothing(level):
    assert paint.paint_reader().read(Picture(torch.full((3, 96, 96), level)), Pose(), (12, 12)).abs().max() < 0.05


def test_it_sees_more_of_a_mark_that_an_earlier_release_painted():
    pixels = load_picture(V2 / "sealed.jpg")
    found = Verifier([KEY], find_readers("sd3")).verify(pixels)
    pattern, copy = found.reading.pattern(), Picture(compress(pixels, "WEBP", 75))
    plain, ours = (
        score(reader.read(copy, found.estimate.pose, pattern.shape[1:]), pattern)
        for reader in (embedding_filter(), paint.paint_reader())
    )
    assert ours > 1.05 * plain > 5


def test_the_likeliest_nonce_adds_about_three_to_the_score():
    scheme, estimate = SCHEMES["anchormark"], noise(16, 32, 32)
    nonces = [number.to_bytes(3, "little") for number in range(1024)]
    best = scheme.find_likeliest_nonce(KEY, estimate, "x", nonces)
    scores = [float(score(estimate, scheme.embed(KEY, estimate, "x", nonce))) for nonce in (best, *nonces[:40])]
    assert scores[0] == max(scores) > 2.5
