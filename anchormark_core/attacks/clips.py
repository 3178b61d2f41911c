"""Edits that a clip meets on its way round the web. They stream, and only an encoded copy is kept."""

import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path

import torch
from torch import Tensor

from ..media.clips import Clip, ClipFile, Frame, TensorFrame, pyav


def round_to_even(side: float) -> int:
    return 2 * max(round(side / 2), 1)


def encode_h264(clip: Clip, factor: float = 1.0, crf: int = 23) -> bytes:
    """Return the clip as H.264 in MP4, resized."""
    av = pyav()
    buffer = io.BytesIO()
    with av.open(buffer, "w", "mp4") as output:
        rate = Fraction(clip.rate).limit_denominator(1001)
        stream = output.add_stream("libx264", rate, {"crf": str(crf), "threads": "2"})
        width = round_to_even(clip.size[0] * factor)
        height = round_to_even(clip.size[1] * factor)
        stream.codec_context.width = width
        stream.codec_context.height = height
        for frame in clip.frames():
            levels = (frame.pixels() * 255).round_().clamp_(0, 255).byte()
            levels = levels.permute(1, 2, 0).contiguous().cpu()
            small = av.VideoFrame.from_ndarray(levels.numpy()).reformat(width, height, "yuv420p", interpolation="BICUBIC")
            output.mux(stream.encode(small))
        output.mux(stream.encode())
    return buffer.getvalue()


def reencode_clip(clip: Clip, factor: float = 1.0, crf: int = 23) -> Clip:
    return ClipFile(Path("copy.mp4"), encode_h264(clip, factor, crf)).open_as_video()


def cut_excerpt(clip: Clip, start: int, stop: int | None = None, step: int = 1) -> Clip:
    def select_frames() -> Iterator[Frame]:
        for index, frame in enumerate(islice(clip.frames(), start, stop, step)):
            yield replace(frame, time=index * step / clip.rate)  # type: ignore[type-var]

    indices = range(clip.length)[start:stop:step]
    return Clip(clip.size, clip.rate / step, max(len(indices), 1), select_frames, clip.notes)


def edit_each_frame(clip: Clip, edit: Callable[[Tensor], Tensor]) -> Clip:
    def edit_frames() -> Iterator[Frame]:
        return (TensorFrame(frame.time, edit(frame.pixels())) for frame in clip.frames())

    width, height = clip.size
    new_height, new_width = edit(torch.zeros(3, height, width)).shape[1:]
    return replace(clip, size=(new_width, new_height), frames=edit_frames)


def double_frame_rate(clip: Clip) -> Clip:
    """Return the clip at twice the rate, with a blend between each two frames."""

    def blend_frames() -> Iterator[Frame]:
        yield next(clip.frames())
        for earlier, later in pairwise(clip.frames()):
            time = (earlier.time + later.time) / 2
            yield TensorFrame(time, (earlier.pixels() + later.pixels()) / 2)
            yield later

    return Clip(clip.size, 2 * clip.rate, 2 * clip.length - 1, blend_frames)
