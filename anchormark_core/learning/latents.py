"""The shapes of models' latents, and the noise that ComfyUI draws for them."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..common.cell_grid import is_video, to_cells
from ..readers.clip import AnyReader, ClipReader
from ..readers.frame_map import CHUNKED, FrameMap


class Latent(NamedTuple):
    channels: int
    factor: int  # pixels a position
    frame_map: FrameMap | None = None  # for a video model


STILL_LATENT_FRAMES = 2  # of the shortest clip, from which a video model's stills are taken
LATENTS = {
    "sd15": Latent(4, 8),
    "sdxl": Latent(4, 8),
    "sd3": Latent(16, 8),
    "flux1": Latent(16, 8),
    "qwen": Latent(16, 8),
    "flux2": Latent(128, 16),
    "demo": Latent(4, 8),
    "wan21": Latent(16, 8, FrameMap.causal(4)),
    "minimax_h3": Latent(24, 16, CHUNKED),
    "ltxv": Latent(128, 32, FrameMap.causal(8)),
    "mochi": Latent(12, 8, FrameMap.causal(6)),
}
# Those of models without a shipped reader, for guessing.
OTHER_LATENTS = (
    Latent(32, 8),
    Latent(24, 16),
    Latent(32, 16),
    Latent(48, 16),
    Latent(64, 16),
    Latent(64, 32),
    Latent(3, 1),
    Latent(48, 16, FrameMap.causal(4)),
    Latent(32, 16, FrameMap.causal(4)),
    Latent(24, 16, FrameMap.causal(4)),
    Latent(16, 8, FrameMap.causal(8)),
)


def latent_of(reader: AnyReader) -> Latent:
    """Return the latent whose noise this reader estimates."""
    if isinstance(reader, ClipReader):
        return Latent(reader.channels, reader.cell, reader.frame_map)
    if reader.frame_channels:  # a still of five frames has two latent frames under either known map
        return Latent(reader.frame_channels, reader.cell, FrameMap.causal(4))
    packed = {(32, 8): Latent(128, 16), (192, 8): Latent(3, 1)}
    return packed.get((reader.channels, reader.cell), Latent(reader.channels, reader.cell))


def draw_seed_noise(
    seed: int, latent: Latent, width: int, height: int, frames: int = 1, index: int = 0, batch: int = 1
) -> Tensor:
    """Return the cells that ComfyUI draws for one picture of a batch.

    For a clip, they are (latent frames, channels, rows, columns).
    """
    times = max(latent.frame_map.latent_frames(frames), 1) if latent.frame_map else 1
    shape = batch, latent.channels, times, height // latent.factor, width // latent.factor
    generator = torch.Generator().manual_seed(seed)
    noise = torch.randn(shape, generator=generator)
    return put_frames_first(noise[index, None])


def put_frames_first(noise: Tensor) -> Tensor:
    """Return the first of a batch of latents, in the form of `draw_seed_noise`."""
    if is_video(noise):
        return noise[0].transpose(0, 1).contiguous()
    return to_cells(noise)[0]
