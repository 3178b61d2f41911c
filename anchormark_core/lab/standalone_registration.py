"""Registration as a stage of its own, with all that a researcher wants to see of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from ..common.cell_grid import pack
from ..common.errors import InputError
from ..common.progress import Progress
from ..media.geometry import Size
from ..readers.pixel import PixelReader
from ..verification.verdict import Verdict
from ..verification.verifier import SMALLEST_SIDE, Verifier
from .diagnostics import angle_profile
from .latents import latent_of


@dataclass(frozen=True)
class Registered:
    verdict: Verdict
    noise: Tensor  # aligned, as a latent batch of one
    profile: tuple[list[float], list[float]]  # angles, and the anchor's match at each

    @property
    def angle(self) -> float | None:
        return self.verdict.pose.angle if self.verdict.pose else None

    def describe(self) -> str:
        return f"The picture was {self.verdict.edits}." if self.verdict.pose else "No mark found, so nothing was corrected."


def original_size(width: int, height: int) -> Size | None:
    """The size that a user gave, or None. Zeros stand for the picture's own."""
    if (width or height) and min(width, height) < SMALLEST_SIDE:
        raise InputError(f"Give both of the original's sides, from {SMALLEST_SIDE} pixels up, not {width}x{height}.")
    return (width, height) if width else None


def register(pixels: Tensor, verifier: Verifier, size: Size | None, inverted: Sequence[int], progress: Progress) -> Registered:
    """Find a picture's pose, and its aligned noise.

    `inverted` is the shape of the latents that an inversion reader makes, and is empty for pixel readers.
    """
    if inverted and verifier.search not in ("none", "rotation"):
        raise InputError(
            "Inversion finds only a rotation. Set 'search' to rotation, or disconnect 'inverted' to search the pixels."
        )
    verdict = verifier.verify(pixels, size, progress)
    reader = verifier.reader_of(verdict)
    noise = pack(verdict.estimate.cells[None], latent_of(reader).channels if isinstance(reader, PixelReader) else inverted[1])
    profile = angle_profile(pixels, reader, verdict, verifier.settings)
    return Registered(verdict, noise[:, :, None] if len(inverted) == 5 else noise, profile)
