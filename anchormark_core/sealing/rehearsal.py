"""How much of a mark would be left after a repost, found by doing one."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..common.cells import disc, recentre
from ..common.evidence import score
from ..media.attacks import compress
from ..media.geometry import Picture, Pose, locate
from ..readers.pixel import COARSE, look, luma
from .mark import Mark

ANGLE, CROP, SHRINK, QUALITY = 40.0, 0.75, 0.7, 75
# The anchor's score at which the scan finds it in a turned copy, by its radius. Wider ones are scanned more coarsely.
FINDABLE = {13.0: 6.5, 18.0: 7.0, 26.0: 8.0}


class Margins(NamedTuple):
    """Each is 1 where it just suffices."""

    message: float
    anchor: float


def reposted(pixels: Tensor) -> Picture:
    """Turned, cropped, shrunk and compressed."""
    picture, back = Picture(pixels), Pose(-ANGLE, 1 / SHRINK)
    sides = [round(side * CROP * SHRINK) for side in picture.size]
    x, y = (torch.arange(side, device=picture.device) + (1 - side) / 2 for side in sides)
    down, across = locate([back], y[:, None], x[None, :])
    inside = (down.abs() < picture.size[1] / 2) & (across.abs() < picture.size[0] / 2)
    return Picture(compress(picture.sample([back], y[:, None], x[None, :], SHRINK)[0] * inside, "JPEG", QUALITY))


def rehearse(pixels: Tensor, mark: Mark) -> Margins:
    copy, pose, reader = reposted(pixels), Pose(ANGLE, SHRINK).after(mark.pose), mark.reader
    message = float(score(reader.read(copy, pose, mark.grid), mark.payload)) / mark.needed
    middle = (2 * round(max(FINDABLE)),) * 2
    details = look(Picture(luma(copy.pixels)), [pose], middle, reader.cell, COARSE)
    seen = (reader.coarse.of_luma().softened().apply(details) * copy.covers([pose], middle, reader.cell))[0]
    keyed = recentre(mark.anchor, middle)
    anchor = max(float(score(seen * disc(middle, radius, seen.device), keyed)) / needed for radius, needed in FINDABLE.items())
    return Margins(max(message, 0), max(anchor, 0))
