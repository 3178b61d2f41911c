"""The frozen formats. Nothing under fixtures/ may ever be changed to make these pass."""

import hmac
import json
import math
from statistics import NormalDist

import numpy as np
import pytest
import torch
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from anchormark_core import SCHEMES, Marker, Settings, Verifier, find_readers, load_clip, load_picture
from anchormark_core.common.settings import PRESETS
from anchormark_core.marking import cell_size_ruler
from anchormark_core.marking.marker import Variant
from anchormark_core.readers.file_format import load_readers

from helpers import CPU, KEY, MARKED, MESSAGE, SHAPED, V1, V2, V3, V4, VIDEO, noise

VECTORS = json.loads((V1 / "vectors.json").read_text("utf-8"))
VECTORS_2 = json.loads((V2 / "vectors.json").read_text("utf-8"))
SECRET = bytes.fromhex(VECTORS["secret"])


# A second implementation, which follows docs/format.md and uses nothing of ours.
def digest(label, data=b""):
    return hmac.digest(SECRET, b"anchormark/" + label.encode() + b"\0" + data, "sha256")


def stream(label, index, length):
    return (
        Cipher(algorithms.ChaCha20(digest(label), bytes(4) + index.to_bytes(12, "little")), None)
        .encryptor()
        .update(bytes(length))
    )


def word(label, c, y, x):
    u, v = (2 * n if n >= 0 else -2 * n - 1 for n in (y, x))
    position = v * v + u if u < v else u * u + u + v
    return int.from_bytes(stream(label, c, 2 * position + 2)[-2:], "little")


def normal(label, *cell):
    return NormalDist().inv_cdf((word(label, *cell) + 0.5) / 65536)


def frame_of(message, nonce):
    data = message.encode()
    plain = nonce + data.ljust(next(size for size in (16, 32, 64) if size >= len(data)), b"\xff")
    tag = digest("v1/tag", plain)[:5]
    return tag + bytes(a ^ b for a, b in zip(plain, stream("v1/cipher", int.from_bytes(tag, "little"), len(plain)), strict=True))


def mark_at(version, frame, polarity, shape, c, y, x, t=0):
    at = f"/{t % 128}" if t % 128 else ""
    bits = [byte >> 7 - place & 1 for byte in frame for place in range(8)]
    step, generator = word("v1/step" + at, c, y, x) * len(bits) // 65536, 4097 + 2 * (word("v1/taps" + at, c, y, x) % 2048)
    payload = normal("v1/carrier" + at, c, y, x) * (-1) ** sum(bits[step - age] for age in range(13) if generator >> age & 1)
    share = 1 / 2 if math.hypot(y + 0.5, x + 0.5) <= 0.2 * math.sqrt(shape[1] * shape[2]) else {1: 0, 2: 1 / 8}[version]
    return math.sqrt(1 - share) * payload + math.sqrt(share) * polarity * normal("anchor" + at, c, y, x)


def test_the_key_and_its_words():
    assert KEY.reveal() == SECRET
    assert KEY.fingerprint == VECTORS["fingerprint"] == digest("fingerprint")[:8].hex()
    by_the_page = [[word("anchor", 0, y, x) for x in (-1, 0)] for y in (-1, 0)]
    assert KEY.words("anchor", 1, (2, 2), CPU)[0].tolist() == VECTORS["anchor_words"] == by_the_page


