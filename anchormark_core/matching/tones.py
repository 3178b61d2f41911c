"""Giving a recorded picture a copy's colours, light and sharpness, so that only what was changed is left to differ."""

import torch
from torch import Tensor

from ..imaging.filters import blur, luma
from ..imaging.pose_sampling import centres

FITTED_SAMPLES = 3000
ROUNDS = 5  # of weighting down the samples that do not fit
CURVE_KNEES = (-0.35, -0.15, 0.1, 0.3)  # greys, about the middle, at which a tone curve may bend
RIDGE = 2e-5
SURE_WEIGHT = 0.05
CLIPPED_TRUST = 0.02  # for a sample that is black or white in the copy, and so may stand for any tone beyond


def list_shared_terms(ours: Tensor, light: Tensor) -> Tensor:
    centred = ours - 0.5
    red, green, blue = centred
    grey = luma(ours) - 0.5
    soft = blur(grey[None], 1.0)[0]
    softer = blur(soft[None], 1.5)[0]
    curve = (grey - torch.tensor(CURVE_KNEES).view(-1, 1, 1)).clamp_(min=0)
    mixes = torch.stack([torch.ones_like(red), red * green, green * blue, blue * red])
    return torch.cat([mixes, centred, centred**2, centred**3, (ours + 0.01).sqrt(), curve, grey - soft, soft - softer, light])


def list_light_terms(like: Tensor) -> Tensor:
    """Return the shapes of a vignette, of a light from one side, and of a cylinder's shading."""
    height, width = like.shape[1:]
    y, x = centres((width, height), like.device)
    y, x = torch.broadcast_tensors(y / height, x / width)
    return torch.stack([x, y, x * x, x * y, y * y, 4 * x**3, 4 * y**3])


def match_tones(ours: Tensor, theirs: Tensor, trust: Tensor, sure: Tensor | None = None) -> Tensor:
    """Return our picture as their copy would show it.

    `trust` weighs the samples at first, and then those that do not fit are dropped. The `sure` ones never are, however rare
    their colours.
    """
    light = list_light_terms(ours)
    shared = list_shared_terms(ours, light).flatten(1)
    light = light.flatten(1)
    tones = ours.flatten(1)
    places = trust.flatten().nonzero()[:, 0]
    places = places[:: len(places) // FITTED_SAMPLES + 1]
    shaded = light[:, places] * tones[:, None, places]
    given = torch.cat([shared[:, places].expand(3, -1, -1), shaded], 1).double()
    wanted = theirs.flatten(1)[:, places].double()
    prior = trust.flatten()[places].double()
    unclipped = torch.where((wanted - 0.5).abs() < 0.49, 1.0, CLIPPED_TRUST)
    ridge = RIDGE * float(prior.sum()) * torch.eye(given.shape[1])
    least = 0.0 if sure is None else SURE_WEIGHT * sure.flatten()[places]
    weight = prior
    for _ in range(ROUNDS):
        weighted = given * (weight * unclipped)[:, None]
        factors = torch.linalg.solve(weighted @ given.mT + ridge, weighted @ wanted[..., None])[..., 0]
        error = ((factors[:, None] @ given)[:, 0].clamp(0, 1) - wanted).square().sum(0).sqrt()
        usual = error[prior > 0.5 * prior.max()].median()
        weight = prior.sqrt() * (1 + (error / (2 * usual + 0.004)) ** 2) ** -2 + least
    of_shared, of_shaded = factors.float().split([len(shared), len(light)], 1)
    return (of_shared @ shared + (of_shaded @ light) * tones).view_as(theirs).clamp_(0, 1)
