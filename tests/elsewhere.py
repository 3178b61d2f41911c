"""A second device, on a machine that has none.

Inside `SecondDevice()`, tensors can be put on `DEVICE`. Their values stay in ordinary memory, but they claim that device,
and are refused whatever CUDA or Apple's backend would refuse: mixing with the CPU's tensors, NumPy, and double precision.
"""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE, CPU = torch.device("meta"), torch.device("cpu")


class WrongDevice(BaseException):
    """Not an Exception, so that nothing under test can swallow it."""


class Elsewhere(Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


class ElsewhereParameter(torch.nn.Parameter, Elsewhere):
    pass


def placed(value, device):
    if not isinstance(value, Tensor) or isinstance(value, Elsewhere) == (device == DEVICE):
        return value
    if device == DEVICE and value.dtype in (torch.float64, torch.complex128):
        raise WrongDevice("not every device has double precision")
    return value.as_subclass(Elsewhere if device == DEVICE else Tensor)


def named_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value in ("cpu", "meta"))


class SecondDevice(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, getattr(function, "__name__", "")
        leaves = tree_leaves((args, kwargs))
        tensors = [each for each in leaves if isinstance(each, Tensor)]
        away = any(isinstance(each, Elsewhere) for each in tensors)
        if function is torch.device or name in ("_parse_to", "_has_compatible_shallow_copy_type"):
            return function(*args, **kwargs)
        if function == Tensor.data.__set__:  # as `Module.to` moves a parameter
            args[0].__class__ = ElsewhereParameter if isinstance(args[1], Elsewhere) else torch.nn.Parameter
            return function(*args)
        if function == Tensor.device.__get__:
            return DEVICE if away else CPU
        if away and name in ("numpy", "__array__"):
            raise WrongDevice("NumPy cannot see another device")
        if name == "tolist":
            return placed(args[0], CPU).tolist()

        target = next((torch.device(each) for each in leaves if named_device(each)), None)
        if name == "cpu":
            target = CPU
        elif name in ("to", "type_as", "new_tensor", "copy_", "__setitem__") and target is None:
            target = DEVICE if isinstance(tensors[-1 if name in ("to", "type_as") else 0], Elsewhere) else CPU
        elif name == "__getitem__" and isinstance(args[0], Elsewhere):
            target = DEVICE  # indices may come from the CPU
        if target is None and away and any(each.ndim and not isinstance(each, Elsewhere) for each in tensors):
            raise WrongDevice(f"{name} got tensors from two devices")
        if target == DEVICE and kwargs.get("generator") is not None:
            raise WrongDevice(f"{name} got the CPU's generator")
        if target is not None:
            args, kwargs = tree_map(lambda each: CPU if named_device(each) else each, (args, kwargs))
        result = function(*args, **kwargs)
        return tree_map(lambda each: placed(each, target or DEVICE), result) if target or away else result
