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
from .credentials import CREDENTIALS_NOTE

MAX_BLOCKS = 16  # blocks across a picture, whose means are compared
MIN_BLOCK_SIDE = 32  # pixels across a block, so that paint and compression cancel in its mean
MAX_TONE_SHIFT = 6.0  # of 255, in any block. A wrong range or matrix moves some by 10 or more
MAX_DRIFT = 0.0025  # seconds. Containers round to milliseconds
NOTABLE_GROWTH = 1.6  # times the old size
NOTABLE_BYTES = 20_000  # more than the old size. A file that grows beyond both gets a note
MAX_LISTED_PARTS = 8  # parts in a note


class Unfaithful(InputError):
    """The new file could not stand in for the old one."""


@contextmanager
def explain_refusal(remedy: str) -> Iterator[None]:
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
        """Add a part's digest. Parts of one name count together, in their order."""
        earlier = str(self.parts.get(name, "")).encode()
        self.parts[name] = hashlib.sha256(earlier + data).hexdigest()


def list_names(names: Iterable[str]) -> str:
    all_names = list(names)
    text = ", ".join(all_names[:MAX_LISTED_PARTS])
    if len(all_names) > MAX_LISTED_PARTS:
        text += f" and {len(all_names) - MAX_LISTED_PARTS} more"
    return text


def describe_differences(old: Facts, new: Facts) -> Iterator[str]:
    for name, value in old.traits.items():
        if new.traits.get(name) != value:
            yield f"Its {name} was {value}, and is now {new.traits.get(name, 'not given')}."
    if lost := [name for name in old.parts if name not in new.parts]:
        yield f"Left out, since it cannot be written: its {list_names(lost)}."
    if changed := [name for name, value in old.parts.items() if new.parts.get(name, value) != value]:
        yield f"Not exactly as before: its {list_names(changed)}."
    if old.has_credentials:
        yield CREDENTIALS_NOTE
    if new.size > max(NOTABLE_GROWTH * old.size, old.size + NOTABLE_BYTES):
        yield f"The file is {new.size / old.size:.1f} times as large as before, since it must hold the mark's fine detail."


def compare_facts(old: Facts, new: Facts) -> list[str]:
    """Return notes on what differs. Raise `Unfaithful` if that is too much."""
    for name, value in old.vital.items():
        if new.vital.get(name) != value:
            raise Unfaithful(printable(f"its {name} would change from {value} to {new.vital.get(name, 'none')}"))
    for name, start in old.timed.items():
        if abs(new.timed.get(name, start) - start) > MAX_DRIFT:
            raise Unfaithful(f"its {name} would move by {new.timed[name] - start:.3f} seconds")
    if new.has_credentials:
        raise Unfaithful("its Content Credentials would be copied, and no longer match")
    return [printable(note) for note in describe_differences(old, new)]


def count_blocks(side: int) -> int:
    return min(max(side // MIN_BLOCK_SIDE, 1), MAX_BLOCKS)


def measure_tones(pixels: Tensor, alpha: Tensor | None) -> Tensor:
    """Return the means of some blocks: of the colours as far as they are seen, and of the alpha."""
    _, height, width = pixels.shape
    blocks = count_blocks(height), count_blocks(width)
    if alpha is None:
        colours = F.adaptive_avg_pool2d(pixels, blocks)
        return F.pad(colours, (0, 0, 0, 0, 0, 1), value=1.0).cpu()
    means = [F.adaptive_avg_pool2d(channel[None] * alpha, blocks) for channel in (*pixels, torch.ones_like(alpha))]
    return torch.cat(means).cpu()


def compare_looks(old: tuple[Tensor, Tensor | None], new: tuple[Tensor, Tensor | None]) -> int:
    """Raise `Unfaithful` unless two pictures with their alpha have the same tones. Return the most that alpha moved, of 255."""
    old_pixels, old_alpha = old
    new_pixels, new_alpha = new
    if old_pixels.shape != new_pixels.shape:
        raise Unfaithful("its size or orientation would change")
    differences = measure_tones(new_pixels, new_alpha) - measure_tones(old_pixels, old_alpha)
    shifts = 255 * differences.abs().amax((1, 2))  # of red, green, blue and alpha
    if shifts[3] > MAX_TONE_SHIFT:
        raise Unfaithful("its transparency would change")
    if shifts.max() > MAX_TONE_SHIFT:
        raise Unfaithful(f"its tones would shift by up to {float(shifts.max()):.0f} of 255 levels")
    before = torch.ones(1) if old_alpha is None else old_alpha.cpu()
    after = torch.ones(1) if new_alpha is None else new_alpha.cpu()
    return round(255 * float((after - before).abs().max()))


def describe_alpha_shift(moved: int) -> list[str]:
    return [f"Its transparency was compressed again, and moved by up to {moved} of 255 levels."] if moved else []
