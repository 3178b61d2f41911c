"""Painting a clip. Every frame gets the same picture's mark, so nothing flickers and a single frame can be read."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import torch
from torch import Tensor

from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture, warp_to_copy
from ..media.clips import Clip, Frame, TensorFrame
from ..readers.pixel import FINE
from .painter import add_grey_levels, sample_for_paint
from .patterns import Mark
from .perceptual_mask import Coverage
from .shaping import Mask, Patterns

DISC_RATIO = 1.0  # of the anchor's amount in its disc, to the message's
NEW_FRAME_WEIGHT = 0.2  # the weight of each new frame in the mask, which so follows the scene and not its noise
MAX_LIMIT_RATIO = 1.5  # times a frame's own limit, beyond which the steadied one is cut, as after a change of scene


def steady_mask(old: Mask, new: Mask) -> Mask:
    blended = [torch.lerp(old_part, new_part, NEW_FRAME_WEIGHT) for old_part, new_part in zip(old, new, strict=True)]
    mask = Mask(*blended)
    textured = mask.textured.minimum(MAX_LIMIT_RATIO * new.textured + 0.05)
    limit = mask.limit.minimum(MAX_LIMIT_RATIO * new.limit)
    return mask._replace(textured=textured, limit=limit)


@dataclass
class ClipPainter:
    """A painter that gives the change for each frame in turn, in whole grey levels whose RMS is at most about `amount`."""

    mark: Mark
    patterns: Patterns = field(repr=False)
    size: Size
    amount: float
    coverage: Coverage
    boldness: float
    tick: Callable[[int], None] = lambda _: None  # gets the count of frames done
    done: int = 0
    mask: Mask | None = field(default=None, repr=False)

    def copy_from_start(self) -> "ClipPainter":
        return replace(self, mask=None, done=0)

    def __call__(self, frame: Frame) -> Tensor:
        self.tick(self.done)
        self.done += 1
        mark = self.mark
        step = self.mark.reader.cell / FINE.samples
        width, height = self.size
        small_width = min(math.ceil(2 * width / step / mark.pose.scale), width)
        small_height = min(math.ceil(2 * height / step / mark.pose.scale), height)
        small = Picture(frame.brightness((small_width, small_height))[None].to(mark.payload.device) / 255)
        pose = Pose.resizing(self.size, small.size).after(mark.pose)
        brightness, shown = sample_for_paint(small, pose, mark)
        frame_mask = Mask.of(brightness, self.coverage, self.boldness)
        self.mask = frame_mask if self.mask is None else steady_mask(self.mask, frame_mask)
        # After H.264, more even paint than a picture's leaves about a tenth more score at the same PSNR.
        directions = self.patterns.shape(self.mask, shown, evenly=True)
        levels = self.mask.apply_limit(self.amount * (directions.message + DISC_RATIO * directions.disc))
        return warp_to_copy(levels[0], mark.pose, step, self.size)[0].round_()

    def paint_over(self, clip: Clip) -> Clip:
        def paint_frame(painter: ClipPainter, frame: Frame) -> Frame:
            steps = painter(frame)
            pixels = frame.pixels().to(self.mark.payload.device)
            return TensorFrame(frame.time, add_grey_levels(pixels, steps))

        def paint_frames() -> Iterator[Frame]:
            painter = self.copy_from_start()
            return map(partial(paint_frame, painter), clip.frames())

        return replace(clip, frames=paint_frames)
