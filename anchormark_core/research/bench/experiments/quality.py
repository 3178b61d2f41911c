"""What marking does to the pictures."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ....batch.file_discovery import find_files
from ....common.atomic_write import replaced_file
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

    def other_seed(index: int) -> Measures:
        return {"psnr": psnr(source.picture(index, None), source.picture(index + 1, None, index))}

    yield Condition({"picture": "unmarked, another seed", "against": "unmarked"}, other_seed)
    for band in (0.0, 0.0625, 0.125, 0.1875, 0.25):
        trial = Trial(settings=replace(DEFAULT, seed_band=band))
        yield Condition({"picture": f"seed_band {band:g}", "against": "unmarked"}, partial(compare, trial, None))
    for strength in (0.1, 0.2, 0.4, 1.0):
        trial, plain = (Trial(GAUSSIAN, replace(PAPER, strength=each)) for each in (strength, 0.0))
        yield Condition({"picture": f"paper, λ = {strength:g}", "against": "λ = 0"}, partial(compare, trial, plain))


def fine_detail(pixels: Tensor) -> Tensor:
    return pixels - blur(pixels[None], 8)[0]


def centre(pixels: Tensor) -> Tensor:
    """The pixels under a 16-cell anchor."""
    return pixels[:, disc(grid_of(pixels), 64)].flatten()


def diversity(source: ComfySource, options: Options) -> Iterator[Condition]:
    """Pairs of seeds with one prompt, key and message."""

    def compare(trial: Trial | None, index: int) -> Measures:
        a, b = (source.picture(2 * index + offset, trial, 0) for offset in (0, 1))
        likeness = torch.cosine_similarity(centre(fine_detail(a)), centre(fine_detail(b)), 0)
        return {"psnr": psnr(a, b), "centre_psnr": psnr(centre(a), centre(b)), "centre_correlation": abs(float(likeness))}

    return (Condition({"marking": name}, partial(compare, trial)) for name, trial in MARKINGS.items())


def mean_picture(source: ComfySource, options: Options) -> Iterator[Condition]:
    """The fine detail that survives averaging, at the centre. The means are saved side by side, amplified 16 times."""
    count = options.count or 48

    @cache
    def means() -> dict[str, Tensor]:
        found = {
            name: fine_detail(torch.stack([source.picture(i, trial) for i in range(count)]).mean(0))
            for name, trial in MARKINGS.items()
        }
        working = to_pillow(torch.cat(list(found.values()), 2) * 16 + 0.5).reduce(2)
        with replaced_file(options.out / "mean_picture.png") as draft:
            working.save(draft, "PNG")
        return found

    def rms(name: str, index: int) -> Measures:
        return {"centre_detail": float(centre(means()[name]).square().mean().sqrt() * 255)}

    return (Condition({"marking": name, "pictures": count}, partial(rms, name), count=1) for name in MARKINGS)


@cache
def clip(folder: Path) -> tuple[Any, Any]:
    try:
        from transformers import CLIPModel, CLIPProcessor
    except ImportError:
        raise NotRun("it needs the 'quality' extra") from None
    return CLIPModel.from_pretrained(folder, local_files_only=True), CLIPProcessor.from_pretrained(folder, local_files_only=True)


def clip_score(source: ComfySource, options: Options) -> Iterator[Condition]:
    @torch.no_grad()
    def similarity(trial: Trial | None, index: int) -> Measures:
        if options.clip_model is None:
            raise NotRun("it needs --clip-model, a folder with a CLIP model in the transformers format")
        model, processor = clip(options.clip_model)
        prompt = source.prompts[index % len(source.prompts)]
        image = to_pillow(source.picture(index, trial))
        output = model(**processor(text=[prompt], images=[image], return_tensors="pt", truncation=True))
        return {"clip_score": float(torch.cosine_similarity(output.image_embeds, output.text_embeds))}

    return (Condition({"marking": name}, partial(similarity, trial)) for name, trial in MARKINGS.items())


def fid(source: ComfySource, options: Options) -> Iterator[Condition]:
    count = max(options.count or 1000, 2)

    def update(metric: Any, pixels: Tensor, real: bool) -> None:
        metric.update((pixels[None] * 255).round().byte(), real=real)

    @cache
    def reference() -> Any:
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

    def distance(trial: Trial | None, index: int) -> Measures:
        reference().reset()
        for picture in range(count):
            update(reference(), source.picture(picture, trial), False)
        return {"fid": float(reference().compute())}

    return (
        Condition({"marking": name, "pictures": count}, partial(distance, trial), count=1) for name, trial in MARKINGS.items()
    )
