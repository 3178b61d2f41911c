"""A quick, differentiable estimate of how visible a change of brightness is, for training.

It follows the achromatic channel of ColorVideoVDP (Mantiuk et al., 2024) on a 4K display, with that model's published constants.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from anchormark_core.imaging.filters import blur

BLACK = 0.6  # cd/m²
WHITE = 200.0  # cd/m²
LUMINANCES = (0.6, 2, 6, 20, 60, 200)  # cd/m²
# The contrast sensitivity at each of those, for bands of 12, 6, 3 and 1.5 cycles a degree.
SENSITIVITIES = (
    (5, 14, 29, 56, 83, 103),
    (24, 51, 94, 157, 212, 251),
    (58, 105, 164, 238, 296, 333),
    (76, 115, 155, 195, 222, 239),
)
EXCITATION = 2.26
MASKING = 1.3
MASKING_GAIN = 0.145


def lost_jods(original: Tensor, changed: Tensor) -> Tensor:
    """Return how far the rating falls below 10. Both are (1, 1, rows, columns), with a sample for every two pixels."""
    both = torch.cat([original, changed]).clamp(0, 1)
    linear = ((both + 0.055) / 1.055) ** 2.4  # the curve of sRGB
    level = blur(BLACK + WHITE * linear, 0.5)
    total = level.new_zeros(())
    for sensitivities in SENSITIVITIES:
        coarser = F.avg_pool2d(blur(level, 0.9), 2)
        background = blur(F.interpolate(coarser, level.shape[2:], mode="bilinear"), 0.5)
        mean = background[:1].detach()
        interpolated = np.interp(mean.log().numpy(), np.log(LUMINANCES), sensitivities)
        sensitivity = torch.from_numpy(interpolated).float()
        contrast = 2 * (level - background) / mean * sensitivity
        ours, theirs = contrast.split(1)
        masking = (MASKING_GAIN * blur(ours.detach().abs(), 3.0)) ** MASKING
        difference = ((theirs - ours).square() + 1e-8) ** (EXCITATION / 2) / (1 + masking)
        total = total + difference.square().mean() ** 2
        level = coarser
    return 0.044 * (0.578 * total**0.25) ** 0.93
