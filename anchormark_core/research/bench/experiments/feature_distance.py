"""Whether marked pictures differ from unmarked ones as a set, by the kernel distance between their features."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import torch
from torch import Tensor

from ....common.errors import InputError, MissingExtra
from ....media.pictures import to_pillow
from ....schemes import DEFAULT_SCHEME, as_scheme
from ..trial import Condition, Measures, Options, Trial
from .paper import make_paper_trial

PICTURES = 500  # in each set
FEWEST_PICTURES = 2
PERMUTATIONS = 2000


@cache
def load_feature_model(name: str, device: str) -> tuple[Any, Any]:
    try:
        from transformers import AutoImageProcessor, AutoModel
    except ImportError:
        raise MissingExtra("The kernel distance needs the 'quality' extra") from None
    try:
        return AutoModel.from_pretrained(name).eval().to(device), AutoImageProcessor.from_pretrained(name)
    except (OSError, ValueError) as error:
        raise InputError(f"The model {name} cannot be loaded: {str(error).splitlines()[0]}") from None


@torch.no_grad()
def extract_features(pixels: Tensor, options: Options) -> Tensor:
    model, processor = load_feature_model(options.feature_model, options.device)
    output = model(**processor(images=[to_pillow(pixels)], return_tensors="pt").to(options.device))
    pooled = getattr(output, "pooler_output", None)
    features = output.last_hidden_state.mean(1) if pooled is None else pooled
    return features.flatten().double().cpu()


def compare_sets(first: Tensor, second: Tensor) -> Measures:
    """Return the unbiased squared MMD with KID's cubic kernel, and how it compares with random splits of the same pictures."""
    features = torch.cat([first, second])
    kernel = ((features @ features.T / features.shape[1] + 1) ** 3).fill_diagonal_(0)
    count = len(first)

    def measure_splits(in_first: Tensor) -> Tensor:
        in_second = 1 - in_first
        within = ((in_first @ kernel) * in_first + (in_second @ kernel) * in_second).sum(1) / (count * (count - 1))
        return within - 2 * ((in_first @ kernel) * in_second).sum(1) / count**2

    distance = float(measure_splits((torch.arange(2 * count) < count).double()[None]))
    orders = torch.rand(PERMUTATIONS, 2 * count, generator=torch.Generator().manual_seed(0)).argsort(1)
    by_chance = measure_splits((orders < count).double())
    p_value = (1 + int((by_chance >= distance).sum())) / (1 + PERMUTATIONS)
    return {"kernel_distance": distance, "spread_by_chance": float(by_chance.std()), "p_value": p_value}


def feature_distance(source: Any, options: Options) -> Iterator[Condition]:
    """Compare each set with unmarked pictures from other seeds and the same prompts. The first row is unmarked too."""
    count = max(options.count or PICTURES, FEWEST_PICTURES)
    markings: dict[str, Trial | None] = {"unmarked": None, "default": Trial()}
    for scheme in options.schemes:
        if scheme != DEFAULT_SCHEME:
            name = as_scheme(scheme).name
            markings[name] = make_paper_trial(source, options, scheme, (), anchored=False)
            markings[f"{name}, with the paper's anchor"] = make_paper_trial(source, options, scheme, ())

    @cache
    def extract_set(trial: Trial | None, first_seed: int) -> Tensor:
        return torch.stack(
            [extract_features(source.picture(first_seed + index, trial, index), options) for index in range(count)]
        )

    def measure(trial: Trial | None, index: int) -> Measures:
        return compare_sets(extract_set(None, count), extract_set(trial, 0))

    return (Condition({"marking": name, "pictures": count}, partial(measure, trial), count=1) for name, trial in markings.items())
