"""Sealing holds few copies of a large picture at once."""

import weakref

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from anchormark_core import Sealer, find_readers
from anchormark_core.imaging.filters import resize_to
from anchormark_core.media.pictures import to_pillow

from evidence import PLAIN, sealed_copy
from first_look import no_first_search
from helpers import KEY, MESSAGE

SIZE = (2900, 2200)


class PeakOfLargeTensors(TorchDispatchMode):
    """It counts the memory of tensors that are at least as large as a plane of the picture, in pictures."""

    def __init__(self):
        super().__init__()
        self.plane = 4 * SIZE[0] * SIZE[1]
        self.live = {}
        self.peak = 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **options or {})
        if isinstance(result, torch.Tensor) and (storage := result.untyped_storage()).nbytes() >= self.plane:
            self.live[storage.data_ptr()] = storage.nbytes()
            weakref.finalize(storage, self.live.pop, storage.data_ptr(), None)
            self.peak = max(self.peak, sum(self.live.values()) / (3 * self.plane))
        return result


def test_a_large_picture_is_held_less_than_three_times(tmp_path):
    to_pillow(resize_to(PLAIN, *SIZE)).save(tmp_path / "large.png", compress_level=1)
    with no_first_search(), PeakOfLargeTensors() as memory:
        sealed = sealed_copy(Sealer(KEY, MESSAGE, readers=find_readers("sd3")), tmp_path / "large.png", tmp_path / "sealed.png")
    assert sealed.action == "painted" and 2 <= memory.peak < 3, memory.peak
