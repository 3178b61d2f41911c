"""A picture as Seal judges it: laid over grey where it is transparent, and shrunk if it is large."""

from torch import Tensor
from torch.nn import functional as F

from ..marking import cell_size_ruler
from .patterns import Mark
from .rehearsal import rehearse


class WorkingCopy:
    def __init__(self, pixels: Tensor, alpha: Tensor | None) -> None:
        self.pixels, self.alpha = pixels, alpha if alpha is not None and alpha.min() < 1 else None
        self.size = pixels.shape[2], pixels.shape[1]
        self.level = cell_size_ruler.level_for(max(self.size))
        self.factor = 1 / cell_size_ruler.enlargement(self.level)
        self.opacity = None if self.alpha is None else self.shrunk(self.alpha[None])

    def shrunk(self, pixels: Tensor) -> Tensor:
        if not self.level:
            return pixels
        size = [max(round(side * self.factor), 8) for side in pixels.shape[1:]]
        return F.interpolate(pixels[None], size, mode="bicubic", antialias=True)[0].clamp_(0, 1)

    def flattened(self, pixels: Tensor) -> Tensor:
        return pixels if self.alpha is None else (pixels - 0.5).mul_(self.alpha).add_(0.5)

    def seen(self, pixels: Tensor) -> Tensor:
        return self.shrunk(self.flattened(pixels))

    def margin(self, pixels: Tensor, mark: Mark) -> float:
        return min(rehearse(self.seen(pixels), mark.resized(self.factor)))