@pytest.mark.parametrize(
    ("version", "vector"), [(1, each) for each in VECTORS["marks"]] + [(2, each) for each in VECTORS_2["marks"]]
)
def test_both_implementations_give_the_golden_marks(version, vector):
    nonce, shape = bytes.fromhex(vector["nonce"]), vector["shape"]
    frame = frame_of(vector["message"], nonce)
    assert frame.hex() == vector["frame"]
    marker = Marker(KEY, vector["message"], settings=Settings(seed_band=0), version=version)
    ours = marker.mark_cells(noise(*shape), Variant(nonce, vector["polarity"]))
    for c, y, x, value in vector["cells"]:
        assert mark_at(version, frame, vector["polarity"], shape, c, y, x) == pytest.approx(value, abs=1e-4)
        assert ours[c, y + shape[1] // 2, x + shape[2] // 2] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("stored", json.loads((V1 / "pictures.json").read_text("utf-8")), ids=lambda stored: stored["image"])
def test_stored_pictures_still_verify(stored):
    scheme = SCHEMES[stored["scheme"]]
    verifier = Verifier([KEY], find_readers("demo"), scheme, settings=PRESETS[stored["preset"]])
    verdict = verifier.verify(load_picture(V1 / stored["image"]))
    assert verdict.payload == (stored["message"] if scheme.authenticated else scheme.payload(stored["message"]).hex())


def test_a_stored_reader_still_reads():
    assert Verifier([KEY], load_readers(V1 / "stored-reader.safetensors")).verify(load_picture(MARKED)).message == MESSAGE


def test_the_second_version_takes_its_variant_from_the_largest_cell():
    cells = torch.zeros(4, 8, 8).index_put_((torch.tensor(1), torch.tensor(2), torch.tensor(3)), torch.tensor(4.0))
    by_the_page = digest("v2/variant", (2 * (64 + 16 + 3) + 1).to_bytes(8, "little"))
    assert Marker(KEY, version=2).variant(cells) == Variant(by_the_page[:3], -1 if by_the_page[-1] % 2 else 1)
    assert by_the_page.hex() == VECTORS_2["variant"]


def test_the_third_version_takes_its_variant_from_the_largest_cell_of_each_half():
    cells = torch.zeros(4, 8, 8)
    cells[1, 2, 3], cells[3, 0, 5] = 4, -3
    by_the_page = digest("v3/variant", (2 * (64 + 16 + 3) + 1).to_bytes(8, "little") + (2 * (64 + 5)).to_bytes(8, "little"))
    assert Marker(KEY, version=3).variant(cells) == Variant(by_the_page[:3], -1 if by_the_page[-1] % 2 else 1)
    assert by_the_page.hex() == json.loads((V3 / "vectors.json").read_text("utf-8"))["variant"]
    variant = Variant(b"abc", 1)
    second, third = (Marker(KEY, MESSAGE, version=each).mark_cells(noise(4, 32, 32), variant) for each in (2, 3))
    assert second.equal(third)


def test_seeds_that_share_a_nonce_in_version_2_do_not_in_version_3():
    seeds = [noise(4, 64, 64, seed=seed) for seed in range(1000)]
    second, third = ({Marker(KEY, version=version).variant(each).nonce for each in seeds} for version in (2, 3))
    assert len(second) < 995 and len(third) == 1000


def test_the_fourth_version_also_takes_its_variant_from_the_latent_that_a_pass_starts_from():
    cells, source = (np.tan(np.sin(np.arange(1, 1025) ** power) * 1.5).reshape(4, 16, 16) for power in (1.5, 1.7))
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(16), np.fft.fftfreq(16)))
    fine = np.fft.ifft2(np.fft.fft2(source) * (frequency >= 1 / 8)).real
    spectrum = np.fft.rfft((fine * np.sign(cells)).ravel()).real
    parts = [*np.array_split(cells.ravel(), 2), *np.array_split(spectrum, 8)]
    peaks = [2 * int(np.abs(part).argmax()) + int(part[np.abs(part).argmax()] > 0) for part in parts]
    by_the_page = digest("v3/variant", b"".join(peak.to_bytes(8, "little") for peak in peaks))
    assert by_the_page.hex() == json.loads((V4 / "vectors.json").read_text("utf-8"))["variant"]
    cells, source = torch.tensor(cells).float(), torch.tensor(source).float()
    third, fourth = Marker(KEY, version=3), Marker(KEY, version=4)
    assert fourth.variant(cells, source) == Variant(by_the_page[:3], -1 if by_the_page[-1] % 2 else 1)
    assert fourth.variant(cells, torch.full_like(source, 0.0609)) == fourth.variant(cells) == third.variant(cells, source)


def test_sources_that_are_much_alike_get_their_own_nonces_and_rounding_seldom_changes_one():
    marker, cells, common = Marker(KEY, version=4), noise(16, 48, 48), noise(16, 48, 48, seed=1)
    sources = [3 * common + noise(16, 48, 48, seed=seed) for seed in range(2, 102)]
    variants = [marker.variant(cells, source) for source in sources]
    rounded = [marker.variant(cells, source.half().float()) for source in sources]
    assert len(set(variants)) == 100 and sum(a == b for a, b in zip(variants, rounded, strict=True)) >= 95


def test_the_ruler():
    by_the_page = [normal("v2/ruler/0a0b0c/3", c, -1, 0) for c in range(4)]
    assert by_the_page == pytest.approx(VECTORS_2["ruler"], abs=1e-4)
    assert cell_size_ruler.pattern(KEY, b"\x0a\x0b\x0c", 3, (2, 2), CPU)[:, 0, 1].tolist() == pytest.approx(by_the_page, abs=1e-4)
    assert [cell_size_ruler.level_for(side) for side in (1448, 1449, 2047, 2896, 2897, 99999)] == [0, 1, 1, 2, 3, 8]


@pytest.mark.parametrize("stored", json.loads((V2 / "pictures.json").read_text("utf-8")), ids=lambda stored: stored["image"])
def test_stored_pictures_of_the_second_version_still_verify(stored):
    verdict = Verifier([KEY], find_readers()).verify(load_picture(V2 / stored["image"]))
    assert (verdict.message, verdict.pose.describe()) == (stored["message"], stored["correction"])


def test_both_implementations_give_the_golden_video_mark():
    vector = json.loads((VIDEO / "vectors.json").read_text("utf-8"))
    channels, frames, rows, columns = vector["shape"]
    frame, variant = frame_of(vector["message"], bytes.fromhex(vector["nonce"])), Variant(bytes.fromhex(vector["nonce"]), -1)
    (ours,) = Marker(KEY, vector["message"], settings=Settings(seed_band=0)).mark(noise(1, *vector["shape"]), [variant])
    for c, t, y, x, value in vector["cells"]:
        assert mark_at(2, frame, -1, (channels, rows, columns), c, y, x, t) == pytest.approx(value, abs=1e-4)
        assert ours[c, t, y + rows // 2, x + columns // 2] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("name", ["marked.mp4", "sealed.mp4"])
def test_stored_clips_still_verify(name):
    assert Verifier([KEY], find_readers()).verify_clip(load_clip(VIDEO / name)).message == MESSAGE


def test_a_stored_video_reader_still_reads():
    verifier = Verifier([KEY], load_readers(VIDEO / "stored-reader.safetensors"))
    assert verifier.verify_clip(load_clip(VIDEO / "marked.mp4")).message == MESSAGE


@pytest.mark.parametrize("name", ["webp-50.webp", "preview.webp", "repost.jpg", "strip-piece.jpg"])
def test_stored_copies_of_shaped_paint_are_read(name):
    assert Verifier([KEY], [*find_readers("sd3"), *find_readers("demo")]).verify(load_picture(SHAPED / name)).message == MESSAGE
