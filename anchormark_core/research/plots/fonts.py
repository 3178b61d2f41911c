"""Drawing a user's text, in whatever script it is."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

PLAIN_FAMILY = "DejaVu Sans"  # which matplotlib ships
PLACEHOLDER_FAMILY = "Last Resort"  # it has a box for every character


@cache
def find_family_for(character: str) -> str | None:
    """Return an installed family that has this character."""
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != PLAIN_FAMILY, font.weight != 400)):
        with suppress(OSError, RuntimeError):  # a font may be gone since matplotlib listed it, or be one of coloured bitmaps
            if not font.name.startswith(PLACEHOLDER_FAMILY) and font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
    return None


def set_users_text(text: Text) -> None:
    """Keep a text from being taken for a formula, and give it fonts for its characters. One that no font has is spelled out."""
    families = {character: find_family_for(character) for character in text.get_text()}
    drawn = [character if families[character] or character == "\n" else ascii(character)[1:-1] for character in text.get_text()]
    text.set_text("".join(drawn))
    text.set_fontfamily(list(dict.fromkeys([PLAIN_FAMILY, *filter(None, families.values())])))
    text.set_parse_math(False)
