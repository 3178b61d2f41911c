import random
from dataclasses import astuple

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from anchormark_core import InputError, Pose, load_picture
from anchormark_core.attacks.pictures import ATTACKS, attack, rotate
from anchormark_core.imaging.pose_sampling import Picture, locate
from anchormark_core.media.pictures import from_pillow
from anchormark_core.readers.pixel import COARSE, detail
from anchormark_core.registration.pose_lattice import PoseLattice
from anchormark_core.verification.budget import count_lattice_poses

from helpers import MARKED, marked_image

PIXELS = load_picture(MARKED)
poses = st.builds(Pose, st.floats(-180, 180), st.floats(0.4, 2.5), st.floats(-40, 40), st.floats(-40, 40), st.booleans())


shapes = st.builds(
    Pose,
    st.floats(-180, 180),
    st.floats(0.4, 2.5),
    *[st.floats(-40, 40)] * 2,
    st.booleans(),
    st.floats(0.6, 1.6),
    st.floats(-0.2, 0.2),
    *[st.floats(-3e-4, 3e-4)] * 2,
)


def apply(pose, x, y):
    across, down, depth = pose.homography() @ (x, y, 1)
    return [across / depth, down / depth]


def test_a_positive_angle_takes_the_right_side_up():
    assert apply(Pose(90), 10, 0) == pytest.approx([0, -10])
    assert apply(Pose(90, 2, 1, 1, mirror=True), 10, 0) == pytest.approx([1, 21])


@given(poses, st.floats(-20, 20), st.floats(-20, 20), st.floats(-180, 180), st.floats(0.8, 1.2))
def test_moving_a_pose_composes(pose, x, y, turn, zoom):
    assert apply(pose.moved(x, y, turn, zoom), 7, -3) == pytest.approx(
        apply(pose, *apply(Pose(turn, zoom, x, y), 7, -3)), abs=1e-6
    )


def test_the_shape_is_changed_first_and_along_the_originals_own_sides():
    assert apply(Pose(90, stretch=4), 10, 10) == pytest.approx([5, -20])
    assert apply(Pose(shear=0.5, mirror=True), 10, 10) == pytest.approx([-5, 10])
    assert apply(Pose(shift_x=1, perspective_x=0.1), 10, 4) == pytest.approx([6, 2])


@given(shapes, shapes)
def test_poses_compose_and_invert(first, second):
    assert astuple(Pose.of(first.homography()))[1:] == pytest.approx(astuple(first)[1:], abs=1e-9)
    assert apply(second.after(first), 7, -3) == pytest.approx(apply(second, *apply(first, 7, -3)), abs=1e-6)
    assert apply(first.inverse(), *apply(first, 70, -30)) == pytest.approx([70, -30], abs=1e-6)


@pytest.mark.parametrize(
    ("pose", "words"),
    [
        (Pose(0.1, 1.004, 3, 3, stretch=1.002), "not turned, resized or moved"),
        (Pose(scale=1.03**0.5, stretch=1.03), "stretched to 103% of its width and 100% of its height"),
        (Pose(0, 2, shear=0.05, perspective_y=1e-4), "resized to 200%, sheared by 2.9°, seen in perspective"),
    ],
)
def test_a_pose_in_words(pose, words):
    assert pose.describe() == words


@given(shapes)
def test_a_space_without_shapes_returns_none_and_one_with_them_charges_for_them(pose):
    plain, free = PoseLattice((0.3, 3), (50, 50), True), PoseLattice((0.3, 3), (50, 50), True, True)
    assert plain.snap(pose).keeps_shape and free.snap(free.snap(pose)) == free.snap(pose)
    assert apply(free.snap(pose), 100, 100) == pytest.approx(apply(pose, 100, 100), abs=0.7)
    assert count_lattice_poses(free, Pose(stretch=1.1)) > 1e12 * count_lattice_poses(free, Pose()) and count_lattice_poses(
        free, Pose()
    ) == 2 * count_lattice_poses(plain, Pose())


