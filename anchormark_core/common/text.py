"""Users' text on its way in from files, and out to terminals."""

import codecs
import re
import unicodedata
from datetime import datetime, timezone
from pathlib import Path

from .errors import InputError

DIRECTION_OVERRIDES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
CONTROL_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")  # controls, surrogates, and line and paragraph separators
ASK_FOR_MESSAGE = "(your message)"  # what a new node holds until it is given one. It is never marked
PLACEHOLDERS = ("© me", "© Your Name")  # of saved workflows and of the manual, which are marked with a warning


def read_text(path: Path, limit: int | None = None) -> str:
    """Read a text file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with its line ends made LF."""
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if limit is not None and len(data) > limit:
        raise InputError(f"{path} is larger than {limit} bytes, so it is not the right file.")
    return decode_text(data, path)


def decode_text(data: bytes, source: object) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError:
        raise InputError(f"{source} is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None


def is_control(char: str) -> bool:
    return char in DIRECTION_OVERRIDES or unicodedata.category(char) in CONTROL_CATEGORIES


def printable(text: str) -> str:
    """Return `text` with control characters and direction overrides spelled out, so that it cannot steer a display."""
    return "".join(ascii(char)[1:-1] if is_control(char) else char for char in text)


def as_text(value: object) -> object:
    """Return a value for a spreadsheet's cell.

    An apostrophe keeps a spreadsheet from taking text for a formula, a number or a date.
    """
    if not isinstance(value, str):
        return value
    like_formula = re.match(r"\s*[=+\-@'＝＋－＠]", value)
    if like_formula or re.fullmatch(r"[\d\s.,:/%$eE+-]*\d[\d\s.,:/%eE+-]*|(?i:true|false)", value):
        return f"'{printable(value)}"
    return printable(value)


def trim_message(message: str) -> str:
    """Return a message without the spaces around it, those of no width included."""
    return re.sub(r"^[\s\u200b\ufeff]+|[\s\u200b\ufeff]+$", "", message)


def clean_typed_message(text: str) -> str:
    """Return a message as it is sealed when someone types it. Saved graphs and Python programs keep their exact bytes."""
    message = trim_message(text)
    if not message or message == ASK_FOR_MESSAGE:
        raise InputError("Give a 'message' to hide, such as your name. It cannot be changed later.")
    return message


def message_notice(message: str) -> str | None:
    """Return a warning for a message that fits, but may not be what was meant."""
    if message in PLACEHOLDERS:
        return f'The message is "{message}", which is only an example. Use your own, since it cannot be changed later.'
    if not message.strip():
        return "The message is empty, so a copy will show only that it is marked with your key."
    length = len(message.encode(errors="replace"))
    if length > 16:
        return f"The message has {length} bytes. Above 16, it is lost sooner to edits."
    return None


def format_count(count: int, noun: str) -> str:
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def today_in_utc() -> str:
    """Return the date in the time zone of the ledger's records, so that no report is dated before its record."""
    return datetime.now(timezone.utc).date().isoformat()
