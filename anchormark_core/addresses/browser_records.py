"""What a browser notes with a download: in a stream on Windows, and in the file's attributes on macOS and Linux."""

import ctypes
import os
import plistlib
import re
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit
from xml.parsers.expat import ExpatError

from .links import is_link

WHERE_FROMS = b"com.apple.metadata:kMDItemWhereFroms"
MOST_BYTES = 2**16  # of a record


def choose_address(page: str, file: str) -> str:
    """Return the page that showed the file, or else the file's own address. Browsers often note only the page's site."""
    if is_link(page) and (urlsplit(page).path.strip("/") or urlsplit(page).query):
        return page
    return file if is_link(file) else ""


def parse_zone(data: bytes) -> str:
    """Return the address in a Zone.Identifier."""
    text = data.decode(errors="replace").replace("\0", "")
    fields = dict(re.findall(r"^(ReferrerUrl|HostUrl)=(\S+)", text, re.M))
    return choose_address(fields.get("ReferrerUrl", ""), fields.get("HostUrl", ""))


def parse_property_list(data: bytes) -> object:
    try:
        return plistlib.loads(data)
    except (ValueError, ExpatError, RecursionError, LookupError, AttributeError):  # it has no one error for bad data
        return None


def parse_where_froms(data: bytes) -> str:
    """Return the address in macOS's list of the file's own address and its page's."""
    addresses = parse_property_list(data)
    if not isinstance(addresses, list):
        return ""
    file, page = [*(address if isinstance(address, str) else "" for address in addresses), "", ""][:2]
    return choose_address(page, file)


def parse_apple_double(data: bytes) -> str:
    """Return the address in a `._` file, where macOS keeps the attributes on a drive that has none.

    An attribute's offset and length stand in the 11 bytes before its name.
    """
    entry = data.find(WHERE_FROMS) - 11
    if entry < 0:
        return ""
    offset = int.from_bytes(data[entry : entry + 4], "big")
    length = int.from_bytes(data[entry + 4 : entry + 8], "big")
    return parse_where_froms(data[offset : offset + length])


def read_attribute(path: Path, name: bytes) -> bytes:
    """Return a file's extended attribute, or nothing. Python has no function for that on macOS."""
    if sys.platform == "darwin":
        buffer = ctypes.create_string_buffer(MOST_BYTES)
        get_attribute = ctypes.CDLL(None).getxattr
        get_attribute.restype = ctypes.c_ssize_t
        length = get_attribute(os.fsencode(path), name, buffer, ctypes.c_size_t(MOST_BYTES), 0, 0)
        return buffer.raw[: max(length, 0)]
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, name)
    return b""


def read_browser_record(path: Path) -> str:
    """Return the address that the system keeps with a file, or nothing. curl, wget and yt-dlp can note one too."""
    if sys.platform == "win32":
        with suppress(OSError), open(f"{path.absolute()}:Zone.Identifier", "rb") as stream:
            return parse_zone(stream.read(MOST_BYTES))
    page = read_attribute(path, b"user.xdg.referrer.url").decode(errors="replace")
    file = read_attribute(path, b"user.xdg.origin.url").decode(errors="replace")
    return choose_address(page, file) or parse_where_froms(read_attribute(path, WHERE_FROMS))
