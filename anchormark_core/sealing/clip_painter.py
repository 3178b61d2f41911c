"""Painting a clip. Every frame gets the same picture's mark, so nothing flickers and a single frame can be read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.p_values import TINY
from ..media.clips import Clip, Frame, TensorFrame
from ..media.filters import blur
from ..media.geometry import Size
from ..media.resampling import carried
from ..readers.pixel import COARSE, FINE
from .painter import ANCHOR_SOFTENING, SOFTENING, rms
from .patterns import Mark
from .perceptual_mask import Coverage, allowance

ANCHOR_RATIO = 0.5  # of its amplitude to the message's
STEADYING = 0.25  # the weight of each new frame in the mask, which so follows the scene and not its noise
SLACK = 1.5  # times a frame's own limit, beyond which the steadied one is cut, as after a change of scene


def static_pattern(mark: Mark, size: Size) -> Tensor:
    """At the frame's pixels, with an RMS of 1."""
    message, anchor = mark.patterns()
    fine = F.pad(mark.reader.fine.of_luma().render(message)[None], ((COARSE.margin - FINE.margin) * FINE.samples,) * 4)
    coarse = F.interpolate(mark.reader.coarse.of_luma().render(anchor)[None], scale_factor=2, mode="bilinear")
    bands = [blur(each - blur(each, 3.0), sigma) for each, sigma in ((fine, SOFTENING), (coarse, ANCHOR_SOFTENING))]
    levels = bands[0] / (rms(bands[0]) + TINY) + ANCHOR_RATIO * bands[1] / (rms(bands[1]) + TINY)
    pattern = carried(levels[0], mark.pose, mark.reader.cell / FINE.samples, size)[0]
    return pattern / (rms(pattern) + TINY)


@dataclass
class ClipPainter:
    """Gives the change for each frame in turn, in whole grey levels whose RMS is at most `amount`."""

    pattern: Tensor = field(repr=False)
    step: float  # pixels a sample of the mark
    amount: float
    coverage: Coverage
    boldness: float
    tick: Callable[[int], None] = lambda _: None  # gets the count of frames done
    done: int = 0
    mask: Tensor | None = field(default=None, repr=False)

    def afresh(self) -> "ClipPainter":
        return replace(self, mask=None, done=0)

    def __call__(self, frame: Frame) -> Tensor:
        self.tick(self.done)
        self.done += 1
        height, width = self.pattern.shape
        luma = frame.brightness((math.ceil(width / self.step), math.ceil(height / self.step))).to(self.pattern.device) / 255
        own = torch.cat(allowance(luma[None, None], self.coverage, self.boldness), 1)
        self.mask = own if self.mask is None else torch.minimum(torch.lerp(self.mask, own, STEADYING), SLACK * own + 0.05)
        readiness, limit = F.interpolate(self.mask, (height, width), mode="bilinear")[0]
        wanted = readiness.mul_(self.pattern).mul_(self.amount / max(rms(self.mask[:, 0]), 0.2))
        return wanted.div_(limit).tanh_().mul_(limit).round_()

    def over(self, clip: Clip) -> Clip:
        def painted(painter: ClipPainter, frame: Frame) -> Frame:
            steps, pixels = painter(frame), frame.pixels().to(self.pattern.device)
            return TensorFrame(frame.time, torch.where(steps == 0, pixels, ((pixels * 255 + steps) / 255).clamp_(0, 1)))

        return replace(clip, frames=lambda: map(partial(painted, self.afresh()), clip.frames()))
