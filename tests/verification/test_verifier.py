import io
import math
import random

import numpy as np
import pytest
import torch
from PIL import Image, ImageOps

from anchormark_core import (
    DEFAULT,
    PAPER,
    SCHEMES,
    InputError,
    Key,
    Marker,
    Sealer,
    Settings,
    Verifier,
    find_readers,
    load_picture,
)
from anchormark_core.attacks.layout import cover_anchor
from anchormark_core.attacks.pictures import attack, compress
from anchormark_core.common.cell_grid import recentre
from anchormark_core.common.p_values import log_p_both, log_p_energy, log_p_score, score
from anchormark_core.imaging.filters import resize, resize_to
from anchormark_core.imaging.geometry import Pose, wrap
from anchormark_core.imaging.pose_sampling import Picture, turn
from anchormark_core.media.pictures import from_pillow, to_pillow
from anchormark_core.readers.store import for_pictures
from anchormark_core.registration.latent_rotation import find_angle
from anchormark_core.registration.plan import make_plan
from anchormark_core.registration.scans import SCANNERS
from anchormark_core.registration.search import PixelSearch
from anchormark_core.research.bench.experiments.search import find_false_edits
from anchormark_core.verification.decision import decide
from anchormark_core.verification.detection import Estimate

from evidence import sealed
from helpers import CPU, KEY, MARKED, MESSAGE, OTHER_KEY, UNMARKED, V1, V2, demo_verifier, marked_image, noise

BICUBIC = Image.Resampling.BICUBIC


def jpeg(image, quality):
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=quality)
    return Image.open(buffer)


def stages_of(size, settings, search):
    return [stage for stages in make_plan(size, [8], settings, search).values() for stage in stages]


def screenshot(image):
    page = Image.open(UNMARKED).resize((1280, 800))
    page.paste(image.resize((410, 410), BICUBIC), (820, 60))
    return page


ASKEW = Pose(2, 0.9, 12, -9, False, 1.04, -0.03, 2e-4, -1.5e-4)
STEEP = Pose(-5, 0.74, 20, 14, False, 0.96, 0.1, -4e-4, 5e-4)  # only its outline leads to it


def seen_as(image, pose):
    """By Pillow, which takes the map from the copy's corner to the original's."""
    middle = np.array([[1, 0, 256], [0, 1, 256], [0, 0, 1]])
    back = middle @ np.linalg.inv(middle @ pose.homography())
    return image.transform(image.size, Image.Transform.PERSPECTIVE, (back / back[2, 2]).flatten()[:8].tolist(), BICUBIC)


def everything(image):
    return jpeg(ImageOps.mirror(image).rotate(-100, BICUBIC).crop((20, 110, 404, 494)).resize((269, 269), BICUBIC), 75)


EDITS = {
    "none": (lambda image: image, Pose()),
    "a degree": (lambda image: image.rotate(0.9, BICUBIC), Pose(0.9)),
    "rotation": (lambda image: image.rotate(-143.3, BICUBIC), Pose(-143.3)),
    "enlarged canvas": (lambda image: image.rotate(33, BICUBIC, expand=True, fillcolor="white"), Pose(33)),
    "mirror": (ImageOps.mirror, Pose(mirror=True)),
    "smallest": (lambda image: image.resize((205, 205), BICUBIC), Pose(0, 0.4)),
    "largest": (lambda image: image.resize((2560, 2560), BICUBIC), Pose(0, 5)),
    "crop": (lambda image: image.crop((131, 7, 512, 391)), Pose(0, 1, -65.5, 57)),
    "border": (lambda image: ImageOps.expand(image, (200, 0, 20, 100), "white"), Pose(0, 1, 90, -50)),
    "screenshot": (screenshot, Pose(0, 0.8, 385, -135)),
    "turned screenshot": (lambda image: screenshot(image.rotate(40, BICUBIC)), Pose(40, 0.8, 385, -135)),
    "stretched a little": (lambda image: image.resize((527, 512), BICUBIC), Pose(0, 1.0145, stretch=1.029)),
    "squashed": (lambda image: image.resize((512, 310), BICUBIC), Pose(0, 0.778, stretch=1.652)),
    "stretched and cropped": (
        lambda image: image.resize((640, 512), BICUBIC).crop((90, 0, 640, 440)),
        Pose(0, 1.118, -45, 36, stretch=1.25),
    ),
    "sheared": (lambda image: seen_as(image, Pose(shear=0.06)), Pose(shear=0.06)),
    "in perspective": (lambda image: seen_as(image, ASKEW), ASKEW),
    "photographed": (lambda image: seen_as(image, STEEP), STEEP),
    "everything": (everything, Pose(-100, 0.7, 30.8, -32.2, True)),
}


