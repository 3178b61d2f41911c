"""Changing a clip file's brightness by whole grey levels. Its sound, subtitles and timing are copied as they are."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from torch import Tensor

from ..common.errors import InputError
from .clips import Clip, ClipFile, Frame, ImageFrame, VideoFrame, container_of, pyav
from .codec_errors import read_each, read_errors, write_errors
from .pictures import open_picture

Steps = Callable[[Frame], Tensor]  # the change for each frame in turn, upright, as (height, width)

H264 = ("libx264", {"crf": "12", "preset": "fast"})
# By decoder: the encoder, at a quality that adds far less than the mark does.
ENCODERS: dict[str, tuple[str, dict[str, str]]] = {
    "h264": H264,
    "hevc": ("libx265", {"crf": "12", "preset": "fast", "x265-params": "log-level=none"}),
    "vp9": ("libvpx-vp9", {"crf": "10", "b": "0", "cpu-used": "4", "row-mt": "1"}),
    "prores": ("prores_ks", {}),
    "ffv1": ("ffv1", {}),
}
COLOUR = ("color_range", "colorspace", "color_primaries", "color_trc")
MOST_ANIMATED_PIXELS = 500_000_000  # Pillow holds all of an animation's frames while it writes


def brightened(frame: Any, steps: np.ndarray) -> Any:
    """A copy of a planar YUV frame. The decoder's own may still serve it to predict others."""
    copy = pyav().VideoFrame(frame.width, frame.height, frame.format.name)
    bits = frame.format.components[0].bits
    kind, full = np.uint8 if bits == 8 else np.uint16, frame.color_range == 2 or frame.format.name.startswith("yuvj")
    for index, planes in enumerate(zip(frame.planes, copy.planes, strict=True)):
        old, new = (np.frombuffer(each, kind).reshape(each.height, -1)[:, : each.width] for each in planes)
        # A stored level is a little larger than one of 255, and a fraction of one would be rounded into noise.
        new[:] = old if index else (old + np.rint(steps * (1 if full else 219 / 255)) * 2 ** (bits - 8)).clip(0, 2**bits - 1)
    for name in ("pts", "time_base", "color_range", "colorspace"):
        setattr(copy, name, getattr(frame, name))
    return copy


def like_stream(output: Any, source: Any, webm: bool, notes: list[str]) -> Any:
    av, codec = pyav(), source.codec_context
    name, options = ENCODERS.get(codec.name, ENCODERS["vp9"] if webm else H264)
    if name not in av.codecs_available:
        raise InputError(f"this PyAV has no {name} encoder. Install it from its wheels: pip install --force-reinstall av")
    if codec.name not in ENCODERS:
        notes.append(f"Its frames were {codec.codec.canonical_name}, and are now {'VP9' if webm else 'H.264'}.")
    stream = output.add_stream(name, source.average_rate or source.guessed_rate or 25, options)
    stream.width, stream.height, stream.time_base = codec.width, codec.height, source.time_base
    formats = [each.name for each in av.Codec(name, "w").video_formats if each.name.startswith("yuv")]
    odd = name in ("libx264", "libx265") and (codec.width % 2 or codec.height % 2)
    stream.pix_fmt = codec.pix_fmt if codec.pix_fmt in formats else "yuv444p" if odd else formats[0]
    stream.codec_context.time_base = source.time_base
    if codec.pix_fmt in formats:
        for field in COLOUR:
            setattr(stream.codec_context, field, getattr(codec, field))
    if source.sample_aspect_ratio:
        stream.codec_context.sample_aspect_ratio = source.sample_aspect_ratio
    if codec.name == "hevc" and codec.codec_tag == "hvc1":
        stream.codec_context.codec_tag = "hvc1"  # Apple's players want it
    tags = {name.lower(): value for name, value in source.metadata.items()}
    if tags.get("alpha_mode") == "1" or (any(each.is_alpha for each in codec.format.components) and "yuva" not in stream.pix_fmt):
        raise InputError("its transparency would be lost. Seal it as ProRes 4444, or as animated WebP")
    stream.metadata.update({name: value for name, value in source.metadata.items() if name.lower() != "encoder"})
    return stream


