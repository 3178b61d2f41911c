"""Files as cameras, phones and editors really write them."""

import io
import re
import struct

import av
import numpy as np
import pytest
import torch
from fixed_paint import sealed_with_fixed_paint, steps_for
from PIL import Image, TiffImagePlugin

from anchormark_core import InputError, Verifier, find_readers, load_clip, load_picture, read_still, seal_file
from anchormark_core.media.pictures import HAS_AVIF, psnr, to_pillow
from anchormark_core.verification import verifier

from films import film, scenery
from helpers import KEY, KEY_FILE, MESSAGE, UNMARKED, command, correlation, json_lines, marked_image

FRAMES = scenery(6, 128, 96)
TRAILER = b"\0\0\x01\x0a\x0e\0\0\0Image_UTC_Data1700000000000SEFH\xff\x02" + bytes(12) + b"SEFT"


def saved(image, codec, **options):
    image.save(buffer := io.BytesIO(), codec, **options)
    return buffer.getvalue()


def verified(path, *options):
    return json_lines(command("verify", path, "--key", KEY_FILE, "--json", "--family", "demo", *options).stdout)[0]


def tagged_clip(path, frames, codec="libx264", prepare=lambda stream: None, **tags):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 16, {} if codec == "ffv1" else {"crf": "14"})
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = *frames.shape[2:], "yuv420p"
        for name, value in tags.items():
            setattr(encoder, name, value)
        prepare(stream)
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_image(to_pillow(frame)).reformat(format="yuv420p")))
        file.mux(stream.encode())
    return path


@pytest.mark.skipif(not HAS_AVIF, reason="this Pillow has no AVIF")
def test_an_animated_avif_is_read_as_a_clip_and_refused_by_seal(tmp_path):
    black = Image.new("RGB", marked_image().size)
    black.save(path := tmp_path / "a.avif", save_all=True, append_images=[marked_image()] * 2, duration=100, speed=10, quality=90)
    clip = load_clip(path)
    assert clip.length == 3 and psnr(clip.at(0.15), scenery_of(marked_image())) > 35
    with pytest.raises(InputError, match="animated AVIF cannot be written"):
        seal_file(path, tmp_path / "sealed.avif", KEY, MESSAGE)


def scenery_of(image):
    return load_picture("a", saved(image, "PNG"))


def test_pages_that_were_not_searched_are_mentioned(tmp_path):
    Image.new("RGB", (64, 64)).save(tmp_path / "a.tif", save_all=True, append_images=[marked_image()])
    assert "further frames or pages, which could not be searched" in verified(tmp_path / "a.tif", "--search", "none")["note"]


def test_a_clip_of_tiny_frames_gets_searches_in_proportion_to_its_pixels(monkeypatch):
    searches = []
    run_detectors = Verifier.run_detectors
    monkeypatch.setattr(Verifier, "run_detectors", lambda *given: searches.append(1) or run_detectors(*given))
    clip = verifier.Clip.of(torch.rand(1, 3, 64, 64).expand(83 * 18, -1, -1, -1), 10)
    verdict = Verifier([KEY], find_readers("demo"), search="none").verify_clip(clip)
    assert len(searches) == 2 and "only one part in 9 was searched" in verdict.note


