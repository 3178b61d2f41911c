from dataclasses import replace

import pytest
import torch
from torch.nn import functional as F

from anchormark_core import Clip, InputError, Key, Marker, Verifier, find_readers, load_picture
from anchormark_core.attacks.clips import cut_excerpt, double_frame_rate, edit_each_frame, reencode_clip
from anchormark_core.keys.video import PERIOD
from anchormark_core.registration import clip_search

from films import made_from, marked_frames, scenery
from helpers import KEY, MARKED, MESSAGE, OTHER_KEY, noise

VERIFIER = Verifier([KEY], find_readers("wan21"))


@pytest.fixture(scope="module")
def clip():
    return Clip.of(marked_frames(), 16)


def test_an_unedited_clip_with_the_family_unknown_and_two_keys(clip):
    verdict = Verifier([OTHER_KEY, KEY], find_readers()).verify_clip(clip)
    result = verdict.to_json()
    assert (result["message"], result["family"], result["key_fingerprint"]) == (MESSAGE, "wan21", KEY.fingerprint)
    assert result["video"]["marked_seconds"] == [[0, 1.562]] and "The clip was not turned, resized or moved" in verdict.describe()


def test_a_negative_is_read(clip):
    verdict = Verifier([KEY], find_readers("wan21"), search="none").verify_clip(clip.negative())
    assert verdict.message == MESSAGE and "made a negative" in verdict.describe() and verdict.footage.share == 1


@pytest.mark.parametrize(
    ("edit", "words", "start", "pace"),
    [
        (lambda clip: reencode_clip(cut_excerpt(clip, 5), 0.75, 23), "resized to 75%", 5, 1),
        (lambda clip: edit_each_frame(clip, lambda p: F.pad(p.flip(2), (0, 0, 90, 90))), "mirrored", 0, 1),
        (lambda clip: edit_each_frame(clip, lambda p: p[:, :, 134:314]), "not turned, resized or moved", 0, 1),
        (
            lambda clip: edit_each_frame(clip, lambda p: p[:, :, 30:210]),
            "cropped or padded (the centre moved 104 px right",
            0,
            1,
        ),
        (lambda clip: cut_excerpt(double_frame_rate(clip), 3), "not turned", 1.5, 2),
        (lambda clip: cut_excerpt(clip, 1, None, 2), "not turned", 1, 0.5),
        (lambda clip: Clip.of(marked_frames()[[round(f * 16 / 30) for f in range(45)]], 30), "not turned", 0, 1.875),
    ],
    ids=["reposted", "mirror and bars", "portrait", "portrait from a side", "doubled", "halved", "at 30 a second"],
)
def test_copies_are_read_and_described(clip, edit, words, start, pace):
    verdict = VERIFIER.verify_clip(edit(clip))
    assert verdict.message == MESSAGE and verdict.pose.describe().startswith(words)
    assert (verdict.footage.timing.start, verdict.footage.timing.pace) == (start, pace) and verdict.footage.share > 0.95


def test_any_stretch_of_a_long_clip_is_read_even_across_the_period():
    latent = Marker(KEY, MESSAGE).mark(noise(1, 16, PERIOD + 4, 24, 32))
    verdict = VERIFIER.verify_clip(Clip.of(made_from(latent[:, :, PERIOD - 4 :], 0.03)[1:], 16))
    assert verdict.message == MESSAGE and verdict.footage.timing.start == 4 * (PERIOD - 4) + 1


def test_the_seconds_that_carry_the_mark_over_cuts_and_reels():
    plain, other = scenery(32), marked_frames(seed=2, message="another")[:24]
    frames = torch.cat([plain, marked_frames()[1:], plain, marked_frames(seed=1)[1:], other])
    seen = []
    verdict = VERIFIER.verify_clip(Clip.of(frames, 16), progress=seen.append)
    assert verdict.message == MESSAGE and verdict.footage.duration == 8.5
    assert [each for span in verdict.footage.marked for each in span] == pytest.approx([2, 3.5, 5.5, 7], abs=0.35)
    assert seen[-1] == 1 and max(seen[: len(seen) // 2]) < 1


def test_a_marked_picture_shown_as_a_clip_is_read():
    verdict = Verifier([KEY], find_readers()).verify_clip(reencode_clip(Clip.of(load_picture(MARKED).expand(5, -1, -1, -1), 16)))
    assert (verdict.message, verdict.footage.share) == (MESSAGE, 1)


def test_an_unmarked_clip_gets_advice():
    verdict = replace(VERIFIER, search="quick").verify_clip(Clip.of(scenery(9, 192, 128), 16))
    assert not verdict.detected and verdict.p_value > 1e-3 and "in the noise of wan21" in verdict.advice


def test_the_search_in_time_is_paid_for(monkeypatch):
    """Every key's best timing is decoded here, however poor, so an uncounted search would show as small p-values."""
    monkeypatch.setattr(clip_search, "PROMISING", 0)
    small, p_values = Clip.of(scenery(9, 192, 128), 16), []
    for index in range(6):
        p_values.append(Verifier([Key(bytes([index + 1]) * 32)], VERIFIER.readers, search="none").verify_clip(small).p_value)
    assert min(p_values) > 0.01


def test_the_wrong_kind_of_input_is_explained():
    with pytest.raises(InputError, match="'wan21' reads clips"):
        VERIFIER.verify(load_picture(MARKED))
    with pytest.raises(InputError, match="too small"):
        VERIFIER.verify_clip(Clip.of(torch.rand(4, 3, 32, 32), 16))
