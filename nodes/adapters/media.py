"""An IMAGE or a VIDEO as a viewer sees it, with the transparency that Load Image splits off."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from ...anchormark_core.common.errors import InputError
from ...anchormark_core.media.pictures import Still, read_still
from ...anchormark_core.media.sources import Content
from .host import alpha_of, colours_of, iterate_pictures
from .queued_graph import find_loaded_file
from .video import clip_of


def find_loaded_mask(images: Any, field: str) -> Tensor | None:
    """Return Load Image's mask, if that node feeds this input and the mask was not connected."""
    path = find_loaded_file(field) if isinstance(images, Tensor) else None
    if path:
        with suppress(InputError):  # ComfyUI opens some files that we do not
            alpha = read_still(path).alpha
            if alpha is not None and alpha.shape == images.shape[1:3]:
                return 1 - alpha
    return None


def with_mask(images: Any, mask: Tensor | None) -> Any:
    """Return an IMAGE with Load Image's mask as its alpha. For an opaque file that mask is 64 pixels of zeros."""
    if mask is None or not isinstance(images, Tensor) or not mask.any():
        return images
    masks = mask.reshape(-1, *mask.shape[-2:])
    if masks.shape[1:] != images.shape[1:3] or len(masks) not in (1, len(images)):
        raise InputError(f"The mask is {tuple(masks.shape)}, and the pictures are {tuple(images.shape[:3])}. They must agree.")
    alpha = (1 - masks.to(images)).expand(len(images), -1, -1)
    # Inverting it twice leaves some levels a hair low, and a saver cuts fractions off.
    levels = (alpha.float() * 255).round() / 255
    alpha = torch.where((alpha - levels).abs() < 1e-6, levels, alpha).to(images)
    return torch.cat([colours_of(images).movedim(1, -1), alpha[..., None]], -1)


def list_contents(media: Any, frame_rate: float) -> Iterator[Content]:
    """Yield a clip, or else each picture with its alpha."""
    if clip := clip_of(media, frame_rate):
        yield clip
        return
    for frame, pixels in zip(media, iterate_pictures(media), strict=True):
        yield Still(pixels, alpha_of(frame), None)
