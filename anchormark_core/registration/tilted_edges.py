"""The angle of a turned picture, from its edge against the plain fill or page around it.

A scan at one angle costs a thirtieth of a scan at all of them, so it can look finely, and anywhere in the file.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.filters import blur, resize

SIDE = 448  # pixels of the longer side at which edges are sought
PLAIN_RANGE = 1.5 / 255  # within five pixels of a fill, after compression
MIN_SLOPE = 1.5 / 255  # across an edge, for each pixel. A night sky stands out from a black fill by little more
FILL_DISTANCE = 6  # pixels from an edge to where its fill is looked at, beyond its blur and ringing
MAX_ASKEW_DEGREES = 10  # degrees by which a pixel's slope may differ from that of its edge
MIN_TILT_DEGREES = 2  # degrees. The stages for upright copies reach that far
SHORT_EDGE = 20  # pixels from which an edge counts if it cuts off a corner, as few things in a picture do
LONG_EDGE = 110  # pixels from which an edge counts anywhere
CORNER_FILL = 0.9  # the share of such a corner that is plain
EDGES_TRIED = 12


class Edge(NamedTuple):
    """The line on which x sin(angle) + y cos(angle) is `offset`."""

    angle: int  # degrees, counter-clockwise
    offset: int
    length: int

    @property
    def tilt(self) -> int:
        return (self.angle + 45) % 90 - 45


def find_edge_pixels(brightness: Tensor, is_plain: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the x, the y and the slope's direction of each pixel that lies on an edge with a plain side."""
    down, across = torch.gradient(blur(brightness[None], 1.0)[0, 0])
    slope = torch.hypot(down, across)
    y, x = (slope > MIN_SLOPE).nonzero().T
    direction = torch.atan2(across[y, x], down[y, x])

    def sample_beside(values: Tensor, distance: float) -> Tensor:
        rows = (y + distance * direction.cos()).round().long().clamp(0, values.shape[0] - 1)
        columns = (x + distance * direction.sin()).round().long().clamp(0, values.shape[1] - 1)
        return values[rows, columns]

    is_steepest = slope[y, x] >= torch.maximum(sample_beside(slope, 1), sample_beside(slope, -1))
    chosen = is_steepest & (sample_beside(is_plain, FILL_DISTANCE) | sample_beside(is_plain, -FILL_DISTANCE))
    return x[chosen], y[chosen], direction[chosen]


def find_straight_edges(x: Tensor, y: Tensor, direction: Tensor) -> list[Edge]:
    """Return the longest straight edge at each angle that has one, the longest first. This is a Hough transform."""
    angles = (direction.rad2deg().round()[:, None] + torch.arange(-MAX_ASKEW_DEGREES, MAX_ASKEW_DEGREES + 1)) % 180
    reach = math.ceil(math.sqrt(2) * SIDE) + 1
    offsets = (x[:, None] * angles.deg2rad().sin() + y[:, None] * angles.deg2rad().cos()).round() + reach
    bins = (angles * 2 * reach + offsets).long().flatten()
    votes = torch.bincount(bins, minlength=180 * 2 * reach).view(180, -1)
    lengths, places = (votes[:, 1:] + votes[:, :-1]).max(1)  # a line may lie between two offsets
    # An edge also gathers votes at the angles beside its own, but fewer.
    wrapped = F.pad(lengths.float()[None, None], (3, 3), "circular")
    is_peak = lengths >= F.max_pool1d(wrapped, 7, 1)[0, 0]
    peaks = (is_peak & (lengths >= SHORT_EDGE)).nonzero()[:, 0].tolist()
    edges = [Edge(angle, int(places[angle]) - reach, int(lengths[angle])) for angle in peaks]
    return sorted(edges, key=lambda edge: -edge.length)


def cuts_off_corner(edge: Edge, is_plain: Tensor) -> bool:
    """Tell whether all of the copy is plain on one side of the edge."""
    y = torch.arange(is_plain.shape[0])
    x = torch.arange(is_plain.shape[1])
    angle = math.radians(edge.angle)
    distances = x[None, :] * math.sin(angle) + y[:, None] * math.cos(angle) - edge.offset
    return any(is_plain[side].float().mean() > CORNER_FILL for side in (distances > FILL_DISTANCE, distances < -FILL_DISTANCE))


def find_edge_tilt(brightness: Tensor) -> float | None:
    """Return the angle by which a copy seems turned, from -45 to 45 degrees, or None if it shows no such edge."""
    factor = min(SIDE / max(brightness.shape), 1)
    if min(brightness.shape[1:]) * factor < SHORT_EDGE:
        return None
    small = resize(brightness, factor).cpu()
    is_plain = (F.max_pool2d(small, 5, 1, 2) + F.max_pool2d(-small, 5, 1, 2))[0] < PLAIN_RANGE
    edges = find_straight_edges(*find_edge_pixels(small, is_plain))
    tilted = [edge for edge in edges if abs(edge.tilt) >= MIN_TILT_DEGREES]
    corners = [edge for edge in tilted[:EDGES_TRIED] if cuts_off_corner(edge, is_plain)]
    long = [edge for edge in tilted if edge.length >= LONG_EDGE]
    convincing = corners + long
    return float(convincing[0].tilt) if convincing else None
