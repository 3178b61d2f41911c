"""What a clip file holds beside its frames, of the kinds that the random files of test_fidelity.py do not."""

import io
import os
import sys

import av
import pytest
import torch
from odd_files import add_sound, saved, scene
from PIL import Image

from anchormark_core import InputError
from anchormark_core.media.boxes import box_of, find
from anchormark_core.media.clips import ClipFile
from anchormark_core.rewriting.clip import ClipRewriter
from anchormark_core.rewriting.credentials import BOX_UUID
from anchormark_core.rewriting.video_encoder import keep_scheduling

from films import film, scenery

DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"


def rewritten(data, folder):
    """The new file and its notes."""
    (source := folder / "source").write_bytes(data)
    rewriter, new = ClipRewriter(file := ClipFile(source), file.clip()), ClipFile(folder / "new")
    notes = rewriter.write(new.path, lambda: lambda frame: torch.ones(frame.pixels().shape[1:]))
    return new.path.read_bytes(), notes + rewriter.check(new, new.clip(), lambda _: None)


def built(container, codec="libx264", options=None, pixel_format="yuv420p", more=lambda file: [], tags=None):
    """`more` adds streams, and returns their packets."""
    with av.open(buffer := io.BytesIO(), "w", container) as file:
        file.metadata.update(tags or {})
        video = file.add_stream(codec, 24, options or {}, width=128, height=96, pix_fmt=pixel_format)
        packets = more(file)
        for index in range(8):
            file.mux(video.encode(av.VideoFrame.from_ndarray(scene(128, 96, index), "rgba")))
        file.mux(video.encode() + packets)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [
        ("mp4", "libx265", {"x265-params": f"log-level=none:master-display={DISPLAY}:max-cll=1000,400"}),
        ("matroska", "libx264", {"x264-params": f"mastering-display={DISPLAY}:cll=1000,400"}),
    ],
)
def test_hdr10s_mastering_and_light_levels_are_kept(container, codec, options, tmp_path):
    def hdr_data(data):
        with av.open(io.BytesIO(data)) as file:
            found = next(file.decode(video=0)).side_data
            return [bytes(found[kind]) for kind in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")]

    new, notes = rewritten(source := built(container, codec, options, "yuv420p10le"), tmp_path)
    assert hdr_data(new) == hdr_data(source) and notes == []


def two_sounds(file):
    sounds = [add_sound(file, "aac", 0), add_sound(file, "alac", 0)]
    return [packet for stream, tone in sounds for packet in stream.encode(tone) + stream.encode()]


def test_a_track_in_an_unknown_codec_is_left_out_with_a_note_and_the_known_one_is_kept(tmp_path):
    new, notes = rewritten(built("mov", more=two_sounds).replace(b"alac", b"zzzz"), tmp_path)
    assert notes == ["Left out, since it cannot be written: its audio track in an unknown codec."]
    assert [each.name for each in av.open(io.BytesIO(new)).streams.audio] == ["aac"]


def test_a_clip_is_never_made_mute(tmp_path):
    with pytest.raises(InputError, match="sound cannot be copied.*AAC"):
        rewritten(film(scenery(5, 128, 96), "mov", sound="alac").replace(b"alac", b"zzzz"), tmp_path)


def test_attachments_a_cover_and_a_timecode_are_kept(tmp_path):
    def attach(file):
        file.add_attachment("a.ttf", "font/ttf", b"a font")
        file.add_attachment("cover.png", "image/png", cover)
        return []

    cover = saved(Image.new("RGB", (8, 8)), "PNG")
    new, notes = rewritten(built("matroska", more=attach), tmp_path)
    assert b"a font" in new and cover in new and notes == []
    new, notes = rewritten(built("mov", tags={"timecode": "01:02:03:04"}), tmp_path)
    if av.__version__.startswith(("17.", "18.0")):  # whose copy of a stream has no rate to count the time code by
        assert "Left out" in notes[0] and "timecode track" in notes[0]
    else:
        assert av.open(io.BytesIO(new)).streams.data[0].metadata["timecode"] == "01:02:03:04" and notes == []


def test_a_second_video_track_is_kept_and_said_not_to_be_sealed(tmp_path):
    def second(file):
        stream = file.add_stream("mpeg4", 24, width=64, height=64)
        return stream.encode(av.VideoFrame.from_ndarray(scene(64, 64), "rgba")) + stream.encode()

    new, notes = rewritten(built("mp4", more=second), tmp_path)
    assert len(av.open(io.BytesIO(new)).streams.video) == 2 and notes == [
        "Its further video tracks are kept as they are, and are not sealed."
    ]


def test_credentials_are_left_out_and_other_boxes_are_kept(tmp_path):
    xmp = box_of(b"uuid", bytes(16) + b"<x:xmpmeta/>")
    new, (note,) = rewritten(built("mp4") + box_of(b"uuid", BOX_UUID + b"signed claims") + xmp, tmp_path)
    assert "have AnchorMark sign it" in note and b"signed claims" not in new and new.endswith(xmp)


def test_the_atoms_of_a_movie_are_its_own(tmp_path):
    new, _ = rewritten(source := built("mp4", tags={"title": "A title", "copyright": "me"}), tmp_path)
    old_atoms, new_atoms = ([box.read(file) for box in find(file, b"moov", b"udta")] for file in map(io.BytesIO, (source, new)))
    assert new_atoms == old_atoms and b"\xa9nam" in new_atoms[0]


def test_a_codec_that_cannot_be_written_is_named(tmp_path):
    _, notes = rewritten(built("matroska", "mpeg2video"), tmp_path)
    assert notes[0] == "Its codec was mpeg2video, and is now h264."


@pytest.mark.parametrize("crf", [14, 20])
def test_a_clip_keeps_about_its_size(crf, tmp_path):
    new, _ = rewritten(source := built("mp4", options={"crf": str(crf)}), tmp_path)
    assert 0.8 < len(new) / len(source) < 1.4


def test_a_trim_lifts_the_limits_and_takes_comfyuis_frames(tmp_path):
    (path := tmp_path / "long.mp4").write_bytes(film(scenery(9, 128, 96), rate="1/100"))
    with pytest.raises(InputError, match="limit of 10 minutes"):
        ClipFile(path).clip()
    whole, clip = ClipFile(path, trim=(0, 500)).clip(), ClipFile(path, trim=(300, 200)).clip()
    assert [each.time for each in clip.frames()] == [0, 100] and clip.at(0).equal(whole.at(300)) and not clip.notes
    with pytest.raises(InputError, match="trim leaves no frame"):
        ClipFile(path, trim=(5000, 1)).clip()


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid(), reason="only root on Linux can become a real-time thread")
def test_av1s_encoder_leaves_its_caller_at_its_priority(tmp_path):
    before = os.sched_getscheduler(0)
    with keep_scheduling():
        source = built("mp4", "libsvtav1")
    rewritten(source, tmp_path)
    assert os.sched_getscheduler(0) == before != os.SCHED_FIFO
