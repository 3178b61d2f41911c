"""What programs really pass: names, paths, PIL images and arrays."""

import numpy as np
import pytest
import torch

from anchormark_core import (
    SCHEMES,
    InputError,
    Ledger,
    Marker,
    Verifier,
    find_readers,
    load_picture,
    look_up,
    seal,
    seal_file,
)

from helpers import KEY, MARKED, MESSAGE, demo_verifier, marked_image, noise


@pytest.mark.parametrize("picture", [marked_image(), np.array(marked_image()), np.array(marked_image()) / 255], ids=type)
def test_a_pil_image_or_an_array_is_a_picture(picture):
    assert demo_verifier().verify(picture).message == seal(picture, KEY, MESSAGE).verdict.message == MESSAGE


def test_a_scheme_may_be_named():
    by_name, by_itself = (Marker(KEY, "m", scheme) for scheme in ("gaussian_shading", SCHEMES["gaussian_shading"]))
    assert torch.equal(by_name.mark(noise(1, 4, 64, 64)), by_itself.mark(noise(1, 4, 64, 64)))
    assert demo_verifier(scheme="anchormark").verify(load_picture(MARKED)).message == MESSAGE


def test_a_ledger_may_be_given_by_its_path(tmp_path):
    seal_file(MARKED, tmp_path / "a.png", KEY, MESSAGE, ledger=str(path := tmp_path / "ledger"))
    for ledgers in ([path], str(path), Ledger(path)):
        assert look_up(demo_verifier(), marked_image(), ledgers).ledger.kind == "same"


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: seal(2 * load_picture(MARKED) - 1, KEY, MESSAGE), "run from 0 to 1"),
        (lambda: seal(255 * load_picture(MARKED), KEY, MESSAGE), "run from 0 to 1"),
        (lambda: seal(str(MARKED), KEY, MESSAGE), "use load_picture"),
        (lambda: seal(np.zeros((3, 64, 64)), KEY, MESSAGE), "an array of"),
        (lambda: seal(marked_image(), "my.key", MESSAGE), "Use load_key"),
        (lambda: seal(marked_image(), KEY, None), "A message is text"),
        (lambda: Verifier([KEY], find_readers(), "tree-ring"), "no scheme 'tree-ring'"),
        (lambda: Verifier([KEY], "sdxl"), "find_readers"),
        (lambda: demo_verifier().verify_clip("a.mp4"), "load_clip"),
        (lambda: Marker(KEY).mark(np.zeros((1, 4, 64, 64))), "Noise is a tensor"),
    ],
    ids=range(10),
)
def test_anything_else_is_an_input_error(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()
