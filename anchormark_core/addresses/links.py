"""An address is any text that a user gives. Only some are links."""

import re
from urllib.parse import urlsplit

from ..common.text import is_control

LINK = re.compile(r"https?://[^\s<>\"]+", re.I)
BARE_SITE = re.compile(r"www\.[\w.-]+(/\S*)?|[\w-]+(\.[\w-]+)*\.[a-z]{2,}/\S*", re.I)  # as copied from an address bar
CREDENTIALS = re.compile(r"(?<=://)[^/?#\\]*@")
LONGEST = 4096  # characters


def is_link(address: str) -> bool:
    """Tell whether an address is a plain one on the web. One with a user's name in it may lead elsewhere than it seems to."""
    if not LINK.fullmatch(address) or len(address) > LONGEST or any(map(is_control, address)):
        return False
    try:
        parts = urlsplit(address)
    except ValueError:
        return False
    return bool(parts.hostname) and not re.search(r"[@\\]", parts.netloc)


def is_address(text: str) -> bool:
    return len(text) <= LONGEST and bool(LINK.fullmatch(text) or BARE_SITE.fullmatch(text))


def drop_credentials(address: str) -> str:
    """Return an address without the name and password by which it was fetched, since reports go to strangers."""
    return CREDENTIALS.sub("", address, 1)


def name_site(address: str) -> str:
    """Return an address's host without `www.`, or nothing if it is not on the web."""
    link = f"https://{address}" if BARE_SITE.fullmatch(address) else address
    if not is_link(link):
        return ""
    return str(urlsplit(link).hostname).removeprefix("www.")
