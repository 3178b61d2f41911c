"""The paper's six stages, each as the function that its node calls. docs/python.md describes them.

init_anchor → embed_payload → (sampling) → rotate → invert → register → decode_payload
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from ..attacks import pictures as attacks
from ..common.cell_grid import Grid, grid_of, pack, to_cells
from ..common.choices import FALSE_POSITIVE_RATE
from ..common.errors import InputError
from ..common.latent_shapes import as_batch
from ..common.progress import Progress, ignore_progress
from ..common.settings import DEFAULT, Settings
from ..imaging.geometry import Pose, Size
from ..imaging.pose_sampling import Picture
from ..keys.key import Key, check_key
from ..learning.latents import latent_of
from ..marking.marker import NEWEST, Marker
from ..media.pictures import as_still
from ..readers import Reader
from ..readers.clip import AnyReader
from ..readers.inversion import InversionReader
from ..readers.pixel import PixelReader
from ..readers.store import find_readers
from ..schemes import DEFAULT_SCHEME, as_scheme
from ..schemes.base import bit_accuracy, find_matching_p
from ..verification.decision import decide
from ..verification.detection import Estimate
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier, check_picture


@dataclass(frozen=True)
class Anchored:
    """A seed's noise, and how it is to be marked."""

    seed_noise: Tensor = field(repr=False)
    marker: Marker
    tokens: Grid | None = None

    @cached_property
    def noise(self) -> Tensor:
        """The marked noise, in the shape of the seed's."""
        return self.marker.mark(self.seed_noise, tokens=self.tokens)


@dataclass(frozen=True)
class Recovered:
    """The noise that was read from a picture."""

    latent: Tensor = field(repr=False)  # a batch of one
    hypotheses: float = 1  # that its pose was chosen from
    grid: Grid | None = None  # the original's cells, if they are not the latent's own
    inverter: Reader | None = field(default=None, repr=False)  # that made it, unless it is registered


@dataclass(frozen=True)
class Registered:
    verdict: Verdict
    noise: Recovered  # aligned
    verifier: Verifier = field(repr=False)

    @property
    def angle(self) -> float | None:
        """The degrees counter-clockwise by which the picture had been turned, if a mark was found."""
        return self.verdict.pose.angle if self.verdict.pose else None

    def describe(self) -> str:
        return f"The picture was {self.verdict.edits}." if self.verdict.pose else "No mark found, so nothing was corrected."


@dataclass(frozen=True)
class Decoded:
    verdict: Verdict
    # These compare with an expected message, and never sway the verdict.
    bit_accuracy: float | None = None
    matching_p_value: float | None = None  # of the paper's test, which counts the bits that match


def take_picture(given: object) -> Tensor:
    pixels, _ = as_still(given)
    check_picture(pixels)
    return pixels


def init_anchor(
    noise: Tensor, key: Key, settings: Settings = DEFAULT, version: int = NEWEST, tokens: Grid | None = None
) -> Anchored:
    """Put the keyed anchor at the centre of a seed's noise. `tokens` are the rows and columns of a packed latent."""
    as_batch(noise, tokens)
    return Anchored(noise, Marker(key, scheme=None, settings=settings, version=version), tokens)


def embed_payload(anchored: Anchored, message: str, scheme: object = DEFAULT_SCHEME) -> Anchored:
    """Add a message to anchored noise, under the same key."""
    if not isinstance(anchored, Anchored):
        raise InputError("A payload is added to the result of init_anchor. For no anchor, set anchor_share to 0 there.")
    return replace(anchored, marker=replace(anchored.marker, scheme=as_scheme(scheme), message=message))


def rotate(picture: object, angle: float, fill: str = "black", expand: bool = False) -> Tensor:
    """Turn a picture counter-clockwise about its centre. `expand` grows the canvas to hold its corners."""
    pixels, _ = as_still(picture)
    if fill not in attacks.FILLS:
        raise InputError(f"There is no fill {fill!r}. Choose from: {', '.join(attacks.FILLS)}.")
    return attacks.rotate(pixels, angle, fill, expand)


def invert(picture: object, inverter: InversionReader) -> Recovered:
    """Run sampling backwards, from a picture as it stands to its initial noise."""
    if not isinstance(inverter, InversionReader):
        raise InputError(f"An inverter is the result of make_inverter, and not {type(inverter).__name__}.")
    shown = Picture(take_picture(picture))
    grid = inverter.grid(shown.size)
    return Recovered(inverter.read_latent(shown, Pose.about_centre(grid, inverter.cell), grid), inverter=inverter)


def register(
    picture: object,
    key: Key,
    inverted: Recovered | None = None,
    scheme: object = DEFAULT_SCHEME,
    settings: Settings = DEFAULT,
    search: str = "rotation",
    size: Size | None = None,
    readers: Sequence[AnyReader] | None = None,
    progress: Progress = ignore_progress,
) -> Registered:
    """Find how a picture was turned, and return its aligned noise. `size` is the original's.

    With `inverted` that is done the paper's way, and otherwise from the pixels, by `readers` or by all that are installed.
    """
    if inverted and not inverted.inverter:
        raise InputError("'inverted' takes the output of DDIM Invert.")
    if inverted and search not in ("none", "rotation"):
        raise InputError(
            "Inversion finds only a rotation. Set 'search' to rotation, or disconnect 'inverted' to search the pixels."
        )
    chosen = [inverted.inverter] if inverted and inverted.inverter else readers or find_readers()
    verifier = Verifier([key], chosen, as_scheme(scheme), search, settings)
    verdict = verifier.verify(take_picture(picture), size, progress)
    estimate = verdict.estimate
    if inverted:
        latent = pack(estimate.cells[None], inverted.latent.shape[1])
        latent = latent[:, :, None] if inverted.latent.ndim == 5 else latent
    else:
        reader = verifier.reader_of(verdict)
        assert isinstance(reader, PixelReader)
        latent = pack(estimate.cells[None], latent_of(reader).channels)
    return Registered(verdict, Recovered(latent, estimate.hypotheses, estimate.grid), verifier)


@torch.inference_mode()
def decode_payload(
    noise: Recovered | Tensor,
    key: Key,
    scheme: object = DEFAULT_SCHEME,
    expected: str | None = None,
    settings: Settings = DEFAULT,
    false_positive_rate: float = FALSE_POSITIVE_RATE,
    tokens: Grid | None = None,
) -> Decoded:
    """Read the payload in one picture's noise. A bare tensor is taken for noise whose pose nobody has chosen."""
    check_key(key)
    chosen = as_scheme(scheme)
    recovered = noise if isinstance(noise, Recovered) else Recovered(as_batch(noise, tokens).latent)
    if len(recovered.latent) != 1:
        raise InputError(f"Decode one picture's noise at a time, and not a batch of {len(recovered.latent)}.")
    (cells,) = to_cells(recovered.latent)
    estimate = Estimate(cells, recovered.grid or grid_of(cells), recovered.hypotheses)
    verdict = Verdict.of(decide(estimate, key, chosen, settings, false_positive_rate))
    if expected is None:
        return Decoded(verdict)
    wanted = chosen.payload(expected)
    accuracy = bit_accuracy(verdict.reading.payload, wanted)
    return Decoded(verdict, accuracy, find_matching_p(accuracy, wanted))
