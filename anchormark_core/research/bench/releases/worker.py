"""The program that seals and reads with one release, at its defaults.

It runs in a process of its own, whose working folder holds that release. So it may use only what every release has made public.
Each line of its input is a request in JSON, and each line of its output is the answer.
"""

import json
import sys
from typing import Any

import torch
from PIL import Image
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional as F

import anchormark_core
from anchormark_core import Key, Verifier, find_readers, load_picture


class StoredKey(Key):
    """A key of the bench, from the file that `release.encode_key` made. A replay key has solved values beside its secret."""

    __slots__ = ("solved",)

    def __init__(self, path: str) -> None:
        self.solved = load_file(path)
        super().__init__(self.solved.pop("secret").numpy().tobytes())

    def stream(self, label: str, length: int, index: int = 0) -> bytes:
        plain = super().stream(label, length, index)
        if f"stream/{label}" not in self.solved:
            return plain
        solved = self.solved[f"stream/{label}"].numpy().tobytes()
        return (solved + plain[len(solved) :])[:length]

    def words(self, label: str, channels: int, grid: tuple[int, int], device: torch.device) -> Tensor:
        words = super().words(label, channels, grid, device)
        if f"words/{label}" not in self.solved:
            return words
        solved = self.solved[f"words/{label}"][:channels]
        rows, columns = solved.shape[1:]
        top = grid[0] // 2 - rows // 2
        left = grid[1] // 2 - columns // 2
        bottom = grid[0] - rows - top
        right = grid[1] - columns - left
        known = F.pad(solved, (left, right, top, bottom), value=-1)
        words[: len(known)] = torch.where(known >= 0, known, words[: len(known)])
        return words


def read(picture: str, key: str) -> dict[str, Any]:
    verdict = Verifier([StoredKey(key)], find_readers()).verify(load_picture(picture))
    return {"message": verdict.message}


def seal(picture: str, key: str, message: str, target: str) -> dict[str, Any]:
    try:
        pixels = anchormark_core.seal(load_picture(picture), StoredKey(key), message).pixels
    except anchormark_core.InputError as refusal:
        return {"refusal": str(refusal)}
    levels = (pixels * 255).round().byte().permute(1, 2, 0).contiguous()
    Image.fromarray(levels.numpy()).save(target, "PNG", compress_level=1)
    return {}


def main() -> None:
    for line in sys.stdin:
        request = json.loads(line)
        answer = seal(**request) if "target" in request else read(**request)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
