"""Experiments on what the paper does not cover: reposting, samplers, passes and false positives."""

import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import torch

from ....attacks.pictures import ATTACKS
from ....common.cell_grid import grid_of, recentre
from ....common.p_values import score
from ....common.settings import DEFAULT
from ....graphs.checks import find_graph_warnings
from ....graphs.node_types import STOCK
from ....graphs.wiring import Wiring
from ....keys.key import SECRET_BYTES, Key
from ....learning.fitting import Moments, fit, measure, read_upright
from ....marking.marker import Marker
from ....marking.spectrum import fine_part
from ....schemes import DEFAULT_SCHEME, SCHEMES
from ....verification.decision import decide
from ....verification.detection import Estimate
from ...known_seed_replay import MESSAGE, replay_key
from ..comfy_client import GraphError
from ..comfy_graphs import Link, Pipeline
from ..sources.comfyui import ComfySource
from ..sources.replay import ReplaySource, load_with_noise
from ..trial import Condition, Edit, Measures, NotRun, Options, Source, Trial, apply_edits, run_trial
from .paper import ANY_ANGLE, COMBINED, GAUSSIAN, make_condition

ANCHOR_VERSIONS = (1, 2)  # of the mark. Version 3 has the anchor of version 2
REPOST: tuple[Edit, ...] = (("repost", 0),)
SINGLE_EDITS: dict[str, Edit] = {
    "mirror": ("mirror", 0),
    "resize 0.5": ("resize", 0.5),
    "resize 2": ("resize", 2),
    "crop to 3/4": ("crop", 0.75),
    "any angle, enlarged canvas": ("rotate_expanded", None),
    "20% border": ("border", 0.2),
    "JPEG 50": ("jpeg", 50),
}
COPIES = ("corner", "covered", "stretch", "thumbnail", "story", "screenshot", "collage", "photographed")
P_VALUE_LEVELS = (1e-2, 1e-3, 1e-4)


def edits(source: Source, options: Options) -> Iterator[Condition]:
    return (make_condition(source, Trial(edits=(edit,)), edit=name) for name, edit in SINGLE_EDITS.items())


def repost(source: Source, options: Options) -> Iterator[Condition]:
    return (make_condition(source, Trial(edits=REPOST, version=version), version=version) for version in ANCHOR_VERSIONS)


def copies(source: Source, options: Options) -> Iterator[Condition]:
    """Read each everyday kind of copy.

    `quick` stops where `full` goes on, so the full search is run only on what the quick one leaves.
    """

    def run(name: str, index: int) -> Measures:
        trial = Trial(edits=((name, ATTACKS[name].usual), ("jpeg", 80)), search="quick")
        quick = run_trial(source, trial, index)
        if quick["exact"]:
            return {**quick, "quick": True}
        full = run_trial(source, replace(trial, search="full"), index)
        return {**full, "quick": False}

    return (Condition({"copy": name}, partial(run, name)) for name in COPIES)


