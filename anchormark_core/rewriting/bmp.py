"""BMP, of which Pillow writes only the oldest kind."""

import numpy as np

from .fidelity import Facts
from .picture_format import PictureFormat, encode_image

COLOUR_HEADER = 108  # bytes, from which a header names a colour space
PROFILED = (b"DEBM", b"KNIL")  # embedded or linked


class Bmp(PictureFormat):
    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        dpi = self.image.info.get("dpi", (96, 96))
        return encode_image(self.as_image(samples), "BMP", dpi=dpi) + self.appended

    @property
    def appended(self) -> bytes:
        stated_size = int.from_bytes(self.data[2:6], "little")
        pixels_start = int.from_bytes(self.data[10:14], "little")
        return self.data[stated_size:] if stated_size > pixels_start else b""

    def read_facts(self) -> Facts:
        facts = super().read_facts()
        header_size = int.from_bytes(self.data[14:18], "little")
        has_profile = header_size >= COLOUR_HEADER and self.data[70:74] in PROFILED
        facts.vital["colour profile"] = "one of its own" if has_profile else "none"
        if self.appended:
            facts.add_part("appended data", self.appended)
        return facts
