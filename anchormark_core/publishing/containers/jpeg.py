"""JPEG."""

from functools import cached_property

from ...common.errors import InputError
from ...media.file_chunks import jpeg_segments
from ...media.jpeg_ends import end_of_picture
from ...rewriting.jpeg import APP0, COMMENT, is_metadata, move_index, read_metadata
from ..edits import Edits
from ..workflows import decode_loosely
from .base import SmallContainer

APP1 = 0xE1
PHOTOSHOP = 0xED
EXIF = b"Exif\0\0"
XMP = b"http://ns.adobe.com/xap/1.0/\0"
MORE_XMP = b"http://ns.adobe.com/xmp/extension/\0"  # then 40 bytes that say where the piece belongs
MAX_BODY = 65533
LONG_COMMENT = 60_000  # bytes. Programs cut at slightly different lengths


def has_body(segment: bytes, start: bytes) -> bool:
    return segment[1] == APP1 and segment.startswith(start, 4)


def edit_exif(segments: list[bytes], edits: Edits) -> list[bytes]:
    """A workflow is often too long for one segment, and then goes on in the next."""
    places = [index for index, segment in enumerate(segments) if has_body(segment, EXIF)]
    head = 4 + len(EXIF)
    exif = edits.edit_exif(b"".join(segments[index][head:] for index in places))
    edited = list(segments)
    for index in places:
        length = len(segments[index]) - head
        edited[index] = segments[index][:head] + exif[:length]
        exif = exif[length:]
    return edited


def drop_more_xmp(segments: list[bytes], edits: Edits) -> list[bytes]:
    """Drop the XMP that did not fit into its segment, if that is for a workflow's sake."""
    pieces = [segment for segment in segments if has_body(segment, MORE_XMP)]
    whole = b"".join(piece[4 + len(MORE_XMP) + 40 :] for piece in pieces)
    count = len(edits.removed)
    if pieces:
        edits.edit_xmp(whole, takes_labels=False)
    if len(edits.removed) == count:
        return segments
    edits.removed.append("extended XMP")
    return [segment for segment in segments if segment not in pieces]


def drop_comments(segments: list[bytes], edits: Edits) -> list[bytes]:
    """A comment that fills its segment, or leaves a brace open, goes on in the next."""
    kept = []
    goes_on = False
    for segment in segments:
        is_dropped = segment[1] == COMMENT and (goes_on or edits.drops("comment", decode_loosely(segment[4:])))
        goes_on = is_dropped and (len(segment) > LONG_COMMENT or segment.count(b"{", 4) > segment.count(b"}", 4))
        if not is_dropped:
            kept.append(segment)
    return kept


def edit_segment(segment: bytes, edits: Edits) -> bytes:
    return edits.edit_iptc(segment) if segment[1] == PHOTOSHOP else segment


class Jpeg(SmallContainer):
    name = "JPEG"
    media_type = "image/jpeg"

    @cached_property
    def metadata(self) -> tuple[list[bytes], bool]:
        return read_metadata(self.data)

    def read_xmp(self) -> bytes | None:
        segments, _ = self.metadata
        return next((segment[4 + len(XMP) :] for segment in segments if has_body(segment, XMP)), None)

    def has_credentials(self) -> bool:
        _, has_credentials = self.metadata
        return has_credentials

    def place_xmp(self, segments: list[bytes], edits: Edits) -> list[bytes]:
        """Return the segments with the new XMP in the old one's place, or else after those that must come first."""
        packet = edits.edit_xmp(self.read_xmp())
        if not packet:
            return segments
        if len(XMP) + len(packet) > MAX_BODY:
            raise InputError("its XMP would be too long for a JPEG. Shorten the labels, or save it as PNG")
        new = bytes([0xFF, APP1]) + (2 + len(XMP) + len(packet)).to_bytes(2, "big") + XMP + packet
        for index, segment in enumerate(segments):
            if has_body(segment, XMP):
                return [*segments[:index], new, *segments[index + 1 :]]
        first = next((index for index, segment in enumerate(segments) if segment[1] not in (APP0, APP1)), len(segments))
        return [*segments[:first], new, *segments[first:]]

    def rewrite(self, edits: Edits) -> bytes:
        segments, _ = self.metadata
        segments = self.place_xmp(drop_more_xmp(edit_exif(segments, edits), edits), edits)
        segments = drop_comments(segments, edits)
        pixels = [segment for segment in jpeg_segments(self.data) if not is_metadata(segment)]
        whole = b"".join([self.data[:2], *(edit_segment(segment, edits) for segment in segments), *pixels])
        appended = self.data[end_of_picture(self.data) :]
        kept = edits.edit_appended(appended)
        return move_index(whole.removesuffix(appended) + kept, self.data, len(kept))
