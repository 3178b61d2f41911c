"""A clip's order, pace and sound against its record, at a known pose."""

import io
from dataclasses import replace
from functools import cache

import av
import numpy as np
import pytest
import torch

from anchormark_core import Clip, Ledger, Pose, load_clip
from anchormark_core.imaging.filters import resize_to
from anchormark_core.ledger.nouns import HeldWork
from anchormark_core.ledger.recording import copy_frames
from anchormark_core.matching import frame_judge
from anchormark_core.matching.clip_comparison import compare_clips
from anchormark_core.matching.sound_comparison import compare_sound
from anchormark_core.matching.timeline import Stretch
from anchormark_core.media.clips import TensorFrame
from anchormark_core.media.sound import SILENT

from evidence import FOREIGN, entry_of, sealed_clip
from films import film, scenery

pytestmark = pytest.mark.slow

FRAMES = scenery(32, 192, 144)
OTHER = resize_to(FOREIGN, 192, 144)
POSE = Pose(scale=0.25)
ALL = list(range(32))


@cache
def recorded():
    return HeldWork(2.0, copy_frames(Clip.of(FRAMES, 16), POSE)[0], [])


def compared(copy, work=None):
    return compare_clips(work or recorded(), copy if isinstance(copy, Clip) else Clip.of(copy, 16), POSE, lambda pixels: None)


@pytest.mark.parametrize(
    ("order", "kind", "edits"),
    [
        (ALL, "same", ()),
        (ALL[12:], "same", ("trimmed",)),
        (ALL[::2], "same", ("sped up",)),
        (ALL + ALL[:10], "same", ("looped",)),
        (ALL[::-1], "altered", ("reversed",)),
        (ALL[:10] + ALL[22:], "altered", ("cut",)),
        (ALL[20:] + ALL[10:20] + ALL[:10], "altered", ("reordered",)),
    ],
)
def test_the_order_and_the_pace_are_told(order, kind, edits):
    found = compared(FRAMES[order])
    assert (found.kind, found.edits) == (kind, edits)


def test_shuffled_frames_are_reordered():
    found = compared(FRAMES[torch.randperm(32, generator=torch.Generator().manual_seed(0))[:16]])
    assert found.kind == "altered" and "reordered" in found.edits


def test_a_fade_into_other_footage_is_no_change():
    fade = torch.stack([torch.lerp(FRAMES[12 + index], OTHER, (index + 1) / 6) for index in range(5)])
    found = compared(torch.cat([FRAMES[:12], fade, OTHER.expand(4, -1, -1, -1)]))
    assert found.kind == "same" and found.fills < 0.9 and found.seconds[0][0] == 0


def test_a_change_of_size_midway_is_no_change():
    frames = [
        TensorFrame(index / 16, resize_to(frame, 128, 128) if index > 3 else frame) for index, frame in enumerate(FRAMES[:8])
    ]
    assert compared(Clip((192, 144), 16, 8, lambda: iter(frames))).kind == "same"


def test_a_lasting_patch_is_found_though_the_record_may_be_thinned(monkeypatch):
    monkeypatch.setattr(frame_judge, "MOST_FRAMES", 40)
    kinds = []
    for count in (1, 8):
        (patched := FRAMES[:12].clone())[:count, :, 20:60, 20:80] = OTHER[:, 90:130, 20:80]
        kinds.append(compared(patched).kind)
    assert kinds == ["unrecorded", "altered"]


def make_sound(seed, seconds=4):
    """Notes of an eighth of a second, at 48 kHz."""
    rng = np.random.default_rng(seed)
    pitches, levels = np.repeat(rng.uniform((100, 0.02), (3000, 0.5), (8 * seconds, 2)), 6000, 0).T
    return (levels * np.sin(np.cumsum(pitches) * 2 * np.pi / 48000)).astype(np.float32)


def with_sound(samples, codec="aac", frames=FRAMES[:2]):
    with av.open(buffer := io.BytesIO(), "w", "matroska") as file:
        video = file.add_stream("libx264", 16, width=frames.shape[3], height=frames.shape[2])
        audio = file.add_stream(codec, 48000, layout="mono")
        for frame in frames:
            file.mux(video.encode(av.VideoFrame.from_ndarray((frame * 255).byte().permute(1, 2, 0).contiguous().numpy())))
        sound = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
        sound.sample_rate, sound.pts = 48000, 0
        file.mux(video.encode() + audio.encode(sound) + audio.encode())
    return load_clip("a.mkv", buffer.getvalue())


def test_sound_is_the_same_in_another_codec_at_another_volume_and_other_if_any_second_is():
    ours = with_sound(make_sound(0)).read_sound()
    dubbed = np.concatenate([make_sound(0)[:96000], make_sound(1)[96000:]])
    whole = [Stretch(0, 4, 0, 1, 0)]

    def judge(samples, stretches=whole):
        return compare_sound(ours, with_sound(samples, "libopus").read_sound(), stretches)

    assert judge(0.3 * make_sound(0)) == judge(make_sound(0)[48000:], [Stretch(0, 3, 1, 1, 0)]) == ()
    assert judge(make_sound(1)) == judge(dubbed) == compare_sound(SILENT, ours, whole) == ("other sound",)
    assert judge(0 * dubbed) == compare_sound(ours, SILENT, whole) == ("sound removed",)
    unknown = [compare_sound(None, ours, whole), compare_sound(ours, None, whole), judge(dubbed, [Stretch(0, 2, 0, 2, 0)])]
    assert unknown == [("sound not compared",)] * 3 and compare_sound(None, SILENT, whole) == ()
    assert load_clip("a.mp4", film(FRAMES[:2])).read_sound() == SILENT


def test_other_sound_alters_a_clip():
    work = recorded()._replace(reference=with_sound(make_sound(0)).read_sound())
    found = [compared(with_sound(make_sound(seed, 1), frames=FRAMES[:16]), work) for seed in (0, 1)]
    assert [(one.kind, one.edits) for one in found] == [("same", ("trimmed",)), ("altered", ("trimmed", "other sound"))]


def test_the_same_frames_with_two_sounds_are_two_works_and_each_keeps_its_own(tmp_path):
    ledger, result = Ledger(tmp_path / "ledger"), sealed_clip()[1]
    prints = [with_sound(make_sound(seed, 1)).read_sound() for seed in (0, 1)]
    for digit, sound in zip("12", prints, strict=True):
        clip = replace(Clip.of(result.pixels[:2], 16), read_sound=lambda sound=sound: sound)
        ledger.add(entry_of(result.verdict, clip, "a", 64 * digit))
    assert [ledger.read_work(number).reference for number in (1, 2)] == prints
