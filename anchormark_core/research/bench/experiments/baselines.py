"""The baselines of the paper's first table, under the same attacks and the same false-positive rate."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any

import torch
from torch import Tensor

from ....attacks.pictures import rotate
from ....common.choices import FALSE_POSITIVE_RATE
from ...baselines.post_hoc import METHODS, PostHoc
from ...baselines.rings import SYSTEMS, rings_for
from ..sources.comfyui import ComfySource
from ..trial import Condition, Edit, Measures, NotRun, Options, Source, apply_edits, derive_key
from .paper import COMBINED, GAUSSIAN, ROTATIONS, make_condition, make_paper_trial

ATTACKS: dict[str, tuple[Edit, ...]] = {
    "none": (),
    **{f"±{angle}°": (("rotate", (angle, -angle)),) for angle in ROTATIONS},
    "combined": COMBINED,
}
# Both papers use channel 3. In the demo model that holds oriented detail, which no rotation keeps, so it would be unfair.
RING_CHANNEL = 3
DEMO_RING_CHANNEL = 1
MIN_CALIBRATION_PICTURES = 4  # the fewest unmarked pictures that a threshold is fitted on
MAX_CALIBRATION_PICTURES = 100  # and the most
OTHER_INDEX_OFFSET = 500_000  # the index of the first of those, far from the ones that are tried


def fit_threshold(distances: list[float]) -> float:
    """Return the distance that unmarked pictures would fall below at the false-positive rate, if theirs were Gaussian."""
    return statistics.NormalDist.from_samples(distances).inv_cdf(FALSE_POSITIVE_RATE)


class Painted:
    """DwtDctSvd or RivaGAN, with other bits in each picture."""

    def __init__(self, source: Source, name: str) -> None:
        self.source = source
        self.name = name

    def make_baseline(self, index: int) -> PostHoc:
        return PostHoc(self.name, derive_key(self.source.seed, index))

    def mark(self, index: int) -> Tensor:
        return self.make_baseline(index).mark(self.source.picture(index, None))

    def check(self, index: int, copy: Tensor) -> Measures:
        finding = self.make_baseline(index).check(copy)
        return {"detected": finding.p_value <= FALSE_POSITIVE_RATE, "bit_accuracy": finding.bit_accuracy}


class InTheNoise:
    """Tree-Ring or RingID. A copy is `detected` by the chi-square test, and `close` by the distance that both papers report."""

    def __init__(self, source: ComfySource, name: str, count: int) -> None:
        self.source = source
        self.name = name
        self.count = count
        self.channel = RING_CHANNEL if source.sampling.checkpoint else DEMO_RING_CHANNEL

    def mark(self, index: int, other_key: bool = False) -> Tensor:
        graph = self.source.build_pipeline(index)
        key = graph.add_named_key(f"{self.source.key}-other-{index % 8}") if other_key else None
        noise = graph.add_ring_baseline(self.name, self.channel, self.source.noise_seed(index), key)[0]
        return self.source.render(graph, graph.sample_noise(noise))

    def detect(self, copy: Tensor) -> Measures:
        graph = self.source.build_pipeline(0)
        client = self.source.client
        inputs = {"baseline": graph.add_ring_baseline(self.name, self.channel, 0)[1], "false_positive_rate": "1e-6"}
        detector = graph.add("AnchorMarkBaselineDetect", image=client.load(graph, copy), **inputs)
        return client.run(graph)[detector.id]["results"][0]

    @cached_property
    def threshold(self) -> float:
        distances = []
        for index in range(self.count):
            unmarked = self.source.picture(OTHER_INDEX_OFFSET + index, None)
            distances.append(self.detect(unmarked)["distance"])
        return fit_threshold(distances)

    def check(self, index: int, copy: Tensor) -> Measures:
        finding = self.detect(copy)
        return {"detected": finding["detected"], "distance": finding["distance"], "close": finding["distance"] < self.threshold}


def check_without_model(name: str, seed: int, angle: int, other_key: bool, index: int) -> Measures:
    """Turn and check the marked noise itself, as if inversion were perfect. Each picture has a key of its own."""
    generator = torch.Generator().manual_seed(hash((seed, index)) % 2**63)
    like = torch.empty(4, 64, 64)
    noise, *unmarked = torch.randn(1 + MAX_CALIBRATION_PICTURES, *like.shape, generator=generator)
    ours = rings_for(name, derive_key(seed, index), like, RING_CHANNEL)
    theirs = rings_for(name, derive_key(seed, index + OTHER_INDEX_OFFSET), like, RING_CHANNEL)
    embedder = theirs if other_key else ours
    turned = rotate(embedder.embed(noise), angle * (-1) ** index)
    distance = ours.distance(turned)
    threshold = fit_threshold([ours.distance(plain_noise) for plain_noise in unmarked])
    return {"detected": ours.judge(turned).p_value <= FALSE_POSITIVE_RATE, "distance": distance, "close": distance < threshold}


def list_ring_controls(system: InTheNoise, marked: Callable[[int], Tensor]) -> Iterator[Condition]:
    """Return rows that tell what is owed to the system, and what to the model's inversion of black corners."""

    def check_filled(angle: int, index: int) -> Measures:
        return system.check(index, rotate(marked(index), angle * (-1) ** index, "edge"))

    rows: dict[str, Callable[[int], Measures]] = {}
    for angle in ROTATIONS:
        rows[f"±{angle}°, corners filled"] = partial(check_filled, angle)
    for angle in ROTATIONS:
        rows[f"±{angle}°, no model"] = partial(check_without_model, system.name, system.source.seed, angle, False)
    rows["another key's mark, no model"] = partial(check_without_model, system.name, system.source.seed, 0, True)
    return (Condition({"system": system.name, "attack": name}, measure) for name, measure in rows.items())


def baselines(source: Any, options: Options) -> Iterator[Condition]:
    def run(system: Painted | InTheNoise, marked: Callable[[int], Tensor], edits: tuple[Edit, ...], index: int) -> Measures:
        copy = apply_edits(marked(index), edits, source.seed, index).pixels
        start = time.perf_counter()
        return {**system.check(index, copy), "seconds": time.perf_counter() - start}

    def skip_stable_signature(index: int) -> Measures:
        raise NotRun("it needs a fine-tuned decoder and an extractor, which no package ships")

    count = options.count or MAX_CALIBRATION_PICTURES
    count = min(max(count, MIN_CALIBRATION_PICTURES), MAX_CALIBRATION_PICTURES)
    systems: list[Painted | InTheNoise]
    if source.kind == "comfyui":
        systems = [InTheNoise(source, name, count) for name in SYSTEMS]
    else:
        systems = [Painted(source, name) for name in METHODS]
    for system in systems:
        marked = lru_cache(1)(system.mark)
        controls = {"unmarked picture": partial(source.picture, trial=None)}
        if isinstance(system, InTheNoise):
            controls["another key's mark"] = partial(system.mark, other_key=True)
        for attack, edits in ATTACKS.items():
            yield Condition({"system": system.name, "attack": attack}, partial(run, system, marked, edits))
        for name, picture in controls.items():
            yield Condition({"system": system.name, "attack": name}, partial(run, system, picture, ()))
        if isinstance(system, InTheNoise):
            yield from list_ring_controls(system, marked)
    for attack, edits in ATTACKS.items():
        trial = make_paper_trial(source, options, GAUSSIAN, edits)
        yield make_condition(source, trial, system="Gaussian Shading + AnchorMark", attack=attack)
    yield Condition({"system": "Stable Signature", "attack": "all"}, skip_stable_signature)
