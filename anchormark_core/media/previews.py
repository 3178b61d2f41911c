"""A quick look at a file: a picture at reduced size, or a few frames of a clip."""

import io
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..common.errors import InputError
from .clips import Clip, ClipFile, Frame
from .codec_errors import read_errors
from .pictures import Still, from_pillow, open_picture, read_file
from .sources import Source
from .truncation_repair import is_cut_short

JPEG_START = b"\xff\xd8\xff"
SECONDS_PER_FRAME = 2.0  # that is looked at: about a slide's time
FEWEST_FRAMES = 3
MOST_FRAMES = 12
LONGEST_PLAYED = 30.0  # seconds. In a longer video, seeking is quicker than decoding all that lies between


def open_reduced(name: str | Path, data: bytes | None, least_area: int) -> Source | None:
    """Return a large JPEG at a half, a quarter or an eighth of its size, which its decoder does at little cost.

    It is not turned upright. Any other file gives None, and so does a damaged one.
    """
    if not ClipFile(Path(name), data).head().startswith(JPEG_START):
        return None
    data = read_file(name) if data is None else data
    with suppress(InputError), read_errors(Path(name)):
        image = open_picture(io.BytesIO(data))
        factor = math.sqrt(least_area / math.prod(image.size))
        if factor > 1 / 2 or is_cut_short(data):
            return None
        image.draft("RGB", (math.ceil(image.width * factor), math.ceil(image.height * factor)))
        image.load()
        return Source(Still(from_pillow(image), None, None), ClipFile(Path(name), data), str(name), is_reduced=True)
    return None


def choose_moments(seconds: float) -> list[float]:
    """Return the middles of equal parts of a clip."""
    count = min(max(round(seconds / SECONDS_PER_FRAME), FEWEST_FRAMES), MOST_FRAMES)
    return [(index + 0.5) * seconds / count for index in range(count)]


def sample_frames(clip: Clip, file: ClipFile | None) -> Iterator[Frame]:
    """Yield a few frames from all over a clip. There is at least one, even if the clip ends early."""
    seconds = clip.length / clip.rate
    moments = choose_moments(seconds)
    if seconds > LONGEST_PLAYED and file and file.kind():
        with suppress(InputError):  # the frames that are left are then reached by playing it
            while moments:
                yield replace(file, trim=(moments[0], SECONDS_PER_FRAME)).open_as_video().frame_at(0)
                moments.pop(0)
    passed = None
    for frame in clip.frames() if moments else ():
        passed = frame
        if frame.time + frame.duration >= moments[0]:
            yield frame
            moments = [moment for moment in moments if moment > frame.time + frame.duration]
            passed = None
        if not moments:
            return
    if passed:
        yield passed
