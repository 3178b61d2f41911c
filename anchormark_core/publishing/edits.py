"""What is done to each piece of a file's metadata, whichever container holds it."""

import re
from dataclasses import dataclass, field

from PIL import ExifTags

from ..common.errors import InputError
from ..rewriting.credentials import strip_credentials
from .choices import Publishing
from .exif import TEXT_TYPES, Directories, Entry
from .labels import add_labels
from .workflows import PROMPT_NAMES, decode_loosely, is_workflow, names_novelai
from .xmp import DAMAGED, MAX_BYTES, Xmp, list_inner_names, list_items

# Blocks of their own, and no text: XMP, IPTC, Photoshop's resources and layers, a colour profile, and Content Credentials.
NESTED_TAGS = (700, 33723, 34377, 37724, 34675, 52545)
OWNERS_PROPERTY = re.compile(r"dc:(creator|rights)")
PICTURE_START = b"\xff\xd8\xff"  # of a JPEG's further picture, such as a gain map
IPTC_TEXT = re.compile(rb"\x1c\x02([\x05\x28\x69\x78])([\x00-\x7f].)", re.S)  # title, instructions, headline and caption


@dataclass
class Edits:
    """It notes what it has done. A container calls `edit_xmp` once for the XMP that it has or could have."""

    choices: Publishing
    content_id: str = ""  # for China's label
    describes_by_prompt: bool = False  # once NovelAI has named itself
    removed: list[str] = field(default_factory=list)  # the names of the texts
    is_labelled: bool = False  # by a change
    can_label: bool = False  # whether the container has a place for XMP

    @property
    def has_changes(self) -> bool:
        return self.is_labelled or bool(self.removed)

    def drops(self, name: str, text: str) -> bool:
        """Tell whether a text is to go."""
        self.describes_by_prompt |= self.choices.without_workflow and names_novelai(name, text)
        is_dropped = self.choices.without_workflow and is_workflow(name, text, self.describes_by_prompt)
        if is_dropped:
            self.removed.append(name)
        return is_dropped

    def parse_xmp(self, packet: bytes | None, needs_labels: bool) -> Xmp | None:
        try:
            return Xmp(packet)
        except InputError:
            text = decode_loosely(packet or b"")  # some packs store a bare workflow there
            if self.drops("XMP", text):
                if OWNERS_PROPERTY.search(text):
                    raise InputError(DAMAGED) from None
                return Xmp(None)
            if needs_labels and is_workflow("XMP", text):
                raise InputError("a workflow fills its place for labels. Have the workflow removed too") from None
            if needs_labels:
                raise
        return None

    def edit_xmp(self, packet: bytes | None, takes_labels: bool = True) -> bytes | None:
        """Return the packet that the file should have. A further packet, such as a thumbnail's, takes no labels."""
        packet = packet and strip_credentials(packet)
        count = len(self.removed)
        xmp = self.parse_xmp(packet, takes_labels and self.choices.has_labels)
        self.can_label |= takes_labels
        if not xmp:
            return packet
        for part in xmp.list_properties():
            name = next(filter(PROMPT_NAMES.fullmatch, list_inner_names(part)), str(part.localName))
            if any(self.drops(name, item.text) for item in list_items(part)):
                xmp.remove(part)
        is_labelled = takes_labels and add_labels(xmp, self.choices, self.content_id)
        self.is_labelled |= is_labelled
        return xmp.encode() if is_labelled or len(self.removed) > count else packet

    def edit_appended(self, data: bytes) -> bytes:
        """Return what is to follow the end of the picture."""
        is_text = bool(data) and PICTURE_START not in data
        return b"" if is_text and self.drops("appended text", decode_loosely(data[:MAX_BYTES])) else data

    def drops_tag(self, entry: Entry, value: bytes) -> bool:
        if entry.kind not in TEXT_TYPES or entry.tag in NESTED_TAGS:
            return False
        return self.drops(ExifTags.TAGS.get(entry.tag, f"tag {entry.tag}"), decode_loosely(value))

    def edit_exif(self, data: bytes) -> bytes:
        """Return EXIF data of the same length. Those that cannot be parsed are left to the last look at the whole file."""
        start = re.search(rb"II\*\0|MM\0\*", data[:32])
        if not start or not self.choices.without_workflow:
            return data
        count = len(self.removed)
        try:
            directories = Directories(data[start.start() :])
            directories.remove(self.drops_tag)
        except InputError:
            del self.removed[count:]
            return data
        return data[: start.start()] + bytes(directories.data[: len(data) - start.start()])

    def edit_iptc(self, data: bytes) -> bytes:
        """Return IPTC's older block with the same length. A prompt in it becomes spaces."""
        edited = bytearray(data)
        for match in IPTC_TEXT.finditer(data):
            text = data[match.end() : match.end() + int.from_bytes(match[2], "big")]
            if self.drops("IPTC text", decode_loosely(text)):
                edited[match.end() : match.end() + len(text)] = b" " * len(text)
        return bytes(edited)