@pytest.mark.parametrize("name", EDITS)
def test_the_message_and_the_pose_are_found_blind(name):
    edit, true = EDITS[name]
    verdict = demo_verifier().verify(from_pillow(edit(marked_image())))
    assert (verdict.message, verdict.pose.mirror) == (MESSAGE, true.mirror)
    assert abs(wrap(verdict.pose.angle - true.angle)) < 0.15 and verdict.pose.scale == pytest.approx(true.scale, rel=0.005)
    assert (verdict.pose.shift_x, verdict.pose.shift_y) == pytest.approx((true.shift_x, true.shift_y), abs=1.5)
    assert (verdict.pose.stretch, verdict.pose.shear) == pytest.approx((true.stretch, true.shear), abs=0.005)
    assert verdict.pose.keeps_shape == true.keeps_shape and not verdict.pose.departures(true)["perspective"]


def test_the_corrected_picture_undoes_a_perspective():
    copy = from_pillow(seen_as(marked_image(), ASKEW))
    pose = demo_verifier().verify(copy).pose
    left, top, *_ = (round(-edge) for edge in pose.bounds((512, 512)))
    restored = Picture(copy).restore(pose)[:, top - 200 : top + 200, left - 200 : left + 200]
    assert "seen in perspective" in pose.describe() and (restored - load_picture(MARKED)[:, 56:456, 56:456]).abs().mean() < 0.008


def test_a_thumbnail_at_a_fifth():
    large = Sealer(KEY, MESSAGE, "strong", find_readers("sd3")).seal(resize(load_picture(UNMARKED), 2.5)).pixels
    verdict = Verifier([KEY], find_readers("sd3"), search="quick").verify(resize(large, 0.2))
    assert verdict.message == MESSAGE and verdict.pose.describe() == "resized to 20%"


@pytest.mark.parametrize(
    ("edit", "true"),
    [
        (lambda image: image.crop((300, 0, 512, 200)).resize((265, 250), BICUBIC), Pose(0, 1.25, -187.5, 195)),
        (lambda image: image.crop((0, 290, 220, 512)).rotate(90, expand=True), Pose(90, 1, -145, -146)),
        (lambda image: to_pillow(cover_anchor(from_pillow(image), random.Random(1))), Pose(0, 1.277)),
    ],
    ids=["a corner", "a turned corner", "covered"],
)
def test_version_2_is_found_without_its_centre(edit, true):
    verdict = demo_verifier().verify(from_pillow(jpeg(edit(Image.open(V2 / "marked.jpg")), 80)))
    assert verdict.message == MESSAGE and verdict.pose.resembles(true)


def test_version_1_is_found_without_its_anchor_if_its_original_had_a_usual_size():
    verdict = demo_verifier().verify(cover_anchor(load_picture(MARKED), random.Random(1)))
    assert verdict.message == MESSAGE and verdict.pose.resembles(Pose(0, 1.277))


def test_a_piece_of_version_1_is_found_by_what_it_has_of_the_anchor():
    verdict = demo_verifier().verify(load_picture(MARKED)[:, 250:, :270])
    assert verdict.message == MESSAGE and verdict.pose.resembles(Pose(0, 1, 121, -125))


@pytest.mark.parametrize(("name", "search"), [("none", "none"), ("none", "full"), ("rotation", "rotation"), ("crop", "quick")])
def test_a_negative_is_read_and_called_one(name, search):
    edit, true = EDITS[name]
    verdict = demo_verifier(search=search).verify(1 - from_pillow(edit(marked_image())))
    correction = verdict.to_json()["correction"]
    assert verdict.message == MESSAGE and verdict.pose.resembles(true)
    assert correction["negative"] and correction["description"].startswith("made a negative") and "negative" in verdict.describe()


def test_seal_paints_on_a_negative_as_if_it_had_no_message():
    sealed = Sealer(KEY, MESSAGE, readers=[*find_readers("demo"), *find_readers("sd3")]).seal(
        1 - load_picture(MARKED)[:, 64:448, 64:448]
    )
    assert sealed.action == "painted" and not sealed.verdict.estimate.negative


@pytest.mark.parametrize("size", [(520, 408), (1920, 1080), (2600, 400)], ids=["odd", "enlarged", "a strip"])
def test_an_untouched_seal_needs_no_search(size):
    sealed = Sealer(KEY, MESSAGE, readers=find_readers("sd3")).seal(resize_to(load_picture(UNMARKED), *size)).pixels
    verdict = Verifier([KEY], find_readers(), search="none").verify(sealed)
    assert (verdict.message, verdict.edits) == (MESSAGE, "not turned, resized or moved")


