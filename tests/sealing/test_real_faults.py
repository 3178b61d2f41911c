"""Files like real devices' that were once spoilt in silence, with their right results. The rule itself refuses any other."""

import pytest
from fixed_paint import sealed_with_fixed_paint

from anchormark_core import InputError, Sealer, find_readers

from evidence import sealed_copy
from first_look import no_first_search
from helpers import KEY, MESSAGE, SHARED, needs_shared

FOLDER = SHARED / "faults" / "sealing"
NOTES = {
    "h264-rgb.mp4": [],
    "prores4444-opaque.mov": ["keeps 10"],
    "prores4444-alpha.mov": ["keeps 10"],
    "ffv1-vhs-default.mkv": [],
    "phone-spatial-audio.mov": ["audio track in an unknown codec"],
    "vfr-held-end.mp4": [],
    "hdr10.mp4": [],
    "tagged.mp4": [],
    "comfy-animated.png": [],
    "hdr-hlg.heic": [],
    "ultra-hdr.jpg": ["gain or depth map, are kept"],
    "motion-photo.jpg": ["video that is appended to it is kept"],
    "credentials.jpg": ["have AnchorMark sign it"],
}
pytestmark = needs_shared


@pytest.mark.parametrize("name", NOTES)
def test_nothing_differs_but_what_is_noted(name, tmp_path):
    notes = [each for each in sealed_with_fixed_paint(FOLDER / name, tmp_path / name) if "times as large" not in each]
    assert len(notes) == len(NOTES[name]) and all(words in note for words, note in zip(NOTES[name], notes, strict=True))


def test_a_deep_avif_is_refused_with_the_reason(tmp_path):
    with pytest.raises(InputError, match="10 bits a channel.*Save it as PNG"):
        sealed_with_fixed_paint(FOLDER / "hdr-pq.avif", tmp_path / "a")


@pytest.mark.parametrize(("name", "growth"), [("vhs-h264.mp4", 1.3), ("strip-6400.jpg", 1.7)])
def test_it_stays_near_its_size_and_survives_a_repost(name, growth, tmp_path):
    with no_first_search():
        result = sealed_copy(Sealer(KEY, MESSAGE, readers=find_readers("sd3")), FOLDER / name, tmp_path / name)
    assert result.margin >= 1 and (tmp_path / name).stat().st_size < growth * (FOLDER / name).stat().st_size
