"""The small pictures that go with a result, in a report and on the page."""

import base64
from dataclasses import fields
from typing import Any

import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from ..common.errors import InputError
from ..imaging.filters import resize
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..ledger.small_copies import on_page
from ..media.clips import picture_at
from ..media.pictures import encode, from_pillow, to_pillow
from ..verification.ledger_match import Likeness, Match
from .file_discovery import check_unchanged
from .journal import Result

# pixels
SIDE = 384
GAP = 12
CAPTION = 40
FONT = 26
PREFIX = "data:image/jpeg;base64,"


def data_url(pixels: Tensor) -> str:
    return PREFIX + base64.b64encode(encode(resize(pixels, min(SIDE / max(pixels.shape), 1)), "JPEG", quality=80)).decode()


def dated(record: dict[str, Any]) -> str:
    return f"of {record['time'][:10]}" if record["time"] else "that was given"


def exhibits(
    pixels: Tensor, pose: Pose | None, match: Match | None = None, likeness: Likeness | None = None, alpha: Tensor | None = None
) -> dict[str, Any]:
    """The file's size, and pictures by their captions."""
    pictures = {"The file as found": pixels if alpha is None else on_page(torch.cat([pixels, alpha[None]]))}
    if match and match.record and match.original is not None:
        pictures[f"The original {dated(match.record)}"] = match.original
    if likeness and likeness.original is not None:
        pictures[f"It only looks like this original {dated(likeness.record)}"] = likeness.original
    if match and match.changes is not None:
        pictures["What was changed, in red"] = resize(match.changes, SIDE / max(match.changes.shape))
    elif pose and any(differs for name, differs in pose.departures(Pose()).items() if name not in ("scale", "shift")):
        pictures["The file, straightened"] = Picture(pixels).restore(pose, longest=2 * SIDE)
    return {"size": [pixels.shape[2], pixels.shape[1]], "pictures": {name: data_url(each) for name, each in pictures.items()}}


def side_by_side(pixels: Tensor, likeness: Likeness) -> Tensor:
    """A file beside the recorded picture that it looks like, with captions that say so."""
    assert likeness.original is not None
    sheet = Image.new("RGB", (2 * SIDE + 3 * GAP, SIDE + 2 * GAP + CAPTION), "white")
    pair = {"This file: no message found": pixels, "A likeness only, and no mark": likeness.original}
    for index, (caption, picture) in enumerate(pair.items()):
        left = GAP + index * (SIDE + GAP)
        small = to_pillow(resize(picture, SIDE / max(picture.shape)))
        sheet.paste(small, (left + (SIDE - small.width) // 2, GAP + (SIDE - small.height) // 2))
        ImageDraw.Draw(sheet).text((left, 2 * GAP + SIDE), caption, "black", ImageFont.load_default(FONT))
    return from_pillow(sheet)


def illustrated(result: Result) -> Result:
    """The result with its exhibits. One that was resumed has none, so they are made from its file."""
    if "exhibits" in result or "error" in result:
        return result
    spans = (result.get("video") or {}).get("marked_seconds")
    correction = result["correction"]
    try:
        pixels = picture_at(check_unchanged(result), sum(spans[0]) / 2 if spans else 0)
        pose = correction and Pose(**{each.name: correction[each.name] for each in fields(Pose)})
        return result | {"exhibits": exhibits(pixels, pose)}
    except (InputError, MemoryError, RuntimeError) as error:
        return result | {"note": f"The picture is not shown. {error}"}
