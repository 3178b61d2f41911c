"""The strengths: which copies each is for, and how much it may change."""

from dataclasses import dataclass

from ..common.choices import STRENGTH_NAMES
from .painter import Goal
from .rehearsal import EVERYDAY

HEADROOM = 1.15  # painting aims this far above the margin that is kept, so that a second Seal changes nothing

MIN_DISC_RATIO = 1.7  # of the disc's amount to the least change. Screenshots need more than a repost does
MIN_ENLARGED_DISC_RATIO = 0.8  # the same for enlarged cells. It is lower, since an enlarged disc shows in a sky


def grey_levels(psnr: float) -> float:
    return 255 * 10 ** (-psnr / 20)


@dataclass(frozen=True)
class Strength:
    copies: tuple[str, ...]
    max_psnr: float  # dB. A fresh mark takes this much even if those copies need less, since small pieces need more
    min_psnr: float  # dB
    boldness: float  # scales the most that any one place may change
    margin: float = 1.0  # a mark with this much in each of the copies is left alone

    @property
    def reported_copies(self) -> tuple[str, ...]:
        """The copies that are reported on."""
        return tuple(dict.fromkeys((*EVERYDAY, *self.copies)))

    def goal(self, fresh: bool, enlargement: float = 1.0) -> Goal:
        """Return what painting aims for.

        Enlarged cells show more, and a picture that has them has many, so it takes less unless it must.
        """
        min_change = grey_levels(self.max_psnr) / min(enlargement, 2) if fresh else 0.0
        max_change = grey_levels(self.min_psnr)
        disc_ratio = MIN_DISC_RATIO if enlargement == 1 else MIN_ENLARGED_DISC_RATIO
        return Goal(self.copies, self.margin * HEADROOM, min_change, max_change, self.boldness, min_change * disc_ratio)


GENTLE = Strength(("repost",), max_psnr=49.0, min_psnr=41.0, boldness=0.8)
NORMAL = Strength(EVERYDAY, max_psnr=47.0, min_psnr=39.0, boldness=1.0)
# Its margin is for the harshest upscalers, which leave about a fifth less than the usual ones.
STRONG = Strength((*EVERYDAY, "denoiser", "thumbnail"), max_psnr=45.0, min_psnr=37.5, boldness=1.6, margin=1.2)
STRENGTHS = dict(zip(STRENGTH_NAMES, (GENTLE, NORMAL, STRONG), strict=True))
