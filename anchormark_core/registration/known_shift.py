"""The shift at which a known mark lies, given its angle and scale. In a clip that pans, the picture cannot tell."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..common.cell_grid import capped, grid_of, recentre
from ..common.p_values import TINY
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..readers.pixel import FINE, PixelReader
from .candidate import Candidate
from .refine import cropped

WIDEST = 96  # cells that are matched


def best_shift(brightness: Picture, readers: Sequence[PixelReader], pose: Pose, pattern: Tensor) -> tuple[PixelReader, Candidate]:
    """Of readers that see the same detail, the one that matches `pattern` best at any shift, and where."""
    cell = readers[0].cell
    shown, (x, y) = cropped(pattern, brightness, pose, cell)
    shown = recentre(shown, grid := capped(grid_of(shown), WIDEST))
    detail = readers[0].fine.look(brightness, [pose.moved(x * cell, y * cell)], grid, cell)[0, 0]
    spectrum = torch.fft.rfft2(detail)
    found = {}
    for reader in readers:
        template = reader.fine.of_luma().render(shown[: reader.channels])[0]
        match = torch.fft.irfft2(spectrum * torch.fft.rfft2(template).conj(), detail.shape)
        place = divmod(int(match.argmax()), match.shape[1])
        down, across = ((each + side // 2) % side - side // 2 for each, side in zip(place, match.shape, strict=True))
        moved = pose.moved(across * cell / FINE.samples, down * cell / FINE.samples)
        found[reader] = Candidate(float(match.max() / (match.std() + TINY)), moved)
    return max(found.items(), key=lambda each: each[1].score)
