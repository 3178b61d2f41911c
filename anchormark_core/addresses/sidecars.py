"""The files that downloaders and systems leave beside a download, each for that one file."""

import json
import re
from typing import Any

from ..common.errors import InputError
from ..common.text import decode_text
from .browser_records import parse_apple_double, parse_property_list, parse_zone
from .links import is_link

# The group is the download's name, with or without its suffix. WSL and Samba write a stream as a file, with a private colon.
SIDECAR = re.compile(r"\._(.+)|(.+?)(?:(?:\.info)?\.json|\.url|\.webloc|\.desktop|[:\uf03a\uf022]Zone\.Identifier)", re.I | re.S)
# Never `source` or `link`: on image boards and Pinterest those lead to the artist's own page.
PAGE_FIELDS = ("webpage_url", "post_url", "page_url", "pageurl", "permalink")
FILE_FIELDS = ("url", "file_url")
# For these of gallery-dl's categories, its JSON has a post's number and not its address.
POSTS = {
    "bluesky": "https://bsky.app/profile/{author[handle]}/post/{post_id}",
    "civitai": "https://civitai.com/images/{file[id]}",
    "danbooru": "https://danbooru.donmai.us/posts/{id}",
    "directlink": "https://{domain}/{path}/{filename}.{extension}",
    "e621": "https://e621.net/posts/{id}",
    "flickr": "https://www.flickr.com/photos/{owner[nsid]}/{id}",
    "furaffinity": "https://www.furaffinity.net/view/{id}/",
    "gelbooru": "https://gelbooru.com/index.php?page=post&s=view&id={id}",
    "imgur": "https://imgur.com/{id}",
    "pinterest": "https://www.pinterest.com/pin/{id}/",
    "pixiv": "https://www.pixiv.net/artworks/{id}",
    "reddit": "https://www.reddit.com{permalink}",
    "twitter": "https://x.com/{author[name]}/status/{tweet_id}",
}


def name_download(sidecar: str) -> str | None:
    """Return the name of the file that a sidecar of this name is for, perhaps without its suffix."""
    match = SIDECAR.fullmatch(sidecar)
    return match[1] or match[2] if match else None


def build_post_address(fields: dict[str, Any]) -> str:
    known = {name: value for name, value in fields.items() if value not in (None, "")}
    try:
        return POSTS.get(str(fields.get("category")), "").format_map(known)
    except (LookupError, TypeError):
        return ""


def parse_metadata(data: bytes) -> str:
    """Return the address in gallery-dl's or yt-dlp's JSON: that of the post, or else that of the file."""
    try:
        fields = json.loads(data)
    except (ValueError, RecursionError):
        raise InputError("it is not whole JSON.") from None
    if not isinstance(fields, dict):
        return ""
    addresses = [*map(fields.get, PAGE_FIELDS), build_post_address(fields), *map(fields.get, FILE_FIELDS)]
    return next((address for address in addresses if isinstance(address, str) and is_link(address)), "")


def parse_shortcut(name: str, data: bytes) -> str:
    if name.lower().endswith(".webloc"):
        fields = parse_property_list(data)
        address = str(fields.get("URL")) if isinstance(fields, dict) else ""
    else:
        match = re.search(r"^URL=(\S+)", decode_text(data, "it"), re.M)
        address = match[1] if match else ""
    return address if is_link(address) else ""


def parse_sidecar(name: str, data: bytes) -> str:
    """Return the address in a sidecar, or nothing."""
    if name.startswith("._"):
        return parse_apple_double(data)
    if name.lower().endswith("zone.identifier"):
        return parse_zone(data)
    if name.lower().endswith(".json"):
        return parse_metadata(data)
    return parse_shortcut(name, data)
