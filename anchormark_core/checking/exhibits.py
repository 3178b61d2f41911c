"""The small pictures that go with a result: in a report, on the page and on the node."""

import base64
import io
from collections.abc import Mapping

import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from ..imaging.filters import resize, size_of
from ..imaging.geometry import Pose
from ..imaging.pose_sampling import Picture
from ..ledger.small_copies import on_page
from ..media.clips import Clip
from ..media.pictures import encode, from_pillow, to_pillow
from ..media.sources import Content, take_still
from ..verification.ledger_match import Box, Record
from ..verification.result import Exhibits, Finding, Result

# In pixels.
SIDE = 384
GAP = 12
CAPTION_HEIGHT = 40
FONT_SIZE = 26
OUTLINE = "#ffd400"
PREFIX = "data:image/jpeg;base64,"


def decode_png(picture: bytes) -> Tensor:
    """Return the pixels of a picture that a finding holds."""
    return from_pillow(Image.open(io.BytesIO(picture), formats=["PNG"]).convert("RGB"))


def to_data_url(pixels: Tensor) -> str:
    small = resize(pixels, min(SIDE / max(pixels.shape), 1))
    return PREFIX + base64.b64encode(encode(small, "JPEG", quality=80)).decode()


def word_date(record: Record) -> str:
    return f"of {record['time'][:10]}" if record["time"] else "that was given"


def is_askew(pose: Pose) -> bool:
    return any(differs for name, differs in pose.departures(Pose()).items() if name not in ("scale", "shift"))


def illustrate_record(finding: Finding) -> dict[str, Tensor]:
    """Return a finding's work and what was changed in it, by their captions."""
    pictures = {}
    match = finding.ledger
    likeness = finding.resembles
    if match and match.record and match.original:
        pictures[f"The original {word_date(match.record)}"] = decode_png(match.original)
    if likeness and likeness.original:
        pictures[f"It only looks like this original {word_date(likeness.record)}"] = decode_png(likeness.original)
    if match and match.changes:
        changes = decode_png(match.changes)
        pictures["What was changed, in red"] = resize(changes, SIDE / max(changes.shape))
    return pictures


def illustrate(finding: Finding, pixels: Tensor) -> dict[str, Tensor]:
    pictures = illustrate_record(finding)
    if finding.correction and is_askew(finding.correction.pose) and not (finding.ledger and finding.ledger.changes):
        pictures["The file, straightened"] = Picture(pixels).restore(finding.correction.pose, longest=2 * SIDE)
    return pictures


def show_file(content: Content, moment: float) -> Tensor:
    pixels, alpha, _ = take_still(content, moment)
    return pixels if alpha is None else on_page(torch.cat([pixels, alpha[None]]))


def outline_parts(pixels: Tensor, boxes: Mapping[int, Box]) -> Tensor:
    """Return a small picture with each part outlined and numbered."""
    image = to_pillow(resize(pixels, SIDE / max(pixels.shape)))
    draw = ImageDraw.Draw(image)
    for number, (left, top, right, bottom) in boxes.items():
        corner = left * image.width, top * image.height
        draw.rectangle((*corner, right * image.width - 1, bottom * image.height - 1), outline=OUTLINE, width=3)
        draw.rectangle((*corner, corner[0] + 1.4 * FONT_SIZE, corner[1] + 1.2 * FONT_SIZE), OUTLINE)
        draw.text((corner[0] + 4, corner[1]), str(number), "black", ImageFont.load_default(FONT_SIZE))
    return from_pillow(image)


def illustrate_parts(parts: Mapping[int, Finding], content: Content) -> dict[str, Tensor]:
    """Return the pictures for a file that shows several works. Each caption has its part's number."""
    pictures = {}
    if not isinstance(content, Clip):
        boxes = {number: finding.part.box for number, finding in parts.items() if finding.part and finding.part.box}
        pictures["The file as found, with its parts"] = outline_parts(show_file(content, 0), boxes)
    for number, finding in parts.items():
        if isinstance(content, Clip):
            pictures[f"Part {number}. The file at second {finding.moment:.1f}"] = show_file(content, finding.moment)
        for caption, picture in illustrate_record(finding).items():
            pictures[f"Part {number}. {caption}"] = picture
    return pictures


def make_exhibits(result: Result, content: Content) -> Exhibits:
    pixels = show_file(content, result.lead.moment)
    if len({finding.record["sha256"] for finding in result.findings if finding.record}) > 1:
        pictures = illustrate_parts(dict(enumerate(result.findings, 1)), content)
    else:
        pictures = {"The file as found": pixels}
        for finding in result.findings:
            for caption, picture in illustrate(finding, pixels).items():
                pictures.setdefault(caption, picture)
    return Exhibits(size_of(pixels), {caption: to_data_url(picture) for caption, picture in pictures.items()})


def show_side_by_side(pixels: Tensor, original: Tensor) -> Tensor:
    """Return a file beside the recorded picture that it looks like, with captions that say so."""
    sheet = Image.new("RGB", (2 * SIDE + 3 * GAP, SIDE + 2 * GAP + CAPTION_HEIGHT), "white")
    pair = {"This file: no message found": pixels, "A likeness only, and no mark": original}
    for index, (caption, picture) in enumerate(pair.items()):
        left = GAP + index * (SIDE + GAP)
        small = to_pillow(resize(picture, SIDE / max(picture.shape)))
        sheet.paste(small, (left + (SIDE - small.width) // 2, GAP + (SIDE - small.height) // 2))
        ImageDraw.Draw(sheet).text((left, 2 * GAP + SIDE), caption, "black", ImageFont.load_default(FONT_SIZE))
    return from_pillow(sheet)
