"""What marking does to the pictures."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ....batch.file_discovery import find_files
from ....common.atomic_write import draft_replacement
from ....common.cell_grid import disc, grid_of
from ....common.settings import DEFAULT, PAPER
from ....imaging.filters import blur
from ....media.pictures import load_picture, psnr, to_pillow
from ..sources.comfyui import ComfySource
from ..trial import Condition, Measures, NotRun, Options, Trial
from .paper import GAUSSIAN

MARKINGS = {
    "unmarked": None,
    "default": Trial(),
    "version 1": Trial(version=1),
    "paper, Gaussian Shading": Trial(GAUSSIAN, PAPER),
}


def closeness(source: ComfySource, options: Options) -> Iterator[Condition]:
    def compare(trial: Trial, reference: Trial | None, index: int) -> Measures:
        return {"psnr": psnr(source.picture(index, trial), source.picture(index, reference))}

    def compare_seeds(index: int) -> Measures:
        return {"psnr": psnr(source.picture(index, None), source.picture(index + 1, None, index))}

    yield Condition({"picture": "unmarked, another seed", "against": "unmarked"}, compare_seeds)
    for band in (0.0, 0.0625, 0.125, 0.1875, 0.25):
        trial = Trial(settings=replace(DEFAULT, seed_band=band))
        yield Condition({"picture": f"seed_band {band:g}", "against": "unmarked"}, partial(compare, trial, None))
    for strength in (0.1, 0.2, 0.4, 1.0):
        trial = Trial(GAUSSIAN, replace(PAPER, strength=strength))
        plain = Trial(GAUSSIAN, replace(PAPER, strength=0.0))
        yield Condition({"picture": f"paper, λ = {strength:g}", "against": "λ = 0"}, partial(compare, trial, plain))


def extract_detail(pixels: Tensor) -> Tensor:
    return pixels - blur(pixels[None], 8)[0]


def take_centre(pixels: Tensor) -> Tensor:
    """Return the pixels under a 16-cell anchor."""
    return pixels[:, disc(grid_of(pixels), 64)].flatten()


def diversity(source: ComfySource, options: Options) -> Iterator[Condition]:
    """Compare pairs of seeds with one prompt, key and message."""

    def compare(trial: Trial | None, index: int) -> Measures:
        first = source.picture(2 * index, trial, 0)
        second = source.picture(2 * index + 1, trial, 0)
        first_detail = take_centre(extract_detail(first))
        second_detail = take_centre(extract_detail(second))
        likeness = torch.cosine_similarity(first_detail, second_detail, 0)
        return {
            "psnr": psnr(first, second),
            "centre_psnr": psnr(take_centre(first), take_centre(second)),
            "centre_correlation": abs(float(likeness)),
        }

    return (Condition({"marking": name}, partial(compare, trial)) for name, trial in MARKINGS.items())


def mean_picture(source: ComfySource, options: Options) -> Iterator[Condition]:
    """Measure the fine detail that survives averaging, at the centre. The means are saved side by side, amplified 16 times."""
    count = options.count or 48

    def average_detail(trial: Trial | None) -> Tensor:
        mean = torch.stack([source.picture(index, trial) for index in range(count)]).mean(0)
        return extract_detail(mean)

    @cache
    def make_means() -> dict[str, Tensor]:
        means = {name: average_detail(trial) for name, trial in MARKINGS.items()}
        amplified = torch.cat(list(means.values()), 2) * 16 + 0.5
        sheet = to_pillow(amplified).reduce(2)
        with draft_replacement(options.out / "mean_picture.png") as draft:
            sheet.save(draft, "PNG")
        return means

    def measure_rms(name: str, index: int) -> Measures:
        detail = take_centre(make_means()[name])
        return {"centre_detail": float(detail.square().mean().sqrt() * 255)}

    return (Condition({"marking": name, "pictures": count}, partial(measure_rms, name), count=1) for name in MARKINGS)


@cache
def load_clip_model(folder: Path) -> tuple[Any, Any]:
    try:
        from transformers import CLIPModel, CLIPProcessor
    except ImportError:
        raise NotRun("it needs the 'quality' extra") from None
    model = CLIPModel.from_pretrained(folder, local_files_only=True)
    processor = CLIPProcessor.from_pretrained(folder, local_files_only=True)
    return model, processor


def clip_score(source: ComfySource, options: Options) -> Iterator[Condition]:
    @torch.no_grad()
    def measure_similarity(trial: Trial | None, index: int) -> Measures:
        if options.clip_model is None:
            raise NotRun("it needs --clip-model, a folder with a CLIP model in the transformers format")
        model, processor = load_clip_model(options.clip_model)
        prompt = source.prompts[index % len(source.prompts)]
        image = to_pillow(source.picture(index, trial))
        inputs = processor(text=[prompt], images=[image], return_tensors="pt", truncation=True)
        output = model(**inputs)
        return {"clip_score": float(torch.cosine_similarity(output.image_embeds, output.text_embeds))}

    return (Condition({"marking": name}, partial(measure_similarity, trial)) for name, trial in MARKINGS.items())


def fid(source: ComfySource, options: Options) -> Iterator[Condition]:
    count = max(options.count or 1000, 2)

    def update(metric: Any, pixels: Tensor, real: bool) -> None:
        metric.update((pixels[None] * 255).round().byte(), real=real)

    @cache
    def load_reference() -> Any:
        if options.fid_weights is None or options.fid_reference is None:
            raise NotRun(
                "it needs --fid-weights (the Inception weights of torch-fidelity) and --fid-reference (a folder of pictures)"
            )
        try:
            from torchmetrics.image.fid import FrechetInceptionDistance

            metric = FrechetInceptionDistance(reset_real_features=False, feature_extractor_weights_path=str(options.fid_weights))
        except ImportError:
            raise NotRun("it needs the 'quality' extra") from None
        for path in find_files([options.fid_reference]):
            update(metric, load_picture(path), True)
        return metric

    def measure_distance(trial: Trial | None, index: int) -> Measures:
        metric = load_reference()
        metric.reset()
        for picture in range(count):
            update(metric, source.picture(picture, trial), False)
        return {"fid": float(metric.compute())}

    for name, trial in MARKINGS.items():
        yield Condition({"marking": name, "pictures": count}, partial(measure_distance, trial), count=1)
