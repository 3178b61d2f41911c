import math
import random
from functools import cache

import pytest
import torch
from PIL import Image, ImageDraw

from anchormark_core import InputError, Ledger, Sealer, Verifier, consult, find_readers, load_picture, seal
from anchormark_core.attacks.pictures import attack, compress, repost, resize, rotate
from anchormark_core.media.pictures import from_pillow, psnr, to_pillow

from evidence import add_records, sealed_copy
from first_look import no_first_search
from helpers import KEY, MARKED, MESSAGE, OTHER_KEY, SHARED, UNMARKED, V2, needs_shared, noise

PLAIN = load_picture(UNMARKED)


READERS = [*find_readers("sd3"), *find_readers("demo")]  # two, so that the stages are those of an unknown family
PAINT_READERS = find_readers("sd3")


@no_first_search()
def painted(pixels, strength="normal", message=MESSAGE):
    return Sealer(KEY, message, strength, PAINT_READERS).seal(pixels)


def read(pixels, key=KEY):
    return Verifier([key], READERS).verify(pixels)


def posted(pixels):
    return compress(resize(pixels, 900 / max(pixels.shape)), "JPEG", 75)


def levels(a, b):
    return ((a - b) * 255).round()


@pytest.fixture(scope="module")
def sealed():
    return seal(PLAIN, KEY, MESSAGE)


@pytest.fixture(scope="module")
def long_message():
    return painted(resize(PLAIN, 2).half(), message="x" * 64)


def test_a_painted_mark_is_read_after_a_repost_and_its_report_is_true(sealed):
    assert (sealed.action, sealed.verdict.message) == ("painted", MESSAGE) and sealed.margin > 1
    assert sealed.psnr == pytest.approx(psnr(sealed.pixels, PLAIN), abs=0.01) and sealed.psnr > 43
    assert f"PSNR {sealed.psnr:.1f} dB" in sealed.describe() and "should survive" in sealed.describe()
    assert read(sealed.pixels).pose.describe() == "not turned, resized or moved"
    assert read(repost(sealed.pixels, random.Random(1)).pixels).message == MESSAGE


@pytest.mark.parametrize(("edit", "amount"), [("web_preview", 400), ("webp", 50), ("avif", 50), ("upscale", 0), ("denoise", 5)])
def test_a_painted_mark_is_read_after_a_website_or_an_enhancer(sealed, edit, amount):
    assert read(attack(sealed.pixels, edit, amount, random.Random(0)).pixels).message == MESSAGE


def test_the_report_promises_what_was_rehearsed_and_no_more(sealed):
    assert set(sealed.to_json()["margins"]) == {"repost", "web_preview", "webp", "avif", "upscaler"}
    assert sealed.margin == min(sealed.margins.values()) and "may not" not in sealed.describe() and not sealed.is_thin
    flat = sealed_artwork(True)
    should, may_not = (next(line for line in flat.describe().splitlines() if words in line) for words in ("should", "may not"))
    assert "repost" in should and "WebP at quality 50" in may_not and flat.is_thin
    assert not Verifier([KEY], READERS, search="none").verify(compress(flat.pixels, "WEBP", 50)).message


def test_a_mark_in_the_noise_is_kept_only_if_it_passes_the_same_rehearsal(sealed):
    assert seal(load_picture(MARKED), KEY, MESSAGE).margins.keys() == sealed.margins.keys()
    weak = load_picture(V2 / "sealed.jpg")
    found = Sealer(KEY, read(weak).message, readers=READERS)
    before = found.check(weak)
    assert before.margins["repost"] > before.margin and before.margin < 1 and found.seal(weak).margin > before.margin


def test_paint_that_is_at_its_limit_is_not_painted_again(long_message):
    again = Sealer(KEY, "x" * 64, readers=READERS).seal(long_message.pixels)
    assert long_message.is_thin and again.is_thin and again.action == "kept"