@pytest.mark.parametrize("tags", [{"colorspace": 14}, {"colorspace": 8}, {"colorspace": 10}, {"color_trc": 9}], ids=str)
def test_rare_colour_tags_are_read_and_kept(tmp_path, tags):
    source = tagged_clip(tmp_path / "a.mp4", FRAMES, **tags)
    sealed_with_fixed_paint(source, tmp_path / "b.mp4")
    first = next(load_clip(tmp_path / "b.mp4").frames())
    assert {name: int(getattr(first.frame, name)) for name in tags} == tags
    assert psnr(first.brightness((128, 96)) / 255, torch.from_numpy(np.array(to_pillow(FRAMES[0]).convert("L"))) / 255) > 30
    assert psnr(first.pixels(), FRAMES[0]) > 25


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("angle", [0, 90, 180, -90])
def test_a_clip_is_shown_as_ffmpeg_would_play_it_and_painted_so(tmp_path, angle, mirrored):
    source = tagged_clip(tmp_path / "a.mp4", FRAMES, prepare=lambda stream: stream.set_display_rotation(angle, hflip=mirrored))
    turned = FRAMES[0].rot90(angle // 90, (1, 2))
    shown = load_clip(source).at(0)
    assert psnr(shown, turned.flip(2) if mirrored else turned) > 30
    sealed_with_fixed_paint(source, tmp_path / "b.mp4")
    assert correlation((load_clip(tmp_path / "b.mp4").at(0) - shown).mean(0), steps_for(*shown.shape[1:])) > 0.5


def test_a_copy_is_not_called_mirrored_for_being_like_an_original_that_is_shown_so(tmp_path):
    exif = Image.Exif()
    exif[274] = 5
    marked_image().save(tmp_path / "original.png", exif=exif)
    to_pillow(load_picture(tmp_path / "original.png")).save(tmp_path / "repost.jpg", quality=90)
    assert verified(tmp_path / "repost.jpg")["correction"]["mirror"]
    correction = verified(tmp_path / "repost.jpg", "--original", tmp_path / "original.png")["correction"]
    assert correction["description"].startswith("not turned")


@pytest.mark.parametrize("has_exif", [False, True])
def test_an_orientation_in_xmp_alone_is_ignored_as_by_browsers(tmp_path, has_exif):
    exif = Image.Exif()
    exif.update({315: "An artist"} if has_exif else {})
    xmp = b'http://ns.adobe.com/xap/1.0/\0<x:xmpmeta><rdf:Description tiff:Orientation="6"/></x:xmpmeta>'
    plain = saved(to_pillow(FRAMES[0]), "JPEG", quality=95, exif=exif if has_exif else b"")
    (source := tmp_path / "a.jpg").write_bytes(plain[:2] + b"\xff\xe1" + struct.pack(">H", len(xmp) + 2) + xmp + plain[2:])
    assert torch.equal(load_picture(source), load_picture("a", plain))
    sealed_with_fixed_paint(source, tmp_path / "b.jpg")
    assert correlation((load_picture(tmp_path / "b.jpg") - load_picture(source)).mean(0), steps_for(96, 128)) > 0.5


@pytest.mark.parametrize("progressive", [False, True])
def test_a_whole_jpeg_with_a_trailer_and_no_end_marker_is_sealed_and_a_cut_one_is_not(tmp_path, progressive):
    whole = saved(Image.open(UNMARKED), "JPEG", progressive=progressive)
    (source := tmp_path / "a.jpg").write_bytes(whole[:-2] + TRAILER)
    still = read_still(source)
    assert still.note is None and torch.equal(still.pixels, load_picture("a", whole))
    sealed_with_fixed_paint(source, tmp_path / "b.jpg")
    assert (tmp_path / "b.jpg").read_bytes().endswith(TRAILER)
    for cut in (whole[:-900], whole[:-900] + bytes(900), whole[:-900] + b"<p>Not found</p>" * 999):
        assert "incomplete" in read_still("a", cut).note


@pytest.mark.parametrize("mode", ["RGB", "CMYK"])
def test_a_jpeg_of_fine_grain_at_the_best_quality_is_sealed(tmp_path, mode):
    grain = Image.frombytes(mode, (320, 320), np.random.bytes(320 * 320 * len(mode)))
    grain.save(tmp_path / "a.jpg", quality=100, subsampling=0)
    sealed_with_fixed_paint(tmp_path / "a.jpg", tmp_path / "b.jpg")
    assert psnr(load_picture(tmp_path / "a.jpg"), load_picture(tmp_path / "b.jpg")) > 35


@pytest.mark.parametrize(("white", "peak"), [(1, 1.02), (1, 6.0), (255, 260.0)])
def test_a_float_tiff_that_passes_white_is_read_and_keeps_its_highlights(tmp_path, white, peak):
    grey = white * FRAMES[0, 1].numpy().copy()
    grey[5, 5] = peak
    Image.fromarray(grey).save(tmp_path / "a.tif")
    assert psnr(load_picture(tmp_path / "a.tif")[0], FRAMES[0, 1]) > 35
    sealed_with_fixed_paint(tmp_path / "a.tif", tmp_path / "b.tif")
    assert np.array(Image.open(tmp_path / "b.tif"))[5, 5] == grey[5, 5]


def float_rgb_tiff():
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags.update({256: 64, 257: 64, 258: (32,) * 3, 259: 1, 262: 2, 273: 0, 277: 3, 278: 64, 279: 64 * 64 * 12, 339: (3,) * 3})
    tags.save(file := io.BytesIO())
    return file.getvalue() + bytes(64 * 64 * 12)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (float_rgb_tiff(), "3 channels of 32-bit floating point"),
        (b"8BPS" + struct.pack(">H6xHIIHH", 1, 3, 64, 64, 16, 3) + bytes(14 + 64 * 64 * 6), "16-bit PSD"),
    ],
    ids=["TIFF", "PSD"],
)
def test_a_sound_file_that_cannot_be_read_is_not_called_damaged(data, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_picture("a", data)
    assert "damaged" not in str(refusal.value)


def with_display_size(data, width, height):
    """A Matroska file with these in the place of its colour tags. PyAV cannot write them."""
    start = data.index(b"\x55\xb0")
    room = 3 + data[start + 2] - 0x80
    size = b"\x54\xb0\x82" + struct.pack(">H", width) + b"\x54\xba\x82" + struct.pack(">H", height)
    void = bytes([0xEC, 0x80 + room - len(size) - 2]).ljust(room - len(size), b"\0")
    return (data[:start] + size + void + data[start + room :]).replace(b"\x54\xb2\x81\x04", b"\x54\xb2\x81\x03", 1)


@pytest.mark.parametrize(("name", "codec"), [("a.webm", "libvpx-vp9"), ("a.mkv", "ffv1")])
def test_nearly_square_pixels_are_sealed_and_others_get_advice_that_helps(tmp_path, name, codec):
    source = tagged_clip(tmp_path / name, scenery(3, 854, 96), codec, colorspace=1, color_trc=1, color_primaries=1)
    square = source.read_bytes()
    source.write_bytes(with_display_size(square, 80, 9))
    with av.open(str(source)) as file:
        assert float(file.streams.video[0].sample_aspect_ratio) == 1280 / 1281
    sealed_with_fixed_paint(source, tmp_path / "sealed")
    source.write_bytes(with_display_size(square, 100, 9))
    with pytest.raises(InputError, match="pixel shape would change.*Convert it to H.264"):
        sealed_with_fixed_paint(source, tmp_path / "refused")


def test_tags_that_are_not_utf_8_stop_nothing(tmp_path):
    (tmp_path / "a.mp4").write_bytes(film(FRAMES, tags={"title": "cafe"}).replace(b"cafe", b"caf\xe9"))
    sealed_with_fixed_paint(tmp_path / "a.mp4", tmp_path / "b.mp4")
    assert load_clip(tmp_path / "b.mp4").length == len(FRAMES)


def test_a_jpeg_that_is_cut_at_a_restart_marker_is_incomplete():
    whole = saved(Image.open(UNMARKED), "JPEG", restart_marker_rows=1)
    restart = [found.start() for found in re.finditer(rb"\xff[\xd0-\xd7]", whole)][-5]
    assert all("incomplete" in read_still("a", whole[: restart + more]).note for more in range(6, 11))
    assert read_still("a", whole[:-2] + TRAILER).note is None


def test_a_tiff_whose_next_page_is_lost_still_gets_its_verdict(tmp_path):
    data = bytearray(saved(marked_image(), "TIFF"))
    pointer = 8 + 2 + 12 * int.from_bytes(data[8:10], "little")
    data[pointer : pointer + 4] = struct.pack("<I", len(data) - 1)
    (tmp_path / "a.tif").write_bytes(data)
    assert verified(tmp_path / "a.tif")["message"] == MESSAGE
