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

REPOST_ANGLE = 40.0  # degrees
REPOST_SCALE = 0.7
PREVIEW_SIDE = 640  # pixels on the longer side
THUMBNAIL_SIDE = 320  # pixels on the longer side
FULL_SIZE = 1080  # pixels on the longer side
MIN_PREVIEW_SCALE = 0.56  # of the working copy, since sites show a large picture larger
BLIND_SHARE = 0.93  # what is left of the message's score at a pose that was found blind
SHIFT_ERROR_CELLS = 0.11  # by which the scan's nearest pose typically misses, across and down
RIM_ERROR_CELLS = 0.2  # by which it typically misses at the rim
MIN_ANCHOR_SCORE = 7.2  # at which the scan picks the anchor out in a turned and cropped copy
MIN_CENTRED_ANCHOR_SCORE = 5.0  # the same, in a copy that keeps its centre


class Margins(NamedTuple):
    """The margins of a mark's two parts. Each is 1 where it just suffices."""

    message: float
    anchor: float


class Copy(NamedTuple):
    picture: Picture
    pose: Pose  # from the rehearsed picture to the copy


def compress(image: Image.Image, codec: str, longest: float, **options: int) -> Copy:
    """Shrink the image to at most `longest` pixels a side, and compress it."""
    factor = min(longest / max(image.size), 1)
    size = (max(round(image.width * factor), 8), max(round(image.height * factor), 8))
    buffer = io.BytesIO()
    image.resize(size, Image.Resampling.BICUBIC).save(buffer, codec, **options)
    picture = Picture(from_pillow(Image.open(buffer)))
    return Copy(picture, Pose.resizing(image.size, size))


def remove_grain(copy: Copy, level: float, window: float) -> Copy:
    """Shrink the copy's detail where that is below `level` grey levels, as denoisers and upscalers do."""
    brightness = luma(copy.picture.pixels)[None]
    high = brightness - blur(brightness, window)
    relative_energy = blur(high.square(), window / 2) * (255 / level) ** 2
    lost = high / (1 + relative_energy.square())
    pixels = (copy.picture.pixels - lost[0]).mul_(255).round_().div_(255)
    return Copy(Picture(pixels), copy.pose)


def make_repost(image: Image.Image) -> Copy:
    factor = REPOST_SCALE * min(FULL_SIZE / max(image.size), 1)
    picture = Picture(from_pillow(image))
    back = Pose(-REPOST_ANGLE, 1 / factor)
    size = (round(image.width * CROP * factor), round(image.height * CROP * factor))
    y, x = centres(size, picture.device)
    turned = to_pillow(picture.sample([back], y, x, factor)[0] * picture.holds([back], y, x))
    compressed = compress(turned, "JPEG", math.inf, quality=75)
    return Copy(compressed.picture, Pose(REPOST_ANGLE, factor))


def preview_side(image: Image.Image) -> float:
    return max(PREVIEW_SIDE, MIN_PREVIEW_SCALE * max(image.size))


def make_webp_preview(image: Image.Image) -> Copy:
    return compress(image, "WEBP", preview_side(image), quality=75, method=2)


def make_webp(image: Image.Image) -> Copy:
    return compress(image, "WEBP", FULL_SIZE, quality=50, method=2)


def make_avif_preview(image: Image.Image) -> Copy:
    return compress(image, "AVIF", preview_side(image), quality=60, speed=9)


def simulate_upscaler(image: Image.Image) -> Copy:
    half_side = min(max(image.size), FULL_SIZE) / 2
    small = compress(image, "JPEG", half_side, quality=85)
    return remove_grain(small, level=4.0, window=2.0)


def simulate_denoiser(image: Image.Image) -> Copy:
    lossless = compress(image, "BMP", FULL_SIZE)
    return remove_grain(lossless, level=4.0, window=4.0)


def make_thumbnail(image: Image.Image) -> Copy:
    return compress(image, "JPEG", THUMBNAIL_SIDE, quality=80)


@dataclass(frozen=True)
class Rehearsal:
    words: str
    make: Callable[[Image.Image], Copy]
    centred: bool = True
    share: float = 1.0  # of the score in a simulated copy, that FFDNet or Real-ESRGAN leaves in real pictures


# The encoders run at their quick settings, which leave about as much of a mark as their usual ones.
REHEARSALS = {
    "repost": Rehearsal("a turned, cropped and compressed repost", make_repost, centred=False),
    "web_preview": Rehearsal("a small WebP preview", make_webp_preview),
    "webp": Rehearsal("WebP at quality 50", make_webp),
    "avif": Rehearsal("a small AVIF preview", make_avif_preview),
    "upscaler": Rehearsal("a simulated upscaler", simulate_upscaler, share=0.75),
    "denoiser": Rehearsal("a simulated denoiser", simulate_denoiser, share=0.75),
    "thumbnail": Rehearsal(f"a thumbnail of {THUMBNAIL_SIDE} px", make_thumbnail),
}
EVERYDAY = tuple(name for name in ("repost", "web_preview", "webp", "avif", "upscaler") if name != "avif" or HAS_AVIF)


def anchor_margin(copy: Picture, pose: Pose, mark: Mark, centred: bool) -> float:
    """Return the anchor's score as the scan would see it, over what the scan needs."""
    cell = mark.reader.cell
    coarse = mark.best_reader.coarse.of_luma().soften()
    across = math.sqrt(math.prod(copy.size)) / pose.scale / cell
    radii = centred_radii(across) if centred else [scanned_radius(across)]
    shift_error = SHIFT_ERROR_CELLS * cell
    relative_error = RIM_ERROR_CELLS / max(radii)
    near = pose.moved(shift_error, shift_error, math.degrees(relative_error), 1 + relative_error)
    middle = (2 * max(radii),) * 2
    view = coarse.look(Picture(luma(copy.pixels)), [near], middle, cell)
    seen = (coarse.apply(view) * copy.covers([near], middle, cell))[0]
    keyed = recentre(mark.anchor, middle)
    scores = [float(score(seen * disc(middle, radius, seen.device), keyed)) for radius in radii]
    needed = MIN_CENTRED_ANCHOR_SCORE if centred else MIN_ANCHOR_SCORE
    return max(scores) / needed


def make_rehearsal_copy(image: Image.Image, name: str, device: torch.device) -> Copy:
    picture, pose = REHEARSALS[name].make(image)
    return Copy(Picture(picture.pixels.to(device)), pose)


def rehearse(pixels: Tensor, mark: Mark, names: Iterable[str]) -> dict[str, Margins]:
    """Make each of these copies, and return the mark's margins in it."""
    image = to_pillow(pixels)
    names = list(names)
    is_centred = not mark.pose.departures(Pose())["shift"]

    def measure_margins(name: str) -> Margins:
        rehearsal = REHEARSALS[name]
        copy, edit = make_rehearsal_copy(image, name, pixels.device)
        if min(copy.size) < SMALLEST_SIDE:
            return Margins(0, 0)
        pose = edit.after(mark.pose)
        message = BLIND_SHARE * rehearsal.share * mark.score_in(copy, pose) / mark.needed
        anchor = anchor_margin(copy, pose, mark, rehearsal.centred and is_centred)
        return Margins(max(message, 0), max(anchor, 0))

    with thread_pool(pixels.device) as threads:
        return dict(zip(names, threads.map(measure_margins, names), strict=True))
