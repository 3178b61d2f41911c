"""The prompts that NovelAI and the "stealth" savers hide in a picture's lowest bits, column by column."""

import numpy as np

from ..common.errors import InputError
from ..media.file_chunks import PNG_SIGNATURE
from ..rewriting.picture import open_format

IN_ALPHA = (b"stealth_pnginfo", b"stealth_pngcomp")
IN_COLOURS = (b"stealth_rgbinfo", b"stealth_rgbcomp")
SIGNATURE_BYTES = 15
HEAD_BITS = 8 * (SIGNATURE_BYTES + 4)  # with the count of the text's bits


def read_head(channels: np.ndarray) -> bytes:
    columns = channels[:, :HEAD_BITS].swapaxes(0, 1).flatten()
    return np.packbits(columns[:HEAD_BITS] & 1).tobytes()


def clear_alpha(alpha: np.ndarray) -> None:
    """All of it is cleared, since codes that repair the text may follow it. Opaque and transparent pixels become wholly so."""
    alpha[:] = np.where(alpha > 1, alpha | 1, 0)


def clear_colours(colours: np.ndarray) -> None:
    """Random bits shift no tone, and leave a mark as it is."""
    bits = HEAD_BITS + int.from_bytes(read_head(colours)[SIGNATURE_BYTES:], "big")
    used = colours[:, : bits // (3 * len(colours)) + 1]
    used[:] = used & 0xFE | np.random.default_rng(0).integers(0, 2, used.shape, np.uint8)


def remove_hidden_text(data: bytes) -> bytes | None:
    """Return a picture's file without such a text, or None if it has none."""
    if not data.startswith((PNG_SIGNATURE, b"RIFF", b"II*", b"MM\0")):  # the others' compression has erased it
        return None
    file = open_format(data)
    samples = file.read_samples() if file.mode in ("RGB", "RGBA") else None
    if samples is None or samples.dtype != np.uint8:
        return None
    is_in_alpha = read_head(samples[..., 3:]).startswith(IN_ALPHA)
    is_in_colours = read_head(samples[..., :3]).startswith(IN_COLOURS)
    if not (is_in_alpha or is_in_colours):
        return None
    if getattr(file.image, "n_frames", 1) > 1:
        raise InputError("its frames hide a prompt in their lowest bits, which cannot be removed from an animation.")
    if is_in_alpha:
        clear_alpha(samples[..., 3])
    if is_in_colours:
        clear_colours(samples[..., :3])
    return file.encode(samples, file.qualities[-1])
