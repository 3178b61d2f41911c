"""Adding whole grey levels to a decoded frame, in its own pixel format."""

from typing import Any

import numpy as np

from ..media.video_frames import reformat_frame
from .fidelity import Unfaithful

FULL_RANGE = 2
PLANAR_DEPTHS = (8, 9, 10, 12, 14, 16)
SAMPLINGS = {(4, 4): "444", (2, 4): "422", (2, 2): "420"}  # by the chroma's width and height for 4x4 pixels
LIMITED_SCALE = 219 / 255  # the limited range runs from 16 to 235


def find_planar_twin(pixels: Any) -> str:
    """Return the planar, little-endian format that holds the same samples as this one."""
    bits = max(component.bits for component in pixels.components)
    name = pixels.name
    if pixels.has_palette or bits not in PLANAR_DEPTHS or "f16" in name or "xyz" in name:
        raise Unfaithful(f"its pixel format, {name}, has no room for a mark")
    if name.startswith(("yuv", "gbr", "gray")) and not pixels.is_big_endian:
        return name
    alpha = "a" if has_alpha(pixels) else ""
    depth = f"{bits}le" if bits > 8 else ""
    if pixels.is_rgb or len(pixels.components) == 2:
        return f"gbr{alpha}p{depth}"
    if len(pixels.components) == 1:
        return f"gray{depth}"
    sampling = SAMPLINGS[pixels.chroma_width(4), pixels.chroma_height(4)]
    return f"yuv{alpha}{sampling}p{depth}"


def has_alpha(pixels: Any) -> bool:
    return len(pixels.components) in (2, 4)


def brighten_frame(frame: Any, steps: np.ndarray) -> Any:
    """Return the brightened frame with its side data, as a planar one.

    The decoder's own samples may still serve it to predict others.
    """
    frame = reformat_frame(frame, find_planar_twin(frame.format))
    frame.make_writable()
    pixels = frame.format
    bits = pixels.components[0].bits
    is_full = pixels.is_rgb or frame.color_range == FULL_RANGE or pixels.name.startswith(("yuvj", "gray"))
    scale = 1 if is_full else LIMITED_SCALE
    # A stored level is a little larger than one of 255, and a fraction of one would be rounded into noise.
    change = np.rint(steps * scale) * 2 ** (bits - 8)
    painted_planes = 3 if pixels.is_rgb else 1
    for plane in frame.planes[:painted_planes]:
        padded = np.frombuffer(plane, np.uint8 if bits == 8 else np.uint16).reshape(plane.height, -1)
        levels = padded[:, : plane.width]
        levels[:] = (levels + change).clip(0, 2**bits - 1)
    return frame
