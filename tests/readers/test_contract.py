"""What every picture reader must do. A shipped one gets these tests from `readers/fitted`, and a new kind from `KINDS`."""

import pytest
import torch
from torch.nn import functional as F

from anchormark_core import Marker, Pose, Verifier, find_readers
from anchormark_core.attacks.pictures import resize, rotate
from anchormark_core.common.cell_grid import recentre, stack_cells
from anchormark_core.imaging.filters import LUMA_CHROMA
from anchormark_core.imaging.pose_sampling import Picture
from anchormark_core.readers.file_format import load_readers
from anchormark_core.readers.inversion import InversionReader
from anchormark_core.readers.store import SHIPPED, for_pictures

from helpers import KEY, correlation, noise

SHIPPED_READERS = for_pictures(each for path in SHIPPED.iterdir() for each in load_readers(path))
GRID = (48, 56)


def pixel_kind(name):
    (reader,) = for_pictures(find_readers(name))

    def draw(cells):
        details = reader.fine.render(cells)[:, 4:-4, 4:-4]
        colours = torch.einsum("ij,jyx->iyx", torch.tensor(LUMA_CHROMA).inverse(), details / details.std())
        return resize(0.5 + 0.04 * colours, reader.cell / 4)

    return reader, reader.channels, draw


def inversion_kind():
    """With a model that paints its four channels as the quarters of each cell."""
    reader = InversionReader(lambda pixels: F.pixel_unshuffle(F.avg_pool2d(pixels[None, :1], 4) - 0.5, 2) * 10, 8, 8)
    return reader, 4, lambda cells: F.interpolate(F.pixel_shuffle(cells[None], 2), scale_factor=4)[0].expand(3, -1, -1) / 10 + 0.5


# Each makes a reader, its channels, and what draws a picture in which that reader sees given cells.
KINDS = {"inversion": inversion_kind, **{each.name: lambda name=each.name: pixel_kind(name) for each in SHIPPED_READERS}}


@pytest.fixture(scope="module", params=sorted(KINDS))
def drawn(request):
    reader, channels, draw = KINDS[request.param]()
    times = channels // (getattr(reader, "frame_channels", 0) or channels)
    cells = stack_cells(Marker(KEY, "drawn").mark(noise(1, channels // times, times, *GRID)))[0]
    return reader, cells, draw(cells)


def test_it_knows_the_grid_and_sees_the_cells(drawn):
    reader, cells, pixels = drawn
    assert reader.grid(Picture(pixels).size) == GRID == tuple(side // reader.cell for side in pixels.shape[1:])
    seen = reader.read(Picture(pixels), Pose(), GRID)
    assert (seen.shape, seen.dtype) == (cells.shape, torch.float32) and correlation(seen, cells) > 0.3


def test_a_cell_keeps_its_address_in_any_grid_and_is_zero_outside_the_copy(drawn):
    reader, _, pixels = drawn
    whole, small, large = (reader.read(Picture(pixels), Pose(), grid) for grid in (GRID, (21, 30), (60, 71)))
    assert correlation(small, recentre(whole, (21, 30))) > 0.97
    assert correlation(large, recentre(whole, (60, 71))) > 0.97 and large.equal(recentre(recentre(large, GRID), (60, 71)))


def test_it_reads_through_a_pose(drawn):
    reader, _, pixels = drawn
    copy = Picture(resize(rotate(pixels.flip(2), 25), 1.5))
    upright = reader.read(Picture(pixels), Pose(), (24, 24))
    assert correlation(reader.read(copy, Pose(25, 1.5, mirror=True), (24, 24)), upright) > 0.85
    assert abs(correlation(reader.read(copy, Pose(-25, 1.5, mirror=True), (24, 24)), upright)) < 0.15


def test_a_blank_picture_shows_nothing(drawn):
    reader, _, pixels = drawn
    assert reader.read(Picture(torch.full_like(pixels, 0.5)), Pose(), GRID).abs().max() < 1e-3


def test_the_verifier_takes_it_and_names_it(drawn):
    reader, _, pixels = drawn
    result = Verifier([KEY], [reader], search="none").verify(pixels.half()).to_json()
    assert (result["message"], result["family"]) == ("drawn", reader.name)
