"""The paper's registration, in every layout of latent. The model is perfect: its pictures are its noise, unfolded."""

import pytest
import torch
from torch.nn import functional as F

from anchormark_core import DEFAULT, PAPER, Marker, Verifier
from anchormark_core.attacks.pictures import rotate
from anchormark_core.common.cell_grid import to_cells
from anchormark_core.imaging.filters import blur
from anchormark_core.imaging.geometry import wrap
from anchormark_core.imaging.pose_sampling import turn
from anchormark_core.imaging.turn_profile import TurnProfile
from anchormark_core.readers.inversion import InversionReader
from anchormark_core.registration.latent_rotation import find_angle

from helpers import KEY, MESSAGE, OTHER_KEY, noise

CONTRAST = 0.1


def swap_order(latent, inner):
    return latent.unflatten(1, (-1, inner)).transpose(1, 2).flatten(1, 2)


def make_model(fold, places_first):
    """A decoder and its inverter, for a latent with fold x fold pixels in each position."""

    def decode(latent):
        pixels = F.pixel_shuffle(swap_order(latent, 3) if places_first else latent, fold)
        return (0.5 + CONTRAST * pixels[0]).clamp(0, 1)

    def invert(pixels):
        latent = F.pixel_unshuffle((pixels[None] - pixels.median()) * (pixels[None] > 0) / CONTRAST, fold)
        return swap_order(latent, fold**2) if places_first else latent

    return decode, InversionReader.for_latent(invert, 3 * fold**2, fold)


@pytest.mark.parametrize(("fold", "places_first"), [(1, False), (2, False), (2, True), (4, True), (6, False), (8, False)])
@pytest.mark.parametrize("angle", [0, 90, 180, 37, -121.3, 0.7])
def test_folded_pixels_are_read_at_any_angle(fold, places_first, angle):
    decode, inverter = make_model(fold, places_first)
    picture = decode(Marker(KEY, MESSAGE, version=3).mark(noise(1, 3 * fold**2, 96 // fold, 96 // fold)))
    verdict = Verifier([KEY], [inverter], search="rotation").verify(rotate(picture, angle))
    assert verdict.message == MESSAGE and abs(wrap(verdict.pose.angle - angle)) < 0.15
    assert angle or verdict.edits == "not turned, resized or moved"


@pytest.mark.parametrize(("channels", "is_packed"), [(4, False), (5, False), (16, False), (128, True), (128, False)])
@pytest.mark.parametrize("settings", [DEFAULT, PAPER])
def test_any_number_of_channels_packed_or_not(channels, is_packed, settings):
    marked = Marker(KEY, MESSAGE, settings=settings, version=3).mark(noise(1, channels, 40, 44))
    for angle in (90, -33):
        turned = F.pixel_unshuffle(turn(F.pixel_shuffle(marked, 2)[0], [angle]), 2) if is_packed else turn(marked[0], [angle])
        cells = to_cells(turned + 0.5 * noise(*turned.shape, seed=1))[0]
        assert abs(wrap(find_angle(cells, KEY, settings).angle - angle)) <= 1
    assert find_angle(cells, OTHER_KEY, DEFAULT).score < 6


def test_the_profile_is_the_correlation_with_the_turned_reference():
    reference = blur(noise(1, 3, 41, 48), 1.5)[0]
    profile = TurnProfile.between(turn(reference, [25])[0], reference, 18)
    assert profile.correlate([25]) > 0.99 and profile.correlate([-25, 115, -155]).abs().max() < 0.3
    assert float(profile.correlate(torch.arange(20, 30, 0.1).tolist()).argmax()) == 50
