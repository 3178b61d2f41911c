"""The rules for a researcher's own scheme, and their checks. docs/research.md states them, with an example."""

from typing import Any, Protocol

import torch
from torch import Tensor

from ..common.errors import InputError

USUAL_BITS = 256
MOST_BITS = 4096
MIN_CLEAN_ACCURACY = 0.99
MAX_OTHER_KEYS_ACCURACY = 0.75  # over all of its trials, where chance gives a half
OTHER_KEYS_BITS = 256  # that are read with other keys, at least
MAX_MEAN = 0.1
VARIANCES = (0.7, 1.4)  # a ring or a patch may well change it a little

RULES = {
    "methods": "it has the methods embed(key, noise, bits) and read(key, noise)",
    "length": f"its attribute 'bits', if it has one, is a multiple of 8 up to {MOST_BITS}",
    "shape": "embed returns a finite tensor in the shape of the noise",
    "inputs": "embed and read leave their inputs unchanged",
    "repeatable": "embed gives the same result for the same inputs",
    "distribution": "embed returns noise with a mean near 0 and a variance near 1",
    "bits": "read returns a 0 or a 1 for each bit",
    "round trip": "read gives back the bits that embed was given",
    "keyed": "another key does not read those bits",
}


class TwoMethods(Protocol):
    def embed(self, key: int, noise: Tensor, bits: Tensor) -> Tensor: ...

    def read(self, key: int, noise: Tensor) -> Tensor: ...


class BrokenContract(InputError):
    def __init__(self, scheme: str, rule: str, found: str) -> None:
        super().__init__(f"The scheme {scheme} breaks the rule '{rule}': {RULES[rule]}. {found}")
        self.arguments = scheme, rule, found

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.arguments


def count_bits(name: str, methods: object) -> int:
    """Return the length of a scheme's payload, and refuse an object that is no scheme."""
    for method in ("embed", "read"):
        if not callable(getattr(methods, method, None)):
            raise BrokenContract(name, "methods", f"{type(methods).__name__} has no {method}.")
    bits = getattr(methods, "bits", USUAL_BITS)
    if not isinstance(bits, int) or bits % 8 or not 0 < bits <= MOST_BITS:
        raise BrokenContract(name, "length", f"It is {bits!r}.")
    return bits


def check_marked(name: str, marked: object, noise: Tensor) -> Tensor:
    if not isinstance(marked, Tensor):
        raise BrokenContract(name, "shape", f"It returned a {type(marked).__name__}.")
    if marked.shape != noise.shape:
        raise BrokenContract(name, "shape", f"It returned {tuple(marked.shape)} for {tuple(noise.shape)}.")
    if not marked.isfinite().all():
        raise BrokenContract(name, "shape", "It returned NaN or infinite values.")
    return marked.to(noise)


def check_bits(name: str, read: Any, count: int) -> Tensor:
    """Return what `read` gave, which may be a tensor, an array or a list, as a row of 0s and 1s."""
    try:
        bits = torch.as_tensor(read).flatten().cpu()
    except (TypeError, ValueError, RuntimeError):
        raise BrokenContract(name, "bits", f"It returned a {type(read).__name__}.") from None
    if len(bits) != count:
        raise BrokenContract(name, "bits", f"It returned {len(bits)} values for {count} bits.")
    if not ((bits == 0) | (bits == 1)).all():
        raise BrokenContract(name, "bits", "It returned other values.")
    return bits.long()


def check_contract(name: str, methods: TwoMethods, shape: tuple[int, ...]) -> None:
    """Try a scheme on noise of one shape, and raise for the first rule that it breaks. A scheme need not take every shape."""
    count = count_bits(name, methods)
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(shape, generator=generator)
    bits = torch.randint(2, (count,), generator=generator)
    given_noise = noise.clone()
    given_bits = bits.clone()
    marked = check_marked(name, methods.embed(1, given_noise, given_bits), noise).clone()
    given_marked = marked.clone()
    read = check_bits(name, methods.read(1, given_marked), count)
    if not (given_noise.equal(noise) and given_bits.equal(bits) and given_marked.equal(marked)):
        raise BrokenContract(name, "inputs", "Clone a tensor before you change it.")
    if not check_marked(name, methods.embed(1, given_noise, given_bits), noise).equal(marked):
        raise BrokenContract(name, "repeatable", "Draw any random values from the key or from the noise.")
    variance, mean = map(float, torch.var_mean(marked))
    if abs(mean) > MAX_MEAN or not VARIANCES[0] < variance < VARIANCES[1]:
        raise BrokenContract(name, "distribution", f"They are {mean:.2f} and {variance:.2f}.")
    accuracy = float((read == bits).float().mean())
    if accuracy < MIN_CLEAN_ACCURACY:
        raise BrokenContract(name, "round trip", f"Only {accuracy:.0%} of them came back.")
    other_keys = range(2, 2 + max(OTHER_KEYS_BITS // count, 1))
    matches = [check_bits(name, methods.read(key, given_marked), count) == bits for key in other_keys]
    accuracy = float(torch.cat(matches).float().mean())
    if accuracy > MAX_OTHER_KEYS_ACCURACY:
        raise BrokenContract(name, "keyed", f"It reads {accuracy:.0%} of them.")
