"""A picture as Seal works on it: in tiles if it is a long strip, over grey where it is transparent, and shrunk if it is large."""

from torch import Tensor
from torch.nn import functional as F

from ..common.cell_grid import Grid
from ..imaging.geometry import Pose, Size
from ..marking import cell_size_ruler

MIN_STRIP_LENGTH = 2.5  # tiles' lengths. A shorter picture has one mark
TILE_AREA = 800**2  # pixels, below which a narrow strip's tiles are longer than they are wide
TILE_CELLS = 1.4  # a tile counts as so much larger than a picture, since a whole strip is shown small

Window = tuple[slice, slice]  # rows and columns


class WorkingCopy:
    """One tile, which for most pictures is the whole. `window` and `centre` say where it lies."""

    def __init__(self, pixels: Tensor, alpha: Tensor | None, window: Window, level: int) -> None:
        self.window = window
        self.whole = (pixels.shape[2], pixels.shape[1])
        self.pixels = self.cut_from(pixels)
        alpha = None if alpha is None else alpha[window]
        self.alpha = alpha if alpha is not None and alpha.min() < 1 else None
        self.size: Size = self.pixels.shape[2], self.pixels.shape[1]
        self.level = level
        self.factor = 1 / cell_size_ruler.enlargement(level)
        self.opacity = None if self.alpha is None else self.shrink(self.alpha[None])

    @property
    def centre(self) -> Pose:
        """The pose from the tile's pixels to the whole picture's."""
        rows, columns = self.window
        width, height = self.whole
        x = (columns.start + columns.stop - width) / 2
        y = (rows.start + rows.stop - height) / 2
        return Pose(shift_x=x, shift_y=y)

    def cut_from(self, whole: Tensor) -> Tensor:
        rows, columns = self.window
        return whole[:, rows, columns]

    def fresh_pose(self, cell: int) -> Pose:
        """Return where a new mark's cells go. Unless they are enlarged, that is where a verifier looks first."""
        if self.level:
            return Pose(scale=1 / self.factor)
        width, height = self.whole
        grid: Grid = height // cell, width // cell
        return Pose.about_centre(grid, cell)

    def shrink(self, pixels: Tensor) -> Tensor:
        if not self.level:
            return pixels
        size = [max(round(side * self.factor), 8) for side in pixels.shape[1:]]
        return F.interpolate(pixels[None], size, mode="bicubic", antialias=True)[0].clamp_(0, 1)

    def flatten_and_shrink(self, pixels: Tensor) -> Tensor:
        """Return the tile's `pixels`, as they are painted and rehearsed."""
        return self.shrink(flatten_over_grey(pixels.float(), self.alpha))


def flatten_over_grey(pixels: Tensor, alpha: Tensor | None) -> Tensor:
    return pixels if alpha is None else (pixels - 0.5).mul_(alpha).add_(0.5)


def whole_of(pixels: Tensor, alpha: Tensor | None) -> WorkingCopy:
    height, width = pixels.shape[1:]
    window = (slice(0, height), slice(0, width))
    level = cell_size_ruler.level_for(max(height, width))
    return WorkingCopy(pixels, alpha, window, level)


def cut_into_tiles(pixels: Tensor, alpha: Tensor | None) -> list[WorkingCopy]:
    """Cut a strip into tiles, each of which gets a whole mark, so that any piece holds one.

    Their count is odd, and the middle one comes first.
    """
    height, width = pixels.shape[1:]
    short, long = sorted((height, width))
    length = max(short, min(TILE_AREA / short, cell_size_ruler.LONGEST_SIDE))
    if long < MIN_STRIP_LENGTH * length:
        return [whole_of(pixels, alpha)]
    per_side = round((long / length - 1) / 2)
    half = long // (2 * per_side + 1) // 2
    across = slice(0, short)
    level = cell_size_ruler.level_for(round(TILE_CELLS * short))
    tiles = []
    for index in sorted(range(-per_side, per_side + 1), key=abs):
        middle = long // 2 + 2 * half * index
        span = slice(middle - half, middle + half)
        window = (span, across) if height > width else (across, span)
        tiles.append(WorkingCopy(pixels, alpha, window, level))
    return tiles