@contextmanager
def output_like(file: ClipFile, target: Path) -> Iterator[Any]:
    """An open container of the file's own kind."""
    head = file.head()
    with read_errors(file.path), file.open() as raw:
        webm = b"webm" in raw.read(64)
    kind = ("webm" if webm else "matroska") if container_of(head) == "matroska" else "mov" if head[8:10] == b"qt" else "mp4"
    flags = {"movflags": "use_metadata_tags+faststart"} if kind in ("mov", "mp4") else {}
    with write_errors(file.path):
        output = pyav().open(f"file:{target}", "w", kind, container_options=flags)
    try:
        yield output
    except BaseException:
        with suppress(pyav().FFmpegError):  # the first error is the cause
            output.close()
        raise
    with write_errors(file.path):
        output.close()


def copied_streams(output: Any, opened: Any, source: Any, notes: list[str]) -> dict[int, Any]:
    """A new stream for each one of sound or subtitles, by the old one's index."""
    copies = {}
    for other in opened.streams:
        if other.type in ("audio", "subtitle"):
            copies[other.index] = output.add_stream_from_template(other, opaque=True)
            copies[other.index].metadata.update(other.metadata)
        elif other is not source:
            notes.append(f"A stream of the kind '{other.type}' is left out.")
    return copies


def rewrite_video(file: ClipFile, target: Path, steps: Steps) -> list[str]:
    first, notes = next(file.decoded(set())), list[str]()
    with file.container() as (opened, source), output_like(file, target) as output:
        with write_errors(file.path):
            output.metadata.update(opened.metadata)
            stream = like_stream(output, source, output.format.name == "webm", notes)
            copies = copied_streams(output, opened, source, notes)
            if quarters := VideoFrame(0, first).quarters:
                if not hasattr(stream, "set_display_rotation"):
                    raise InputError("it is stored on its side, which needs a newer PyAV: pip install --upgrade av")
                stream.set_display_rotation(first.rotation)
        for packet in read_each(opened.demux(), file.path):
            with read_errors(file.path, "clip"):
                frames = packet.decode() if packet.stream is source else []
            for frame in frames:
                change = steps(VideoFrame(frame.time or 0, frame)).rot90(-quarters).cpu().numpy()
                with write_errors(file.path):
                    output.mux(stream.encode(brightened(frame.reformat(stream.width, stream.height, stream.pix_fmt), change)))
            if packet.stream.index in copies and packet.size:
                with write_errors(file.path):
                    packet.stream = copies[packet.stream.index]
                    output.mux(packet)
        with write_errors(file.path):
            output.mux(stream.encode())
    return notes


def rewrite_animation(file: ClipFile, clip: Clip, target: Path, steps: Steps) -> list[str]:
    with read_errors(file.path, "clip"), file.open() as raw:
        source = open_picture(raw)
        if source.format == "GIF":
            raise InputError("a GIF has too few colours to hold a mark. Seal the clip that it was made from, or save it as WebP")
        if clip.length * clip.size[0] * clip.size[1] > MOST_ANIMATED_PIXELS:
            raise InputError("the animation is too long to write. Convert it to MP4")
        kept = {name: source.info[name] for name in ("exif", "icc_profile", "xmp", "loop") if name in source.info}
        raw.seek(0)
        options = {"quality": 100, "method": 2} if b"VP8 " in raw.read() else {"lossless": True, "method": 1}
    frames, durations = [], []
    for frame in clip.frames():
        assert isinstance(frame, ImageFrame)
        samples = np.array(frame.image)
        samples[..., :3] = (samples[..., :3] + steps(frame).cpu().numpy()[..., None]).clip(0, 255)
        frames.append(Image.fromarray(samples))
        durations.append(round(1000 * frame.duration))
    with write_errors(file.path):
        frames[0].save(target, source.format, save_all=True, append_images=frames[1:], duration=durations, **kept, **options)
    return []


def rewrite_clip(file: ClipFile, clip: Clip, target: Path, steps: Steps) -> list[str]:
    """Write the changed clip to `target`, and return notes on what the new file lacks."""
    return rewrite_video(file, target, steps) if container_of(file.head()) else rewrite_animation(file, clip, target, steps)
