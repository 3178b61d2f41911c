"""The templates' thumbnails. At that size one graph looks like another, so each is a card with a few words."""

from pathlib import Path
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont, ImageOps

SIDE = 720
MARGIN = 48


class Card(NamedTuple):
    words: str
    colour: str
    node_kind: str | None  # of the node whose picture it shows


# The cards are listed by their template's number.
CARDS = {
    0: Card("Seal my\npicture", "#0b6e4f", "SaveImage"),
    1: Card("Start\nhere", "#1558b0", "SaveImage"),
    2: Card("Mark\nSD 1.5\nSDXL", "#7b3fa0", None),
    3: Card("Mark\nFLUX", "#b3470c", None),
    4: Card("Check\na copy", "#00707f", "PreviewImage"),
    5: Card("The paper,\nstage by stage", "#3d4652", "AnchorLatentInit"),
    6: Card("Where it\nbreaks", "#8a6100", "PreviewImage"),
    7: Card("Mark\nWan\nvideo", "#a02060", None),
    8: Card("Seal\na clip", "#4a7010", None),
    9: Card("Mark\nMiniMax\nH3", "#38309a", None),
    10: Card("Why was it\nnot read?", "#9a2020", "AnchorMarkDiagnose"),
    11: Card("Against\nimg2img", "#5b4636", "PreviewImage"),
}


def draw_card(number: int, picture: Image.Image | None, path: Path) -> None:
    words, colour, _ = CARDS[number]
    card = Image.new("RGB", (SIDE, SIDE), colour)
    if picture:
        banner = ImageOps.fit(picture.convert("RGB"), (SIDE, SIDE * 5 // 9), centering=(0.5, 0.2))
        card.paste(banner, (0, 0))
    font = ImageFont.load_default(92 if picture else 140)
    middle = SIDE * (0.76 if picture else 0.5)
    ImageDraw.Draw(card).multiline_text((MARGIN, middle), words, "white", font, anchor="lm", stroke_width=1)
    card.save(path, quality=80)
