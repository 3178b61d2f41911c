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
        columns, rows = (side // self.factor * self.factor // self.cell for side in size)
        return rows, columns

    def read_latent(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        return self.invert(picture.view([pose], grid, self.cell, self.cell, "bicubic")[0].clamp(0, 1))

    def read(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        cells = to_cells(self.read_latent(picture, pose, grid))[0].to(picture.device).float()
        return cells * picture.covers([pose], grid, self.cell)[0]
