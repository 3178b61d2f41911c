"""What the scans have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ...common.p_values import TINY
from ...common.threads import ThreadPool
from ...imaging.geometry import Pose, Size
from ...imaging.pose_sampling import warp_patch
from ...readers.pixel import COARSE
from ..candidate import Candidate
from ..picture_detail import Details, round_up_length
from ..stage import Flips, Stage

# Cells (x, y) from an original's origin to its centre. They differ along a side with an odd count of cells.
PARITIES = ((0.0, 0.0), (0.5, 0.0), (0.0, 0.5), (0.5, 0.5))


class Tile(NamedTuple):
    side: int  # in samples
    pose: Pose


class Scanner(ABC):
    """Scans tiles of one side for several anchors at once. Either sign of an anchor counts."""

    weighs_anchor = True  # whether it is given the anchor under the stage's window, or all of it

    @abstractmethod
    def __init__(self, stage: Stage, side: int, prepared: Sequence[Tensor], threads: ThreadPool) -> None:
        """Set up the scan. `prepared` has the result of `prepare` for each anchor."""

    @staticmethod
    @abstractmethod
    def layout(stage: Stage, size: Size) -> list[Tile]: ...

    @staticmethod
    @abstractmethod
    def cost(stage: Stage, side: int) -> float:
        """Return the cost of one tile and one anchor, in samples transformed."""

    @staticmethod
    @abstractmethod
    def prepare(stage: Stage, rendered: Tensor) -> Tensor:
        """Return the templates for an anchor (1, side, side), as a reader sees it at the fine band's samples."""

    @abstractmethod
    def scan(self, source: Details, tile: Pose) -> list[list[Candidate]]:
        """Return the best poses for each anchor."""


def render_variants(rendered: Tensor, variants: Sequence[Pose]) -> Tensor:
    """Return the anchor in each variant, at the coarse band's samples and unit norm: (variants, side, side).

    It is in half precision, since it is kept from file to file. That changes a score in its fourth digit.
    """
    size = (rendered.shape[2] // 2, rendered.shape[1] // 2)
    templates = warp_patch(rendered, variants, size, 0.5, "bilinear")[:, 0]
    norms = templates.flatten(1).norm(dim=1).add_(TINY)
    return templates.div_(norms[:, None, None]).half()


def undo_flips(squares: Tensor, flips: Flips) -> Tensor:
    """Take (n, 1, side, side) to (n, flips, side, side), with each flip undone."""
    undone = []
    for quarters, mirrored in flips:
        turned = squares.rot90(-quarters, (2, 3))
        undone.append(turned.flip(3) if mirrored else turned)
    return torch.cat(undone, 1)


def make_centred_tiles(stage: Stage) -> list[Tile]:
    side = round_up_length(2 * COARSE.samples * stage.extent)
    return [Tile(side, Pose(0, scale)) for scale in stage.scales]


def place_anchor(tile: Pose, flip: tuple[int, bool], x: float, y: float, shape: Pose) -> Pose:
    """Return the pose of an anchor of this shape, which lies (x, y) of the original's pixels from a flipped tile's middle."""
    quarters, mirrored = flip
    return tile.after(Pose(90 * quarters, mirror=mirrored).moved(x, y).after(shape))


def pad_squares(squares: Tensor, side: int) -> Tensor:
    margin = (side - squares.shape[-1]) // 2
    return F.pad(squares, (margin,) * 4)
