"""What an attack returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from torch import Tensor

from ..imaging.filters import size_of
from ..imaging.geometry import Pose


@dataclass(frozen=True)
class Edited:
    pixels: Tensor = field(repr=False)
    description: str = ""
    angle: float = 0.0
    pose: Pose = field(default_factory=Pose)  # the true one, about the original's centre

    @classmethod
    def resized(cls, original: Tensor, pixels: Tensor) -> "Edited":
        """Return a copy that shows all of the original, and nothing else."""
        return cls(pixels, pose=Pose.resizing(size_of(original), size_of(pixels)))

    @classmethod
    def cut(cls, original: Tensor, left: int, top: int, width: int, height: int) -> "Edited":
        pixels = original[:, top : top + height, left : left + width]
        x = (original.shape[2] - pixels.shape[2]) / 2 - left
        y = (original.shape[1] - pixels.shape[1]) / 2 - top
        return cls(pixels, pose=Pose(shift_x=x, shift_y=y))

    def then(self, edit: "Callable[[Tensor], Tensor | Edited]") -> "Edited":
        """Return this copy after a further edit. An edit that returns bare pixels must keep the frame, at any size."""
        result = edit(self.pixels)
        if not isinstance(result, Edited):
            result = Edited.resized(self.pixels, result)
        description = ", ".join(filter(None, (self.description, result.description)))
        return Edited(result.pixels, description, self.angle + result.angle, result.pose.after(self.pose))
