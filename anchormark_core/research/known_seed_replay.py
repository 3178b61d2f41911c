"""Replay: treat a real picture with a known seed as a marked one.

Marked noise is distributed like plain noise, so for any noise and message there are keyed values under which the
marker would have made exactly that noise. A replay key serves those values, and the ordinary verifier runs on it.
There is no phase template in replay, since plain noise has none.
"""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..common.cell_grid import Grid, grid_of, recentre
from ..common.errors import InputError
from ..common.settings import DEFAULT, Settings
from ..keys.key import Key
from ..keys.keyed_noise import words_for
from ..keys.video import PERIOD, VideoKey, label_at
from ..marking import anchor
from ..marking.marker import NEWEST, Marker
from ..marking.spectrum import fine_part
from ..media.clips import Clip
from ..readers import Reader
from ..readers.clip import ClipReader
from ..readers.pixel import PixelReader
from ..schemes import DEFAULT_SCHEME, Scheme, is_default
from ..schemes.base import bit_accuracy
from ..verification.verdict import Verdict
from ..verification.verifier import Verifier

MESSAGE = "AnchorMark test!"

AnyKind = Reader | ClipReader


class ReplayKey(Key):
    """A key that serves values which were solved for.

    Outside the solved cells it is an ordinary key, so it does not give away their extent.
    """

    __slots__ = ("solved",)

    def __init__(self, base: Key, solved: dict[str, Tensor | bytes]) -> None:
        super().__init__(base.reveal())
        self.solved = solved

    def stream(self, label: str, length: int, index: int = 0) -> bytes:
        plain = super().stream(label, length, index)
        solved = self.solved.get(label)
        if not isinstance(solved, bytes):
            return plain
        extended = solved + plain[len(solved) :]
        return extended[:length]

    def words(self, label: str, channels: int, grid: Grid, device: torch.device) -> Tensor:
        words = super().words(label, channels, grid, device)
        solved = self.solved.get(label)
        if isinstance(solved, Tensor):
            known = recentre(solved[:channels] + 1, grid).to(device)
            words[: len(known)] = torch.where(known > 0, known - 1, words[: len(known)])
        return words


def replay_key(
    noise: Tensor, scheme: Scheme, message: str, settings: Settings = DEFAULT, version: int = NEWEST, frame_channels: int = 0
) -> ReplayKey:
    """Draw a key at random from those under which `noise` carries the message. In video, `frame_channels` make a frame."""
    if frame_channels and (not is_default(scheme) or settings.anchor_size):
        raise InputError(f"A video model's noise carries only the {DEFAULT_SCHEME} scheme, with the default anchor.")
    first_values = noise.flatten()[:64].numpy().tobytes()
    base = Key(hashlib.sha256(first_values).digest())
    if frame_channels:
        base = VideoKey(base, frame_channels)
        version = max(version, 2)
    grid = grid_of(noise)
    variant = Marker(base, message, scheme, settings, version).variant(noise)
    unused = base.normals("replay/coarse", len(noise), grid, noise.device)
    spare = base.normals("replay/spare", len(noise), grid, noise.device)
    # The picture owes nothing to the mark's coarse part, nor to the mix of anchor and payload at right angles to the mark.
    mark = unused + fine_part(noise - unused, settings.seed_band)
    of_anchor, of_payload = anchor.amplitudes(grid, settings, version, noise.device)
    solved = scheme.solve_key(base, of_payload * mark - of_anchor * spare, message, variant.nonce)
    solved[anchor.LABEL] = words_for(variant.polarity * (of_anchor * mark + of_payload * spare))
    if not frame_channels:
        return ReplayKey(base, solved)
    by_frame: dict[str, Tensor | bytes] = {}
    for label, words in solved.items():
        if isinstance(words, Tensor):
            frames = words.split(frame_channels)
            for index, frame in enumerate(frames[:PERIOD]):
                by_frame[label_at(label, index)] = frame
    return ReplayKey(base, by_frame)


def merge_readers(reader: AnyKind, others: Sequence[AnyKind]) -> list[AnyKind]:
    """Return the others, which search too when the family is unknown, with this reader in the place of its family's own."""
    by_family_and_kind: dict[tuple[str, bool], AnyKind] = {}
    for candidate in (*others, reader):
        by_family_and_kind[candidate.name, isinstance(candidate, ClipReader)] = candidate
    return list(by_family_and_kind.values())


@dataclass(frozen=True)
class Replayed:
    verdict: Verdict
    bit_accuracy: float
    seconds: float

    def to_json(self) -> dict[str, Any]:
        """Return the result's fields. `angle` is the verifier's best guess even where it found no mark."""
        result = self.verdict.to_json()
        return {
            "detected": result["detected"],
            "p_value": result["p_value"],
            "message": result["message"],
            "bit_accuracy": self.bit_accuracy,
            "angle": self.verdict.estimate.pose.angle,
            "seconds": round(self.seconds, 4),
            "correction": result["correction"],
            "video": result["video"],
        }


def replay(
    pixels: Tensor,
    noise: Tensor,
    reader: Reader,
    scheme: Scheme,
    search: str,
    message: str = MESSAGE,
    settings: Settings = DEFAULT,
    version: int = NEWEST,
    others: Sequence[AnyKind] = (),
) -> Replayed:
    """Verify a copy of the picture that was sampled from `noise`. Only schemes that need the original's size are told it."""
    settings = replace(settings, strength=0.0)
    noise = noise.flatten(0, -3)
    frame_channels = reader.frame_channels if isinstance(reader, PixelReader) else 0
    key = replay_key(noise, scheme, message, settings, version, frame_channels)
    verifier = Verifier([key], merge_readers(reader, others), scheme, search, settings)
    size = (noise.shape[2] * reader.cell, noise.shape[1] * reader.cell) if scheme.needs_size else None
    start = time.perf_counter()
    verdict = verifier.verify(pixels, size)
    accuracy = bit_accuracy(verdict.reading.payload, scheme.payload(message))
    return Replayed(verdict, accuracy, time.perf_counter() - start)


def replay_clip(
    clip: Clip,
    noise: Tensor,
    reader: ClipReader,
    scheme: Scheme,
    search: str,
    message: str = MESSAGE,
    others: Sequence[AnyKind] = (),
) -> Replayed:
    key = replay_key(noise.flatten(0, -3), scheme, message, frame_channels=reader.channels)
    verifier = Verifier([key], merge_readers(reader, others), scheme, search)
    start = time.perf_counter()
    verdict = verifier.verify_clip(clip)
    accuracy = bit_accuracy(verdict.reading.payload, scheme.payload(message))
    return Replayed(verdict, accuracy, time.perf_counter() - start)
