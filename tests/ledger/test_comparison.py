"""Pictures against their small copies at a known pose, which needs no mark."""

import random

import pytest
import torch

from anchormark_core import Pose
from anchormark_core.attacks import alterations, reuse
from anchormark_core.attacks.edited import Edited
from anchormark_core.attacks.pictures import attack, compress
from anchormark_core.imaging.filters import resize_to, size_of
from anchormark_core.ledger.recording import make_small_copy
from anchormark_core.ledger.small_copies import SIDE, decode_copy
from anchormark_core.matching.masks import label_areas
from anchormark_core.matching.region_comparison import compare

from evidence import FOREIGN, PLAIN
from helpers import noise

WORK = resize_to((PLAIN + 0.06 * resize_to(0.5 + 0.2 * noise(1, 128, 128), 512, 512) * 5 - 0.15).clamp(0, 1), 1024, 1024).clamp(
    0, 1
)
OTHER = resize_to(FOREIGN, 1024, 1024).clamp(0, 1)
GLARE = 0.4 * torch.exp(-(((torch.arange(1024) - 600) / 110) ** 2))


def compared(copy, work=WORK):
    copy = copy if isinstance(copy, Edited) else Edited(copy)
    record = decode_copy(make_small_copy(work, None, Pose(), SIDE).picture)
    return compare(record, compress(copy.pixels, "JPEG", 80), copy.pose.after(Pose.resizing(size_of(record), size_of(work))))


HONEST = {
    "filtered": (reuse.apply_filter, ()),
    "sharpened": (reuse.blur_or_sharpen, ()),
    "padded": (reuse.pad_with_colour, ("padded",)),
    "blurred bars": (reuse.pad_with_blur, ()),
    "cut out": (reuse.cut_out, ("cut out",)),
    "on a product": (reuse.print_on_product, ("bent",)),
    "behind glass": (lambda work, rng: torch.lerp(work, torch.ones_like(work), GLARE), ()),
    "in a page": (lambda work, rng: attack(work, "crop", 0.75, rng).then(lambda crop: attack(crop, "screenshot", 600, rng)), ()),
    "in a collage": (lambda work, rng: reuse.make_collage([work, OTHER, OTHER.flip(2), OTHER.roll(1, 0)], 1200, rng)[0], ()),
}


@pytest.mark.parametrize("seed", [0, 4])
@pytest.mark.parametrize("name", HONEST)
def test_what_honest_copying_does_is_no_change(name, seed):
    make, edits = HONEST[name]
    found = compared(make(WORK, random.Random(seed)))
    is_too_mild_to_tell = name == "on a product" and seed
    assert (found.kind, found.edits) == ("same", () if is_too_mild_to_tell else edits) and 0.005 < found.smallest_change < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "change", [lambda work, rng: alterations.sign(work, 20, rng), alterations.add_caption, alterations.add_logo]
)
def test_a_small_addition_is_found_where_it_is_and_so_is_its_erasure(change, seed):
    pixels, box = change(WORK, random.Random(seed))
    for found in (compared(pixels), compared(alterations.erase(pixels, box), pixels)):
        assert found.kind == "altered" and next(iter(found.places)) == pytest.approx(box, abs=0.04)


def test_a_signature_is_found_under_a_filter_and_on_a_cut_out():
    signed = WORK.clone()
    signed[:, 480:540, 400:640] = alterations.sign(WORK[:, 480:540, 400:640], 24, random.Random(0)).pixels
    for use in (reuse.apply_filter, reuse.cut_out):
        assert list(compared(use(signed, random.Random(0))).places.values()) == ["at the centre"]


@pytest.mark.parametrize("share", [0.01, 0.064, 0.3])
def test_a_patch_has_its_true_share(share):
    assert compared(alterations.paste_patch(WORK, OTHER, share, random.Random(1)).pixels).changed == pytest.approx(share, rel=0.3)


def test_a_place_is_named_by_where_most_of_the_change_lies():
    top = compared(torch.cat([OTHER[:, :563], WORK[:, 563:]], 1))
    (framed := OTHER.clone())[:, 200:824, 200:824] = WORK[:, 200:824, 200:824]
    assert list(top.places.values()) == ["at the top"] and list(compared(framed).places.values()) == ["around the centre"]


def test_no_bend_or_tone_makes_another_picture_the_work():
    assert [compared(other).kind for other in (OTHER, WORK.flip(1), WORK.rot90(1, (1, 2)))] == ["other"] * 3


def test_areas_are_joined_along_a_spiral_and_not_across_a_corner():
    rows = ["11111.2", "....1.2", "111.1..", "1...1..", "11111..", ".....33"]
    labels = label_areas(torch.tensor([[cell != "." for cell in row] for row in rows]))
    pairs = {
        (cell, int(label)) for row, numbers in zip(rows, labels, strict=True) for cell, label in zip(row, numbers, strict=True)
    }
    assert len(pairs) == len({label for _, label in pairs}) == 4 and (".", 0) in pairs
