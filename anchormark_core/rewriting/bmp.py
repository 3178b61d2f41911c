"""BMP, of which Pillow writes only the oldest kind."""

import numpy as np

from .fidelity import Facts
from .picture_format import PictureFormat, saved

COLOUR_HEADER = 108  # bytes, from which a header names a colour space
PROFILED = (b"DEBM", b"KNIL")  # embedded or linked


class Bmp(PictureFormat):
    def encode(self, samples: np.ndarray, quality: int) -> bytes:
        return saved(self.as_image(samples), "BMP", dpi=self.image.info.get("dpi", (96, 96))) + self.appended

    @property
    def appended(self) -> bytes:
        stated = int.from_bytes(self.data[2:6], "little")
        return self.data[stated:] if stated > int.from_bytes(self.data[10:14], "little") else b""

    def facts(self) -> Facts:
        facts = super().facts()
        has_colour = int.from_bytes(self.data[14:18], "little") >= COLOUR_HEADER
        facts.vital["colour profile"] = "one of its own" if has_colour and self.data[70:74] in PROFILED else "none"
        if self.appended:
            facts.add_part("appended data", self.appended)
        return facts
