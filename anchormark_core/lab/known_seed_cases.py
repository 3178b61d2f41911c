"""Pictures whose initial noise is known from their seed."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..common.cell_grid import to_cells
from ..common.errors import InputError
from ..common.text import read_text
from ..media.clips import Clip, load_clip
from ..media.formats import MAX_PIXELS
from ..media.pictures import load_picture
from ..readers.pixel import PixelReader

Latent = tuple[int, int]  # channels, and pixels a position

VideoLatent = tuple[int, int, int]  # channels, pixels a position, and frames a latent frame

VIDEO_LATENTS: dict[str, VideoLatent] = {"wan21": (16, 8, 4), "ltxv": (128, 32, 8), "mochi": (12, 8, 6)}
LATENTS: dict[str, Latent] = {
    "sd15": (4, 8),
    "sdxl": (4, 8),
    "sd3": (16, 8),
    "flux1": (16, 8),
    "qwen": (16, 8),
    "flux2": (128, 16),
    "demo": (4, 8),
}


def latent_of(reader: PixelReader) -> Latent:
    """The latent that `to_cells` turns into this reader's cells."""
    packed = {(32, 8): (128, 16), (192, 8): (3, 1)}
    return packed.get((reader.channels, reader.cell), (reader.channels, reader.cell))


def seed_noise(seed: int, latent: Latent, width: int, height: int, index: int = 0, batch: int = 1) -> Tensor:
    """The cells that ComfyUI draws for one picture of a batch."""
    channels, factor = latent
    noise = torch.randn((batch, channels, height // factor, width // factor), generator=torch.Generator().manual_seed(seed))
    return to_cells(noise)[index]


def clip_noise(seed: int, latent: VideoLatent, width: int, height: int, frames: int, index: int = 0, batch: int = 1) -> Tensor:
    """What ComfyUI draws for one clip, as (latent frames, channels, rows, columns)."""
    channels, factor, stride = latent
    shape = batch, channels, (frames - 1) // stride + 1, height // factor, width // factor
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))[index].transpose(0, 1).contiguous()


@dataclass(frozen=True)
class Case:
    image: str
    path: Path
    family: str
    seed: int
    width: int
    height: int
    group: str = ""  # pictures of one group resemble each other
    kind: str = "deterministic"
    frames: int = 1  # the original's

    def clip(self) -> Clip:
        if not (clip := load_clip(self.path)):
            raise InputError(f"{self.image}: its case has {self.frames} frames, but it is a still picture.")
        return clip

    def clip_noise(self, latent: VideoLatent) -> Tensor:
        return clip_noise(self.seed, latent, self.width, self.height, self.frames)

    def load_clip(self) -> tuple[Clip, Tensor]:
        if self.family not in VIDEO_LATENTS:
            raise InputError(f"{self.image}: the video family {self.family!r} is not one of {', '.join(VIDEO_LATENTS)}.")
        return self.clip(), self.clip_noise(VIDEO_LATENTS[self.family])

    def noise(self, latent: Latent) -> Tensor:
        return seed_noise(self.seed, latent, self.width, self.height)

    def load(self) -> tuple[Tensor, Tensor]:
        """The picture and its noise, for a family that ships."""
        if self.family not in LATENTS:
            raise InputError(f"{self.image}: the family {self.family!r} is not one of {', '.join(LATENTS)}.")
        return load_picture(self.path), self.noise(LATENTS[self.family])


def parse_case(fields: Any, folder: Path) -> Case:
    if not isinstance(fields, dict):
        raise ValueError("a case is a JSON object")
    for name, kind in {"image": str, "family": str, "seed": int, "width": int, "height": int}.items():
        if type(fields.get(name)) is not kind:
            raise ValueError(f"'{name}' must be {'text' if kind is str else 'a whole number'}, not {fields.get(name)!r}")
    image, width, height = fields["image"], fields["width"], fields["height"]
    if not 0 <= fields["seed"] < 2**64:
        raise ValueError(f"the seed {fields['seed']} is not between 0 and 2^64")
    if min(width, height) < 64 or width * height > MAX_PIXELS:
        raise ValueError(f"{width}x{height} is not a size that can be marked")
    if type(frames := fields.get("frames", 1)) is not int or not 0 < frames * width * height <= 20 * MAX_PIXELS:
        raise ValueError(f"'frames' must be a whole number of frames that can be marked, not {frames!r}")
    # Clips are few, so they are grouped by the file that they were published as, and not by its whole repository.
    group, kind_of_case = str(fields.get("repo", "")), str(fields.get("kind", "deterministic"))
    if frames > 1:
        group += str(fields.get("path", ""))
    return Case(image, folder / image, fields["family"], fields["seed"], width, height, group, kind_of_case, frames)


def read_cases(path: Path) -> list[Case]:
    """One JSON object a line, with `image` relative to the file."""
    cases = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line := line.strip("\ufeff\x1a").strip():
            try:
                cases.append(parse_case(json.loads(line), path.parent))
            except json.JSONDecodeError as error:
                raise InputError(f"{path}, line {number}: not one whole JSON object (see column {error.colno}).") from None
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}.") from None
    if not cases:
        raise InputError(f"{path} holds no cases.")
    return cases
