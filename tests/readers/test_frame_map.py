import pytest

from anchormark_core.readers.frame_map import CHUNKED, FrameMap, map_between

WAN, LTX = FrameMap.causal(4), FrameMap.causal(8)


@pytest.mark.parametrize(
    ("frame_map", "latent_frames", "frames"),
    [(WAN, 1, 1), (WAN, 21, 81), (LTX, 13, 97), (CHUNKED, 2, 5), (CHUNKED, 7, 22), (CHUNKED, 37, 124), (CHUNKED, 107, 362)],
)
def test_the_models_own_lengths(frame_map, latent_frames, frames):
    assert (frame_map.frames(latent_frames), frame_map.latent_frames(frames)) == (frames, latent_frames)
    assert frame_map.is_possible_length(frames) and map_between(latent_frames, frames).frames(latent_frames) == frames
    assert latent_frames < 3 or map_between(latent_frames, frames) == frame_map


def test_each_frame_belongs_to_its_latent_frame():
    assert [CHUNKED.latent_frames(frame) for frame in range(23)] == [0, *[1] * 4, *[2] * 4, *[3] * 4, *[4] * 4, 5, *[6] * 4, 7]
    assert not WAN.is_possible_length(124) and map_between(37, 123) is None and map_between(14, 28) == FrameMap((), (2,))


@pytest.mark.parametrize(
    ("frame_map", "start", "stop", "shown"),
    [
        (WAN, 0, 17, range(5)),
        (WAN, 3, 15, range(1, 5)),
        (WAN, 4, 14, range(2, 4)),
        (CHUNKED, 17, 22, range(5, 7)),
        (LTX, 2, 3, range(1, 2)),
    ],
)
def test_a_latent_frame_is_shown_if_half_of_it_is(frame_map, start, stop, shown):
    assert frame_map.find_shown_latent_frames(start, stop) == shown
