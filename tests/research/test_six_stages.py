"""The six stages, for scripts."""

import runpy

import pytest
import torch
from torch.nn import functional as F

from anchormark_core import (
    PAPER,
    PAPER_IN_PIXELS,
    InputError,
    Marker,
    Settings,
    decode_payload,
    embed_payload,
    init_anchor,
    invert,
    make_inverter,
    register,
    rotate,
)
from anchormark_core.marking import anchor

from helpers import CPU, KEY, MESSAGE, correlation, noise
from manual import find_example

SIGMAS = torch.tensor([10, 3, 1, 0.1, 0])


def pack(latent):
    """As diffusers' FLUX pipelines do."""
    batch, channels, rows, columns = latent.shape
    patches = latent.view(batch, channels, rows // 2, 2, columns // 2, 2).permute(0, 2, 4, 1, 3, 5)
    return patches.reshape(batch, rows * columns // 4, channels * 4)


def mark(seed_noise, **options):
    return embed_payload(init_anchor(seed_noise, KEY, **options), MESSAGE).noise


def test_an_unbatched_or_a_packed_latent_gets_the_mark_of_the_batch():
    plain = noise(2, 16, 32, 48)
    marked = Marker(KEY, MESSAGE, version=3).mark(plain)
    assert mark(plain).equal(marked) and mark(plain[1]).equal(marked[1])
    assert mark(pack(plain), tokens=(16, 24)).equal(pack(marked)) and mark(pack(plain)[0], tokens=(16, 24)).equal(pack(marked)[0])
    for given, tokens in ((marked[0], None), (marked[:1], None), (pack(marked)[:1], (16, 24))):
        assert decode_payload(given, KEY, tokens=tokens).verdict.message == MESSAGE


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mark(noise(1, 1024, 64)), "If it is packed, give tokens"),
        (lambda: mark(noise(4, 1024, 64)), "If it is packed, give tokens"),
        (lambda: mark(noise(1, 1024, 64), tokens=(30, 30)), r"are \(batch, 900, channels\)"),
        (lambda: embed_payload(noise(1, 4, 32, 32), MESSAGE), "the result of init_anchor"),
        (lambda: decode_payload(noise(2, 4, 32, 32), KEY), "not a batch of 2"),
        (lambda: invert(torch.zeros(3, 64, 64), lambda x, sigma: x), "the result of make_inverter"),
        (lambda: make_inverter(lambda x, sigma: x, torch.tensor([1.0, 0])), "two noise levels"),
        (lambda: rotate(torch.zeros(3, 64, 64), 5, "pink"), "no fill 'pink'"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_model_with_packed_latents_is_a_plain_callable():
    """Its autoencoder gathers 4x4 pixels, and its denoiser is the ideal one for white pictures."""
    marked = mark(noise(48, 24, 32))
    picture = rotate((0.5 + 0.1 * F.pixel_shuffle(marked, 4)).clamp(0, 1), 63.4, "edge")
    inverter = make_inverter(
        lambda tokens, sigma: tokens / (1 + sigma[0] ** 2), SIGMAS, lambda pixels: pack(F.pixel_unshuffle(10 * (pixels - 0.5), 4))
    )
    registered = register(picture, KEY, invert(picture, inverter))
    assert registered.angle == pytest.approx(63.4, abs=0.15) and registered.noise.latent.shape == (1, 48, 24, 32)
    decoded = decode_payload(registered.noise, KEY, expected=MESSAGE)
    assert (decoded.verdict.message, decoded.bit_accuracy) == (MESSAGE, 1)
    assert decoded.verdict.estimate.hypotheses == registered.verdict.estimate.hypotheses > 1000


def test_the_manuals_script_for_diffusers(trained_model, tmp_path, capsys):
    (tmp_path / "script.py").write_text(find_example("python.md", "diffusers"), "utf-8")
    runpy.run_path(str(tmp_path / "script.py"))
    angle, message = capsys.readouterr().out.splitlines()[-1].split(" ", 1)
    assert float(angle) == pytest.approx(37, abs=0.2) and message == "© My Studio"


def test_the_template_in_pixels_is_the_papers_in_a_latent_of_the_same_positions():
    strong = {"strength": 1.0}
    in_pixels = anchor.reference(KEY, 192, (8, 8), Settings(**vars(PAPER_IN_PIXELS) | strong), CPU)
    in_cells = anchor.reference(KEY, 3, (64, 64), Settings(**vars(PAPER) | strong), CPU)
    assert correlation(F.pixel_shuffle(in_pixels, 8)[:, 24:40, 24:40], in_cells[:, 24:40, 24:40]) > 0.98


@pytest.mark.parametrize(("frequencies", "flaw"), [((1, 3, 5), "k = 5 is left out"), ((1, 40), "up to 17, so k = 40 is aliased")])
def test_a_frequency_that_the_latent_cannot_carry_is_warned_of(frequencies, flaw):
    settings = Settings(**vars(PAPER) | {"frequencies": frequencies, "phases": (0.0,) * len(frequencies)})
    with pytest.warns(UserWarning, match=flaw):
        mark(noise(4, 64, 64), settings=settings)
    assert anchor.list_template_flaws(4, (64, 64), PAPER) == anchor.list_template_flaws(192, (8, 8), PAPER_IN_PIXELS) == []
