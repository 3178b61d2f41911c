"""Finding what differs between a copy and a recorded picture, once its tones are matched."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.filters import LUMA_CHROMA, blur, luma
from ..verification.ledger_match import Box
from .masks import close_mask, dilate_mask, erode_mask, fill_holes, find_box, keep_areas, label_areas, open_mask
from .overlay import GRAIN, REGION_SIGMA, make_local_mean

# For regions.
MIN_LIKENESS = 0.5  # a region has changed if its detail is less alike than this
CLEARLY_ALIKE = 0.75
MAX_COLOUR_ERROR = 0.085  # or if its colour is further off than this share of the full range
MIN_OUTLINE = 0.04  # a step in the difference
MIN_HARD_SHARE = 0.1  # of a region, that has such a step or other detail
MIN_CHANGE_SIDE = 5  # samples along the side of the smallest region that counts
# For small changes. Each pair is for brightness and for colour, which compression keeps less well.
SPOT_SIGMAS = (1.3, 2.0)  # samples over which a difference is gathered
MIN_DIFFERENCES = (0.007, 0.009)  # as an RMS, that are put down to compression however clean the copy is
CERTAIN = 16.0  # times the energy that this copy's own noise would give there
LIKELY = 6.0  # the same, for the rest of a change that is certain somewhere
STILL_CERTAIN = 9.0  # the same, once the tones there are fitted afresh
LOCAL_GAINS = (0.5, 1.6)  # of contrast. Less would explain away what was erased
TONE_MISFIT = 0.08  # of what the fit of the tones had to explain, by which it may be off
BURNT_OUT = 0.97  # a level at which a brightened copy has lost its detail
COLOUR_BLEED = 0.1  # of the energy of brightness's detail, that compression may turn into colour
MIN_EXPLAINED = 0.2  # of a region, that the close outline must cover to stand for it
MIN_SPOT = 10  # samples that are certain
LETTER_GAP = 9  # samples, across which the letters of a line count as one change
SHADING_STEP = 4  # samples to a side, for the smooth shading that is left after the tones
MOST_REGIONS = 12
THIRDS = (("top left", "top", "top right"), ("left", "centre", "right"), ("bottom left", "bottom", "bottom right"))


class Regions(NamedTuple):
    changed: Tensor
    detailed: Tensor  # in either picture
    alike: Tensor  # of those
    off_colour: Tensor  # single samples, up to the very edges


def compare_regions(expected: Tensor, theirs: Tensor, valid: Tensor) -> Regions:
    around = make_local_mean(valid, 2.5)
    region = make_local_mean(valid, REGION_SIGMA)
    greys = torch.cat([luma(expected), luma(theirs)])
    our_detail, their_detail = greys - around(greys)
    our_energy, their_energy, shared = region(torch.stack([our_detail**2, their_detail**2, our_detail * their_detail]))
    likeness = (2 * shared + GRAIN**2) / (our_energy + their_energy + GRAIN**2)
    off_colour = region(theirs - expected).abs().amax(0) > MAX_COLOUR_ERROR + our_energy.sqrt()
    changed = open_mask(((likeness < MIN_LIKENESS) | off_colour) & valid, MIN_CHANGE_SIDE) & valid
    if changed.any():  # a glare or a shadow is off in colour too, but has no outline and hides no detail
        has_outline = fit_local_tones(expected, theirs, valid).abs().amax(0) > MIN_OUTLINE
        changed = keep_areas(changed, (likeness < MIN_LIKENESS) | has_outline, least_share=MIN_HARD_SHARE)
    detailed = valid & (our_energy + their_energy > 2 * GRAIN**2)
    return Regions(
        changed, detailed, detailed & (likeness > CLEARLY_ALIKE), (theirs - expected).abs().amax(0) > 2 * MAX_COLOUR_ERROR
    )


def find_shading(difference: Tensor, calm: Tensor) -> Tensor:
    """Return the smooth part of a difference, from the calm samples. Large values are capped, so that a change casts no halo."""
    weighted = torch.cat([difference.clamp(-MAX_COLOUR_ERROR, MAX_COLOUR_ERROR) * calm, calm[None].float()])
    coarse = blur(F.avg_pool2d(weighted[None], SHADING_STEP, ceil_mode=True), 2.5)
    return F.interpolate(coarse[:, :3] / (coarse[:, 3:] + 0.02), calm.shape, mode="bilinear")[0]


def expect_energy(energy: Tensor, texture: Tensor, calm: Tensor) -> Tensor:
    """Return the difference's usual energy at each place: a part that is everywhere, and one that grows with the texture."""
    stride = int(calm.sum()) // 4000 + 1
    textures, order = texture[calm][::stride].sort()
    energies = energy[calm][::stride][order]
    count = len(energies)
    everywhere = energies[: count // 2].median()
    growth = ((energies - everywhere) / (textures + 1e-7))[count * 3 // 4 :].median().clamp(min=0)
    return everywhere + growth * texture


def fit_local_tones(expected: Tensor, theirs: Tensor, valid: Tensor) -> Tensor:
    """Return the difference that is left when each neighbourhood has its own brightness and, within bounds, its own contrast."""
    around = make_local_mean(valid, REGION_SIGMA)
    ours, theirs = (pixels - around(pixels) for pixels in (expected, theirs))
    gain = (around(ours * theirs) + GRAIN**2) / (around(ours * ours) + GRAIN**2)
    return (theirs - gain.clamp_(*LOCAL_GAINS) * ours) * valid


def split_energy(difference: Tensor) -> Tensor:
    """Return the squares in brightness and in colour."""
    squares = torch.tensordot(torch.tensor(LUMA_CHROMA), difference, 1).square_()
    return torch.stack([squares[0], squares[1] + squares[2]])


def gather(energies: Tensor) -> Tensor:
    return torch.cat([blur(energy[None, None], sigma)[0] for energy, sigma in zip(energies, SPOT_SIGMAS, strict=True)])


class Spots(NamedTuple):
    changed: Tensor
    noise: float  # the usual difference in brightness, as an RMS


def find_spots(ours: Tensor, expected: Tensor, theirs: Tensor, valid: Tensor, large: Tensor) -> Spots:
    """Return what is changed, closely outlined. `large` has the regions that are known to differ, whose outlines are loose."""
    calm = valid & ~dilate_mask(large, 5)
    difference = theirs - expected
    squares = split_energy((difference - find_shading(difference, calm)) * valid)
    energies = gather(squares)
    details = split_energy(expected - blur(expected[None], 1.5)[0])
    details[1] += COLOUR_BLEED * details[0]
    textures = blur(details[None], 2.5)[0]
    usual = torch.stack([expect_energy(energy, texture, calm) for energy, texture in zip(energies, textures, strict=True)])
    noise = float(usual[0][calm].median().sqrt())
    allowed = usual + torch.tensor(MIN_DIFFERENCES).square().view(2, 1, 1)
    surprise = (energies / allowed).amax(0)
    certain = surprise > CERTAIN
    if certain.sum() >= MIN_SPOT:
        misfit = TONE_MISFIT**2 * blur(split_energy(expected - ours)[None], REGION_SIGMA)[0]
        left = gather(split_energy(fit_local_tones(expected, theirs, valid)))
        is_burnt_out = (theirs.amax(0) > BURNT_OUT) & (expected.amax(0) - ours.amax(0) > MAX_COLOUR_ERROR / 2)
        misfit += GRAIN**2 * dilate_mask(is_burnt_out, 3)
        certain &= (left / (allowed + misfit)).amax(0) > STILL_CERTAIN
    if not large.any() and certain.sum() < MIN_SPOT:
        return Spots(large, noise)
    likely = close_mask(surprise > LIKELY, LETTER_GAP)
    spots = keep_areas(likely, certain, MIN_SPOT) | keep_areas(likely, large)
    unexplained = large & ~keep_areas(large, spots, least_share=MIN_EXPLAINED)
    sharp = close_mask(spots & ((squares / allowed).amax(0) > CERTAIN), LETTER_GAP)
    outlined = sharp | erode_mask(spots | ~valid, LETTER_GAP) | (spots & ~keep_areas(spots, sharp))
    return Spots((outlined | unexplained | (fill_holes(outlined & valid) & dilate_mask(large, LETTER_GAP))) & valid, noise)


def name_place(area: Tensor) -> str:
    height, width = area.shape
    ys, xs = area.nonzero().T.float()
    row = min(int(3 * ys.mean() / height), 2)
    column = min(int(3 * xs.mean() / width), 2)
    middle = area[height * 2 // 5 : height * 3 // 5 + 1, width * 2 // 5 : width * 3 // 5 + 1]
    is_ring = (row, column) == (1, 1) and middle.float().mean() < 0.3 and (xs.max() - xs.min()) > width / 2
    return "around the centre" if is_ring else f"at the {THIRDS[row][column]}"


def list_changes(changed: Tensor) -> dict[Box, str]:
    """Return the box and the place of each changed area, the largest first."""
    if not changed.any():
        return {}
    labels = label_areas(changed)
    largest = torch.bincount(labels.flatten())[1:].argsort(descending=True, stable=True)[:MOST_REGIONS] + 1
    areas = [labels == label for label in largest]
    return {find_box(area): name_place(area) for area in areas}
