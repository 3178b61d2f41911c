import av
import pytest
import torch
from PIL import Image

from anchormark_core import Clip, InputError, Sealer, Verifier, find_readers, load_clip, seal_file
from anchormark_core.attacks.clips import cut_excerpt, double_frame_rate, reencode_clip
from anchormark_core.media.pictures import psnr, to_pillow
from anchormark_core.sealing.clip_sealer import ClipSealer

from evidence import sealed_copy
from films import film, marked_frames, scenery, sound_of
from first_look import no_first_search
from helpers import CPU, KEY, KEY_FILE, MESSAGE, SHARED, command, json_lines, needs_shared

pytestmark = pytest.mark.slow

READERS = [*find_readers("sd3"), *find_readers("wan21")]
SEALER, VERIFIER = ClipSealer(Sealer(KEY, MESSAGE, readers=READERS), CPU), Verifier([KEY], READERS)
PAINT_READERS = find_readers("sd3")
FRAMES = scenery(13, 640, 384)


@no_first_search()
def painted(frames, strength="normal"):
    return ClipSealer(Sealer(KEY, MESSAGE, strength, PAINT_READERS), CPU).seal_frames(frames, 16)


def read_repost(clip):
    return Verifier([KEY], PAINT_READERS).verify_clip(reencode_clip(clip, 0.75, 28))


@pytest.fixture(scope="module")
def sealed():
    return painted(FRAMES)


def test_a_sealed_clip_is_read_after_a_repost_and_so_is_one_frame(sealed):
    assert sealed.action == "painted" and sealed.psnr == pytest.approx(psnr(sealed.pixels, FRAMES), abs=0.01) and sealed.psnr > 40
    assert "The clip changed" in sealed.describe() and sealed.verdict.footage.share == 1
    clip = Clip.of(sealed.pixels, 16)
    assert VERIFIER.verify_clip(reencode_clip(cut_excerpt(clip, 2), 0.75, 28)).message == MESSAGE
    assert read_repost(double_frame_rate(clip)).message == MESSAGE
    assert VERIFIER.verify(sealed.pixels[7]).message == MESSAGE


def test_a_small_clip_survives_a_repost():
    result = painted(scenery(13, 448, 256))
    assert result.margin > 1 and result.psnr > 38 and "should survive: a shrunk and re-encoded repost" in result.describe()
    assert read_repost(cut_excerpt(Clip.of(result.pixels, 16), 2)).message == MESSAGE


@no_first_search()
def test_a_file_that_falls_short_of_the_rehearsal_is_painted_again_and_more_strongly():
    clip, amounts = Clip.of(FRAMES[:7], 16), []

    def store(painter):
        amounts.append(painter.amount)
        return painter.paint_over(clip) if amounts[1:] else clip

    result = SEALER.seal(clip, store, crf=lambda: 18)
    assert len(amounts) == 2 and amounts[1] > amounts[0] and result.margin > 1


def test_the_paint_does_not_flicker(sealed):
    paint = (sealed.pixels - FRAMES)[:, 0]
    assert paint.diff(dim=0).square().mean() < 0.1 * paint.square().mean()


def test_a_clip_that_is_marked_well_enough_is_kept_and_another_message_is_named(sealed):
    for frames in (sealed.pixels, marked_frames()):
        result = SEALER.seal_frames(frames, 16)
        assert result.action == "kept" and result.pixels is frames
    with pytest.raises(InputError, match="clip already carries another message"):
        ClipSealer(Sealer(KEY, "new", readers=READERS), CPU).seal_frames(marked_frames(), 16)


def test_a_clip_that_is_marked_only_in_part_is_marked_throughout():
    result = SEALER.seal_frames(torch.cat([marked_frames(), scenery(7)]), 16)
    assert result.action == "strengthened" and VERIFIER.verify_clip(Clip.of(result.pixels[-6:], 16)).message == MESSAGE


@pytest.mark.parametrize(
    ("container", "codec", "pixel_format", "sound", "rotation"),
    [
        ("mp4", "libx264", "yuv420p", "aac", 90),
        ("matroska", "libx265", "yuv420p10le", "flac", 0),
    ],
)
def test_a_file_keeps_its_sound_timing_and_format(tmp_path, container, codec, pixel_format, sound, rotation):
    source, target = tmp_path / "in", tmp_path / "out"
    source.write_bytes(film(FRAMES[:9], container, codec, pixel_format, sound, rotation, {"title": "mine"}))
    with no_first_search():
        result = seal_file(source, target, KEY, MESSAGE)
    assert result.verdict.message == MESSAGE and result.psnr > 38 and sound_of(target) == sound_of(source)

    def facts(path):
        with av.open(path) as file:
            video, frames = file.streams.video[0], list(file.decode(video=0))
            return (
                video.codec_context.name,
                video.codec_context.format.name,
                file.metadata["title"],
                [(f.time, f.rotation) for f in frames],
            )

    assert facts(target) == facts(source)


@no_first_search()
def test_the_command_seals_an_animation_and_reads_it_and_refuses_what_it_cannot_write(tmp_path):
    first, *rest = map(to_pillow, FRAMES[:9])
    (folder := tmp_path / "in").mkdir()
    (exif := Image.Exif())[0x0110] = "prompt:{}"
    for name in ("a.webp", "b.gif"):
        first.save(folder / name, save_all=True, append_images=rest, duration=60, exif=exif.tobytes(), quality=90)
    (folder / "c.mp4").write_bytes(film(torch.full((5, 3, 96, 96), 0.5))[:900])
    result = command("seal", folder, "--key", KEY_FILE, "--message", MESSAGE, "--out", tmp_path / "out", "--json")
    webp, gif, broken = json_lines(result.stdout)
    assert webp["action"] == "painted" and "too few colours" in gif["error"] and "damaged" in broken["error"]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.webp"]
    assert Image.open(webp["output"]).getexif()[0x0110] == "prompt:{}" and load_clip(webp["output"]).rate == pytest.approx(
        1 / 0.06
    )
    result = command("verify", tmp_path / "out", "--key", KEY_FILE, "--report", tmp_path / "r.html")
    assert result.exit_code == 0 and "seconds 0.0 to 0.5 of 0.5" in result.stdout
    assert "seconds 0.0 to 0.5" in (page := (tmp_path / "r.html").read_text("utf-8")) and "<img" in page


@needs_shared
def test_a_real_clip(tmp_path):
    with no_first_search():
        result = sealed_copy(Sealer(KEY, MESSAGE, readers=PAINT_READERS), SHARED / "videos" / "wan21-1.webp", tmp_path / "a.webp")
    assert result.psnr > 40 and read_repost(cut_excerpt(load_clip(tmp_path / "a.webp"), 4)).message == MESSAGE


def test_highlights_above_1_are_left_whole():
    frames = FRAMES[:3] / FRAMES[0].quantile(0.92)
    result = painted(frames, "strong")
    assert (frames > 1).float().mean() > 0.05 and result.pixels[frames > 1].equal(frames[frames > 1])
