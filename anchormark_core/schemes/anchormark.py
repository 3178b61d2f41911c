"""The default format: an encrypted, authenticated message under an error-correcting code. See docs/format.md."""

import hmac
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..common.cell_grid import Grid, grid_of
from ..common.p_values import TINY, log_p_score
from ..keys.key import Key
from ..keys.keyed_noise import words_for
from . import trellis
from .base import Reading, Scheme, to_bits, to_bytes, utf8

VERSION = "v1"
CARRIER = f"{VERSION}/carrier"
NEEDED_SCORES = {16: 20.0, 32: 26.0, 64: 36.0}  # by capacity in bytes
TAG_BYTES = 5
NONCE_BYTES = 3
PADDING = b"\xff"  # never part of UTF-8
MAX_FRAMES_TRIED = 64


class OpenedFrame(NamedTuple):
    payload: bytes
    nonce: bytes
    message: str | None


def frame_bits(capacity: int) -> int:
    return 8 * (TAG_BYTES + NONCE_BYTES + capacity)


def crypt(key: Key, tag: bytes, data: bytes) -> bytes:
    stream = key.stream(f"{VERSION}/cipher", len(data), int.from_bytes(tag, "little"))
    return bytes(a ^ b for a, b in zip(data, stream, strict=True))


def make_frame(key: Key, payload: bytes, nonce: bytes) -> bytes:
    """Return a frame: the tag, then nonce and payload encrypted with the tag as IV, so that every bit follows the nonce."""
    tag = key.digest(f"{VERSION}/tag", nonce + payload)[:TAG_BYTES]
    return tag + crypt(key, tag, nonce + payload)


def open_frame(key: Key, frame: bytes) -> OpenedFrame:
    """Return the payload, the nonce, and the message if the tag is right."""
    plain = crypt(key, frame[:TAG_BYTES], frame[TAG_BYTES:])
    nonce = plain[:NONCE_BYTES]
    payload = plain[NONCE_BYTES:]
    if hmac.compare_digest(make_frame(key, payload, nonce), frame):
        try:
            return OpenedFrame(payload, nonce, payload.rstrip(PADDING).decode())
        except UnicodeDecodeError:
            pass
    return OpenedFrame(payload, nonce, None)


class Layout:
    """Each cell's keyed place in the code."""

    def __init__(self, key: Key, like: Tensor) -> None:
        channels = len(like)
        grid = grid_of(like)
        self.carrier = key.normals(CARRIER, channels, grid, like.device)
        self.place = key.words(f"{VERSION}/step", channels, grid, like.device)
        self.taps = key.words(f"{VERSION}/taps", channels, grid, like.device) & (trellis.TAP_VALUES - 1)

    def steps(self, length: int) -> Tensor:
        return (self.place * length) >> 16

    def signs(self, frame: bytes) -> Tensor:
        return trellis.encode(to_bits(frame), self.steps(8 * len(frame)), self.taps)


class AnchorMarkScheme(Scheme):
    name = "anchormark"
    authenticated = True

    def payload(self, message: str) -> bytes:
        data = utf8(message, max(NEEDED_SCORES))
        capacity = min(size for size in NEEDED_SCORES if size >= len(data))
        return data.ljust(capacity, PADDING)

    def needed_score(self, message: str) -> float:
        return NEEDED_SCORES[len(self.payload(message))]

    def embed(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> Tensor:
        layout = Layout(key, noise)
        frame = make_frame(key, self.payload(message), nonce)
        return layout.carrier * layout.signs(frame)

    def bit_places(self, key: Key, like: Tensor, message: str) -> Tensor:
        layout = Layout(key, like)
        capacity = len(self.payload(message))
        return layout.steps(frame_bits(capacity))

    def solve_key(self, key: Key, noise: Tensor, message: str, nonce: bytes) -> dict[str, Tensor | bytes]:
        layout = Layout(key, noise)
        frame = make_frame(key, self.payload(message), nonce)
        return {CARRIER: words_for(noise * layout.signs(frame))}

    def find_likeliest_nonce(self, key: Key, estimate: Tensor, message: str, nonces: Sequence[bytes]) -> bytes:
        """Return the nonce whose mark an estimate happens to resemble most."""
        layout = Layout(key, estimate)
        payload = self.payload(message)
        frames = np.stack([to_bits(make_frame(key, payload, nonce)) for nonce in nonces])
        length = frames.shape[1]
        match = trellis.matches(estimate * layout.carrier, layout.steps(length), layout.taps, length)
        best = int(trellis.correlations(match, frames).argmax())
        return nonces[best]

    def decode(self, key: Key, estimate: Tensor, grid: Grid) -> Reading:
        layout = Layout(key, estimate)
        readings = []
        for capacity in NEEDED_SCORES:
            reading = self.decode_frame(key, layout, estimate, frame_bits(capacity))
            if reading.message is not None:
                return reading
            readings.append(reading)
        return min(readings, key=lambda reading: reading.log_p)

    def decode_frame(self, key: Key, layout: Layout, estimate: Tensor, length: int) -> Reading:
        soft = estimate * layout.carrier / (estimate.norm() + TINY)
        decoder = trellis.Decoder(soft, layout.steps(length), layout.taps, length)
        best = to_bytes(decoder.frame)
        log_p = log_p_score(decoder.correlation(), len(NEEDED_SCORES), length)
        reading = Reading(log_p, open_frame(key, best).payload, lambda: layout.carrier * layout.signs(best), frame=best)
        # A frame that fits no better than chance is not worth a try at the tag.
        if log_p < 0:
            for bits in decoder.frames(MAX_FRAMES_TRIED):
                frame = to_bytes(bits)
                payload, nonce, message = open_frame(key, frame)
                if message is not None:
                    return replace(reading, payload=payload, message=message, nonce=nonce, frame=frame)
        return reading
