"""Sealing files with a fixed pattern in the place of a mark, which is many times as fast."""

from dataclasses import dataclass
from types import SimpleNamespace

import torch

from anchormark_core.sealing import files
from anchormark_core.sealing.painter import add_grey_levels
from anchormark_core.sealing.result import PAINTED
from anchormark_core.sealing.sealed import Sealed

from helpers import KEY, noise


def steps_for(height, width):
    blocks = noise(height // 4 + 1, width // 4 + 1).sign() * 2
    return blocks.repeat_interleave(4, 0).repeat_interleave(4, 1)[:height, :width]


@dataclass
class FixedPaint:
    """Stands in for the choice of a mark, and for nothing that touches the file."""

    headroom: float = 1.0
    key = KEY

    def __call__(self, frame):
        return steps_for(*frame.pixels().shape[1:])

    def copy_from_start(self):
        return self

    def tick(self, done):
        pass

    def seal(self, source, *arguments):
        if isinstance(source, torch.Tensor):
            arguments[1](add_grey_levels(source, steps_for(*source.shape[1:])), 0.8)
        else:
            arguments[0](self)
        return Sealed(torch.zeros(0), PAINTED, SimpleNamespace(key=KEY), 0)


def sealed_with_fixed_paint(source, target):
    """The notes."""
    if clip := files.load_clip(source):
        drafting = files.draft_clip_file(FixedPaint(), files.ClipFile(source), clip, target)
    else:
        drafting = files.FileDrafter(source, target).draft_picture(FixedPaint())
    with drafting as draft:
        return draft.sealed.notes
