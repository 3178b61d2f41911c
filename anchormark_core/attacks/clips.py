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


def encoded(clip: Clip, factor: float = 1.0, crf: int = 23) -> bytes:
    """The clip as H.264 in MP4, resized."""
    av = pyav()
    buffer = io.BytesIO()
    with av.open(buffer, "w", "mp4") as output:
        stream = output.add_stream("libx264", Fraction(clip.rate).limit_denominator(1001), {"crf": str(crf), "threads": "2"})
        width, height = (2 * max(round(side * factor / 2), 1) for side in clip.size)
        stream.codec_context.width = width
        stream.codec_context.height = height
        for frame in clip.frames():
            colours = (frame.pixels() * 255).round_().clamp_(0, 255).byte().permute(1, 2, 0).contiguous().cpu().numpy()
            small = av.VideoFrame.from_ndarray(colours).reformat(width, height, "yuv420p", interpolation="BICUBIC")
            output.mux(stream.encode(small))
        output.mux(stream.encode())
    return buffer.getvalue()


def reencoded(clip: Clip, factor: float = 1.0, crf: int = 23) -> Clip:
    return ClipFile(Path("copy.mp4"), encoded(clip, factor, crf)).video()


def excerpt(clip: Clip, start: int, stop: int | None = None, step: int = 1) -> Clip:
    def frames() -> Iterator[Frame]:
        for index, frame in enumerate(islice(clip.frames(), start, stop, step)):
            yield replace(frame, time=index * step / clip.rate)  # type: ignore[type-var]

    return Clip(clip.size, clip.rate / step, max(len(range(clip.length)[start:stop:step]), 1), frames, clip.notes)


def each_frame(clip: Clip, edit: Callable[[Tensor], Tensor]) -> Clip:
    height, width = edit(torch.zeros(3, clip.size[1], clip.size[0])).shape[1:]
    return replace(clip, size=(width, height), frames=lambda: (TensorFrame(f.time, edit(f.pixels())) for f in clip.frames()))


def doubled(clip: Clip) -> Clip:
    """The clip at twice the rate, with a blend between each two frames."""

    def frames() -> Iterator[Frame]:
        yield next(clip.frames())
        for earlier, later in pairwise(clip.frames()):
            yield TensorFrame((earlier.time + later.time) / 2, (earlier.pixels() + later.pixels()) / 2)
            yield later

    return Clip(clip.size, 2 * clip.rate, 2 * clip.length - 1, frames)
