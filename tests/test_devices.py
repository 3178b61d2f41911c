"""Marking and verifying on a device other than the CPU."""

import random
from dataclasses import replace

import pytest
import torch

from anchormark_core import (
    DEFAULT,
    PAPER,
    SCHEMES,
    Clip,
    Marker,
    Sealer,
    Verifier,
    find_readers,
    load_picture,
    look_up,
    original_from,
)
from anchormark_core.attacks.pictures import ATTACKS, attack, resize, rotate
from anchormark_core.checking.exhibits import make_exhibits
from anchormark_core.common import cell_grid
from anchormark_core.diagnosis.diagnose import diagnose
from anchormark_core.diagnosis.measurements import strength_map
from anchormark_core.imaging import pose_sampling
from anchormark_core.learning.fitting import measure
from anchormark_core.media.sources import as_content
from anchormark_core.readers.inversion import InversionReader
from anchormark_core.readers.pixel import PixelReader
from anchormark_core.research.registration_figures import measure_angles
from anchormark_core.sealing.clip_sealer import ClipSealer
from anchormark_core.verification.known_marks import Alignment

from elsewhere import DEVICE, SecondDevice, WrongDevice
from films import marked_frames, scenery
from first_look import no_first_search
from helpers import KEY, MARKED, MESSAGE, UNMARKED, V1, demo_verifier, noise

pytestmark = pytest.mark.slow

PIXELS = load_picture(MARKED)


@pytest.fixture(autouse=True)
def second_device():
    with SecondDevice():
        yield


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
@pytest.mark.parametrize("settings", [DEFAULT, PAPER])
def test_marking(scheme, settings):
    marker, plain = Marker(KEY, "away", scheme, settings, 2), noise(2, 4, 40, 33) * torch.tensor([1, 2]).view(2, 1, 1, 1)
    marked = marker.mark(plain.to(DEVICE))
    assert marked.device == DEVICE and marked.cpu().equal(marker.mark(plain))


def test_verifying_an_edited_copy_and_showing_the_result():
    copy, verifier = rotate(PIXELS.to(DEVICE).flip(2), 40)[:, 60:, :440], demo_verifier()
    verdict = verifier.verify(copy)
    assert (verdict.message, verdict.estimate.cells.device) == (MESSAGE, DEVICE)
    assert pose_sampling.Picture(copy).restore(verdict.pose).device == strength_map(copy, verdict, 8, DEFAULT).device == DEVICE
    angles = measure_angles(copy, verifier, verdict)
    assert max(angles.profile.values) > 0.2 and max(angles.refinement.values) > 30
    assert diagnose(PIXELS.to(DEVICE), copy, verifier, verifier, lambda _: None).stage == "read"


@pytest.mark.parametrize(
    ("scheme", "file", "settings"), [("gaussian_shading", "gaussian-shading", PAPER), ("shapemark",) * 2 + (DEFAULT,)]
)
def test_verifying_raw_bits(scheme, file, settings):
    verifier = demo_verifier(scheme=SCHEMES[scheme], settings=settings, search="rotation")
    assert verifier.verify(rotate(load_picture(V1 / f"{file}.jpg").to(DEVICE), 20)).outcome == "mark found"


def test_verifying_by_an_inversion_that_answers_on_the_cpu():
    latent = Marker(KEY, "away").mark(noise(1, 4, 64, 64))
    assert Verifier([KEY], [InversionReader(lambda _: latent, 8, 8)]).verify(PIXELS.to(DEVICE)).message == "away"


def test_video():
    assert Marker(KEY, "away").mark(noise(1, 16, 3, 24, 24).to(DEVICE)).device == DEVICE
    side = Clip.of(marked_frames()[2:14, :, :, 30:210].to(DEVICE), 16)
    assert Verifier([KEY], find_readers("wan21")).verify_clip(side, DEVICE).message == MESSAGE
    sealer = ClipSealer(Sealer(KEY, MESSAGE, "strong", find_readers("sd3")), DEVICE)
    with no_first_search():
        result = sealer.seal_frames(scenery(5, 640, 384).to(DEVICE), 16)
    assert (result.verdict.message, result.pixels.device) == (MESSAGE, DEVICE)


@pytest.mark.parametrize("name", ATTACKS)
def test_attacks(name):
    assert attack(PIXELS[:, :64, :64].to(DEVICE), name, ATTACKS[name].usual, random.Random(0)).pixels.device == DEVICE


@pytest.mark.parametrize("factor", [1, 3])
def test_sealing_and_strengthening(factor):
    sealer, plain = Sealer(KEY, MESSAGE, "gentle", find_readers("sd3")), resize(load_picture(UNMARKED), factor)[:, :720]
    with no_first_search():
        painted = sealer.seal(plain.to(DEVICE), torch.linspace(0.8, 1, plain.shape[2]).expand(plain.shape[1:]).to(DEVICE))
    stronger = replace(sealer, strength="strong").seal(painted.pixels)
    assert (painted.action, stronger.action, stronger.pixels.device) == ("painted", "strengthened", DEVICE)


def test_looking_a_copy_up_by_its_picture_and_by_its_mark(monkeypatch):
    verifier, alpha = demo_verifier(search="none"), torch.full((512, 512), 0.9).to(DEVICE)
    original, copy = original_from(verifier, PIXELS.to(DEVICE), alpha=alpha), rotate(PIXELS.to(DEVICE), 40)
    found = look_up(verifier, copy, [original], alpha)
    assert (found.found_by, found.estimate.cells.device, found.ledger.kind) == ("original", DEVICE, "same")
    assert len(make_exhibits(found.result, as_content(copy, alpha)).pictures) == 3
    monkeypatch.setattr(Alignment, "pose", property(lambda work: work.to_copy.after(work.in_work).moved(12, 20)))
    assert look_up(verifier, copy, [original]).message == MESSAGE


def test_a_whole_search_that_finds_nothing():
    assert not demo_verifier().verify(load_picture(UNMARKED)[:, :300, :300].to(DEVICE)).detected


def test_fitting():
    assert measure(PIXELS[:, :128, :128].to(DEVICE), noise(4, 16, 16)).cell == 8


@pytest.mark.parametrize(
    ("owner", "name", "mistake"),
    [
        (PixelReader, "to", lambda reader, device: reader),
        (pose_sampling, "offsets", lambda grid, device: cell_grid.offsets(grid)),
        (Marker, "variant", lambda marker, noise: noise.numpy()),
        (torch.Tensor, "float", torch.Tensor.double),
    ],
    ids=["weights left behind", "a tensor made on the CPU", "NumPy", "double precision"],
)
def test_a_planted_mistake_is_caught(monkeypatch, owner, name, mistake):
    def work():
        Marker(KEY, "away").mark(noise(1, 4, 32, 32).to(DEVICE))
        return demo_verifier(search="none").verify(PIXELS.to(DEVICE))

    assert work().message == MESSAGE
    monkeypatch.setattr(owner, name, mistake)
    with pytest.raises(WrongDevice):
        work()
