"""ComfyUI's VIDEO, and batches of frames, as the core's clips."""

import io as buffers
import uuid
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import folder_paths
import torch
from comfy_api.latest import InputImpl, Types
from torch import Tensor

from ...anchormark_core.common.progress import Progress
from ...anchormark_core.media.clip_attacks import excerpt
from ...anchormark_core.media.clips import Clip, ClipFile, container_of, load_clip
from ...anchormark_core.media.pictures import load_picture
from ...anchormark_core.sealing.clip_sealer import ClipSealer
from ...anchormark_core.sealing.files import sealed_clip
from ...anchormark_core.sealing.result import KEPT, Sealed
from .host import colours_of


def file_of(video: Any) -> ClipFile | None:
    """The file behind a VIDEO, if it has one. We open it ourselves, since ComfyUI would let FFmpeg follow a playlist."""
    if not isinstance(video, InputImpl.VideoFromFile):
        return None
    source = video.get_stream_source()
    return ClipFile(Path("the video"), source.getvalue()) if isinstance(source, buffers.BytesIO) else ClipFile(Path(source))


def whole_clip(file: ClipFile) -> Clip:
    return load_clip(file.path, file.data) or Clip.of(load_picture(file.path, file.data)[None], 1)


def clip_from(images: Tensor, rate: float) -> Clip:
    return Clip.of(colours_of(images), rate, images[..., -1] if images.shape[-1] in (2, 4) else None)


def clip_of(source: Any, frame_rate: float) -> Clip | None:
    """A VIDEO or a batch of frames as a clip, or None for a batch of separate pictures."""
    if isinstance(source, Tensor):
        return clip_from(source, frame_rate) if frame_rate else None
    if not (file := file_of(source)):
        parts = source.get_components()
        return clip_from(parts.images, float(parts.frame_rate))
    clip, (start, length) = whole_clip(file), source.get_active_trim_window()
    return (
        excerpt(clip, round(start * clip.rate), round((start + length) * clip.rate) if length else None)
        if start or length
        else clip
    )


def sealed_frames(sealer: ClipSealer, images: Tensor, rate: float, progress: Progress) -> tuple[Sealed, Tensor]:
    result = sealer.seal_frames(colours_of(images), rate, progress)
    if result.action == KEPT:
        return result, images
    colours = result.pixels[:, : 3 if images.shape[-1] >= 3 else 1].movedim(1, -1)
    return result, torch.cat([colours, images[..., colours.shape[-1] :].float()], -1)


def as_video(images: Tensor, rate: float) -> Any:
    return InputImpl.VideoFromComponents(Types.VideoComponents(images=images, frame_rate=Fraction(rate).limit_denominator(1001)))


def sealed_video(sealer: ClipSealer, video: Any, progress: Progress) -> tuple[Sealed, Any]:
    """Seal a VIDEO. A whole file is streamed into ComfyUI's temp folder, with its sound untouched."""
    file = file_of(video)
    clip = file and whole_clip(file)
    if file and clip and container_of(file.head()) and not any(video.get_active_trim_window()):
        target = Path(folder_paths.get_temp_directory(), f"anchormark-{uuid.uuid4().hex}{file.path.suffix}")
        return sealed_clip(sealer, file, clip, target, progress), InputImpl.VideoFromFile(str(target))
    parts = video.get_components()
    result, images = sealed_frames(sealer, parts.images, float(parts.frame_rate), progress)
    same = images is parts.images
    return result, video if same else InputImpl.VideoFromComponents(replace(parts, images=images), video.get_bit_depth())
