"""What is left of a file to be checked once some of its parts are known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch

from ..common.progress import Progress
from ..imaging.filters import resize_to, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import centres, lookup, shows
from ..media.clips import Clip, Frame, TensorFrame
from ..media.pictures import Still
from ..verification.footage import is_within
from ..verification.ledger_match import Box, Span
from .clip_comparison import GLIMPSE

GLANCE = (24, 16)  # samples, at which it is judged whether anything is left, and whether a new shot has begun
LEAST_CONTRAST = 0.03  # of what is left of a picture. A plain border has less
NEW_SHOT = 30  # grey levels, by which a frame differs from its shot's first on average
LONGEST_SHOT = 4.0  # seconds, after which another look is taken anyway


class Shot(NamedTuple):
    start: float
    end: float
    middle: float


def blank_out(still: Still, boxes: Sequence[Box]) -> Still | None:
    """Return the picture with these boxes grey, or None if nothing but a plain ground is left."""
    pixels = still.pixels.clone()
    is_left = torch.ones_like(pixels[0], dtype=torch.bool)
    width, height = size_of(pixels)
    for left, top, right, bottom in boxes:
        is_left[round(top * height) : round(bottom * height), round(left * width) : round(right * width)] = False
    glance = resize_to(pixels.float(), *GLANCE)[:, resize_to(is_left[None].float(), *GLANCE)[0] > 0.999]
    if glance.shape[1] < 2 or glance.std(1).max() < LEAST_CONTRAST:
        return None
    return still._replace(pixels=pixels.masked_fill_(~is_left, 0.5))


def list_unexplained_shots(clip: Clip, explained: Sequence[Span], progress: Progress) -> list[Shot]:
    spans = list[list[float]]()
    first = None
    for frame in clip.frames():
        progress(1.0)
        if is_within(frame.time, explained):
            first = None
            continue
        glance = frame.brightness(GLANCE).float()
        if first is None or (glance - first).abs().mean() > NEW_SHOT or frame.time > spans[-1][0] + LONGEST_SHOT:
            first = glance
            spans.append([frame.time, frame.time])
        spans[-1][1] = frame.time + (frame.duration or 1 / clip.rate)
    return [Shot(start, end, (start + end) / 2) for start, end in spans if end - start >= GLIMPSE]


def hold_steady(clip: Clip, poses: Mapping[float, Pose]) -> Clip:
    """Return the frames that have a pose, each moved so that the work stays where the middle one has it."""
    steady = list(poses.values())[len(poses) // 2]
    y, x = centres(clip.size, torch.device("cpu"))

    def read_frames() -> Iterator[Frame]:
        for frame in clip.frames():
            if frame.time in poses:
                pixels = frame.pixels().cpu()
                move = [Pose.resizing(clip.size, size_of(pixels)).after(poses[frame.time]).after(steady.inverse())]
                moved = lookup(pixels, move, y, x, 1, "bicubic")[0].clamp_(0, 1)
                yield TensorFrame(frame.time, moved.masked_fill_(~shows(size_of(pixels), move, y, x), 0.5), None, frame.duration)

    return replace(clip, length=len(poses), frames=read_frames)