def test_an_untouched_picture_with_an_odd_count_of_cells_is_read_with_no_search():
    pixels = painted(PLAIN[:, :504], "gentle").pixels
    assert Verifier([KEY], READERS, search="none").verify(pixels).message == MESSAGE


@pytest.mark.parametrize("turns", [0, 1], ids=["a strip", "a panorama"])
@pytest.mark.slow
def test_any_piece_of_a_long_strip_is_read_and_is_its_records(tmp_path, turns):
    tall = torch.cat([resize(PLAIN.roll(97 * index, 2), 1.5625) for index in range(3)], 1)
    result = painted(tall.rot90(turns, (1, 2)), "gentle")
    assert "marked in 3 parts" in result.describe() and result.verdict.pose.describe() == "not turned, resized or moved"
    add_records(ledger := Ledger(tmp_path / "ledger"), result.marks, result.pixels, "strip")
    for start in (0, 1320):
        piece = compress(result.pixels.narrow(2 if turns else 1, start, 1080), "JPEG", 80)
        verdict = consult(ledger, read(piece), piece)
        assert (verdict.message, verdict.ledger.kind) == (MESSAGE, "same") and verdict.ledger.shown == pytest.approx(
            0.45, abs=0.02
        )
    assert ledger.count() == 1 and Sealer(KEY, MESSAGE, "gentle", READERS).seal(result.pixels).action == "kept"


@pytest.mark.slow
def test_a_strip_with_a_blank_middle_is_sealed_and_its_file_is_checked_part_by_part(tmp_path):
    tall = torch.ones(3, 12000, 800)
    tall[:, :800] = resize(PLAIN, 1.5625)
    result = painted(tall, "gentle")
    assert result.verdict.message == MESSAGE and len(result.tiles) == 1 and result.pixels[:, 800:].eq(1).all()
    to_pillow(result.pixels).save(tmp_path / "strip.png", compress_level=1)
    report = sealed_copy(Sealer(KEY, MESSAGE, "gentle", PAINT_READERS), tmp_path / "strip.png", None).describe()
    assert "long strip" in report and "one part by itself" in report


def test_checking_finds_a_piece_without_the_centre():
    piece = load_picture(V2 / "marked.jpg")[:, :236, 276:]
    assert Sealer(KEY, MESSAGE, readers=READERS).check(piece).verdict.message == MESSAGE


def test_a_copy_that_is_too_small_to_verify_has_no_margin():
    margins = painted(resize(PLAIN, 2.8)[:, 600:860], "strong").margins
    assert margins["thumbnail"] == 0 < margins["repost"]


def test_it_repeats_changes_only_brightness_and_a_second_seal_changes_nothing(sealed):
    change, unclipped = levels(sealed.pixels, PLAIN), ((PLAIN - 0.5).abs() < 0.45).all(0)
    assert change[0][unclipped].equal(change[1][unclipped]) and change[0][unclipped].equal(change[2][unclipped])
    assert painted(PLAIN).pixels.equal(sealed.pixels)
    again = seal(sealed.pixels, KEY, MESSAGE)
    assert (again.action, again.psnr) == ("kept", None) and again.pixels is sealed.pixels


def test_a_greater_strength_changes_more_and_leaves_more_margin(sealed):
    gentle, strong = (painted(PLAIN, strength) for strength in ("gentle", "strong"))
    assert gentle.psnr > sealed.psnr > strong.psnr > 40 and gentle.margin < sealed.margin < strong.margin
    assert (
        not gentle.is_thin and not strong.is_thin and strong.margins.keys() - sealed.margins.keys() == {"denoiser", "thumbnail"}
    )


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda pixels: pixels, "not turned, resized or moved"),
        (lambda pixels: resize(pixels, 1.5), "resized to 150%"),
        (lambda pixels: rotate(pixels.flip(2), 20, "reflect"), "mirrored, rotated 20.0° counter-clockwise"),
    ],
)
def test_a_weak_mark_is_strengthened_where_it_lies(sealed, edit, words):
    weak = edit(PLAIN + (0.55 * levels(sealed.pixels, PLAIN) + 0.3 * noise(512, 512)).round() / 255).clamp(0, 1)
    before, result = read(weak), Sealer(KEY, MESSAGE, readers=READERS).seal(weak)
    assert (result.action, result.verdict.pose.describe()) == ("strengthened", words) and result.margin > 1
    assert result.verdict.reading.nonce == before.reading.nonce and result.verdict.log_p < before.log_p
    assert result.psnr > painted(edit(PLAIN)).psnr


