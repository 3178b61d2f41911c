"""TIFF."""

from PIL.TiffImagePlugin import IPTC_NAA_CHUNK, PHOTOSHOP_CHUNK, XMP

from ...rewriting.tiff import CREDENTIALS
from ..edits import Edits
from ..exif import Directories
from .base import SmallContainer


class Tiff(SmallContainer):
    name = "TIFF"
    media_type = "image/tiff"

    def read_xmp(self) -> bytes | None:
        return Directories(self.data).read(XMP)

    def has_credentials(self) -> bool:
        directories = Directories(self.data)
        return any(
            entry.tag == CREDENTIALS for place in directories.list_directories() for entry in directories.list_entries(place)
        )

    def rewrite(self, edits: Edits) -> bytes:
        directories = Directories(self.data)
        directories.remove(lambda entry, value: entry.tag == CREDENTIALS or edits.drops_tag(entry, value))
        for entry in directories.list_entries(directories.first):
            if entry.tag in (IPTC_NAA_CHUNK, PHOTOSHOP_CHUNK):
                directories.data[entry.value] = edits.edit_iptc(bytes(directories.data[entry.value]))
        old = self.read_xmp()
        packet = edits.edit_xmp(old)
        if packet and packet != old:
            directories.append(XMP, packet)
        return bytes(directories.data)
