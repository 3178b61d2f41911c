"""Making one buyer's copy of a prepared master."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ..imaging.geometry import Size
from ..keys.key import Key
from ..ledger.nouns import File, Mark, find_picture
from ..ledger.store import Ledger
from ..media.clips import ClipFile
from ..publishing.publisher import NO_PUBLISHER, Publisher
from ..rewriting.picture import as_stored, open_format
from ..rewriting.picture_format import PictureFormat
from ..tracing.layer import draw_code, make_layer


@dataclass(frozen=True)
class Copier:
    data: bytes = field(repr=False)  # of the sealed master
    size: Size  # as it is shown
    digest: str  # of its work in the ledger
    key: Key
    mark: Mark
    amplitude: Tensor = field(repr=False)
    gain: float = 0.0  # from that amplitude to grey levels
    quality: int = 100
    signer: Publisher = NO_PUBLISHER
    parent: ClipFile | None = None  # the original, if it has Content Credentials to carry on

    @cached_property
    def format(self) -> PictureFormat:
        return open_format(self.data)

    @property
    def picture(self) -> str:
        return str(find_picture(self.digest))

    def draw_steps(self, buyer: str, gain: float) -> np.ndarray:
        rows, columns = self.amplitude.shape
        layer = make_layer(draw_code(self.key, self.picture, buyer, (rows, columns)), gain * self.amplitude)
        width, height = self.size
        return F.interpolate(layer[None, None], (height, width), mode="bicubic", antialias=True)[0, 0].round_().numpy()

    def encode(self, buyer: str, gain: float, quality: int) -> bytes:
        return self.format.brighten_closely(as_stored(self.draw_steps(buyer, gain), self.format), quality)

    @torch.inference_mode()
    def make_copy(self, buyer: str, name: str, ledger: Ledger, is_pending: bool = False) -> tuple[bytes, int]:
        """Return a buyer's file and its record. It is recorded before anyone has it, so every copy can be traced."""
        data = self.signer.sign_picture(self.encode(buyer, self.gain, self.quality), self.key.fingerprint, self.parent)
        file = File(name, ClipFile(Path(name), data).sha256(), is_pending=is_pending)
        return data, ledger.add_copy(self.digest, replace(self.mark, recipient=buyer), file)
