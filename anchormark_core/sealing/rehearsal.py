"""How much of a mark would be left after a repost, found by doing one."""

import math
from typing import NamedTuple

from torch import Tensor

from ..common.cell_grid import disc, recentre
from ..common.p_values import score
from ..media.attacks import compress
from ..media.filters import luma
from ..media.geometry import Pose
from ..media.resampling import Picture, centres
from ..readers.pixel import COARSE, look
from ..registration.plan import scanned_radius
from .patterns import Mark

ANGLE, CROP, SHRINK, QUALITY = 40.0, 0.75, 0.7, 75
UNALIGNED = 0.88  # what is left of the message's score at a pose that was found blind
FINDABLE = 6.2  # the anchor's score at which the scan picks it out in a turned copy
OFF_GRID = 0.11, 0.2  # cells by which the scan's nearest pose typically misses: across and down, and at the rim


class Margins(NamedTuple):
    """Each is 1 where it just suffices."""

    message: float
    anchor: float


def reposted(pixels: Tensor) -> Picture:
    """Turned, cropped, shrunk and compressed."""
    picture, back = Picture(pixels), Pose(-ANGLE, 1 / SHRINK)
    y, x = centres((round(picture.size[0] * CROP * SHRINK), round(picture.size[1] * CROP * SHRINK)), picture.device)
    return Picture(compress(picture.sample([back], y, x, SHRINK)[0] * picture.holds([back], y, x), "JPEG", QUALITY))


def rehearse(pixels: Tensor, mark: Mark) -> Margins:
    copy, pose, reader = reposted(pixels), Pose(ANGLE, SHRINK).after(mark.pose), mark.reader
    message = UNALIGNED * float(score(reader.read(copy, pose, mark.grid), mark.payload)) / mark.needed
    radius = scanned_radius(math.sqrt(math.prod(copy.size)) / pose.scale / reader.cell)
    shift, slip = OFF_GRID[0] * reader.cell, OFF_GRID[1] / radius
    near, middle = pose.moved(shift, shift, math.degrees(slip), 1 + slip), (2 * round(radius),) * 2
    details = look(Picture(luma(copy.pixels)), [near], middle, reader.cell, COARSE)
    seen = (reader.coarse.of_luma().softened().apply(details) * copy.covers([near], middle, reader.cell))[0]
    anchor = float(score(seen * disc(middle, radius, seen.device), recentre(mark.anchor, middle))) / FINDABLE
    return Margins(max(message, 0), max(anchor, 0))
