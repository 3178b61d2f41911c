import json

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from anchormark_core import SCHEMES, Key
from anchormark_core.common.cell_grid import recentre
from anchormark_core.keys.key import chacha20
from anchormark_core.schemes.anchormark import make_frame, open_frame
from anchormark_core.schemes.base import to_bytes

from helpers import KEY, SHARED, needs_shared, noise, through_noise

ANCHORMARK, GAUSSIAN, SHAPEMARK = SCHEMES["anchormark"], SCHEMES["gaussian_shading"], SCHEMES["shapemark"]
NONCE, GRID = b"abc", (64, 64)


@given(st.text(max_size=64).filter(lambda text: len(text.encode()) <= 64), st.binary(min_size=3, max_size=3))
def test_any_text_comes_back_exactly(message, nonce):
    reading = ANCHORMARK.decode(KEY, through_noise(ANCHORMARK.embed(KEY, noise(4, *GRID), message, nonce), 50), GRID)
    assert (reading.message, reading.nonce) == (message, nonce)


@given(st.integers(0, 191))
def test_any_flipped_bit_fails_the_tag(bit):
    frame = bytearray(make_frame(KEY, ANCHORMARK.payload("hello"), NONCE))
    frame[bit // 8] ^= 1 << bit % 8
    assert open_frame(KEY, bytes(frame))[2] is None


@pytest.mark.parametrize("message", ["x" * 16, "x" * 32, "x" * 64])
def test_a_message_is_read_at_its_stated_score_and_absent_far_below(message):
    def read(score):
        marks = (ANCHORMARK.embed(KEY, noise(4, *GRID), message, bytes([n, 0, 0])) for n in range(20))
        return [ANCHORMARK.decode(KEY, through_noise(mark, score, n), GRID).message for n, mark in enumerate(marks)]

    assert read(ANCHORMARK.needed_score(message)).count(message) >= 17
    assert set(read(0.65 * ANCHORMARK.needed_score(message))) == {None}


def test_any_part_of_the_frame_holds_the_whole_message():
    mark = ANCHORMARK.embed(KEY, noise(4, 96, 80), "whole", NONCE)
    corner = torch.zeros_like(mark)
    corner[:1, :24, :24] = mark[:1, :24, :24]
    assert (
        ANCHORMARK.decode(KEY, corner, GRID).message == ANCHORMARK.decode(KEY, recentre(mark, (17, 30)), GRID).message == "whole"
    )


def test_shapemark_only_moves_values():
    plain = noise(4, *GRID)
    marked = SHAPEMARK.embed(KEY, plain, "moved", NONCE)
    assert marked.flatten().sort().values.equal(plain.flatten().sort().values) and not marked.equal(plain)


@needs_shared
def test_the_official_gaussian_shading_vector():
    vector = json.loads((SHARED / "vectors" / "gaussian_shading.json").read_text())

    class OfficialKey(Key):
        def stream(self, label, length, index=0):
            return chacha20(self.reveal(), bytes.fromhex(vector["nonce_hex"]), length)

    key = OfficialKey(bytes.fromhex(vector["test_key_hex"]))
    latent = GAUSSIAN.embed(key, noise(*vector["shape"]), vector["payload_hex"], NONCE)
    assert to_bytes((latent > 0).numpy()).hex() == vector["signs_hex"]
    assert GAUSSIAN.decode(key, latent, GRID).payload.hex() == vector["payload_hex"]
