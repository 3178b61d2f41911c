"""Readers turn a picture into an estimate of its initial noise."""

from typing import Protocol

from torch import Tensor

from ..common.cell_grid import Grid
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture


class Reader(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def cell(self) -> int:
        """Pixels a cell."""

    def grid(self, size: Size) -> Grid:
        """Return the cells of an original of this size."""

    def read(self, picture: Picture, pose: Pose, grid: Grid) -> Tensor:
        """Return the original's noise (channels, rows, columns) as the copy shows it, and zero where it shows nothing."""
