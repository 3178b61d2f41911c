"""The strengths: which copies each is for, and how much it may change."""

from dataclasses import dataclass

from ..common.choices import STRENGTH_NAMES
from .painter import Goal
from .rehearsal import EVERYDAY

HEADROOM = 1.15  # painting aims this far above the margin that is kept, so that a second Seal changes nothing

# Of the disc's amount to the least change. Screenshots need more than a repost does, but an enlarged disc shows in a sky.
LEAST_DISC = 1.7
LEAST_ENLARGED_DISC = 0.8


def grey_levels(psnr: float) -> float:
    return 255 * 10 ** (-psnr / 20)


@dataclass(frozen=True)
class Strength:
    copies: tuple[str, ...]
    faintest: float  # PSNR in dB. A fresh mark takes this much even if those copies need less, since small pieces need more
    boldest: float
    boldness: float  # scales the most that any one place may change
    margin: float = 1.0  # a mark with this much in each of the copies is left alone

    @property
    def rehearsed(self) -> tuple[str, ...]:
        """The copies that are reported on."""
        return tuple(dict.fromkeys((*EVERYDAY, *self.copies)))

    def goal(self, fresh: bool, enlargement: float = 1.0) -> Goal:
        """Enlarged cells show more, and a picture that has them has many, so it takes less unless it must."""
        least = grey_levels(self.faintest) / min(enlargement, 2) if fresh else 0.0
        least_disc = least * (LEAST_DISC if enlargement == 1 else LEAST_ENLARGED_DISC)
        return Goal(self.copies, self.margin * HEADROOM, least, grey_levels(self.boldest), self.boldness, least_disc)


GENTLE = Strength(("repost",), faintest=49.0, boldest=41.0, boldness=0.8)
NORMAL = Strength(EVERYDAY, faintest=47.0, boldest=39.0, boldness=1.0)
# Its margin is for the harshest upscalers, which leave about a fifth less than the usual ones.
STRONG = Strength((*EVERYDAY, "denoiser", "thumbnail"), faintest=45.0, boldest=37.5, boldness=1.6, margin=1.2)
STRENGTHS = dict(zip(STRENGTH_NAMES, (GENTLE, NORMAL, STRONG), strict=True))
