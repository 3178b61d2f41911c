"""Painting a clip. Every frame gets the same picture's mark, so nothing flickers and a single frame can be read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import torch
from torch import Tensor

from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture, carried
from ..media.clips import Clip, Frame, TensorFrame
from ..readers.pixel import FINE
from .painter import sampled, stepped
from .patterns import Mark
from .perceptual_mask import Coverage
from .shaping import Mask, Patterns

DISC_RATIO = 1.0  # of the anchor's amount in its disc, to the message's
STEADYING = 0.2  # the weight of each new frame in the mask, which so follows the scene and not its noise
SLACK = 1.5  # times a frame's own limit, beyond which the steadied one is cut, as after a change of scene


def steadied(old: Mask, new: Mask) -> Mask:
    mask = Mask(*(torch.lerp(a, b, STEADYING) for a, b in zip(old, new, strict=True)))
    return mask._replace(textured=mask.textured.minimum(SLACK * new.textured + 0.05), limit=mask.limit.minimum(SLACK * new.limit))


@dataclass
class ClipPainter:
    """Gives the change for each frame in turn, in whole grey levels whose RMS is at most about `amount`."""

    mark: Mark
    patterns: Patterns = field(repr=False)
    size: Size
    amount: float
    coverage: Coverage
    boldness: float
    tick: Callable[[int], None] = lambda _: None  # gets the count of frames done
    done: int = 0
    mask: Mask | None = field(default=None, repr=False)

    def afresh(self) -> "ClipPainter":
        return replace(self, mask=None, done=0)

    def __call__(self, frame: Frame) -> Tensor:
        self.tick(self.done)
        self.done += 1
        mark = self.mark
        step = self.mark.reader.cell / FINE.samples
        width, height = (min(math.ceil(2 * side / step / mark.pose.scale), side) for side in self.size)
        small = Picture(frame.brightness((width, height))[None].to(mark.payload.device) / 255)
        brightness, shown = sampled(small, Pose.resizing(self.size, small.size).after(mark.pose), mark)
        own = Mask.of(brightness, self.coverage, self.boldness)
        self.mask = own if self.mask is None else steadied(self.mask, own)
        # After H.264, more even paint than a picture's leaves about a tenth more score at the same PSNR.
        message, anchor = self.patterns.directions(self.mask, shown, evenly=True)
        levels = self.mask.limited(self.amount * (message + DISC_RATIO * anchor))
        return carried(levels[0], mark.pose, step, self.size)[0].round_()

    def over(self, clip: Clip) -> Clip:
        def painted(painter: ClipPainter, frame: Frame) -> Frame:
            steps = painter(frame)
            pixels = frame.pixels().to(self.mark.payload.device)
            return TensorFrame(frame.time, stepped(pixels, steps))

        return replace(clip, frames=lambda: map(partial(painted, self.afresh()), clip.frames()))
