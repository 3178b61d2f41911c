"""Where a JPEG's picture ends. Some phones write a whole panorama with no end marker, and their own data right behind it."""

import io
import math
import re
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from PIL import Image

MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")  # one that has a length, or ends the picture
END = b"\xff\xd9"
SCAN = b"\xff\xda"
INTERVAL = b"\xff\xdd"
FILLERS = (b"", b"\xaa\x55" * 32)  # on which a decoder that lacks data would go on in different ways
SHORTEST_TRAILER = 8  # bytes. A file that stops right behind its picture was cut off there
# Text or zeros, as follow a download that broke off. A decoder would make pixels of them, so the picture must end before.
NO_PICTURE = re.compile(rb"[\0-\x7f]{96}")
RESTART = re.compile(rb"\xff[\xd0-\xd7]")


def markers(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Yield each marker of the picture, with where its segment's contents start and end."""
    place = 2
    while found := MARKER.search(data, place):
        length = 0 if found[0] == END else int.from_bytes(data[found.end() : found.end() + 2], "big")
        place = found.end() + length
        yield found[0], found.end() + 2, place


def last_scan(data: bytes) -> range | None:
    """Return the bytes that may belong to the scan which completes the picture, or None if the file has no such scan."""
    components = len(Image.open(io.BytesIO(data), formats=["JPEG"]).getbands())
    final = set[tuple[int, int]]()  # the coefficients of each component that have all their bits
    for marker, start, end in markers(data):
        if marker == SCAN and start + 6 <= end <= len(data):
            first, last, bits = data[end - 3 : end]
            if not bits & 0x0F:
                final |= {(component, index) for component in data[start + 1 : end - 3 : 2] for index in range(first, last + 1)}
            if len(final) >= 64 * components:
                following = MARKER.search(data, end)
                return range(end, following.start() if following else len(data))
    return None


def pixels_of(data: bytes) -> bytes:
    return Image.open(io.BytesIO(data + END), formats=["JPEG"]).tobytes()


def has_all_intervals(picture: bytes, scan: range) -> bool:
    """Tell whether the scan has each of its restart markers. A decoder that misses one leaves the rest grey, whatever follows."""
    intervals = [picture[start:end] for marker, start, end in markers(picture[: scan.start]) if marker == INTERVAL]
    if not intervals or not (interval := int.from_bytes(intervals[-1], "big")):
        return True
    image: Any = Image.open(io.BytesIO(picture), formats=["JPEG"])
    across, down = (8 * max(layer[axis] for layer in image.layer) for axis in (1, 2))
    units = math.ceil(image.width / across) * math.ceil(image.height / down)
    return len(RESTART.findall(picture, scan.start)) >= math.ceil(units / interval) - 1


def without_trailer(data: bytes) -> bytes | None:
    """Of a JPEG with no end marker, return enough to decode. None unless the picture is whole and a trailer follows it."""
    if not (scan := last_scan(data)):
        return None
    text = NO_PICTURE.search(data, scan.start, scan.stop)
    picture = data[: min(text.start() + SHORTEST_TRAILER if text else scan.stop, scan.stop, len(data) - SHORTEST_TRAILER)]
    first, second = (hash(pixels_of(picture + filler)) for filler in FILLERS)
    return picture if first == second and has_all_intervals(picture, scan) else None


def end_of_picture(data: bytes) -> int:
    """Return where appended data starts. With no end marker, that is behind the last byte which changes a pixel."""
    if (end := next((end for marker, _, end in markers(data) if marker == END), None)) is not None:
        return end
    if not (picture := without_trailer(data)):
        return len(data)
    whole = hash(pixels_of(picture))
    lengths = last_scan(picture) or range(0)
    return lengths.start + bisect_left(lengths, True, key=lambda length: hash(pixels_of(picture[:length])) == whole)
