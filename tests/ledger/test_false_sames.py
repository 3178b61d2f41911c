"""Files that show a viewer something else than the record, and carry its mark."""

import hashlib
import io
from dataclasses import replace

import av
import pytest
import torch

from anchormark_core import Clip, Ledger, Verifier, find_readers, look_up
from anchormark_core.attacks.clips import double_frame_rate, reencode_clip
from anchormark_core.attacks.pictures import compress
from anchormark_core.checking.checker import Checker
from anchormark_core.imaging.filters import luma, resize_to
from anchormark_core.media.pictures import encode, to_pillow
from anchormark_core.media.sources import open_source
from anchormark_core.server.check_routes import show_in_public
from anchormark_core.verification.result import Result

from evidence import FOREIGN, MARKUP, READERS, altered, entry_of, recorded, sealed, sealed_clip
from films import film
from helpers import KEY

pytestmark = pytest.mark.slow

VERIFIER = Verifier([KEY], READERS, search="quick")


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("sames") / "ledger")


def examine(name, data, ledger):
    return Checker(VERIFIER, [ledger]).check(open_source(name, data)).to_json()


def result_of(ledger, frames, codec="PNG", **options):
    first, *rest = map(to_pillow, frames)
    first.save(buffer := io.BytesIO(), codec, **({"save_all": True, "append_images": rest} if rest else {}), **options)
    result = examine(f"copy.{codec}", buffer.getvalue(), ledger)
    assert result["message"] == MARKUP
    return result


@pytest.mark.parametrize("true_first", [True, False])
def test_one_true_frame_of_10_ms_does_not_vouch_for_a_patched_picture(ledger, true_first):
    order = slice(None, None, 1 if true_first else -1)
    assert result_of(ledger, [sealed().pixels, altered()][order], duration=[10, 5000][order])["ledger"]["match"] == "altered"


def test_nor_for_another_picture(ledger):
    assert result_of(ledger, [sealed().pixels, FOREIGN], duration=[10, 5000])["ledger"]["match"] == "other"


def test_pages_and_tracks_that_are_not_decoded_are_not_vouched_for(ledger):
    found = result_of(ledger, [sealed().pixels, FOREIGN], "TIFF")["ledger"]
    assert found["match"] == "unrecorded" and "further frames or pages" in found["description"]
    with av.open(buffer := io.BytesIO(), "w", "mp4") as file:
        tracks = [file.add_stream("libx264", 8, {"crf": "8"}, width=512, height=512) for _ in range(2)]
        for track, picture in zip(tracks, (sealed().pixels, FOREIGN), strict=True):
            for frame in [*(av.VideoFrame.from_image(to_pillow(picture)) for _ in range(4)), None]:
                file.mux(track.encode(frame))
    assert "further video tracks" in examine("two.mp4", buffer.getvalue(), ledger)["ledger"]["description"]


@pytest.mark.parametrize(("codec", "frames"), [("PNG", 1), ("WEBP", 1), ("PNG", 2)])
def test_a_picture_that_is_drawn_in_the_alpha_channel_is_seen(ledger, codec, frames):
    drawn = torch.cat([sealed().pixels, (luma(FOREIGN) > luma(FOREIGN).median()).float()])
    copies = [drawn, drawn * 0.99][:frames]
    assert result_of(ledger, copies, codec, lossless=True, exact=True)["ledger"]["match"] in ("altered", "other")


def test_an_even_or_a_recorded_transparency_is_no_change(ledger, tmp_path):
    assert result_of(ledger, [torch.cat([sealed().pixels, torch.full((1, 512, 512), 0.8)])])["ledger"]["match"] == "same"
    (alpha := torch.zeros(512, 512))[30:490, 40:470] = 1
    (cut_out := Ledger(tmp_path / "ledger")).add(entry_of(sealed().verdict, sealed().pixels, "cut-out", alpha=alpha))
    found = result_of(cut_out, [torch.cat([sealed().pixels, alpha[None]])])["ledger"]
    assert (found["match"], found["caveat"]) == ("same", None)


@pytest.mark.parametrize("filler", [FOREIGN, torch.ones(3, 512, 512)], ids=["a picture", "white"])
def test_a_replaced_half_is_no_crop(ledger, filler):
    lower, left = (
        result_of(ledger, [each])["ledger"]
        for each in (
            torch.cat([sealed().pixels[:, :256], filler[:, 256:]], 1),
            torch.cat([filler[..., :200], sealed().pixels[..., 200:]], 2),
        )
    )
    assert lower["match"] in ("altered", "other") and left["match"] == "altered" and "left" in left["description"]


def test_nor_behind_a_border_or_a_slight_crop(ledger):
    half = torch.cat([FOREIGN[..., :200], sealed().pixels[..., 200:]], 2)
    (notched := sealed().pixels[:, :, 60:].clone())[:, 260:, 150:290] = 1
    for copy in (torch.nn.functional.pad(half, (40,) * 4, value=1.0), half[:, :, 60:], notched):
        assert result_of(ledger, [copy])["ledger"]["match"] == "altered"


