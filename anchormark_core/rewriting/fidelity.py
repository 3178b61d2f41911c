"""Comparing a new file with the one that it stands in for."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn import functional as F

from ..common.errors import InputError
from ..common.text import printable
from .credentials import DROPPED

# across a picture, and pixels across each, in whose means paint and compression cancel
BLOCKS = 16
SMALLEST_BLOCK = 32
MOST_TONE_SHIFT = 6.0  # of 255, in any block. A wrong range or matrix moves some by 10 or more
MOST_DRIFT = 0.0025  # seconds. Containers round to milliseconds
NOTABLE_GROWTH = 1.6
NOTABLE_BYTES = 20_000
LISTED = 8  # parts in a note


class Unfaithful(InputError):
    """The new file could not stand in for the old one."""


@contextmanager
def refusal(remedy: str) -> Iterator[None]:
    try:
        yield
    except Unfaithful as error:
        raise InputError(f"it is not sealed, since {error}. {remedy}") from None


@dataclass
class Facts:
    """What a file says of itself. Each name is in words that can follow "its"."""

    size: int  # in bytes
    vital: dict[str, object] = field(default_factory=dict)  # a file in which one differs is refused
    traits: dict[str, object] = field(default_factory=dict)  # a difference is noted
    parts: dict[str, object] = field(default_factory=dict)  # of metadata, streams and appended data. A loss is noted
    timed: dict[str, float] = field(default_factory=dict)  # when each stream starts, in seconds from the first frame
    has_credentials: bool = False

    def add_part(self, name: str, data: bytes) -> None:
        """Parts of one name count together, in their order."""
        self.parts[name] = hashlib.sha256(str(self.parts.get(name, "")).encode() + data).hexdigest()


def listed(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:LISTED]) + (f" and {len(every) - LISTED} more" if len(every) > LISTED else "")


def notes_on(old: Facts, new: Facts) -> Iterator[str]:
    for name, value in old.traits.items():
        if new.traits.get(name) != value:
            yield f"Its {name} was {value}, and is now {new.traits.get(name, 'not given')}."
    if lost := [name for name in old.parts if name not in new.parts]:
        yield f"Left out, since it cannot be written: its {listed(lost)}."
    if changed := [name for name, value in old.parts.items() if new.parts.get(name, value) != value]:
        yield f"Not exactly as before: its {listed(changed)}."
    if old.has_credentials:
        yield DROPPED
    if new.size > max(NOTABLE_GROWTH * old.size, old.size + NOTABLE_BYTES):
        yield f"The file is {new.size / old.size:.1f} times as large as before, since it must hold the mark's fine detail."


def compared(old: Facts, new: Facts) -> list[str]:
    """Notes on what differs. Raises `Unfaithful` if that is too much."""
    for name, value in old.vital.items():
        if new.vital.get(name) != value:
            raise Unfaithful(printable(f"its {name} would change from {value} to {new.vital.get(name, 'none')}"))
    for name, start in old.timed.items():
        if abs(new.timed.get(name, start) - start) > MOST_DRIFT:
            raise Unfaithful(f"its {name} would move by {new.timed[name] - start:.3f} seconds")
    if new.has_credentials:
        raise Unfaithful("its Content Credentials would be copied, and no longer match")
    return [printable(each) for each in notes_on(old, new)]


def tones_of(pixels: Tensor, alpha: Tensor | None) -> Tensor:
    """The means of some blocks: of the colours as far as they are seen, and of the alpha."""
    blocks = [min(max(side // SMALLEST_BLOCK, 1), BLOCKS) for side in pixels.shape[1:]]
    if alpha is None:
        return F.pad(F.adaptive_avg_pool2d(pixels, (blocks[0], blocks[1])), (0, 0, 0, 0, 0, 1), value=1.0).cpu()
    return torch.cat(
        [F.adaptive_avg_pool2d(each[None] * alpha, (blocks[0], blocks[1])) for each in (*pixels, torch.ones_like(alpha))]
    ).cpu()


def compare_looks(old: tuple[Tensor, Tensor | None], new: tuple[Tensor, Tensor | None]) -> int:
    """Raise `Unfaithful` unless two pictures with their alpha have the same tones. Returns the most that alpha moved, of 255."""
    if old[0].shape != new[0].shape:
        raise Unfaithful("its size or orientation would change")
    shifts = 255 * (tones_of(*new) - tones_of(*old)).abs().amax((1, 2))
    if shifts[3] > MOST_TONE_SHIFT:
        raise Unfaithful("its transparency would change")
    if shifts.max() > MOST_TONE_SHIFT:
        raise Unfaithful(f"its tones would shift by up to {float(shifts.max()):.0f} of 255 levels")
    before, after = (torch.ones(1) if alpha is None else alpha.cpu() for _, alpha in (old, new))
    return round(255 * float((after - before).abs().max()))


def alpha_notes(moved: int) -> list[str]:
    return [f"Its transparency was compressed again, and moved by up to {moved} of 255 levels."] if moved else []