def test_nor_does_one_that_lies_on_the_centre_of_an_odd_grid_as_release_1_1_painted_it():
    sealed = Sealer(KEY, MESSAGE, readers=find_readers("sd3")).seal(resize_to(load_picture(UNMARKED), 512, 416)).pixels
    assert Verifier([KEY], find_readers(), search="none").verify(sealed[:, 4:-4]).message == MESSAGE


@pytest.mark.parametrize("seed", range(6))
def test_a_plain_crop_is_never_called_turned_or_distorted(seed):
    rng = random.Random(seed)
    cut = attack(from_pillow(Image.open(V2 / "marked.jpg")), "crop", rng.uniform(0.45, 0.9), rng)
    copy = cut.then(lambda each: compress(resize(each, rng.uniform(0.7, 1.5)), "JPEG", 70))
    verdict = demo_verifier().verify(copy.pixels)
    assert verdict.message == MESSAGE and verdict.pose.resembles(copy.pose) and not find_false_edits(verdict.pose, copy.pose)


def test_finding_nothing_says_what_was_searched_and_what_to_try():
    pixels = load_picture(UNMARKED)[:, :64, :64]
    narrow = demo_verifier(search="rotation").verify(pixels)
    wide = Verifier([KEY, OTHER_KEY], [*find_readers("demo"), *find_readers("sd3")]).verify(pixels)
    assert (
        "1 key and the reader demo" in narrow.advice
        and "about its centre." in narrow.advice
        and narrow.advice in narrow.describe()
    )
    assert (
        "the full search, the family 'auto'" in narrow.advice and "full search" not in wide.advice and "auto" not in wide.advice
    )
    assert "Try the deep search" in wide.advice and "deep search" not in demo_verifier(search="deep").verify(pixels).advice
    assert all(
        words in wide.to_json()["advice"] for words in ("2 keys", "screenshot", "other key", "cropping", "offers to learn")
    )
    assert demo_verifier().verify(load_picture(MARKED)).advice is None


@pytest.mark.parametrize("search", ["quick", "full"])
def test_the_work_has_a_limit_that_a_large_picture_does_not_raise(search):
    def work(size):
        scanners = ((stage, SCANNERS[stage.scan]) for stage in stages_of(size, DEFAULT, search))
        return sum(kind.cost(stage, side) for stage, kind in scanners for side, _ in kind.layout(stage, size))

    assert work((12000, 8000)) < 1.5 * work((3000, 2000))


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("none", {"none"}),
        ("rotation", {"none", "rotation", "smallest"}),
        ("quick", {"none", "rotation", "smallest", "crop"}),
        ("full", {"none", "rotation", "smallest", "crop", "everything"}),
    ],
)
def test_each_search_reaches_as_far_as_it_says(search, found):
    copies = {
        name: from_pillow(EDITS[name][0](marked_image())) for name in ("none", "rotation", "smallest", "crop", "everything")
    }
    assert {name for name, copy in copies.items() if demo_verifier(search=search).verify(copy).detected} == found


@pytest.mark.parametrize("search", ["rotation", "full"])
@pytest.mark.parametrize("side", [461, 471, 481, 548, 558])
def test_a_resize_that_the_first_stage_only_grazes(search, side):
    verdict = demo_verifier(search=search).verify(from_pillow(marked_image().rotate(30, BICUBIC).resize((side, side), BICUBIC)))
    assert verdict.message == MESSAGE and verdict.pose.scale == pytest.approx(side / 512, rel=0.004)


def test_a_wide_anchor_is_scanned_by_its_middle():
    stages = stages_of((1024, 1024), Settings(anchor_size=120), "full")
    assert max(stage.radius_cells for stage in stages if not stage.centred) < 30


def test_a_bare_anchor_never_yields_bits():
    for cells in Marker(KEY, scheme=None).mark(noise(20, 4, 64, 64)):
        verdict = decide(Estimate(cells, (64, 64)), KEY, SCHEMES["gaussian_shading"], DEFAULT)
        assert verdict.detected and verdict.payload is None


def test_an_odd_grid_is_not_called_cropped():
    verdict = demo_verifier().verify(from_pillow(Image.open(V1 / "ancestral-odd.jpg").rotate(20, BICUBIC)))
    assert verdict.pose.describe() == "rotated 20.0° counter-clockwise"


def test_raw_bits_end_the_search_as_a_message_does(monkeypatch):
    monkeypatch.setattr(PixelSearch, "run_scans", lambda *_: pytest.fail("It searched on."))
    verdict = Verifier([KEY], find_readers(), SCHEMES["gaussian_shading"]).verify(load_picture(V1 / "gaussian-shading.jpg"))
    assert (verdict.outcome, verdict.family) == ("mark found", "demo")