@pytest.mark.parametrize("edit", [lambda pixels: pixels, lambda pixels: resize(pixels[:, 60:, :420].flip(2), 2)])
def test_another_message_of_this_key_is_named_and_not_painted_over(edit):
    with pytest.raises(InputError, match=f'another message of this key, "{MESSAGE}"'):
        seal(edit(load_picture(MARKED)), KEY, "new")


def test_another_keys_mark_stays_readable():
    both = Sealer(OTHER_KEY, "second", readers=READERS).seal(load_picture(MARKED)).pixels
    assert (read(both).message, read(both, OTHER_KEY).message) == (MESSAGE, "second")


def test_a_large_picture_survives_shrinking_and_is_not_called_resized():
    large = painted(resize(PLAIN, 6)[:, :2200]).pixels
    assert read(large).pose.describe() == "not turned, resized or moved"
    shrunk = read(posted(large))
    assert shrunk.pose.describe() == "resized to 29%" and shrunk.message == MESSAGE


def test_an_upscale_of_a_marked_picture_survives_shrinking():
    result = seal(resize(load_picture(MARKED), 4), KEY, MESSAGE)
    assert result.action == "kept" and read(posted(result.pixels)).message == MESSAGE


def test_a_cut_out_is_read_on_any_ground_and_a_mark_under_its_transparency_does_not_count():
    pixels = resize(load_picture(MARKED), 2)
    y, x = torch.arange(1024)[:, None] - 512.0, torch.arange(1024) - 512.0
    alpha = (y.hypot(x) < 400).float()
    pixels = torch.where(alpha > 0, resize(PLAIN, 2), pixels)
    result = seal(pixels, KEY, MESSAGE, alpha=alpha)
    assert result.action == "painted" and not levels(result.pixels, pixels)[:, y.hypot(x) > 406].any()
    for ground in (0.0, 1.0):
        assert read(posted(result.pixels * alpha + ground * (1 - alpha))).message == MESSAGE


def artwork(colours):
    image, rng = Image.new("RGB", (1200, 1000), "white"), random.Random(0)
    for _ in range(40):
        x, y, r = rng.randrange(150, 1050), rng.randrange(150, 850), rng.randrange(30, 140)
        fill = tuple(rng.randrange(30, 230) for _ in range(3)) if colours else None
        ImageDraw.Draw(image).ellipse((x - r, y - r, x + r, y + r), fill, "black", 3)
    return from_pillow(image)


@cache
def sealed_artwork(colours):
    return painted(artwork(colours))


@pytest.mark.parametrize("colours", [True, False], ids=["flat colours", "line art"])
def test_artwork_with_no_texture_takes_about_one_grey_level_and_says_so(colours):
    pixels = artwork(colours)
    result = sealed_artwork(colours)
    change = levels(result.pixels, pixels).abs()
    assert read(posted(result.pixels)).message == MESSAGE and "faint grain" in result.describe()
    assert change.max() <= 3 and change.mean() < 1.2 and not (colours and change[:, :, :8].any())


