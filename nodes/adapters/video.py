"""ComfyUI's VIDEO, and batches of frames, as the core's clips."""

import inspect
import io as buffers
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from comfy_api.latest import InputImpl, Types
from torch import Tensor

from ...anchormark_core.media.clips import Clip, ClipFile
from ...anchormark_core.media.pictures import load_picture
from .host import colours_of

# in H.273: BT.2020 and both kinds of P3; PQ and HLG
WIDE_PRIMARIES = (9, 11, 12)
HDR_CURVES = (16, 18)


def shown_clip(file: ClipFile) -> Clip:
    return file.clip() or Clip.of(load_picture(file.path, file.data)[None], 1)


def file_of(video: Any) -> ClipFile | None:
    """Return the file behind a VIDEO, with its trim, unless the VIDEO says that it shows something else, as a cropped one does.

    We open the file before ComfyUI does, since it would let FFmpeg follow a playlist.
    """
    if not isinstance(video, InputImpl.VideoFromFile):
        return None
    source = video.get_stream_source()
    file = ClipFile(Path("the video"), source.getvalue()) if isinstance(source, buffers.BytesIO) else ClipFile(Path(source))
    sizes = []
    if file.kind():
        file = replace(file, trim=video.get_active_trim_window())
        with file.container() as (_, stream):
            sizes = [(stream.codec_context.width, stream.codec_context.height)]
    sizes.append(shown_clip(file).size)  # which differs if it is stored on its side
    if file.trim != video.get_active_trim_window():  # an animation, which only ComfyUI trims
        return None
    return file if tuple(video.get_dimensions()) in sizes else None


def whole_file_of(video: Any) -> ClipFile | None:
    """Return the file, if the VIDEO is all of it and no more."""
    file = file_of(video)
    return file if file and not any(file.trim) else None


def clip_from(images: Tensor, rate: float) -> Clip:
    return Clip.of(colours_of(images), rate, images[..., -1] if images.shape[-1] in (2, 4) else None)


def clip_of(source: Any, frame_rate: float) -> Clip | None:
    """Return a VIDEO or a batch of frames as a clip, or None for a batch of separate pictures."""
    if isinstance(source, Tensor):
        return clip_from(source, frame_rate) if frame_rate else None
    if file := file_of(source):
        return shown_clip(file)
    parts = source.get_components()
    return clip_from(parts.images, float(parts.frame_rate))


def as_video(images: Tensor, rate: float) -> Any:
    return InputImpl.VideoFromComponents(Types.VideoComponents(images=images, frame_rate=Fraction(rate).limit_denominator(1001)))


def settings_of(video: Any) -> dict[str, Any]:
    """Return what a VIDEO says of each setting that this ComfyUI's VideoFromComponents takes, such as its colour space."""
    settings = {}
    for name in list(inspect.signature(InputImpl.VideoFromComponents).parameters)[1:]:
        private_name = f"_VideoFromComponents__{name}"
        if getter := getattr(video, f"get_{name}", None):
            settings[name] = getter()
        elif hasattr(video, private_name):  # one that it was given, and has no getter for
            settings[name] = getattr(video, private_name)
    return {name: value for name, value in settings.items() if value not in (None, "auto")}


def has_wide_colour(file: ClipFile) -> bool:
    with file.container() as (_, stream):
        return stream.codec_context.color_primaries in WIDE_PRIMARIES or stream.codec_context.color_trc in HDR_CURVES