def test_raw_bits_after_less_than_a_degree_are_refined_too():
    scheme, copy = SCHEMES["gaussian_shading"], Image.open(V1 / "gaussian-shading.jpg").rotate(1.3, BICUBIC)
    verdict = demo_verifier(scheme=scheme, settings=PAPER, search="rotation").verify(from_pillow(copy))
    assert verdict.pose.angle == pytest.approx(1.3, abs=0.1) and verdict.message is None and verdict.outcome == "mark found"


def test_the_family_and_the_key_are_found_and_paid_for():
    copy = from_pillow(marked_image().rotate(50, BICUBIC))
    alone, among = demo_verifier().verify(copy), Verifier([OTHER_KEY, KEY], find_readers()).verify(copy)
    assert (among.message, among.key, among.family) == (MESSAGE, KEY, "demo")
    assert among.estimate.hypotheses == 2 * (len(for_pictures(find_readers())) + 1) * alone.estimate.hypotheses


def test_the_wrong_scheme_shows_the_anchor_and_no_bits():
    verdict = demo_verifier(scheme=SCHEMES["gaussian_shading"]).verify(load_picture(MARKED))
    assert (verdict.outcome, verdict.payload) == ("mark found but message unreadable", None)


def test_a_scrap_shows_the_mark_and_no_message():
    verdict = demo_verifier().verify(from_pillow(Image.open(V1 / "long.jpg").crop((176, 176, 336, 336))))
    assert (verdict.outcome, verdict.message, verdict.payload) == ("mark found but message unreadable", None, None)


@pytest.mark.parametrize(
    ("pixels", "key", "search"),
    [
        (load_picture(UNMARKED), KEY, "quick"),
        (load_picture(MARKED), OTHER_KEY, "full"),
        (torch.full((3, 96, 96), 0.5), KEY, "full"),
        (torch.zeros(3, 64, 400), KEY, "full"),
    ],
    ids=["unmarked", "wrong key", "flat", "thin and black"],
)
def test_nothing_is_found_where_there_is_nothing(pixels, key, search):
    verdict = demo_verifier(key, search=search).verify(pixels)
    assert (verdict.outcome, verdict.message, verdict.pose) == ("no mark found", None, None) and verdict.p_value > 0.01


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (torch.full((3, 99, 99), math.nan), "NaN"),
        (torch.zeros(3, 20, 500), "too small"),
        (torch.zeros(99, 99, 3), "height, width"),
    ],
)
def test_bad_tensors_are_refused(pixels, cause):
    with pytest.raises(InputError, match=cause):
        demo_verifier().verify(pixels)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_any_float_type_is_read(dtype):
    assert demo_verifier().verify(load_picture(MARKED).to(dtype)).message == MESSAGE


def test_progress_rises_and_can_cancel():
    seen = []

    def progress(done):
        seen.append(done)
        if done > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        demo_verifier().verify(load_picture(UNMARKED)[:, :128, :128], progress=progress)
    assert seen == sorted(seen) and len(set(seen)) > 10 and seen[-1] < 0.5


@pytest.mark.parametrize("shape", [(4, 64, 64), (16, 45, 67)])
@pytest.mark.parametrize("settings", [PAPER, DEFAULT])
def test_the_papers_registration_finds_a_turned_latent(shape, settings):
    marked = Marker(KEY, settings=settings).mark(noise(1, *shape))[0]
    for angle in (-178, -33, 0, 91):
        assert abs(wrap(find_angle(turn(marked, [angle])[0], KEY, settings)[0] - angle)) <= 1


def test_the_bounds_hold_and_are_not_idle():
    """On a picture whose energy sits in a few cells, which is the hard case for a bound that assumes nothing."""
    rng, cells = random.Random(1), recentre(noise(4, 8, 8) ** 3, (8, 8))
    scores = torch.stack([score(cells, Key(rng.randbytes(32)).normals("x", 4, (8, 8), CPU)) for _ in range(4000)])
    assert scores.std() == pytest.approx(1, abs=0.04)
    assert 0.1 / 10 < sum(log_p_score(z) < math.log(0.1) for z in scores.tolist()) / 4000 < 0.1
    assert 0.2 / 20 < sum(log_p_energy(e, 8) < math.log(0.2) for e in scores.view(-1, 8).square().sum(1).tolist()) / 500 < 0.2


def test_two_independent_tests_combine_into_a_valid_one():
    rng = random.Random(2)
    values = [log_p_both(math.log(rng.random()), math.log(rng.random())) for _ in range(20000)]
    assert sum(each < math.log(0.05) for each in values) / 20000 == pytest.approx(0.05, abs=0.005)
    assert log_p_both(30, -20) == log_p_both(0, -20) > -20


def test_paint_is_not_put_down_to_the_model_whose_reader_reads_it():
    assert sealed().verdict.family == "sd3" and "sd3" not in sealed().verdict.describe()
