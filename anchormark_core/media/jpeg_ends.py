"""Where a JPEG's picture ends. Some phones write a whole panorama with no end marker, and their own data right behind it."""

import io
import math
import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import product
from typing import Any

from PIL import Image

MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")  # one that has a length, or ends the picture
END = b"\xff\xd9"
SCAN = b"\xff\xda"
INTERVAL = b"\xff\xdd"
FILLERS = (b"", b"\xaa\x55" * 32)  # on which a decoder that lacks data would go on in different ways
MIN_TRAILER_BYTES = 8  # a file that stops right behind its picture was cut off there
# Text or zeros, as follow a download that broke off. A decoder would make pixels of them, so the picture must end before.
NO_PICTURE = re.compile(rb"[\0-\x7f]{96}")
RESTART = re.compile(rb"\xff[\xd0-\xd7]")


def find_markers(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Yield each marker of the picture, with where its segment's contents start and end."""
    place = 2
    while match := MARKER.search(data, place):
        marker = match.group()
        start = match.end() + 2
        length = 0 if marker == END else int.from_bytes(data[match.end() : start], "big")
        place = match.end() + length
        yield marker, start, place


def find_last_scan(data: bytes) -> range | None:
    """Return the bytes that may belong to the scan which completes the picture, or None if the file has no such scan."""
    components = len(Image.open(io.BytesIO(data), formats=["JPEG"]).getbands())
    final = set[tuple[int, int]]()  # the coefficients of each component that have all their bits
    for marker, start, end in find_markers(data):
        if marker == SCAN and start + 6 <= end <= len(data):
            first, last, bits = data[end - 3 : end]
            if not bits & 0x0F:
                scanned_components = data[start + 1 : end - 3 : 2]
                final.update(product(scanned_components, range(first, last + 1)))
            if len(final) >= 64 * components:
                following = MARKER.search(data, end)
                return range(end, following.start() if following else len(data))
    return None


def decode_pixels(data: bytes) -> bytes:
    return Image.open(io.BytesIO(data + END), formats=["JPEG"]).tobytes()


def has_all_intervals(picture: bytes, scan: range) -> bool:
    """Tell whether the scan has each of its restart markers. A decoder that misses one leaves the rest grey, whatever follows."""
    header = picture[: scan.start]
    intervals = [picture[start:end] for marker, start, end in find_markers(header) if marker == INTERVAL]
    interval = int.from_bytes(intervals[-1], "big") if intervals else 0
    if not interval:
        return True
    image: Any = Image.open(io.BytesIO(picture), formats=["JPEG"])
    unit_width = 8 * max(across for _, across, _, _ in image.layer)
    unit_height = 8 * max(down for _, _, down, _ in image.layer)
    units = math.ceil(image.width / unit_width) * math.ceil(image.height / unit_height)
    restarts = len(RESTART.findall(picture, scan.start))
    return restarts >= math.ceil(units / interval) - 1


def strip_trailer(data: bytes) -> bytes | None:
    """Return enough to decode of a JPEG with no end marker, or None unless the picture is whole and a trailer follows it."""
    scan = find_last_scan(data)
    if not scan:
        return None
    text = NO_PICTURE.search(data, scan.start, scan.stop)
    end = min(scan.stop, len(data) - MIN_TRAILER_BYTES)
    if text:
        end = min(end, text.start() + MIN_TRAILER_BYTES)
    picture = data[:end]
    decodings = {hash(decode_pixels(picture + filler)) for filler in FILLERS}
    is_whole = len(decodings) == 1 and has_all_intervals(picture, scan)
    return picture if is_whole else None


def end_of_picture(data: bytes) -> int:
    """Return where appended data starts. With no end marker, that is behind the last byte which changes a pixel."""
    for marker, _, end in find_markers(data):
        if marker == END:
            return end
    picture = strip_trailer(data)
    if not picture:
        return len(data)
    whole = hash(decode_pixels(picture))
    lengths = find_last_scan(picture) or range(0)

    def is_enough(length: int) -> bool:
        return hash(decode_pixels(picture[:length])) == whole

    return lengths.start + bisect_left(lengths, True, key=is_enough)
