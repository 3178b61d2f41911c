"""Telling what lies around a piece of a work from a part of the work that was replaced.

Where the file has the work's very frame, only a ground on all four sides counts as surroundings. Whatever else is missing was
replaced.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.filters import blur, luma
from .masks import close_mask, dilate_mask, erode_mask, fill_spans, find_rim, keep_areas
from .overlay import GRAIN, Overlay

PLAIN_RANGE = 0.015  # by which one plain colour varies after compression
PLAIN_SHARE = 0.995  # of a border. A line of text would take more than the rest
PAGE_RANGE = 0.035  # the same, between lines of text
PAGE_SHARE = 0.45  # of an area, that a page's background fills between its text
DENSE_PAGE_SHARE = 0.2  # the same, where nothing in it has a colour of its own
ALIKE = 0.7  # an agreement of detail
FRINGE = 8  # samples
FRINGE_SHARE = 0.7  # of the work's own distance from the ground's colour
MIN_PIECE = 20  # samples that agree, in a piece that counts as the work's
MIN_GROUND_RIM = 0.06  # of the rim, that a ground reaches
MIN_ENCLOSING_RIM = 0.55  # of the rim, for a ground that may have any outline
MAX_OWN_GROUND = 0.8  # of a ground, that had its colour in the work already. Beyond that, what is missing from it was erased
MAX_INTRUSION = 0.02  # of a piece, by which its ground reaches into a convex outline
SIDE_SHARE = 0.04  # of a side of the frame, from which a ground is said to lie along it
# Of a row at a band's inner edge, that differs from the work. A page needs more, since a caption on a plain sky looks like one.
MIN_BAND_LOSS = 0.15
MIN_PAGE_LOSS = 0.55
MAX_BAND_KEPT = 0.08  # of a band, that is like the work by chance


def count_sides(area: Tensor, inside: Tensor) -> int:
    """Count the sides of the shown frame along which an area lies."""
    sides = 0
    for turns in range(4):
        shown = inside.rot90(turns)
        outermost = shown & (shown.cumsum(0) <= 3)
        sides += int((area.rot90(turns) & outermost).sum()) > SIDE_SHARE * int(outermost.sum())
    return sides


def find_commonest(colours: Tensor) -> Tensor:
    """Return the colour that most of these (3, n) are near to."""
    some = colours[:, :: colours.shape[1] // 200 + 1]
    return some[:, ((some[:, :, None] - some[:, None]).abs().amax(0) < PLAIN_RANGE).sum(0).argmax()]


def find_ground(overlay: Overlay) -> Tensor:
    """Return where one plain colour reaches in from the rim."""
    theirs = overlay.theirs
    highest = F.max_pool2d(theirs, 3, 1, 1)
    lowest = -F.max_pool2d(-theirs, 3, 1, 1)
    plain = ((highest - lowest).amax(0) < PLAIN_RANGE) & overlay.inside
    rim = find_rim(overlay.inside, 3)
    colours = theirs[:, plain & rim]
    if colours.shape[1] < MIN_GROUND_RIM * rim.sum():
        return torch.zeros_like(plain)
    has_colour = (theirs - find_commonest(colours).view(3, 1, 1)).abs().amax(0) < PLAIN_RANGE
    return keep_areas(plain & has_colour, rim)


def hides_work(ground: Tensor, overlay: Overlay) -> bool:
    """Tell whether the work had more than one plain colour there. A filter may have changed that colour."""
    ours = overlay.ours[:, ground]
    if not ours.numel():
        return False
    was_plain = (ours - ours.median(1, keepdim=True).values).abs().amax(0) < 2 * PLAIN_RANGE
    is_same_colour = (ours - overlay.theirs[:, ground]).abs().amax(0) < 2 * PLAIN_RANGE
    return max(float(was_plain.float().mean()), float(is_same_colour.float().mean())) < MAX_OWN_GROUND


def add_fringe(around: Tensor, colour: Tensor, overlay: Overlay) -> Tensor:
    """Add the wedges and the soft edges of a ground, which are too narrow to be plain."""
    ours, theirs = ((pixels - colour.view(3, 1, 1)).abs().amax(0) for pixels in (overlay.ours, overlay.theirs))
    leans_to_ground = (theirs < FRINGE_SHARE * ours) & dilate_mask(around, 2 * FRINGE + 1)
    return close_mask(keep_areas(around | leans_to_ground, around), FRINGE - 1)


def find_plain_surroundings(overlay: Overlay, has_same_frame: bool) -> Tensor:
    """Return a plain ground around a crop or a cut-out, with whatever else lies on it, such as a page's text."""
    inside = overlay.inside
    nothing = torch.zeros_like(inside)
    ground = find_ground(overlay)
    if not hides_work(ground, overlay):
        return nothing
    piece = keep_areas(inside & ~dilate_mask(ground, 3), overlay.agreement > ALIKE, MIN_PIECE)
    around = inside & ~piece
    rim = find_rim(inside, 2)
    sides = count_sides(around, inside)
    encloses = sides == 4 and (around & rim).sum() > MIN_ENCLOSING_RIM * rim.sum()
    is_convex = (around & erode_mask(fill_spans(piece), 3)).sum() <= MAX_INTRUSION * piece.sum()
    if piece.any() and (encloses or (is_convex and (sides == 4 or not has_same_frame))):
        return dilate_mask(add_fringe(around, overlay.theirs[:, ground].median(1).values, overlay), 3) & inside
    return nothing


class Band(NamedTuple):
    whole: Tensor
    outer_half: Tensor  # which has nothing of the work, even if the band was drawn too wide


def find_cut_bands(lost: Tensor, alike: Tensor, inside: Tensor, least_loss: float) -> list[Band]:
    """Return the band along each side in which nothing of the work is left, if there is one."""
    bands = []
    for turns in range(4):
        shown = inside.rot90(turns)
        widths = shown.sum(1).clamp(min=1)
        lost_shares = lost.rot90(turns).sum(1) / widths
        little_kept_above = alike.rot90(turns).sum(1).cumsum(0) < MAX_BAND_KEPT * shown.sum(1).cumsum(0)
        edges = ((lost_shares > least_loss) & little_kept_above).nonzero()
        if len(edges):
            rows = torch.arange(len(shown))[:, None]
            middle = (edges.max() + shown.any(1).nonzero().min()) // 2
            bands.append(Band(*((shown & (rows <= end)).rot90(-turns) for end in (edges.max(), middle))))
    return bands


def is_plain(colours: Tensor) -> bool:
    is_ground = (colours - find_commonest(colours).view(3, 1)).abs().amax(0) < PAGE_RANGE
    return bool(is_ground.float().mean() > PLAIN_SHARE)


def is_page(colours: Tensor) -> bool:
    """Tell whether pixels (3, n) are mostly one plain colour, as a caption or a page is and a picture is not."""
    background = find_commonest(colours).view(3, 1)
    ink = colours - background
    is_grey_ink = (ink - ink.mean(0)).abs().amax(0).mean() < PLAIN_RANGE
    share = float((ink.abs().amax(0) < PAGE_RANGE).float().mean())
    return share > (DENSE_PAGE_SHARE if is_grey_ink else PAGE_SHARE)


def is_blurred(band: Tensor, overlay: Overlay) -> bool:
    grey = luma(overlay.theirs)
    detail = (grey - blur(grey[None], 1.0)[0])[0, band & erode_mask(overlay.inside, 5)]
    return bool(detail.numel()) and float(detail.abs().quantile(0.95)) < 0.7 * GRAIN
