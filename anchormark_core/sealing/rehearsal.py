"""How much of a mark would be left in the copies that the web makes, found by making them."""

import io
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from PIL import Image
from torch import Tensor

from ..common.cell_grid import disc, recentre
from ..common.p_values import score
from ..common.threads import thread_pool
from ..imaging.filters import blur, luma
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture, centres
from ..media.pictures import HAS_AVIF, from_pillow, to_pillow
from ..verification.verifier import SMALLEST_SIDE
from .patterns import CROP, Mark, centred_radii, scanned_radius

# of the repost
ANGLE = 40.0
SHRINK = 0.7
# pixels on the longer side
PREVIEW = 640
THUMBNAIL = 320
FULL_SIZE = 1080
SMALLEST_PREVIEW = 0.56  # of the working copy, since sites show a large picture larger
UNALIGNED = 0.93  # what is left of the message's score at a pose that was found blind
OFF_GRID = 0.11, 0.2  # cells by which the scan's nearest pose typically misses: across and down, and at the rim
# The anchor's score at which the scan picks it out: in a turned and cropped copy, and in one that keeps its centre.
FINDABLE = 7.2
FINDABLE_IF_CENTRED = 5.0


class Margins(NamedTuple):
    """Each is 1 where it just suffices."""

    message: float
    anchor: float


class Copy(NamedTuple):
    picture: Picture
    pose: Pose  # from the rehearsed picture to the copy


def through(image: Image.Image, codec: str, longest: float, **options: int) -> Copy:
    """The image, shrunk to at most `longest` and compressed."""
    factor = min(longest / max(image.size), 1)
    size = (max(round(image.width * factor), 8), max(round(image.height * factor), 8))
    buffer = io.BytesIO()
    image.resize(size, Image.Resampling.BICUBIC).save(buffer, codec, **options)
    return Copy(Picture(from_pillow(Image.open(buffer))), Pose.resizing(image.size, size))


def without_grain(copy: Copy, level: float, window: float) -> Copy:
    """The copy with its detail shrunk where that is below `level` grey levels, as denoisers and upscalers do."""
    brightness = luma(copy.picture.pixels)[None]
    high = brightness - blur(brightness, window)
    lost = high / (1 + (blur(high.square(), window / 2) * (255 / level) ** 2).square())
    return Copy(Picture((copy.picture.pixels - lost[0]).mul_(255).round_().div_(255)), copy.pose)


def repost(image: Image.Image) -> Copy:
    factor = SHRINK * min(FULL_SIZE / max(image.size), 1)
    picture = Picture(from_pillow(image))
    back = Pose(-ANGLE, 1 / factor)
    y, x = centres((round(image.width * CROP * factor), round(image.height * CROP * factor)), picture.device)
    turned = to_pillow(picture.sample([back], y, x, factor)[0] * picture.holds([back], y, x))
    return Copy(through(turned, "JPEG", math.inf, quality=75).picture, Pose(ANGLE, factor))


def preview_side(image: Image.Image) -> float:
    return max(PREVIEW, SMALLEST_PREVIEW * max(image.size))


@dataclass(frozen=True)
class Rehearsal:
    words: str
    make: Callable[[Image.Image], Copy]
    centred: bool = True
    share: float = 1.0  # of the score in a simulated copy, that FFDNet or Real-ESRGAN leaves in real pictures


# The encoders run at their quick settings, which leave about as much of a mark as their usual ones.
REHEARSALS = {
    "repost": Rehearsal("a turned, cropped and compressed repost", repost, centred=False),
    "web_preview": Rehearsal(
        "a small WebP preview", lambda image: through(image, "WEBP", preview_side(image), quality=75, method=2)
    ),
    "webp": Rehearsal("WebP at quality 50", lambda image: through(image, "WEBP", FULL_SIZE, quality=50, method=2)),
    "avif": Rehearsal("a small AVIF preview", lambda image: through(image, "AVIF", preview_side(image), quality=60, speed=9)),
    "upscaler": Rehearsal(
        "a simulated upscaler",
        lambda image: without_grain(through(image, "JPEG", min(max(image.size), FULL_SIZE) / 2, quality=85), 4.0, 2.0),
        share=0.75,
    ),
    "denoiser": Rehearsal(
        "a simulated denoiser", lambda image: without_grain(through(image, "BMP", FULL_SIZE), 4.0, 4.0), share=0.75
    ),
    "thumbnail": Rehearsal(f"a thumbnail of {THUMBNAIL} px", lambda image: through(image, "JPEG", THUMBNAIL, quality=80)),
}
EVERYDAY = tuple(name for name in ("repost", "web_preview", "webp", "avif", "upscaler") if name != "avif" or HAS_AVIF)


def anchor_margin(copy: Picture, pose: Pose, mark: Mark, centred: bool) -> float:
    """The anchor's score as the scan would see it, over what the scan needs."""
    cell = mark.reader.cell
    coarse = mark.best_reader.coarse.of_luma().softened()
    across = math.sqrt(math.prod(copy.size)) / pose.scale / cell
    radii = centred_radii(across) if centred else [scanned_radius(across)]
    slip = OFF_GRID[1] / max(radii)
    middle = (2 * max(radii),) * 2
    near = pose.moved(OFF_GRID[0] * cell, OFF_GRID[0] * cell, math.degrees(slip), 1 + slip)
    seen = (coarse.apply(coarse.look(Picture(luma(copy.pixels)), [near], middle, cell)) * copy.covers([near], middle, cell))[0]
    found = max(float(score(seen * disc(middle, radius, seen.device), recentre(mark.anchor, middle))) for radius in radii)
    return found / (FINDABLE_IF_CENTRED if centred else FINDABLE)


def rehearsed_copy(image: Image.Image, name: str, device: torch.device) -> Copy:
    picture, pose = REHEARSALS[name].make(image)
    return Copy(Picture(picture.pixels.to(device)), pose)


def rehearse(pixels: Tensor, mark: Mark, names: Iterable[str]) -> dict[str, Margins]:
    """The margins in each of these copies."""
    image = to_pillow(pixels)
    names = list(names)
    is_centred = not mark.pose.departures(Pose())["shift"]

    def margins(name: str) -> Margins:
        rehearsal = REHEARSALS[name]
        copy, edit = rehearsed_copy(image, name, pixels.device)
        if min(copy.size) < SMALLEST_SIDE:
            return Margins(0, 0)
        pose = edit.after(mark.pose)
        message = UNALIGNED * rehearsal.share * mark.score_in(copy, pose) / mark.needed
        return Margins(max(message, 0), max(anchor_margin(copy, pose, mark, rehearsal.centred and is_centred), 0))

    with thread_pool(pixels.device) as threads:
        return dict(zip(names, threads.map(margins, names), strict=True))
