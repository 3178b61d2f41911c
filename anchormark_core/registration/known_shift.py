"""The shift at which a known mark lies, given its angle and scale. In a clip that pans, the picture cannot tell."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..common.cell_grid import cap_grid, grid_of, recentre
from ..common.p_values import TINY
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..readers.pixel import FINE, PixelReader
from .candidate import Candidate
from .refine import crop_pattern

MAX_SIDE_CELLS = 96  # that are matched


def find_best_shift(
    brightness: Picture, readers: Sequence[PixelReader], pose: Pose, pattern: Tensor
) -> tuple[PixelReader, Candidate]:
    """Of readers that see the same detail, return the one that matches `pattern` best at any shift, and where."""
    cell = readers[0].cell
    shown, (x, y) = crop_pattern(pattern, brightness, pose, cell)
    grid = cap_grid(grid_of(shown), MAX_SIDE_CELLS)
    shown = recentre(shown, grid)
    detail = readers[0].fine.look(brightness, [pose.moved(x * cell, y * cell)], grid, cell)[0, 0]
    spectrum = torch.fft.rfft2(detail)
    peaks = {}
    for reader in readers:
        template = reader.fine.of_luma().render(shown[: reader.channels])[0]
        match = torch.fft.irfft2(spectrum * torch.fft.rfft2(template).conj(), detail.shape)
        rows, columns = match.shape
        row, column = divmod(int(match.argmax()), columns)
        down = (row + rows // 2) % rows - rows // 2
        across = (column + columns // 2) % columns - columns // 2
        moved = pose.moved(across * cell / FINE.samples, down * cell / FINE.samples)
        peaks[reader] = Candidate(float(match.max() / (match.std() + TINY)), moved)
    best = max(peaks, key=lambda reader: peaks[reader].score)
    return best, peaks[best]
