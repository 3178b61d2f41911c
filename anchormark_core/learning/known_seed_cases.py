"""Pictures whose initial noise is known from their seed."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from torch import Tensor

from ..common.errors import InputError
from ..common.text import read_text
from ..media.clips import Clip, load_clip
from ..media.formats import MAX_PIXELS
from ..media.pictures import load_picture
from .latents import LATENTS, Latent, draw_seed_noise

REQUIRED_FIELDS = {"image": str, "family": str, "seed": int, "width": int, "height": int}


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
    frames: int = 1  # the original's. A video model's still is one of them

    @cached_property
    def is_clip(self) -> bool:
        return self.frames > 1 and load_clip(self.path) is not None

    @property
    def latent(self) -> Latent:
        if self.family not in LATENTS:
            raise InputError(f"{self.image}: the family {self.family!r} is not one of {', '.join(LATENTS)}.")
        return LATENTS[self.family]

    def clip(self) -> Clip:
        clip = load_clip(self.path)
        if not clip:
            raise InputError(f"{self.image}: its case has {self.frames} frames, but it is a still picture.")
        return clip

    def noise(self, latent: Latent) -> Tensor:
        return draw_seed_noise(self.seed, latent, self.width, self.height, self.frames)

    def load_clip(self) -> tuple[Clip, Tensor]:
        if not self.latent.frame_map:
            raise InputError(f"{self.image}: the family {self.family} makes pictures, and this is a clip.")
        return self.clip(), self.noise(self.latent)

    def load(self) -> tuple[Tensor, Tensor]:
        """Return the picture and its noise."""
        return load_picture(self.path), self.noise(self.latent)


def select_unrelated(case: Case, cases: Sequence[Case]) -> list[Case]:
    """Return the cases on which to fit a reader that is to be judged on this one.

    If a family has one group, only seeds tell them apart.
    """
    alike = [other for other in cases if (other.family, other.is_clip) == (case.family, case.is_clip)]
    other_seeds = [other for other in alike if other.seed != case.seed]
    other_groups = [other for other in other_seeds if other.group != case.group]
    return other_groups or other_seeds


def parse_case(fields: Any, folder: Path) -> Case:
    if not isinstance(fields, dict):
        raise ValueError("a case is a JSON object")
    for name, kind in REQUIRED_FIELDS.items():
        if type(fields.get(name)) is not kind:
            expected = "text" if kind is str else "a whole number"
            raise ValueError(f"'{name}' must be {expected}, not {fields.get(name)!r}")
    image = fields["image"]
    width = fields["width"]
    height = fields["height"]
    if not 0 <= fields["seed"] < 2**64:
        raise ValueError(f"the seed {fields['seed']} is not between 0 and 2^64")
    if min(width, height) < 64 or width * height > MAX_PIXELS:
        raise ValueError(f"{width}x{height} is not a size that can be marked")
    frames = fields.get("frames", 1)
    if type(frames) is not int or not 0 < frames * width * height <= 20 * MAX_PIXELS:
        raise ValueError(f"'frames' must be a whole number of frames that can be marked, not {frames!r}")
    # Clips are few, so they are grouped by their scene or the file that they were published as, and not by its whole repository.
    group = str(fields.get("repo", ""))
    kind_of_case = str(fields.get("kind", "deterministic"))
    if frames > 1:
        group += str(fields.get("scene") or fields.get("path", ""))
    return Case(image, folder / image, fields["family"], fields["seed"], width, height, group, kind_of_case, frames)


def read_cases(path: Path) -> list[Case]:
    """Read one JSON object a line, with `image` relative to the file."""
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
