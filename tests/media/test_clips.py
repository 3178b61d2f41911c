import socket
import sys

import pytest
import torch

from anchormark_core import Clip, InputError, load_clip
from anchormark_core.imaging.frame_alignment import Timing, list_timings
from anchormark_core.media import clips
from anchormark_core.media.pictures import psnr, to_pillow

from films import film, scenery
from helpers import MARKED

FRAMES = scenery(9, 128, 96)


def saved(tmp_path, data, name="clip.bin"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


@pytest.mark.parametrize(
    ("container", "codec"), [("mp4", "libx264"), ("mov", "libx264"), ("matroska", "libx265"), ("webm", "libvpx-vp9")]
)
def test_each_container_gives_its_frames_and_times_whatever_its_name(tmp_path, container, codec):
    clip = load_clip(saved(tmp_path, film(FRAMES, container, codec)))
    frames = list(clip.frames())
    assert (clip.size, clip.rate, len(frames), clip.notes) == ((128, 96), 16, 9, set())
    assert frames[8].time == pytest.approx(0.5, abs=0.002) and psnr(frames[8].pixels(), FRAMES[8]) > 30


@pytest.mark.parametrize("kind", ["GIF", "WEBP", "PNG"])
def test_animations_are_clips_and_stills_are_not(tmp_path, kind):
    first, *rest = map(to_pillow, FRAMES)
    first.save(tmp_path / "a", kind, save_all=True, append_images=rest, duration=50)
    clip = load_clip(tmp_path / "a")
    assert (clip.length, clip.rate) == (9, pytest.approx(20)) and psnr(clip.at(0.21), FRAMES[4]) > 28
    assert load_clip(MARKED) is None


def test_a_clip_stored_on_its_side_is_shown_upright(tmp_path):
    clip = load_clip(saved(tmp_path, film(FRAMES, rotation=90)))
    frame = next(clip.frames())
    assert clip.size == (96, 128) and psnr(frame.pixels(), FRAMES[0].rot90(1, (1, 2))) > 30
    assert (frame.brightness((96, 128)) / 255 - frame.pixels().mean(0)).abs().mean() < 0.1


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "the file is empty"),
        (film(None, sound="aac"), "only sound"),
        (film(None, "webm", sound="libopus"), "only sound"),
        (film(FRAMES)[:2000], "the clip is truncated or damaged"),
        (b"\x1a\x45\xdf\xa3" + bytes(500), "the clip is truncated or damaged"),
        (film(FRAMES, "mpegts"), "not a clip in an allowed container .MP4, MOV, WebM, MKV"),
    ],
    ids=["empty", "sound", "sound in WebM", "cut short", "a bare header", "MPEG-TS"],
)
def test_bad_files_name_their_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=f"bad.mp4: .*{cause}"):
        load_clip(saved(tmp_path, data, "bad.mp4"))


def test_a_playlist_opens_neither_a_file_nor_an_address(tmp_path):
    other = saved(tmp_path, film(FRAMES, "mpegts"), "other.ts")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        for target in (other.name, f"http://127.0.0.1:{listener.getsockname()[1]}/a.ts"):
            for text in (
                f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{target}\n#EXT-X-ENDLIST\n",
                f"ffconcat version 1.0\nfile {target}\n",
            ):
                for name in ("list.m3u8", "list.mp4"):
                    with pytest.raises(InputError, match="allowed container|known format"):
                        load_clip(saved(tmp_path, text.encode(), name))
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_clip_that_ends_early_gives_what_it_has_with_a_note(tmp_path):
    data = film(scenery(49, 128, 96), "matroska", "ffv1")
    clip = load_clip(saved(tmp_path, data[: len(data) // 2]))
    assert 15 < len(list(clip.frames())) < 30 and "incomplete" in " ".join(clip.notes)


def test_the_limits_refuse_from_the_header(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="above the limit of 10 minutes"):
        load_clip(saved(tmp_path, film(FRAMES, rate="1/100")))
    monkeypatch.setattr(clips, "MAX_FRAME_PIXELS", 10_000)
    with pytest.raises(InputError, match="frames of 128x96 are above the limit"):
        load_clip(saved(tmp_path, film(FRAMES)))


def test_without_pyav_the_extra_is_named(tmp_path, monkeypatch):
    path = saved(tmp_path, film(FRAMES))
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match="'video' extra"):
        load_clip(path)


@pytest.mark.parametrize(("frames", "rate"), [(FRAMES[0], 16), (FRAMES[:0], 16), (FRAMES, 0), (FRAMES * torch.nan, 16)])
def test_bad_tensors_are_refused(frames, rate):
    with pytest.raises(InputError):
        Clip.of(frames, rate)


def test_timings():
    assert Timing(1.5, 2).pairs(6) == ([1, 3, 5], [2, 3, 4]) and Timing(1, 0.5).pairs(3) == ([0, 1, 2], [1, 3, 5])
    assert Timing(1, 0.5).mix(range(3), 2).tolist() == [[1, 0], [1, 0], [0.5, 0.5]]
    assert {each.pace for each in list_timings(30)} == {0.5, 1, 1.25, 1.875, 2, 3, 4}