def test_the_public_answer_says_that_a_copy_is_cropped_or_has_things_around_it(ledger):
    beside = torch.cat([sealed().pixels, FOREIGN[:, :80]], 1)
    whole, cropped, extended = (
        show_in_public(Result.from_json(result_of(ledger, [each])))["ledger"]
        for each in (sealed().pixels, sealed().pixels[:, :400], beside)
    )
    assert whole == {"match": "same"} and "only a part" in cropped["caveat"] and "not part of the original" in extended["caveat"]


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    """Sealed frames, and ledgers of them: today's, and one that has each seventh in detail, as version 1 had."""
    _, result = sealed_clip()
    entry = entry_of(result.verdict, Clip.of(result.pixels, 16), "clip")
    folder = tmp_path_factory.mktemp("clip")
    thinned = [replace(copy, picture=b"", pose={}) if index % 7 else copy for index, copy in enumerate(entry.work.copies)]
    Ledger(folder / "new").add(entry)
    Ledger(folder / "old").add(replace(entry, work=replace(entry.work, copies=thinned, views=entry.work.views[::7])))
    return result.pixels, Ledger(folder / "new"), Ledger(folder / "old")


def patched(frames, chosen):
    (result := frames.clone())[chosen, :, 30:110, 300:412] = FOREIGN[:, 200:280, 100:212]
    return result


def kind_of(copy, ledger):
    return look_up(Verifier([KEY], find_readers("sd3"), search="quick"), copy, [ledger]).ledger.kind


@pytest.mark.parametrize("chosen", [[frame for frame in range(21) if frame % 7], [17]], ids=["18 frames", "one frame"])
def test_a_patch_between_the_frames_that_were_kept_in_detail_is_never_the_same(footage, chosen):
    frames, new, old = footage
    copy = Clip.of(patched(frames, chosen), 16)
    assert kind_of(copy, new) == "altered" and kind_of(copy, old) in ("altered", "unrecorded")


def test_nor_is_a_single_patched_frame(footage):
    frames, new, old = footage
    for frame in patched(frames, slice(None))[[3, 10, 14, 19]]:
        assert kind_of(compress(frame, "JPEG", 90), new) in ("altered", "other") and kind_of(frame, old) != "same"


def test_an_honest_clip_is_the_same_at_twice_its_rate_and_a_frame_that_is_slipped_in_is_not(footage):
    frames, new, _ = footage
    assert kind_of(reencode_clip(double_frame_rate(Clip.of(frames[:12], 16)), 0.75, 26), new) == "same"
    other = resize_to(FOREIGN, 448, 320)[None]
    assert kind_of(Clip.of(torch.cat([frames[:6], other, frames[6:12]]), 16), new) == "altered"


def test_transparency_in_a_video_is_seen(footage):
    frames, new, _ = footage
    alpha = (resize_to(luma(FOREIGN), 448, 320) > luma(FOREIGN).median()).float()
    with av.open(buffer := io.BytesIO(), "w", "matroska") as file:
        track = file.add_stream("ffv1", 16, width=448, height=320, pix_fmt="bgra")
        for frame in frames[:6]:
            levels = (torch.cat([frame, alpha]) * 255).round().byte().permute(1, 2, 0).contiguous().numpy()
            file.mux(track.encode(av.VideoFrame.from_ndarray(levels, "rgba")))
        file.mux(track.encode())
    kinds = [examine("a.mkv", data, new)["ledger"]["match"] for data in (buffer.getvalue(), film(frames[:6]))]
    assert kinds[0] in ("altered", "other") and kinds[1] == "same"


def test_a_blank_frame_or_a_long_last_one_counts_for_as_long_as_it_is_shown(ledger):
    red, true = torch.tensor([1.0, 0, 0]).view(3, 1, 1).expand(3, 512, 512), [sealed().pixels * each for each in (1, 0.99, 0.98)]
    assert result_of(ledger, [true[0], red], duration=[10, 60_000])["ledger"]["match"] == "other"
    assert result_of(ledger, [true[0], red, true[1]], duration=[500, 100, 500])["ledger"]["match"] == "altered"
    found = result_of(ledger, [*true, FOREIGN], duration=[300, 300, 300, 60_000])["ledger"]
    assert found["match"] != "same" or (found["fills"] < 0.05 and found["caveat"])


def test_neither_an_even_alpha_nor_a_thin_banner_escapes_the_caveat(ledger):
    beside = torch.cat([sealed().pixels, FOREIGN], 1)
    for copy in (torch.cat([beside, torch.full((1, 1024, 512), 0.5)]), beside[:, :536]):
        assert "not part of the original" in result_of(ledger, [copy])["ledger"]["caveat"]


@pytest.mark.parametrize("level", [0.95, 0.6])
def test_a_translucent_record_is_compared_too(tmp_path, level):
    alpha = torch.full((1, 512, 512), level)
    (ledger := Ledger(tmp_path / "ledger")).add(entry_of(sealed().verdict, sealed().pixels, "veil", alpha=alpha[0]))
    for shown in (lambda each: torch.cat([each, alpha]), lambda each: each * level + 1 - level):
        assert [result_of(ledger, [shown(each)])["ledger"]["match"] for each in (sealed().pixels, altered())] == [
            "same",
            "altered",
        ]


def test_the_recorded_file_itself_is_the_same_whatever_the_record_lacks(tmp_path):
    (alpha := torch.zeros(1, 512, 512))[:, 100:400] = 1
    data = encode(torch.cat([sealed().pixels, alpha]), "PNG")
    (ledger := Ledger(tmp_path / "ledger")).add(
        entry_of(sealed().verdict, sealed().pixels, "a", hashlib.sha256(data).hexdigest())
    )
    assert examine("a.png", data, ledger)["ledger"]["match"] == "same"