@given(shapes)
def test_sampling_reads_a_ramp_where_the_pose_says(pose):
    y, x = torch.meshgrid(torch.arange(300) + 0.5 - 150, torch.arange(401) + 0.5 - 200.5, indexing="ij")
    where = torch.linspace(-20, 20, 5)
    seen = Picture(torch.stack([y, x, x])).sample([pose], where[:, None], where[None], step=4)[0]
    assert torch.allclose(seen[:2], torch.cat(locate([pose], where[:, None], where[None])), atol=0.01)


@given(st.floats(-180, 180), st.booleans())
def test_restoring_undoes_pillow(angle, mirror):
    image = marked_image().transpose(Image.Transpose.FLIP_LEFT_RIGHT) if mirror else marked_image()
    restored = Picture(from_pillow(image.rotate(angle, Image.Resampling.BICUBIC))).restore(
        Pose(angle, mirror=mirror), whole=False
    )
    assert (restored - PIXELS)[:, 100:412, 100:412].abs().mean() < 0.004


@given(poses)
def test_snapping_stays_close_and_is_final(pose):
    lattice = PoseLattice((0.3, 3), (50, 50), True)
    snapped = lattice.snap(pose)
    assert apply(snapped, 200, 200) == pytest.approx(apply(pose, 200, 200), abs=0.6) and lattice.snap(snapped) == snapped


def test_a_space_counts_every_pose_that_it_can_return():
    lattice = PoseLattice((1, 1.001), (0.5, 0.3), False)
    rng = random.Random(0)
    found = {lattice.snap(Pose(5, rng.uniform(0.99, 1.01), rng.uniform(-1, 1), rng.uniform(-1, 1), True)) for _ in range(20000)}
    assert len(found) <= count_lattice_poses(lattice, Pose()) / 18000 < 2 * len(found)


@pytest.mark.parametrize(("angle", "expand"), [(31, False), (-120, False), (90, True)])
def test_our_rotation_is_pillows(angle, expand):
    image = marked_image().crop((0, 0, 401, 300))
    ours, pillows = (
        rotate(from_pillow(image), angle, expand=expand),
        from_pillow(image.rotate(angle, Image.Resampling.BILINEAR, expand)),
    )
    assert ours.shape == pillows.shape and (ours - pillows).abs().mean() < 0.004


@pytest.mark.parametrize(("fill", "corner"), [("black", 0), ("grey", 0.5), ("white", 1), ("edge", 0.25), ("reflect", 0.25)])
def test_fills(fill, corner):
    assert rotate(torch.full((3, 64, 64), 0.25), 45, fill)[0, 0, 0] == pytest.approx(corner)


@pytest.mark.parametrize("name", ATTACKS)
def test_each_attack_is_seeded_and_does_something(name):
    pixels = PIXELS[:, :64, :80] if "upscale" in name or name == "denoise" else PIXELS  # those networks are slow
    first, again = (attack(pixels, name, ATTACKS[name].usual, random.Random(3)).pixels for _ in range(2))
    assert first.equal(again) and not first.equal(pixels) and first.min() >= 0 and first.max() <= 1 + 1e-6


@pytest.mark.parametrize("name", [each for each in ATTACKS if "upscale" not in each and each != "denoise"])
def test_each_attack_knows_its_true_pose(name):
    copy = attack(PIXELS, name, ATTACKS[name].usual, random.Random(3))
    seen, shown = Picture(copy.pixels).view([copy.pose], (32, 32), 8, 2), Picture(copy.pixels).covers([copy.pose], (64, 64), 4)
    original, off = (Picture(PIXELS).view([each], (32, 32), 8, 2) for each in (Pose(), Pose(0, 1, 3, 3)))
    here, there = (
        torch.cosine_similarity((detail(seen, COARSE) * shown).flatten(), detail(each, COARSE).flatten(), 0)
        for each in (original, off)
    )
    assert here > 0.1 and here > 1.5 * there


def test_an_amount_out_of_range_is_refused():
    with pytest.raises(InputError, match="quality"):
        attack(PIXELS, "jpeg", 0.75, random.Random())
