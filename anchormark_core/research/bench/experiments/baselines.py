"""The baselines of the paper's first table, under the same attacks and the same false-positive rate."""

import hashlib
import statistics
import time
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any

import torch
from torch import Tensor

from ....attacks.pictures import rotate
from ....common.choices import FALSE_POSITIVE_RATE
from ....keys.key import Key
from ...baselines.post_hoc import METHODS, PostHoc
from ...baselines.rings import SYSTEMS, rings_for
from ..sources.comfyui import ComfySource
from ..trial import Condition, Edit, Measures, NotRun, Options, Source, edited
from .paper import COMBINED, GAUSSIAN, ROTATIONS, condition, papers_way

ATTACKS: dict[str, tuple[Edit, ...]] = {
    "none": (),
    **{f"±{angle}°": (("rotate", (angle, -angle)),) for angle in ROTATIONS},
    "combined": COMBINED,
}
# Both papers use channel 3. In the demo model that holds oriented detail, which no rotation keeps, so it would be unfair.
RING_CHANNEL = 3
DEMO_RING_CHANNEL = 1
CALIBRATION = (4, 100)  # the fewest and most unmarked pictures that a threshold is fitted on
OTHER_PICTURES = 500_000  # the first of those, far from the ones that are tried


def threshold_of(distances: list[float]) -> float:
    """The distance that unmarked pictures would fall below at the false-positive rate, if theirs were Gaussian."""
    return statistics.NormalDist.from_samples(distances).inv_cdf(FALSE_POSITIVE_RATE)


def key_for(seed: int, index: int) -> Key:
    return Key(hashlib.sha256(f"{seed}/{index}".encode()).digest())


class Painted:
    """DwtDctSvd or RivaGAN, with other bits in each picture."""

    def __init__(self, source: Source, name: str) -> None:
        self.source = source
        self.name = name

    def baseline(self, index: int) -> PostHoc:
        return PostHoc(self.name, key_for(self.source.seed, index))

    def mark(self, index: int) -> Tensor:
        return self.baseline(index).mark(self.source.picture(index, None))

    def check(self, index: int, copy: Tensor) -> Measures:
        found = self.baseline(index).check(copy)
        return {"detected": found.p_value <= FALSE_POSITIVE_RATE, "bit_accuracy": found.bit_accuracy}


class InTheNoise:
    """Tree-Ring or RingID. A copy is `detected` by the chi-square test, and `close` by the distance that both papers report."""

    def __init__(self, source: ComfySource, name: str, count: int) -> None:
        self.source = source
        self.name = name
        self.count = count
        self.channel = RING_CHANNEL if source.sampling.checkpoint else DEMO_RING_CHANNEL

    def mark(self, index: int, other_key: bool = False) -> Tensor:
        graph = self.source.pipeline(index)
        key = graph.named_key(f"{self.source.key}-other-{index % 8}") if other_key else None
        return self.source.render(
            graph, graph.sample_noise(graph.rings(self.name, self.channel, self.source.noise_seed(index), key)[0])
        )

    def finding(self, copy: Tensor) -> Measures:
        graph = self.source.pipeline(0)
        client = self.source.client
        inputs = {"baseline": graph.rings(self.name, self.channel, 0)[1], "false_positive_rate": "1e-6"}
        detect = graph.add("AnchorMarkBaselineDetect", image=client.load(graph, copy), **inputs)
        return client.run(graph)[detect.id]["results"][0]

    @cached_property
    def threshold(self) -> float:
        distances = [self.finding(self.source.picture(OTHER_PICTURES + index, None))["distance"] for index in range(self.count)]
        return threshold_of(distances)

    def check(self, index: int, copy: Tensor) -> Measures:
        found = self.finding(copy)
        return {"detected": found["detected"], "distance": found["distance"], "close": found["distance"] < self.threshold}


def without_model(name: str, seed: int, angle: int, other_key: bool, index: int) -> Measures:
    """The marked noise itself is turned, as if inversion were perfect. Each picture has a key of its own."""
    generator = torch.Generator().manual_seed(hash((seed, index)) % 2**63)
    like = torch.empty(4, 64, 64)
    noise, *unmarked = torch.randn(1 + CALIBRATION[1], *like.shape, generator=generator)
    ours, theirs = (rings_for(name, key_for(seed, each), like, RING_CHANNEL) for each in (index, index + OTHER_PICTURES))
    turned = rotate((theirs if other_key else ours).embed(noise), angle * (-1) ** index)
    distance = ours.distance(turned)
    threshold = threshold_of([ours.distance(each) for each in unmarked])
    return {"detected": ours.judge(turned).p_value <= FALSE_POSITIVE_RATE, "distance": distance, "close": distance < threshold}


def ring_controls(system: InTheNoise, marked: Callable[[int], Tensor]) -> Iterator[Condition]:
    """Rows that tell what is owed to the system, and what to the model's inversion of black corners."""

    def filled(angle: int, index: int) -> Measures:
        return system.check(index, rotate(marked(index), angle * (-1) ** index, "edge"))

    rows: dict[str, Callable[[int], Measures]] = {f"±{angle}°, corners filled": partial(filled, angle) for angle in ROTATIONS}
    rows |= {f"±{angle}°, no model": partial(without_model, system.name, system.source.seed, angle, False) for angle in ROTATIONS}
    rows["another key's mark, no model"] = partial(without_model, system.name, system.source.seed, 0, True)
    return (Condition({"system": system.name, "attack": name}, measure) for name, measure in rows.items())


def baselines(source: Any, options: Options) -> Iterator[Condition]:
    def run(system: Painted | InTheNoise, marked: Callable[[int], Tensor], edits: tuple[Edit, ...], index: int) -> Measures:
        copy = edited(marked(index), edits, source.seed, index).pixels
        start = time.perf_counter()
        return {**system.check(index, copy), "seconds": time.perf_counter() - start}

    def stable_signature(index: int) -> Measures:
        raise NotRun("it needs a fine-tuned decoder and an extractor, which no package ships")

    count = min(max(options.count or CALIBRATION[1], CALIBRATION[0]), CALIBRATION[1])
    systems: list[Painted | InTheNoise] = (
        [InTheNoise(source, name, count) for name in SYSTEMS]
        if source.kind == "comfyui"
        else [Painted(source, name) for name in METHODS]
    )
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
            yield from ring_controls(system, marked)
    for attack, edits in ATTACKS.items():
        yield condition(source, papers_way(source, GAUSSIAN, edits), system="Gaussian Shading + AnchorMark", attack=attack)
    yield Condition({"system": "Stable Signature", "attack": "all"}, stable_signature)