def field(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Measure what each version leaves of the payload's score, and how much of their noise two seeds share."""

    def measure_version(version: int, index: int) -> Measures:
        noise, estimate = source.read_noises(index, source.picture(index, None))
        scheme = SCHEMES[DEFAULT_SCHEME]
        marker = Marker(Key(bytes(SECRET_BYTES)), MESSAGE, version=version)
        key = replay_key(noise, scheme, MESSAGE, version=version)
        decision = decide(Estimate(estimate, grid_of(noise)), key, scheme, DEFAULT)
        pair = marker.mark(torch.stack([noise, noise.flip(1)]))
        shared = abs(float(torch.cosine_similarity(pair[0].flatten(), pair[1].flatten(), 0)))
        score_left = float(score(estimate, decision.reading.pattern()) / score(estimate, noise))
        return {"score_left": score_left, "shared": shared}

    return (Condition({"version": version}, partial(measure_version, version)) for version in ANCHOR_VERSIONS)


def breaking(source: Source, options: Options) -> Iterator[Condition]:
    for name in ("crop", "resize", "jpeg", "webp", "noise", "blur", "median", "colour", "border"):
        for amount in ATTACKS[name].sweep:
            yield make_condition(source, Trial(edits=((name, amount),)), edit=name, amount=amount)


def lengths(source: Source, options: Options) -> Iterator[Condition]:
    for length in (32, 64):
        message = (MESSAGE * 4)[:length]
        yield make_condition(source, Trial(edits=COMBINED, search="rotation", message=message), bytes=length)


def second_pass(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Read the pictures of a case list that were upscaled and sampled again, or sampled stochastically."""
    for picture in source.others:
        single_source = ReplaySource([picture], "", source.seed)
        row = make_condition(single_source, Trial(), picture=picture.name)
        yield replace(row, count=1)


def seed_band(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Measure what each band costs: the score that a mark keeps, of what it would have with nothing left to the seed.

    The reader is one fitted to the whole noise of the family's other pictures, so that it favours no band.
    """

    @cache
    def measure_picture(index: int) -> Moments:
        pixels, noise = load_with_noise(source.pictures[index])
        return measure(pixels, noise, index, seed_band=0)

    def run(band: float, index: int) -> Measures:
        others = []
        for other in range(source.available):
            if other != index and source.family(other) == source.family(index):
                others.append(measure_picture(other))
        if not others:
            raise NotRun("it needs two pictures of a family")
        reader = fit("whole", others)
        pixels, noise = load_with_noise(source.pictures[index])
        estimate = read_upright(reader, pixels, grid_of(noise))
        return {"score_left": float(score(fine_part(estimate, band), noise) / score(estimate, noise))}

    return (Condition({"seed_band": band}, partial(run, band)) for band in (0.0625, 0.125, 0.1875, 0.25))


def false_positives(source: ReplaySource, options: Options) -> Iterator[Condition]:
    """Test the final decision alone, with no search to pay for, which is where the p-value has least to spare."""

    def count(index: int) -> Measures:
        rng = random.Random(f"{source.seed}/{index}")
        grid = (64, 64)
        _noise, cells = source.read_noises(index, source.picture(index, None))
        estimate = Estimate(recentre(cells, grid), grid)
        trials = []
        for _ in range(options.keys):
            key = Key(rng.randbytes(SECRET_BYTES))
            verdict = decide(estimate, key, SCHEMES[DEFAULT_SCHEME], DEFAULT)
            trials.append((verdict.p_value, verdict.reading.message is not None))
        return tally(trials)

    yield Condition({"keys a picture": options.keys}, count)


def tally(trials: list[tuple[float, bool]]) -> Measures:
    """Sum up trials, each of which is a p-value and whether a message was read."""
    p_values = [p_value for p_value, _ in trials]
    measures: Measures = {"trials": len(trials)}
    for level in P_VALUE_LEVELS:
        measures[f"below_{level:g}"] = sum(p_value < level for p_value in p_values)
    measures["messages"] = sum(has_message for _, has_message in trials)
    measures["smallest_p"] = min(p_values)
    return measures


def wrong_key(source: Source, options: Options) -> Iterator[Condition]:
    """Run the whole search, with a key that did not mark the picture."""

    def count(trial: Trial, index: int) -> Measures:
        result = run_trial(source, trial, index)
        has_message = result["exact"] or result["wrong"]
        return tally([(result["p_value"], has_message)])

    for scheme, search in ((DEFAULT_SCHEME, "full"), (GAUSSIAN, "rotation")):
        trial = Trial(scheme, edits=COMBINED, search=search, wrong_key=True)
        yield Condition({"scheme": scheme, "search": search}, partial(count, trial))


def samplers(source: ComfySource, options: Options) -> Iterator[Condition]:
    node_info = source.client.get("/object_info/KSampler")["KSampler"]
    names = node_info["input"]["required"]["sampler_name"][0]

    def run(name: str, index: int) -> Measures:
        try:
            return run_trial(source, Trial(edits=ANY_ANGLE, search="rotation", sampler=name), index)
        except GraphError as error:
            if "cannot mark" not in str(error):
                raise
            raise NotRun("Apply stops, since it cannot mark with this sampler") from None

    return (Condition({"sampler": name}, partial(run, name)) for name in names)


Passes = Callable[[Pipeline, Link, int], Link]  # from a marked model and a seed to the last pass's latent


class Recipe(NamedTuple):
    sampler: str
    build: Passes


def add_img2img(denoise: float, graph: Pipeline, marked: Link, seed: int, both_marked: bool = False) -> Link:
    first = graph.sample(marked if both_marked else graph.model, seed)
    return graph.sample(marked, seed + 1, first, denoise)


def add_inpainting(side: float, graph: Pipeline, marked: Link, seed: int) -> Link:
    first = graph.sample(graph.model, seed)
    return graph.sample(marked, seed + 1, graph.mask_latent(first, side))


def add_refiner(graph: Pipeline, marked: Link, seed: int, mark_base: bool = True, mark_refiner: bool = True) -> Link:
    base = marked if mark_base else graph.model
    refiner = marked if mark_refiner else graph.model
    return graph.sample_with_refiner(base, refiner, seed)


def add_hires_fix(graph: Pipeline, marked: Link, seed: int, both_marked: bool) -> Link:
    first = graph.sample(marked, seed)
    second_model = marked if both_marked else graph.model
    return graph.sample(second_model, seed + 1, graph.upscale_latent(first, 1.5), 0.5)


IMG2IMG_DENOISES = (0.7, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05)
PASSES = {
    **{f"img2img, denoise {denoise}": Recipe("euler", partial(add_img2img, denoise)) for denoise in IMG2IMG_DENOISES},
    **{f"inpainting {side**2:.0%} of the picture": Recipe("euler", partial(add_inpainting, side)) for side in (0.8, 0.5, 0.25)},
    "marked base, unmarked refiner": Recipe("euler", partial(add_refiner, mark_refiner=False)),
    "unmarked base, marked refiner": Recipe("euler", partial(add_refiner, mark_base=False)),
    "ancestral: marked base and refiner": Recipe("euler_ancestral", add_refiner),
    "ancestral: marked base, unmarked refiner": Recipe("euler_ancestral", partial(add_refiner, mark_refiner=False)),
    "hires fix 1.5x at 0.5, both marked": Recipe("euler", partial(add_hires_fix, both_marked=True)),
    "hires fix 1.5x at 0.5, first marked": Recipe("euler", partial(add_hires_fix, both_marked=False)),
    "img2img at 0.3 of a marked picture": Recipe("euler", partial(add_img2img, 0.3, both_marked=True)),
}


def passes(source: ComfySource, options: Options) -> Iterator[Condition]:
    """Test whether the graph is stopped or warned of, and whether the message can be read when it is told to go on."""

    def run(sampler: str, build: Passes, index: int) -> Measures:
        def build_graph(mode: str) -> tuple[Pipeline, Link]:
            graph = source.build_pipeline(index, sampler=sampler)
            marked = graph.add_marked_model(MESSAGE, mode)
            return graph, build(graph, marked, source.noise_seed(index))

        try:
            picture = source.render(*build_graph("stop"))
            stopped = False
        except GraphError as error:
            if "cannot mark" not in str(error):
                raise
            picture = source.render(*build_graph("warn"))
            stopped = True
        copy = apply_edits(picture, ANY_ANGLE, source.seed, index).pixels
        result = source.check(index, Trial(search="rotation"), copy)
        graph, _ = build_graph("stop")
        warned = any(find_graph_warnings(Wiring(graph.nodes, STOCK.get)))
        return {"stopped": stopped, "warned": warned, "detected": result["detected"], "exact": result["message"] == MESSAGE}

    return (Condition({"graph": name}, partial(run, recipe.sampler, recipe.build)) for name, recipe in PASSES.items())
