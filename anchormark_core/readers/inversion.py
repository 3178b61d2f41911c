"""The paper's reader: run the model's sampling backwards."""

from collections.abc import Callable
from dataclasses import dataclass, field

from torch import Tensor

from ..common.cell_grid import Grid, to_cells
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture


@dataclass(frozen=True)
class InversionReader:
    invert: Callable[[Tensor], Tensor] = field(repr=False)  # a picture to its initial noise, as a latent batch of one
    factor: int  # pixels a latent position
    cell: int
    name: str = "inversion"

    def grid(self, size: Size) -> Grid:
        width, height = size
        rows = height // self.factor * self.factor // self.cell
        columns = width // self.factor * self.factor // self.cell
        return rows, columns

    def read_latent(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        pixels = picture.view([pose], grid, self.cell, self.cell, "bicubic")[0].clamp(0, 1)
        return self.invert(pixels)

    def read(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        cells = to_cells(self.read_latent(picture, pose, grid))[0].to(picture.device).float()
        return cells * picture.covers([pose], grid, self.cell)[0]
