"""A picture as Seal works on it: in tiles if it is a long strip, over grey where it is transparent, and shrunk if it is large."""

from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid
from ..imaging.geometry import Pose, Size
from ..marking import cell_size_ruler

STRIP_FROM = 2.5  # tiles' lengths. A shorter picture has one mark
TILE_AREA = 800**2  # pixels, below which a narrow strip's tiles are longer than they are wide
TILE_CELLS = 1.4  # a tile counts as so much larger than a picture, since a whole strip is shown small

Window = tuple[slice, slice]  # rows and columns


class WorkingCopy:
    """One tile, which for most pictures is the whole. `window` and `centre` say where it lies."""

    def __init__(self, pixels: Tensor, alpha: Tensor | None, window: Window, level: int) -> None:
        self.window = window
        self.whole = (pixels.shape[2], pixels.shape[1])
        self.pixels = pixels[:, window[0], window[1]]
        alpha = None if alpha is None else alpha[window]
        self.alpha = alpha if alpha is not None and alpha.min() < 1 else None
        self.size: Size = self.pixels.shape[2], self.pixels.shape[1]
        self.level = level
        self.factor = 1 / cell_size_ruler.enlargement(level)
        self.opacity = None if self.alpha is None else self.shrunk(self.alpha[None])

    @property
    def centre(self) -> Pose:
        """From the tile's pixels to the whole picture's."""
        y, x = ((each.start + each.stop - side) / 2 for each, side in zip(self.window, self.whole[::-1], strict=True))
        return Pose(shift_x=x, shift_y=y)

    def cut_from(self, whole: Tensor) -> Tensor:
        return whole[:, self.window[0], self.window[1]]

    def fresh_pose(self, cell: int) -> Pose:
        """Where a new mark's cells go. Unless they are enlarged, that is where a verifier looks first."""
        grid: Grid = self.whole[1] // cell, self.whole[0] // cell
        return Pose(scale=1 / self.factor) if self.level else Pose.about_centre(grid, cell)

    def shrunk(self, pixels: Tensor) -> Tensor:
        if not self.level:
            return pixels
        size = [max(round(side * self.factor), 8) for side in pixels.shape[1:]]
        return F.interpolate(pixels[None], size, mode="bicubic", antialias=True)[0].clamp_(0, 1)

    def seen(self, pixels: Tensor) -> Tensor:
        """The tile's `pixels`, as they are painted and rehearsed."""
        return self.shrunk(flattened(pixels, self.alpha))


def flattened(pixels: Tensor, alpha: Tensor | None) -> Tensor:
    return pixels if alpha is None else (pixels - 0.5).mul_(alpha).add_(0.5)


def whole_of(pixels: Tensor, alpha: Tensor | None) -> WorkingCopy:
    height, width = pixels.shape[1:]
    return WorkingCopy(pixels, alpha, (slice(0, height), slice(0, width)), cell_size_ruler.level_for(max(height, width)))


def tiles_of(pixels: Tensor, alpha: Tensor | None) -> list[WorkingCopy]:
    """Each tile of a strip gets a whole mark, so that any piece holds one. Their count is odd, and the middle one comes first."""
    height, width = pixels.shape[1:]
    short, long = sorted((height, width))
    length = max(short, min(TILE_AREA / short, cell_size_ruler.LONGEST_SIDE))
    if long < STRIP_FROM * length:
        return [whole_of(pixels, alpha)]
    each_way = round((long / length - 1) / 2)
    half = long // (2 * each_way + 1) // 2
    middles = (long // 2 + 2 * half * index for index in sorted(range(-each_way, each_way + 1), key=abs))
    spans = (slice(middle - half, middle + half) for middle in middles)
    across = slice(0, short)
    level = cell_size_ruler.level_for(round(TILE_CELLS * short))
    return [WorkingCopy(pixels, alpha, (span, across) if height > width else (across, span), level) for span in spans]