def test_a_plain_ground_stays_clean_when_the_subject_can_hold_the_mark():
    pixels = torch.ones(3, 1100, 1100)
    pixels[:, :, 550:] = torch.tensor([0.2, 0.4, 0.8]).view(3, 1, 1)
    pixels[:, 150:950, 150:950] = resize(PLAIN, 800 / 512)
    result = painted(pixels)
    change = levels(result.pixels, pixels)
    change[:, 140:960, 140:960] = 0
    assert result.margins["repost"] > 1 and not change.any() and not result.notes


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (torch.full((3, 512, 512), 0.3), "blank"),
        (PLAIN[:, :40, :40], "too small"),
        ((0.5 + 0.2 * noise(3, 72, 72)).clamp(0, 1), "at 72x72, the picture is too small. You could enlarge it"),
        (torch.full((3, 99, 99), math.nan), "NaN"),
    ],
)
def test_a_picture_that_cannot_hold_a_mark_is_an_error(pixels, cause):
    with pytest.raises(InputError, match=cause):
        painted(pixels)


@pytest.mark.parametrize(("arguments", "cause"), [(("x" * 65,), "65 bytes"), (("x", "mighty"), "gentle, normal, strong")])
def test_bad_choices_are_refused_before_any_picture(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Sealer(KEY, *arguments)


def test_half_precision_and_a_long_message(long_message):
    assert long_message.margins["repost"] > 1 and read(from_pillow(to_pillow(long_message.pixels))).message == "x" * 64


def test_progress_rises_to_the_end():
    seen = []
    Sealer(KEY, MESSAGE, readers=find_readers("sd3")).seal(PLAIN, progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1 and len(set(seen)) > 10


@needs_shared
@pytest.mark.parametrize("name", ["sd15/12", "flux1/12", "sdxl/10"])
def test_real_pictures_whose_noise_mark_is_lost(name):
    result = painted(load_picture(SHARED / "pictures" / f"{name}.png"))
    assert result.psnr > 43 and read(repost(result.pixels, random.Random(0)).pixels).message == MESSAGE


def test_values_beyond_white_and_black_are_left_whole():
    pixels = load_picture(UNMARKED) * 1.8 - 0.1
    beyond, result = (pixels < 0) | (pixels > 1), painted(pixels, "gentle")
    assert beyond.float().mean() > 0.05 and result.action == "painted" and result.pixels[beyond].equal(pixels[beyond])


def test_line_art_whose_lines_hide_nothing_is_sealed_on_its_paper():
    drawing = Image.new("RGB", (640, 640), "white")
    rng = random.Random(0)
    for _ in range(900):
        x, y = (rng.gauss(320, 120) for _ in "xy")
        ImageDraw.Draw(drawing).line([x, y, x + rng.gauss(0, 14), y + rng.gauss(0, 14)], "black", 2)
    result = painted(drawing)
    assert result.verdict.message == MESSAGE and any("plain white or black" in note for note in result.notes)


def test_a_picture_that_its_strength_cannot_seal_gets_the_next_one_with_a_note(monkeypatch):
    read_back = Sealer.read_back

    def unreadable_if_gentle(sealer, stored, *rest):
        return read_back(sealer, torch.rand_like(stored) if sealer.strength == "gentle" else stored, *rest)

    monkeypatch.setattr(Sealer, "read_back", unreadable_if_gentle)
    result = painted(PLAIN, "gentle")
    assert result.verdict.message == MESSAGE and "At 'gentle' no mark could be read in it, so 'normal'" in result.describe()


def test_a_huge_picture_is_searched_at_half_size_and_its_mark_is_still_known(monkeypatch):
    monkeypatch.setattr("anchormark_core.sealing.sealer.HALVED_FROM", 10**6)
    sealer, large = Sealer(KEY, MESSAGE, readers=find_readers("demo")), resize(load_picture(MARKED), 2.5)
    sizes, verify = [], Verifier.verify
    monkeypatch.setattr(
        Verifier, "verify", lambda self, pixels, **rest: sizes.append(pixels.shape[1]) or verify(self, pixels, **rest)
    )
    result = sealer.check(large)
    assert sizes == [640] and result.margin > 1 and result.verdict.pose.scale == pytest.approx(2.5, abs=0.01)
